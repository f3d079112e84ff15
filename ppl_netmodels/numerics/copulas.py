"""Bivariate copulas (Nelsen, 2006). The distribution functions work in NumPy and JAX, and the rest in JAX."""

from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import jax.scipy.special
import numpy as np
import scipy.special
from jax import Array
from jaxtyping import Float

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_NEAR_ZERO = 1e-5

#: NumPy's arrays or JAX's, and the result is of the same kind.
Either = TypeVar("Either", Array, np.ndarray)


class Copula(NamedTuple):
    """`cdf` and `log_density` take (u, v, θ). `sample` takes a key and an array of θ, and gives (u, v)."""

    cdf: Callable[[Either, Either, Either], Either]
    log_density: Callable[[Array, Array, Array], Array]
    sample: Callable[[Array, Array], tuple[Array, Array]]
    #: The θ at which it is the independence copula.
    neutral: float


def _space(*arrays: Array | np.ndarray) -> ModuleType:
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np


def inside(u: Either) -> Either:
    """Just off the edges, where logarithms and their gradients are infinite."""
    xp = _space(u)
    margin = 2 * xp.finfo(xp.result_type(u, 1.0)).eps
    return xp.clip(u, margin, 1 - margin)


def _gumbel_terms(u: Either, v: Either, theta: Either) -> tuple[Either, Either, Either]:
    """log(−log u), log(−log v) and log(−log C), in which no power can overflow."""
    xp = _space(u, v, theta)
    x, y = xp.log(-xp.log(inside(u))), xp.log(-xp.log(inside(v)))
    return x, y, xp.logaddexp(theta * x, theta * y) / theta


def _gumbel(u: Either, v: Either, theta: Either) -> Either:
    xp = _space(u, v, theta)
    return xp.exp(-xp.exp(_gumbel_terms(u, v, theta)[2]))


def _gumbel_density(u: Array, v: Array, theta: Array) -> Array:
    x, y, both = _gumbel_terms(u, v, theta)
    powers = (theta - 1) * (x + y) + (1 - 2 * theta) * both
    return jnp.exp(x) + jnp.exp(y) - jnp.exp(both) + powers + jnp.log(jnp.exp(both) + theta - 1)


def _gumbel_sample(key: Array, theta: Array) -> tuple[Array, Array]:
    """Marshall and Olkin's method, with Kanter's positive stable frailty."""
    uniform, index = inside(jax.random.uniform(key, (4, *theta.shape))), jnp.minimum(1 / theta, 1 - 1e-12)
    angle, waits = np.pi * uniform[0], jnp.log(-jnp.log(uniform[1:]))
    frailty = index * jnp.log(jnp.sin(index * angle)) - jnp.log(jnp.sin(angle))
    frailty += (1 - index) * (jnp.log(jnp.sin((1 - index) * angle)) - waits[0])
    u, v = jnp.exp(-jnp.exp(index * waits[1:] - frailty))
    return u, v


def _gaussian(u: Either, v: Either, theta: Either) -> Either:
    """Sheppard's integral over the angle asin θ, by Gauss-Legendre quadrature."""
    xp = _space(u, v, theta)
    quantile = jax.scipy.special.ndtri if xp is jnp else scipy.special.ndtri
    x, y, end = quantile(inside(u))[..., None], quantile(inside(v))[..., None], xp.arcsin(theta)[..., None]
    angle = end * (_NODES + 1) / 2
    heights = xp.exp((x * y * xp.sin(angle) - (x * x + y * y) / 2) / xp.cos(angle) ** 2)
    return u * v + (heights * end * _WEIGHTS).sum(-1) / (4 * np.pi)


def _gaussian_density(u: Array, v: Array, theta: Array) -> Array:
    x, y = jax.scipy.special.ndtri(inside(u)), jax.scipy.special.ndtri(inside(v))
    return (2 * theta * x * y - theta**2 * (x * x + y * y)) / (2 * (1 - theta**2)) - jnp.log1p(
        -(theta**2)
    ) / 2


