"""Writing an HDF5 file on a disk that may fill up.

HDF5 cannot recover from a write that fails: it leaves objects half closed, and crashes the process when they are freed.
So it is never told of one, and the error is raised once it has closed the file.
"""

import io
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import h5py


class _Stream(io.FileIO):
    """A file that keeps its first error in `failure`, and discards whatever is written after that."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data)
        while rest and not self.failure:
            rest = rest[self._tried(super().write, rest) :]
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        return self._tried(super().truncate, size)

    def readinto(self, buffer: Any) -> int:
        # HDF5 expects zeros beyond the end of the file, and h5py does not supply them.
        view = memoryview(buffer).cast("B")
        count = self._tried(super().readinto, view)
        view[count:] = bytes(len(view) - count)
        return len(view)

    def _tried(self, action: Callable[[Any], int], argument: object) -> int:
        try:
            return action(argument)
        except OSError as error:
            self.failure = self.failure or OSError(*error.args)
            return 0


def create(path: Path, fill: Callable[[h5py.File], None]) -> None:
    """Make the file and have `fill` write its contents, or raise the `OSError` of the first write that failed."""

    def work() -> None:
        with _Stream(path, "w+") as stream, h5py.File(stream, "w", track_order=True) as file:
            # With all its metadata in memory, HDF5 never reads back what may have been discarded.
            cache = file.id.get_mdc_config()
            cache.evictions_enabled = cache.incr_mode = cache.flash_incr_mode = cache.decr_mode = 0
            file.id.set_mdc_config(cache)
            fill(file)
        if stream.failure:
            raise stream.failure

    # Ctrl-C would make a write fail too, and Python raises it only in the main thread.
    with ThreadPoolExecutor(1) as thread:
        thread.submit(work).result()
