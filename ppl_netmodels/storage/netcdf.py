"""A fit as one netCDF file. docs/file-format.md describes the format."""

import json
import platform
from functools import partial
from importlib.metadata import version
from math import prod
from os import PathLike

import h5netcdf
import h5py
import numpy as np

from .._version import __version__
from ..checks.arguments import a_fit
from ..errors import NetModelsError, file_path, shown
from ..fitting.base import Model
from ..numerics import memory
from ..results.fit import Fit
from . import hdf5, posterior, schema, size, version_1, version_2
from .atomic import replacing
from .decoding import decode
from .encoding import GROUP, Encoder
from .groups import Group, Variable, write
from .schema import VERSION

FORMAT = "ppl_netmodels fit"
#: From each version to the next, beginning with 1.
_UPGRADES = (version_1.upgrade, version_2.upgrade)
_MANIFEST = f"{GROUP}/manifest"
SIGNATURE = b"\x89HDF\r\n\x1a\n"
_LIBRARIES = ("jax", "numpyro", "numpy", "scipy", "pandas", "xarray", "arviz")


def save(fit: Fit, path: str | PathLike[str]) -> None:
    """Write a fit, with its model and network, to one netCDF file that `load` and ArviZ can open.

    An earlier file of that name stays as it is until the new one is complete.

    Args:
        fit: The fit.
        path: The file to write.

    Raises:
        NetModelsError: If the file cannot be written, or the model or the network holds something other than
            numbers, text, dates, arrays, frames and NumPyro's own distributions.

    Examples:
        >>> fit = pn.MMSB(2).fit(pn.datasets.load("karate"))
        >>> pn.save(fit, "karate.nc")
        >>> pn.load("karate.nc").memberships.equals(fit.memberships)
        True
    """
    groups, placed = posterior.groups(a_fit(fit))
    arrays = _arrays(fit, placed, groups)
    groups[GROUP] = Group({name: Variable((f"{name}_entry",), array) for name, array in arrays.items()})

    def fill(target: h5py.File) -> None:
        with h5netcdf.File(target, "w") as file:
            file.attrs.update(_about(fit))
            for name, group in groups.items():
                write(file.create_group(name), group)

    with replacing(path) as draft:
        hdf5.create(draft, fill)


def load(path: str | PathLike[str], model: type[Model] | None = None) -> Fit:
    """The fit that `save` wrote. Nothing in the file is run as code.

    A file of any earlier release opens, with the priors that it was fitted under. One that would not fit in
    memory is refused before it is read.

    Args:
        path: The file.
        model: The class of the fit's model, if that is one of your own.

    Returns:
        The fit.

    Raises:
        NetModelsError: If the file cannot be read, is locked, is no saved fit, is damaged, has a newer format or would
            not fit in memory; or if it is of a model of your own, and `model` is not that class.

    Examples:
        >>> pn.save(pn.MMSB(2).fit(pn.datasets.load("karate")), "karate.nc")
        >>> pn.load("karate.nc").network
        <Network: 34 nodes, 78 links, undirected>
    """
    if model is not None and not (isinstance(model, type) and issubclass(model, Model)):
        raise NetModelsError(
            f"model must be a subclass of pn.extend.Model, the class itself, not {shown(model)}."
        )
    foreign = NetModelsError(f"{path} is not a saved fit. Name a file that pn.save or the command wrote.")
    try:
        with (source := file_path("path", path)).open("rb") as raw:
            if not SIGNATURE.startswith(raw.read(len(SIGNATURE))):
                raise foreign
    except OSError as error:
        raise NetModelsError(f"Cannot read {path}: {error.strerror}.") from None
    try:
        with h5netcdf.File(source, "r") as file:
            if str(file.attrs.get("format")) != FORMAT:
                raise foreign
            if (found := int(file.attrs["format_version"])) > VERSION:
                raise NetModelsError(
                    f"{path} has the newer format version {found}, and this ppl_netmodels reads up to "
                    f"{VERSION}. Upgrade ppl-netmodels."
                )
            return _read(file, found, path, model)
    except (NetModelsError, MemoryError):
        raise
    except Exception as error:
        # HDF5 says this on every system, while the error's number varies.
        if "unable to lock" in str(error):
            raise NetModelsError(
                f"Cannot read {path}: another program has it locked. Close it there, and try again."
            ) from None
        # Damage can surface as almost any error, in HDF5, JSON or a constructor.
        raise NetModelsError(
            f"{path} is cut off or damaged. Copy it again, or save the fit again."
        ) from error


def _read(file: h5netcdf.File, found: int, path: str | PathLike[str], model: type[Model] | None) -> Fit:
    def stored(place: str) -> int:
        variable = file[place]
        if np.dtype(variable.dtype).kind not in "iuf":
            raise ValueError(f"{place} does not hold numbers.")
        return 8 * max(prod(variable.shape), prod(variable.chunks or ()))

    what, cure = f"Loading {path}", "Use a machine with more, or read parts of it with xarray.open_datatree."
    memory.require(size.MANIFEST_SWELLING * stored(_MANIFEST) // 8, what, cure)
    manifest, added = json.loads(file[_MANIFEST][...].tobytes()), Encoder({}, "upgraded")
    memory.require(size.needed(manifest, stored), what, cure)
    value = partial(
        decode, read=lambda place: added.arrays[place] if place in added.arrays else file[place][...]
    )
    cure = f". It was written by ppl_netmodels {file.attrs.get('ppl_netmodels_version')}, so try that version"
    try:
        for upgrade in _UPGRADES[found - 1 :]:
            manifest = upgrade(manifest, value, added)
        cure = cure * (model is None and not manifest["model"]["outside"])
        return schema.read(manifest, value, schema.model_class(manifest, model))
    except NetModelsError as error:
        raise NetModelsError(f"Cannot load {path}: {str(error).rstrip('.')}{cure}.") from None


def _arrays(fit: Fit, placed: dict[int, str], groups: dict[str, Group]) -> dict[str, np.ndarray]:
    """The manifest and the arrays that it points to, by their names in the group."""
    encode = Encoder(placed)
    cure = "Use numbers, text, dates, arrays, frames and NumPyro's own distributions."
    try:
        manifest = json.dumps(schema.write(fit, encode), allow_nan=False)
    except NetModelsError as error:
        raise NetModelsError(f"Cannot save this fit: {error}. {cure}") from None
    places = encode.arrays | {
        f"posterior/{name}": own.values for name, own in groups["posterior"].variables.items()
    }
    try:
        # Better to refuse now, while the fit exists, than when it is needed.
        schema.read(json.loads(manifest), partial(decode, read=places.__getitem__), type(fit.model))
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        raise NetModelsError(f"Cannot save this fit, as it would not load again ({error}). {cure}") from error
    arrays = {_MANIFEST: np.frombuffer(manifest.encode(), np.uint8), **encode.arrays}
    return {place.removeprefix(f"{GROUP}/"): array for place, array in arrays.items()}


def _about(fit: Fit) -> dict[str, object]:
    return {
        "format": FORMAT,
        "format_version": VERSION,
        "model": repr(fit.model),
        "method": fit.method,
        # As text, since a seed can exceed 64 bits.
        "seed": str(fit.seed),
        "ppl_netmodels_version": __version__,
        "python_version": platform.python_version(),
    } | {f"{name}_version": version(name) for name in _LIBRARIES}
