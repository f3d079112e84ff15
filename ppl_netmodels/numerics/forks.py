"""Refusing to use JAX in a process that was forked after JAX began. It has none of JAX's threads, and would hang.

A fork before that is safe, and so is whatever needs only NumPy.
"""

import os
import sys
import traceback
from contextlib import suppress
from pathlib import Path

from ..errors import NetModelsError

_stranded = False


def require_jax() -> None:
    if _stranded:
        raise NetModelsError(
            "This process was forked from one that had already used JAX, as a fit does, and JAX would deadlock here. "
            "Spawn the workers instead, with multiprocessing.get_context('spawn'), or use threads."
        )


def _before_compiling(event: str, value: float, **details: object) -> None:
    """Even making a NumPyro distribution can compile, so no list of our own calls would be complete."""
    if event.endswith("backend_compile_duration"):
        files = {frame.f_code.co_filename for frame, _ in traceback.walk_stack(sys._getframe())} - {__file__}
        if any(Path(__file__).parents[1] in Path(name).parents for name in files):
            require_jax()


def _note_fork() -> None:
    global _stranded
    # JAX has no public way to ask whether it has begun that does not begin it.
    if not _stranded and getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None):
        _stranded = True
        sys.modules["jax"].monitoring.register_scalar_listener(_before_compiling)


def watch() -> None:
    """For forks to come, and for one before this import: a JAX that is alive always has threads."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_note_fork)
    with suppress(OSError):
        if len(os.listdir("/proc/self/task")) == 1:
            _note_fork()
