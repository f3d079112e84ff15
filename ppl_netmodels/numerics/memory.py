"""Refusing work that would not fit in memory, before it starts."""

import math
from pathlib import Path

import psutil

from ..errors import TooLargeError, whole_number

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ALWAYS_FITS = 50e6


def available() -> float:
    """Bytes that this process can still take."""
    free = float(psutil.virtual_memory().available)
    for name in _CONTAINER_LIMITS:
        try:
            free = min(free, int(Path(name).read_text()) - psutil.Process().memory_info().rss)
        except (OSError, ValueError):
            continue
    return free


def require(size: float, what: str, alternative: str) -> None:
    """Raise unless `size` bytes are available."""
    if size > _ALWAYS_FITS and size > (free := available()):
        raise TooLargeError(
            f"{what} would take about {_spelled(size)} of memory, and {_spelled(free)} is available. "
            f"{alternative}"
        )


def count(name: str, value: object, each: float, least: int = 1) -> int:
    """A whole number of things that take at least `each` bytes, checked before any of them is made."""
    number = whole_number(name, value, least)
    require(number * math.ceil(each), f"{name}={number:,}", "Ask for fewer.")
    return number


def _spelled(size: float) -> str:
    if size >= 1e18:
        return "a billion GB or more"
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:,.0f} MB"
