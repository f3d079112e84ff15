"""Matplotlib's list of fonts, which it would keep in the home folder, or else make again in every run."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path

from ..numerics import cache


@contextmanager
def listed_in(scratch: Path) -> Iterator[None]:
    """Matplotlib draws without a window and has this folder for its own. Between runs, the list is in our cache."""
    wanted = {"MPLCONFIGDIR": os.path.abspath(scratch), "MPLBACKEND": "agg"}
    added = {name: value for name, value in wanted.items() if name not in os.environ}
    key = cache.key("fonts", sys.prefix, version("matplotlib"))
    kept: dict[str, str] = cache.read(key, json.loads) or {}
    for name, text in kept.items():
        (scratch / name).write_text(text, "utf-8")
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]
    with suppress(OSError, ValueError):
        found = {path.name: path.read_text("utf-8") for path in scratch.glob("fontlist*.json")}
        if found != kept:
            cache.write(key, json.dumps(found).encode)
