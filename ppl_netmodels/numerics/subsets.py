"""Choosing some of many positions, the same ones every time."""

import numpy as np
from jaxtyping import Int


def some(total: int, most: int) -> Int[np.ndarray, " chosen"]:
    """Returns all the positions below `total`, or a random `most` of them, in order."""
    if total <= most:
        return np.arange(total)
    return np.sort(np.random.default_rng(0).choice(total, most, replace=False))


def evenly(total: int, most: int) -> Int[np.ndarray, " chosen"]:
    """Returns all the positions below `total`, or `most` evenly spaced ones with the first and the last."""
    return np.linspace(0, total - 1, min(total, most)).round().astype(int)
