"""Classes of sizes, so that one compiled function serves all networks of about the same size."""

import numpy as np
from jaxtyping import Shaped

_LEAST, _STEPS = 16, (4, 5, 6, 8)


def size_class(size: int) -> int:
    """The least of 16, 20, 24, 32, 40, 48, 64 and so on that holds `size`. It never depends on earlier calls."""
    unit = 1 << max(int(size).bit_length() - 3, 0)
    return max(_LEAST, next(step * unit for step in _STEPS if step * unit >= size))


def padded(
    array: Shaped[np.ndarray, "size ..."], room: int, value: float = 0
) -> Shaped[np.ndarray, "room ..."]:
    """With rows of `value` added."""
    longer = np.full((room, *array.shape[1:]), value, array.dtype)
    longer[: len(array)] = array
    return longer
