"""Keeping Python's garbage collector out of the way of imports, which make many objects and no garbage."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_NEW_OBJECTS, _MANY_MODULES = 100_000, 100


@contextmanager
def seldom() -> Iterator[None]:
    """Within this the collector waits for more new objects. A user's own longer wait, or none, is left alone."""
    usual = gc.get_threshold()
    if not 0 < usual[0] < _NEW_OBJECTS:
        yield
        return
    gc.set_threshold(_NEW_OBJECTS)
    modules = len(sys.modules)
    try:
        yield
    finally:
        if len(sys.modules) > modules + _MANY_MODULES and not gc.get_freeze_count():
            # This makes them old at once. Otherwise the first fit would stop to search them all.
            gc.freeze()
            gc.unfreeze()
        gc.set_threshold(*usual)
