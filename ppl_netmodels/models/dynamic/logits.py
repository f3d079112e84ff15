"""Coordinates for the logits of memberships.

The paper fixes the last logit at 0, so that relabelling the groups mixes the others. We keep the K logits
summing to 0, which gives the same distributions and makes relabelling a permutation. Computations use K − 1
orthonormal coordinates of that plane.
"""

import jax
import jax.scipy.special
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float
from numpy.typing import ArrayLike
from scipy import special
from scipy.linalg import helmert

from ...numerics.dirichlet import trigamma


def basis(groups: int) -> Float[np.ndarray, "group size"]:
    """The orthonormal matrix that takes coordinates to logits. One group gets one coordinate that moves nothing."""
    return helmert(groups).T if groups > 1 else np.zeros((1, 1))


def coordinates(memberships: Float[np.ndarray, "... group"]) -> Float[np.ndarray, "... size"]:
    """The coordinates of the logits whose softmax is these memberships."""
    return np.log(np.maximum(memberships, 1e-300)) @ basis(memberships.shape[-1])


def reduced(covariance: Float[np.ndarray, "... group group"]) -> Float[np.ndarray, "... size size"]:
    """The covariance of the coordinates, from that of the logits."""
    plane = basis(covariance.shape[-1])
    return plane.T @ covariance @ plane if len(plane) > 1 else np.ones_like(covariance)


def root(covariance: Float[np.ndarray, "... group group"]) -> Float[np.ndarray, "... group group"]:
    """A square root of a covariance that may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0))[..., None, :]


def beta_moments(beta: dist.Distribution) -> tuple[Array | np.ndarray, Array | np.ndarray]:
    """The mean ψ(a) − ψ(b) and variance ψ′(a) + ψ′(b) of the logit of a Beta(a, b). In NumPy, unless traced."""
    a, b = beta.concentration1, beta.concentration0
    if isinstance(a, jax.core.Tracer) or isinstance(b, jax.core.Tracer):
        return jax.scipy.special.digamma(a) - jax.scipy.special.digamma(b), trigamma(a) + trigamma(b)
    a, b = np.asarray(a, float), np.asarray(b, float)
    return special.digamma(a) - special.digamma(b), special.polygamma(1, a) + special.polygamma(1, b)


def centred(value: ArrayLike, groups: int, square: bool) -> ArrayLike:
    """A mean or covariance given for K logits, or for the paper's K − 1, as one of centred logits.

    A number as a covariance stands for that multiple of the paper's identity matrix.
    """
    try:
        array = np.asarray(value, float)
    except (TypeError, ValueError, OverflowError):
        return value
    if not array.ndim:
        array = array * (np.eye(groups - 1) if square else np.ones(groups - 1))
    size = array.shape[-1]
    if size not in (groups - 1, groups) or (square and array.shape[-2:] != (size, size)):
        return value
    centring = (np.eye(groups) - 1 / groups)[:, :size]
    return centring @ array @ centring.T if square else array @ centring.T
