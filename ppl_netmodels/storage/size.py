"""The memory that loading a file would take, from what it declares and before any array is read."""

from collections.abc import Callable
from math import prod

import numpy as np

from .schema import Json

#: Bytes of Python objects for each byte of JSON.
MANIFEST_SWELLING = 40
# An array is read, converted, and then sorted or indexed.
_COPIES = 3


def needed(entry: Json, stored: Callable[[str], int]) -> int:
    """Bytes for this entry and all inside it. `stored` gives the bytes of the array at a place in the file."""
    if isinstance(entry, list):
        return sum(needed(item, stored) for item in entry)
    if not isinstance(entry, dict):
        return 0
    return _own(entry, stored) + sum(needed(part, stored) for part in entry.values())


def _own(entry: Json, stored: Callable[[str], int]) -> int:
    match entry:
        case {"type": "array", "dtype": dtype, "shape": shape}:
            # A compressed array can be far larger than its file, and a wider type larger again.
            on_file = stored(entry["at"]) if "at" in entry else 8 * len(entry["items"])
            cells = max(abs(prod(map(int, shape))), on_file // 8)
            return _COPIES * max(on_file, cells * np.dtype(dtype).itemsize)
        case {"type": "scalar", "dtype": dtype}:
            return np.dtype(dtype).itemsize
        case {"type": "sparse", "shape": {"items": [int(rows), *_]}}:
            return 8 * abs(rows)
    return 0
