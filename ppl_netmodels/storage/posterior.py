"""The groups of a saved fit that ArviZ reads."""

import numpy as np

from .._version import __version__
from ..inference import factors
from ..network.network import store_of
from ..results import labelling
from ..results.fit import Fit
from ..results.record import whole_of
from .groups import Group, Variable, coordinates

# Draws from q are only for ArviZ, since `load` reads q itself. They must not swamp the file.
_MOST_NUMBERS = 2_000_000
_LEAST_DRAWS = 100
_MOST_PAIRS = 250_000
_ABOUT = {"inference_library": "ppl_netmodels", "inference_library_version": __version__}


def groups(fit: Fit) -> tuple[dict[str, Group], dict[int, str]]:
    """The groups by name, and by id the place of each of the fit's own arrays in them."""
    result = whole_of(fit)
    own = {name: f.values for name, f in result.posterior.items() if isinstance(f, factors.Draws)}
    own = {name: own[name] for name in fit.variables if name in own}
    chains, draws = result.shape
    sizes = {name: result.means[name].size for name in fit.variables if name not in own}
    least = draws if own else min(draws, _LEAST_DRAWS)
    while len(own) + len(sizes) > 1 and chains * least * sum(sizes.values()) > _MOST_NUMBERS:
        del sizes[max(sizes, key=sizes.__getitem__)]
    if not own:
        draws = int(np.clip(_MOST_NUMBERS // max(sum(sizes.values()), 1), 1, draws))
    drawn = result.sample(list(sizes), np.arange(chains * draws))
    values = own | {name: array.reshape(chains, draws, *array.shape[1:]) for name, array in drawn.items()}
    dims = {name: result.dims[name] for name in fit.variables if name in values}
    labels, coords = labelling.coordinates(fit), {"chain": np.arange(chains), "draw": np.arange(draws)}
    variables = {
        name: Variable(("chain", "draw", *dims[name]), np.asarray(values[name], float)) for name in dims
    }
    used = {dim: labelling.storable(labels[dim]) for name in dims for dim in dims[name]}
    found = {"posterior": Group(variables | coordinates(coords | used), _ABOUT)}
    if result.statistics:
        statistics = {
            k: Variable(("chain", "draw"), v.reshape(chains, draws)) for k, v in result.statistics.items()
        }
        found["sample_stats"] = Group(statistics | coordinates(coords), _ABOUT)
    found["observed_data"] = _observed(fit)
    return found, {id(array): f"posterior/{name}" for name, array in own.items()}


def _observed(fit: Fit) -> Group:
    """As in `Fit.to_arviz`, but a large network's non-links are left out sooner."""
    store = store_of(fit.network)
    complete = store.n_pairs <= _MOST_PAIRS
    pairs = store.observed_pairs() if complete else store.links
    coords = {name: _by_pair(*own) for name, own in labelling.of_pairs(fit, pairs).items()}
    links = fit.model._links.observed(store, pairs)
    about = {"pairs": "all observed pairs" if complete else "links only"}
    variables = {
        "links": Variable(("pair",), links, {"coordinates": " ".join(sorted(coords))}),
        "pair": Variable(("pair",), np.arange(len(links))),
    }
    return Group(variables | coords, about | _ABOUT)


def _by_pair(labels: np.ndarray, places: np.ndarray) -> Variable:
    """Text goes in as characters, which compress, where netCDF's strings take 30 bytes or more each."""
    if labels.dtype.kind != "O":
        return Variable(("pair",), labels[places])
    return Variable(("pair",), np.char.encode(labels.astype(str), "utf-8")[places], {"_Encoding": "utf-8"})
