"""Writing netCDF groups as xarray would.

Its own `to_netcdf` adds 0.44 s to a first save, to import it and Dask, which is as long as a small fit takes.
"""

from collections.abc import Mapping
from typing import NamedTuple

import h5netcdf
import h5py
import numpy as np


class Variable(NamedTuple):
    """It is a coordinate if it has the name of its one dimension. `guarded` ones get a checksum."""

    dims: tuple[str, ...]
    values: np.ndarray
    attributes: Mapping[str, object] = {}
    guarded: bool = True


class Group(NamedTuple):
    variables: dict[str, Variable]
    attributes: Mapping[str, object] = {}


def coordinates(labels: Mapping[str, np.ndarray]) -> dict[str, Variable]:
    return {dim: Variable((dim,), values, guarded=False) for dim, values in labels.items()}


def write(target: h5netcdf.Group, group: Group) -> None:
    variables = {name: _encoded(variable) for name, variable in group.variables.items()}
    target.attrs.update(group.attributes)
    target.dimensions = {
        dim: size for own in variables.values() for dim, size in zip(own.dims, own.values.shape, strict=True)
    }
    for name, (dims, values, attributes, guarded) in variables.items():
        kind, options = values.dtype.kind, dict[str, object]()
        # Checksums expose a damaged file. Draws hardly compress, so only whole numbers are packed.
        if guarded and values.size:
            options = {"fletcher32": True, "compression": None if kind == "f" else "gzip"}
        dtype = h5py.string_dtype() if kind == "O" else values.dtype
        fill = np.nan if kind == "f" else None
        target.create_variable(name, dims, dtype, values, fill, **options).attrs.update(attributes)


def _encoded(variable: Variable) -> Variable:
    """In the types that netCDF has, with the attributes by which xarray restores the others."""
    dims, values, attributes, guarded = variable
    if values.dtype.kind == "b":
        return Variable(dims, values.astype(np.int8), {**attributes, "dtype": "bool"}, guarded)
    if values.dtype.kind == "S":
        letters = np.ascontiguousarray(values)[..., None].view("S1")
        return Variable((*dims, f"string{values.itemsize}"), letters, attributes, guarded)
    if values.dtype.kind in "mM":
        import xarray as xr

        coded = xr.conventions.encode_cf_variable(xr.Variable(dims, values, attributes))
        return Variable(dims, coded.to_numpy(), coded.attrs, guarded)
    return variable
