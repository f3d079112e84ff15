"""Keeping BLAS to one thread during a fit.

Our matrices are small or thin, so its threads gain nothing. They spin between calls, on the cores that the
starts need, which can make a small decomposition a hundred times slower.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

_lock, _limits = threading.Lock(), ExitStack()
_users = 0


@cache
def _libraries() -> Any:
    """SciPy has its own copy of BLAS, which must be loaded to be found."""
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_thread() -> Iterator[None]:
    """The setting is the whole process's, so the last thread to leave restores it."""
    global _users
    with _lock:
        if not _users:
            _limits.enter_context(_libraries().limit(limits=1))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limits.close()
