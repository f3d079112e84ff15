"""Coordinates for the logits of memberships.

The paper fixes the last logit at 0, so that relabelling the groups mixes the others. We keep the K logits
summing to 0, which gives the same distributions and makes relabelling a permutation. Computations use K − 1
orthonormal coordinates of that plane.
"""

import numpy as np
from scipy.linalg import helmert


def basis(groups: int) -> np.ndarray:
    """(K, K − 1): from coordinates to logits. One group gets one coordinate that moves nothing."""
    return helmert(groups).T if groups > 1 else np.zeros((1, 1))


def coordinates(memberships: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(memberships, 1e-300)) @ basis(memberships.shape[-1])


def reduced(covariance: np.ndarray) -> np.ndarray:
    """A covariance of logits as one of coordinates."""
    plane = basis(covariance.shape[-1])
    return plane.T @ covariance @ plane if len(plane) > 1 else np.ones_like(covariance)


def root(covariance: np.ndarray) -> np.ndarray:
    """A square root of a covariance that may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0))[..., None, :]


def centred(value: object, groups: int, square: bool) -> object:
    """A mean or covariance given for K logits, or for the paper's K − 1, as one of centred logits.

    A number as a covariance stands for that multiple of the paper's identity matrix.
    """
    try:
        array = np.asarray(value, float)
    except (TypeError, ValueError):
        return value
    if not array.ndim:
        array = array * (np.eye(groups - 1) if square else np.ones(groups - 1))
    size = array.shape[-1]
    if size not in (groups - 1, groups) or (square and array.shape[-2:] != (size, size)):
        return value
    centring = (np.eye(groups) - 1 / groups)[:, :size]
    return centring @ array @ centring.T if square else array @ centring.T
