"""Which of a fit's groups each entry of a prior is about. A fit numbers them by size, and a prior as it likes."""

from itertools import combinations, permutations
from math import factorial

import jax
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Float, Int

from ..fitting.base import Model
from ..fitting.recipe import recipe_of
from ..inference.compiled import TRACING
from ..inference.factors import Values
from ..numerics.precision import float64
from ..results.interface import Data
from ..results.story import story_of

Orders = Int[np.ndarray, "order group"]
_MOST_ORDERS = 720
# Finite, so that an order with fewer impossible values is still the better one.
_IMPOSSIBLE = -1e9


def prior_order(model: Model, values: Values, data: Data) -> Int[np.ndarray, " group"]:
    """The order of the groups in which the priors find these values most probable.

    The likelihood is the same in every order, so this is also the posterior's best.
    """
    story, same = story_of(model), np.arange(model.groups)
    uneven = {
        name: prior
        for name, prior in story.priors(data).items()
        if name in values
        and "node" not in story.variables[name].dims
        and np.prod(prior.shape()) > 1
        and any(np.ptp(np.asarray(leaf, float)) for leaf in jax.tree.leaves(prior))
    }
    if not uneven or model.groups == 1:
        return same

    def best(orders: Orders) -> Int[np.ndarray, " group"]:
        total = np.zeros(len(orders))
        for name, prior in uneven.items():
            total += _log_density(prior, np.stack([_site(model, name, values, o, data) for o in orders]))
        # The first of the best, so that rounding cannot choose among equals.
        return orders[np.argmax(total >= total.max() - 1e-6)]

    if factorial(model.groups) <= _MOST_ORDERS:
        return best(np.array(list(permutations(same))))
    order = best(
        np.vstack([same, np.random.default_rng(0).permuted(np.tile(same, (_MOST_ORDERS, 1)), axis=1)])
    )
    swaps = np.array([np.where(same == g, h, np.where(same == h, g, same)) for g, h in combinations(same, 2)])
    while not np.array_equal(better := best(np.vstack([order, order[swaps]])), order):
        order = better
    return order


def _site(
    model: Model, name: str, values: Values, order: Int[np.ndarray, " group"], data: Data
) -> Float[np.ndarray, "..."]:
    """A variable in this order, in the form that its prior is for."""
    value = story_of(model).reorder(name, values[name], order, data.constants)
    if name != "coefficients":
        return value
    sites = recipe_of(model).site_values(values | {name: value}, data)
    return sites.get("scaled_coefficients", sites.get("free_coefficients", value))


def _log_density(
    prior: dist.Distribution, values: Float[np.ndarray, "order ..."]
) -> Float[np.ndarray, " order"]:
    with TRACING, float64():
        inside = np.asarray(prior.support(values))
        if not prior.event_shape:
            values = np.where(inside, values, prior.support.feasible_like(values))
        terms = np.where(inside, prior.log_prob(values), _IMPOSSIBLE)
    terms = np.nan_to_num(terms, nan=_IMPOSSIBLE, neginf=_IMPOSSIBLE, posinf=-_IMPOSSIBLE)
    return terms.reshape(len(values), -1).sum(1)
