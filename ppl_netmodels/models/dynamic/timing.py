"""The gaps between a series' times, and the transitions from one time to the next, as the user gives them."""

import datetime
import numbers
from itertools import pairwise
from typing import cast

import numpy as np
import pandas as pd
from jaxtyping import Float

from ...errors import NetModelsError, listing, shown
from . import logits

LEARNED = "learned"
# Up to this ratio of the longest gap to the shortest, the times are evenly spaced. Calendar months give 31 / 28.
_EVEN = 1.125


def gaps(times: pd.Index) -> Float[np.ndarray, " time"] | None:
    """Each time's distance from the last, in units of the median one, with 1 for the first. None for text."""
    if isinstance(times, pd.PeriodIndex):
        times = pd.Index(times.asi8)
    elif len(times) and isinstance(times[0], datetime.date):
        times = pd.to_datetime(times, utc=True)
    if times.dtype.kind not in "iufmM":
        return None
    steps = np.array([later - earlier for earlier, later in pairwise(times)])
    if not len(steps):
        return np.ones(1)
    steps = (steps / np.sort(steps)[(len(steps) - 1) // 2]).astype(float)
    return np.append(1.0, steps) if np.isfinite(steps).all() and (steps > 0).all() else None


def required_gaps(times: pd.Index) -> Float[np.ndarray, " time"]:
    """The gaps between the times, or an error if they have none."""
    if (steps := gaps(times)) is None:
        raise NetModelsError(
            f"use_gaps needs times that are rising numbers or dates, and these are {listing(times)}. Convert them, "
            "for example with pd.to_datetime, or leave use_gaps out."
        )
    return steps


def uneven_gaps(times: pd.Index) -> Float[np.ndarray, " time"] | None:
    """The gaps between the times, or None if they are even or the times have none."""
    steps = gaps(times)
    return None if steps is None or steps.max() <= _EVEN * steps.min() else steps


def number(name: str, value: object, other: str = "") -> float | str:
    """The argument `name` as a float or "learned". `other` lists further choices in the error."""
    if isinstance(value, str) and value == LEARNED:
        return LEARNED
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not -1e300 < cast(float, value) < 1e300
    ):
        raise NetModelsError(f"{name} must be a number{other} or {LEARNED!r}, not {shown(value)}.")
    return float(value)


def matrix(value: object, groups: int) -> Float[np.ndarray, "size size"]:
    """A fixed A in coordinates: from a number, a matrix on K logits, or the paper's on the first K − 1."""
    plane = logits.basis(groups)
    if isinstance(value, float):
        return value * np.eye(plane.shape[1])
    try:
        array = np.asarray(value, float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.shape not in ((groups,) * 2, (groups - 1,) * 2) or not np.isfinite(array).all():
        raise NetModelsError(
            f"transition_matrix must be a number, {LEARNED!r}, or a matrix of {groups} × {groups} finite numbers."
        )
    if len(array) < groups:
        # The paper's logits are the differences from the last.
        array = np.pad(array, (0, 1)) @ (np.eye(groups) - np.eye(groups)[-1])
    return plane.T @ array @ plane
