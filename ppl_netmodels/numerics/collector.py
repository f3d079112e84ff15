"""Keeping Python's garbage collector out of the way of imports, which make many objects and no garbage."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_NEW_OBJECTS = 100_000


@contextmanager
def seldom() -> Iterator[None]:
    """Within this the collector waits for more new objects. A user's own longer wait, or none, is left alone."""
    usual = gc.get_threshold()
    if not 0 < usual[0] < _NEW_OBJECTS:
        yield
        return
    gc.set_threshold(_NEW_OBJECTS)
    try:
        yield
    finally:
        gc.set_threshold(*usual)