def _gaussian_sample(key: Array, theta: Array) -> tuple[Array, Array]:
    x, noise = jax.random.normal(key, (2, *theta.shape))
    return jax.scipy.special.ndtr(x), jax.scipy.special.ndtr(theta * x + jnp.sqrt(1 - theta**2) * noise)


def _frank_terms(u: Either, v: Either, theta: Either) -> tuple[Either, Either, Either]:
    """|θ|; v, reflected if θ is negative; and −|θ|·C from positive terms alone, so that none cancels."""
    xp = _space(u, v, theta)
    size, w = xp.maximum(xp.abs(theta), _NEAR_ZERO), inside(xp.where(theta < 0, 1 - v, v))
    total = xp.logaddexp(
        xp.log(-xp.expm1(-size * w)) - size * u, xp.log(-xp.expm1(-size * (1 - w))) - size * w
    )
    return size, w, total - xp.log(-xp.expm1(-size))


def _frank(u: Either, v: Either, theta: Either) -> Either:
    xp, (size, _, scaled) = _space(u, v, theta), _frank_terms(u, v, theta)
    series = u * v * (1 + theta * (1 - u) * (1 - v) / 2)
    return xp.where(
        xp.abs(theta) <= _NEAR_ZERO, series, xp.where(theta < 0, u + scaled / size, -scaled / size)
    )


def _frank_density(u: Array, v: Array, theta: Array) -> Array:
    size, w, scaled = _frank_terms(u, v, theta)
    return jnp.log(size / -jnp.expm1(-size)) - size * (u + w) - 2 * scaled


def _frank_sample(key: Array, theta: Array) -> tuple[Array, Array]:
    """v by inverting its distribution given u."""
    u, level = inside(jax.random.uniform(key, (2, *theta.shape)))
    size = jnp.maximum(jnp.abs(theta), _NEAR_ZERO)
    rest = jnp.log1p(-level) - size * u
    w = (jnp.logaddexp(jnp.log(level), rest) - jnp.logaddexp(jnp.log(level) - size, rest)) / size
    return u, jnp.where(theta < 0, 1 - w, w)


def _independent(u: Either, v: Either, theta: Either) -> Either:
    return u * v


def _independent_sample(key: Array, theta: Array) -> tuple[Array, Array]:
    u, v = jax.random.uniform(key, (2, *theta.shape))
    return u, v


COPULAS = {
    "gumbel": Copula(_gumbel, _gumbel_density, _gumbel_sample, 1.0),
    "gaussian": Copula(_gaussian, _gaussian_density, _gaussian_sample, 0.0),
    "frank": Copula(_frank, _frank_density, _frank_sample, 0.0),
    "independence": Copula(_independent, lambda u, v, theta: 0 * u, _independent_sample, 0.0),
}


def table(
    copula: str,
    sender: Float[Either, "... group"],
    receiver: Float[Either, "... group"],
    theta: Float[Either, "..."],
) -> Float[Either, "... group group"]:
    """The joint probabilities of two indicators with these marginals: the copula's mass in each rectangle."""
    xp = _space(sender, receiver, theta)
    u, v = (xp.cumsum(xp.concatenate([0 * m[..., :1], m], -1), -1) for m in (sender, receiver))
    corners = COPULAS[copula].cdf(u[..., None], v[..., None, :], xp.asarray(theta)[..., None, None])
    return xp.maximum(xp.diff(xp.diff(corners, axis=-1), axis=-2), 0.0)


def excess(
    copula: str,
    sender: Float[Either, "group ..."],
    receiver: Float[Either, "group ..."],
    matrix: Float[Either, "group group"],
    theta: Float[Either, "..."],
) -> Float[Either, "..."]:
    """How much the copula adds to Σ table · matrix, over independence.

    Summing by parts leaves only the (K − 1)² inner corners.
    """
    xp = _space(sender, receiver, matrix, theta)
    u, v = xp.cumsum(sender, 0)[:-1, None], xp.cumsum(receiver, 0)[None, :-1]
    return xp.tensordot(xp.diff(xp.diff(matrix, axis=0), axis=1), COPULAS[copula].cdf(u, v, theta) - u * v, 2)
