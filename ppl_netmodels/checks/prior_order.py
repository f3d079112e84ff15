"""Which of a fit's groups each entry of a prior is about. A fit numbers them by size, and a prior as it likes."""

from collections.abc import Iterator
from itertools import combinations, permutations, product
from math import factorial, prod

import jax
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Float

from ..fitting.base import Model
from ..inference.align import is_local
from ..inference.compiled import TRACING
from ..inference.factors import Values
from ..numerics.forks import require_jax
from ..numerics.precision import float64
from ..results.generative import sizes_of
from ..results.interface import Data
from .orders import Orders, reordered

_MOST_ORDERS = 720
# Finite, so that an order with fewer impossible values is still the better one.
_IMPOSSIBLE = -1e9


def prior_order(model: Model, values: Values, data: Data) -> Orders:
    """The order of each side's groups in which the priors find these values most probable.

    The likelihood is the same in every order, so this is also the posterior's best.
    """
    sizes = sizes_of(model.groups)
    same = tuple(np.arange(size) for size in sizes)
    uneven = {
        name: prior
        for name, prior in model._priors_in_use(data).items()
        if name in values
        and not is_local(model._variables[name].dims)
        and np.prod(prior.shape()) > 1
        and any(np.ptp(np.asarray(leaf, float)) for leaf in jax.tree.leaves(prior))
    }
    if not uneven or max(sizes) == 1:
        return same

    def best(orders: list[Orders]) -> Orders:
        total = np.zeros(len(orders))
        for name, prior in uneven.items():
            total += _log_density(prior, np.stack([_site(model, name, values, o, data) for o in orders]))
        # The first of the best, so that rounding cannot choose among equals.
        return orders[np.argmax(total >= total.max() - 1e-6)]

    if prod(map(factorial, sizes)) <= _MOST_ORDERS:
        return best([tuple(map(np.array, each)) for each in product(*map(permutations, same))])
    rng = np.random.default_rng(0)
    shuffled = (rng.permuted(np.tile(own, (_MOST_ORDERS, 1)), axis=1) for own in same)
    order = best([same, *zip(*shuffled, strict=True)])
    while (better := best([order, *_swapped(order)])) is not order:
        order = better
    return order


def _swapped(orders: Orders) -> Iterator[Orders]:
    """With each two groups of a side exchanged."""
    for side, order in enumerate(orders):
        for g, h in combinations(range(len(order)), 2):
            other = order.copy()
            other[[g, h]] = order[[h, g]]
            yield (*orders[:side], other, *orders[side + 1 :])


def _site(model: Model, name: str, values: Values, orders: Orders, data: Data) -> Float[np.ndarray, "..."]:
    """A variable in these orders, in the form that its prior is for."""
    value = reordered(model, name, values[name], orders, data.constants)
    if name not in ("coefficients", "column_coefficients"):
        return value
    sites, side = (
        model._site_values(values | {name: value}, data),
        name.removesuffix("coefficients"),
    )
    return sites.get(f"{side}scaled_coefficients", sites.get(f"{side}free_coefficients", value))


def _log_density(
    prior: dist.Distribution, values: Float[np.ndarray, "order ..."]
) -> Float[np.ndarray, " order"]:
    require_jax()
    with TRACING, float64():
        inside = np.asarray(prior.support(values))
        if not prior.event_shape:
            values = np.where(inside, values, prior.support.feasible_like(values))
        terms = np.where(inside, prior.log_prob(values), _IMPOSSIBLE)
    terms = np.nan_to_num(terms, nan=_IMPOSSIBLE, neginf=_IMPOSSIBLE, posinf=-_IMPOSSIBLE)
    return terms.reshape(len(values), -1).sum(1)
