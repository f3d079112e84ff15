"""Refusing work that would not fit in memory, before it starts.

Dask's `memory_limit` takes 0.4 s to import, and misses a nested cgroup such as a Slurm job's, as well as `ulimit -v`.
"""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from ..errors import TooLargeError, whole_number

_OWN_CGROUPS, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
#: The file with the limit, by the name of the controller. Version 2 of cgroups has no names.
_LIMIT_FILES = {"": "memory.max", "memory": "memory.limit_in_bytes"}
_ALWAYS_FITS = 50e6


def available() -> float:
    """Bytes that this process can still take, within the machine's memory, its cgroups and `ulimit -v` and `-d`."""
    process = psutil.Process()
    used, room = process.memory_info(), [psutil.virtual_memory().available]
    if psutil.LINUX:
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                room.append(limit - taken)
        with suppress(OSError):
            room.extend(_room_in_cgroups(used.rss))
    return float(max(min(room), 0))


def _room_in_cgroups(resident: int) -> Iterator[int]:
    """The bytes that are left in this process's cgroup and in each above it, such as a container or a Slurm job."""
    for controller, place in re.findall(r"^\d+:(memory|):/(.*)", _OWN_CGROUPS.read_text(), re.MULTILINE):
        for group in (Path(place), *Path(place).parents):
            folder, taken = _CGROUPS / controller / group, [resident]
            with suppress(OSError):
                # Other processes of the job count too. Cached files do not, since the kernel drops them.
                statistics = (folder / "memory.stat").read_text()
                taken += map(int, re.findall(r"^(?:anon|total_rss) (\d+)", statistics, re.MULTILINE))
            # A container does not see every level, and a level without a limit may say "max".
            with suppress(OSError, ValueError):
                yield int((folder / _LIMIT_FILES[controller]).read_text()) - max(taken)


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
