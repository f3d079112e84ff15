"""The coordinates and the scale of the quasi-Newton step. Its point is a `Free` with its variances on a log scale."""

import jax
import jax.numpy as jnp

from .variational import Free, Gaussian

#: Under equation (10) no position's variance may pass this. Uncapped, the clusters dissolve into one.
VARIANCE_CAP = 0.5


def natural(point: Free, capped: bool) -> Free:
    """The factors at this point, in NumPy or JAX."""
    xp = point.positions.mean.__array_namespace__()
    q = Free(*(Gaussian(mean, xp.exp(logs)) for mean, logs in point))
    mean, variance = q.positions
    return q._replace(positions=Gaussian(mean, 1 / (1 / variance + 1 / VARIANCE_CAP))) if capped else q


def capped_point(q: Free) -> Free:
    """The point at which `natural` gives these factors under the cap."""
    mean, variance = q.positions
    q = q._replace(positions=Gaussian(mean, 1 / jnp.maximum(1 / variance - 1 / VARIANCE_CAP, 1e-9)))
    return Free(*(Gaussian(mean, jnp.log(variance)) for mean, variance in q))


def scale(q: Free, capped: bool) -> Free:
    """A guess at the bound's inverse curvature. A factor's variance is one over the curvature that its mean feels."""
    found = Free(*(Gaussian(v + 0 * m, jnp.full_like(v, 2 * v.size / max(m.size, 1))) for m, v in q))
    if not capped:
        return found
    # Towards the cap the bound flattens as fast as the room that is left.
    room = jnp.maximum(1 - q.positions.variance / VARIANCE_CAP, 1e-6)
    return found._replace(positions=Gaussian(found.positions.mean, found.positions.variance / room))


def stretch(positions: Gaussian, gradient: Free, scale: Free) -> tuple[Free, Free]:
    """The gradient in the coefficients and in the size of the map alone, and a scale that keeps a step to those."""
    means = positions.mean
    size = jnp.square(means).sum() + 1e-300
    still = jax.tree.map(jnp.zeros_like, gradient)
    along = still.positions._replace(mean=means * (means * gradient.positions.mean).sum() / size)
    even = jnp.full_like(means, size / ((jnp.square(means) / positions.variance).sum() + 1e-300))
    return (
        Free(along, still.effects, gradient.coefficients),
        scale._replace(positions=scale.positions._replace(mean=even)),
    )
