"""The search for the order of the groups, in which a copula lays them along the unit interval.

An order is scored by the bound that a short SVI run reaches from the MMSB's fit. The peak of the density would not do:
the memberships can bend to suit any order, and what a wrong one loses is the volume around that peak.
"""

from collections.abc import Callable
from functools import cache
from itertools import permutations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jaxtyping import Float, Int, PyTree

from ...fitting.blocks import block_sites
from ...inference.align import by_size
from ...inference.compiled import Compiled
from ...inference.factors import Values
from ...inference.program import Program, Sites
from ...numerics.precision import float64, to_device
from .program import concentration, groups_used

_STEPS, _AVERAGED, _RATE = 160, 40, 0.25
# A smaller gain in nats may be noise.
_LEAST_GAIN = 4.0
# Up to so many groups, which have 24 orders, every order is scored.
_FEW_GROUPS = 4

Order = tuple[int, ...]


def _search(program: Program, sites: Callable[[Order], Values], start: Order) -> Order:
    """The best order of a few groups, or of more the best that swaps of neighbours and then a reversal reach.

    `sites` gives the start for an order.
    """

    @cache
    def score(order: Order) -> float:
        with float64():
            return float(np.nan_to_num(_bound(*to_device((program, sites(order)))), nan=-np.inf))

    def better(order: Order, others: list[Order]) -> Order:
        leader = max(others, key=score)
        return leader if score(leader) > score(order) + _LEAST_GAIN else order

    if len(start) <= _FEW_GROUPS:
        return better(start, list(permutations(start))) if len(start) > 1 else start
    best = start
    while (moved := better(best, _swaps(best))) != best:
        best = moved
    return better(best, [best[::-1]])


def _swaps(order: Order) -> list[Order]:
    return [(*order[:at], order[at + 1], order[at], *order[at + 2 :]) for at in range(len(order) - 1)]


@Compiled
def _bound(program: Program, sites: Sites) -> Float[Array, ""]:
    """The bound of a short SVI run with a diagonal Gaussian, over its last steps. Every order gets the same noise."""
    import optax

    key, adam = jax.random.PRNGKey(0), optax.adam(optax.cosine_decay_schedule(_RATE, _STEPS, 0.1), 0.8, 0.9)
    flat, unflatten = ravel_pytree(program.unconstrain(sites, key))

    def loss(guide: Float[Array, "2 entry"], noise: Float[Array, " entry"]) -> Float[Array, ""]:
        position = unflatten(guide[0] + jnp.exp(guide[1]) * noise)
        return program.potential(position) - guide[1].sum() - noise @ noise / 2

    def step(carry: PyTree, key: Array) -> tuple[PyTree, Array]:
        value, gradient = jax.value_and_grad(loss)(carry[0], jax.random.normal(key, flat.shape))
        change, state = adam.update(jnp.nan_to_num(gradient), carry[1])
        return (optax.apply_updates(carry[0], change), state), -value

    guide = jnp.stack([flat, jnp.full_like(flat, -1.5)])
    bounds = jax.lax.scan(step, (guide, adam.init(guide)), jax.random.split(key, _STEPS))[1]
    return jnp.nanmean(bounds[-_AVERAGED:])


def as_drawn(values: Values) -> tuple[Int[np.ndarray, " group"], np.ndarray, np.ndarray]:
    """The order in which the copula had the groups, and the memberships and the block matrix in that order.

    Draws are aligned for summaries, and their `rank` keeps the order in which they were drawn.
    """
    order = np.argsort(values["rank"])
    return order, values["memberships"][:, order], values["block_matrix"][np.ix_(order, order)]


def sites_in_order(values: Values, order: Int[np.ndarray, " group"]) -> Values:
    """The program's sites but θ, with the groups in this order, from a fit of an MMSB or of this model."""
    delta = values["concentration"] if "concentration" in values else concentration(values)
    delta = np.clip(delta[order], 0.01, 5.0)
    return {
        "memberships": values["memberships"][:, order],
        "total_concentration": np.asarray(delta.sum()),
        "proportions": delta / delta.sum(),
        "sticks": (delta / np.cumsum(delta[::-1])[::-1])[:-1],
    } | block_sites(values["block_matrix"][np.ix_(order, order)])


def best_order(program: Program, values: Values, theta: Values) -> Int[np.ndarray, " group"]:
    """The order with the best bound from an MMSB's fit and this first θ. Groups that are not in use stay last."""
    used, spare = np.split(by_size(values["memberships"]), [int(groups_used(values["memberships"]))])
    best = _search(
        program, lambda order: sites_in_order(values, np.append(order, spare)) | theta, tuple(used)
    )
    return np.array([*best, *spare])
