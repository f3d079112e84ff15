"""A fit as ArviZ data. This is the one module that knows how ArviZ's versions differ."""

import warnings
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import xarray as xr

from .._version import __version__
from ..errors import flag, is_listed, one_of, whole_number
from ..inference import factors
from ..numerics import memory
from . import labelling, point_estimates
from .record import Record, whole_of
from .result import Result

# Above this many pairs, the observed data lists the links alone.
_MOST_PAIRS = 5_000_000


def convert(
    fit: Record,
    log_likelihood: bool,
    predictive: bool,
    names: Sequence[str] | None,
    draws: int | None,
    log_prior: bool,
) -> Any:
    found = groups(fit, log_likelihood, predictive, names, draws)
    if flag("log_prior", log_prior):
        found["log_prior"] = _log_prior(fit, draws).assign_attrs(found["posterior"].attrs)
    tree = xr.DataTree.from_dict(found)
    if log_likelihood:
        point_estimates.warn_of_loo(fit)
    with warnings.catch_warnings():
        # ArviZ 0.23 announces its successor on import, which is no news about this fit.
        warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")
        import arviz
    return arviz.from_datatree(tree) if arviz.__version__.startswith("0.") else tree


def groups(
    fit: Record, log_likelihood: bool, predictive: bool, names: Sequence[str] | None, draws: int | None
) -> dict[str, xr.Dataset]:
    """ArviZ's groups, by name."""
    if names is None:
        names = fit.variables
    names = list(names) if is_listed(names) else [cast(str, names)]
    for name in names:
        one_of("variable", name, fit.variables)
    result = whole_of(fit)
    chains, wanted = _wanted(result, draws)
    pointwise = flag("log_likelihood", log_likelihood) + flag("posterior_predictive", predictive)
    if pointwise:
        size = 8 * (chains * wanted * pointwise + 8) * int(result.data.store.n_observed)
        memory.require(
            size, f"{chains * wanted:,} draws for each observed pair", "Ask for fewer, with draws=."
        )
    result.require_room(fit.variables if pointwise else names, chains * wanted)
    index = _thinned(result, wanted)
    values = result.sample(None if pointwise else names, index.ravel())
    coords = {"chain": np.arange(index.shape[0]), "draw": np.arange(index.shape[1])}
    labels = labelling.coordinates(fit)
    posterior = {
        name: (("chain", "draw", *result.dims[name]), _by_chain(values[name], index).astype(float))
        for name in names
    }
    used = {dim: labelling.storable(labels[dim]) for name in names for dim in result.dims[name]}
    found = {"posterior": xr.Dataset(posterior, coords | used)}
    if result.statistics:
        statistics = {name: (("chain", "draw"), v.ravel()[index]) for name, v in result.statistics.items()}
        found["sample_stats"] = xr.Dataset(statistics, coords)
    found |= _by_pair(fit, values, index, log_likelihood, predictive, coords)
    for dataset in found.values():
        dataset.attrs.update(inference_library="ppl_netmodels", inference_library_version=__version__)
    return found


def _log_prior(fit: Record, draws: int | None) -> xr.Dataset:
    result = whole_of(fit)
    index = _thinned(result, _wanted(result, draws)[1])
    values = result.sample(None, index.ravel())
    rows = [{name: array[row] for name, array in values.items()} for row in range(index.size)]
    logs = fit.model._log_priors(rows, result.data)
    coords = {"chain": np.arange(index.shape[0]), "draw": np.arange(index.shape[1])}
    return xr.Dataset(
        {name: (("chain", "draw"), _by_chain(log, index)) for name, log in logs.items()}, coords
    )


def _wanted(result: Result, draws: int | None) -> tuple[int, int]:
    """The chains, and the draws of each."""
    chains, length = result.shape
    wanted = length if draws is None else whole_number("draws", draws)
    return chains, wanted if factors.stored(result.posterior) is None else min(wanted, length)


def _thinned(result: Result, wanted: int) -> np.ndarray:
    """Which draws to take, as a (chain, draw) array of flat positions."""
    chains, length = result.shape
    if factors.stored(result.posterior) is None:
        return np.arange(wanted)[None]
    return np.arange(chains)[:, None] * length + np.arange(wanted) * length // wanted


def _by_chain(array: np.ndarray, index: np.ndarray) -> np.ndarray:
    return array.reshape(index.shape + array.shape[1:])


def _by_pair(
    fit: Record,
    values: factors.Values,
    index: np.ndarray,
    log_likelihood: bool,
    predictive: bool,
    coords: dict[str, np.ndarray],
) -> dict[str, xr.Dataset]:
    links, data = fit.model._links, whole_of(fit).data
    complete = log_likelihood or predictive or data.store.n_pairs <= _MOST_PAIRS
    pairs = data.store.observed_pairs() if complete else data.store.links
    observed = links.observed(data.store, pairs)
    ids = {name: ("pair", own[places]) for name, (own, places) in labelling.of_pairs(fit, pairs).items()}
    numbered = {"pair": np.arange(len(observed))}
    result = {"observed_data": xr.Dataset({"links": ("pair", observed)}, numbered | ids)}
    rng = np.random.default_rng(fit.seed)
    wanted = {
        "log_likelihood": log_likelihood and (lambda draw: links.log_likelihood(draw, data, pairs, observed)),
        "posterior_predictive": predictive
        and (lambda draw: links.observed(links.draw(draw, data, rng), pairs)),
    }
    for group, function in wanted.items():
        if function:
            rows = (function({name: array[i] for name, array in values.items()}) for i in range(index.size))
            kind = np.float64 if group == "log_likelihood" else observed.dtype
            array = _by_chain(np.fromiter(rows, np.dtype((kind, len(observed))), index.size), index)
            result[group] = xr.Dataset({"links": (("chain", "draw", "pair"), array)}, coords | numbered)
    return result
