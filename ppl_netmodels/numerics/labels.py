"""Updates of q(labels) in models that give each node one group. `field` is each group's expected log-likelihood."""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from .precision import Held

#: Far smaller probabilities change no bound, and their logs would swamp an extrapolation.
LEAST_LOG = -40.0
#: The MM step divides by the probabilities, so it keeps them above this, as Vu and others start them.
FLOOR = 1e-10
# How much of a certain label the MM step's start gives away.
_DOUBT = 0.1


def normalised(logs: Held) -> tuple[Held, Held]:
    """Log-probabilities and probabilities, for one exponential each."""
    xp, logs = logs.__array_namespace__(), logs - logs.max(-1, keepdims=True)
    weights = xp.exp(logs)
    total = weights.sum(-1, keepdims=True)
    return logs - xp.log(total), weights * (1 / total)


def fixed_point(field: Held, log_proportions: Held) -> Held:
    """The logs that are best for each node if no other moves, up to a constant. Together they may overshoot."""
    logs = field + log_proportions
    return logs.__array_namespace__().maximum(logs - logs.max(-1, keepdims=True), LEAST_LOG)


def minorise_maximise(log_current: Array, field: Array, log_proportions: Array) -> Array:
    """The maximiser of the surrogate (3.8) of Vu, Hunter and Schweinberger, which never lowers the bound.

    For each node it maximises Σ slope·α − α² / (2·reach) on the simplex. Entries that would fall under the
    floor are fixed there in turn, as in Stefanov (2004). The field must not be positive.
    """
    reach, slope = jnp.exp(log_current) / (2 - field), log_proportions - log_current + 1

    def solve(free: Array) -> Array:
        excess = jnp.where(free, reach * slope, FLOOR).sum(-1, keepdims=True) - 1
        return jnp.where(free, reach * (slope - excess / (free * reach).sum(-1, keepdims=True)), FLOOR)

    def narrow(sets: tuple[Array, Array]) -> tuple[Array, Array]:
        return solve(sets[0]) > FLOOR, sets[0]

    everything = jnp.ones(field.shape, bool)
    free = jax.lax.while_loop(lambda sets: (sets[0] != sets[1]).any(), narrow, (everything, ~everything))[0]
    return jnp.log(solve(free))


def start(
    memberships: Float[Held, "node group"], present: Float[Held, "node group"], for_mm: bool = False
) -> Float[Held, "node group"]:
    """The logs of a guess, and 0 for padding.

    The MM step changes a probability in proportion to itself, so from certain labels it gains too little to
    tell from convergence. For it they are blurred towards the groups' shares, which spares the small groups.
    """
    if for_mm:
        certain = memberships.max(-1, keepdims=True) > 1 - _DOUBT / 100
        memberships += certain * _DOUBT * (memberships.sum(0) / present.sum() - memberships)
    return present * memberships.__array_namespace__().log(
        memberships * (1 - FLOOR * memberships.shape[-1]) + FLOOR
    )
