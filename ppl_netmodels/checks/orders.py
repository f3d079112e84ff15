"""Orders of a fit's groups, one for each side of its network."""

import numpy as np
from jaxtyping import Int

from ..inference import align
from ..inference.factors import Values
from ..results.generative import Generative

Orders = tuple[Int[np.ndarray, " group"], ...]


def matching(values: Values, target: Values) -> Orders:
    """Those that bring each side's memberships closest to the target's."""
    sides = align.sides_of(target)
    return tuple(align.matching(values[side.memberships], target[side.memberships]) for side in sides)


def reordered(
    model: Generative, name: str, array: np.ndarray, orders: Orders, constants: Values
) -> np.ndarray:
    """A variable, with any leading axes, in these orders."""
    for side, order in zip(align.sides_of(model._variables), orders, strict=True):
        array = model._reorder(name, array, order, constants, side)
    return array
