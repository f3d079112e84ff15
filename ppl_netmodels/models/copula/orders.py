"""The search for the order of the groups, in which a copula lays them along the unit interval.

An order is scored by the bound that a short SVI run reaches from the MMSB's fit. The peak of the density would not do:
the memberships can bend to suit any order, and what a wrong one loses is the volume around that peak.
"""

from collections.abc import Callable
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jaxtyping import Float, PyTree

from ...inference.compiled import Compiled
from ...inference.factors import Values
from ...inference.program import Program, Sites
from ...numerics.precision import float64, to_device

_STEPS, _AVERAGED, _RATE = 160, 40, 0.25
# A smaller gain in nats may be noise.
_LEAST_GAIN = 4.0

Order = tuple[int, ...]


def search(program: Program, sites: Callable[[Order], Values], start: Order) -> Order:
    """Neighbours swap while that gains, and then the reverse is tried. `sites` gives the first values in an order."""

    @cache
    def score(order: Order) -> float:
        with float64():
            return float(np.nan_to_num(_bound(*to_device((program, sites(order)))), nan=-np.inf))

    def better(order: Order, others: list[Order]) -> Order:
        leader = max(others, key=score)
        return leader if score(leader) > score(order) + _LEAST_GAIN else order

    best = start
    while len(start) > 2 and (moved := better(best, _swaps(best))) != best:
        best = moved
    return better(best, [best[::-1]]) if len(start) > 1 else start


def _swaps(order: Order) -> list[Order]:
    return [(*order[:at], order[at + 1], order[at], *order[at + 2 :]) for at in range(len(order) - 1)]


@Compiled
def _bound(program: Program, sites: Sites) -> Float[Array, ""]:
    """The mean over the last steps of a diagonal Gaussian's fit, with the same noise for every order."""
    import optax

    key, adam = jax.random.PRNGKey(0), optax.adam(optax.cosine_decay_schedule(_RATE, _STEPS, 0.1), 0.8, 0.9)
    flat, unflatten = ravel_pytree(program.unconstrain(sites, key))

    def loss(guide: Float[Array, "2 entry"], noise: Float[Array, " entry"]) -> Float[Array, ""]:
        return (
            program.potential(unflatten(guide[0] + jnp.exp(guide[1]) * noise))
            - guide[1].sum()
            - noise @ noise / 2
        )

    def step(carry: PyTree, key: Array) -> tuple[PyTree, Array]:
        value, gradient = jax.value_and_grad(loss)(carry[0], jax.random.normal(key, flat.shape))
        change, state = adam.update(jnp.nan_to_num(gradient), carry[1])
        return (optax.apply_updates(carry[0], change), state), -value

    guide = jnp.stack([flat, jnp.full_like(flat, -1.5)])
    return jnp.nanmean(
        jax.lax.scan(step, (guide, adam.init(guide)), jax.random.split(key, _STEPS))[1][-_AVERAGED:]
    )
