"""Digests of the package's own source, since two builds of one version can differ."""

import os
import sys
import time
from functools import cache
from hashlib import sha256
from pathlib import Path

PACKAGE = __name__.partition(".")[0]
_IMPORTED = time.time()


def is_ours(module: object) -> bool:
    return isinstance(module, str) and module.partition(".")[0] == PACKAGE


@cache
def of_module(name: str) -> str:
    return _digest([Path(sys.modules[name].__file__ or "")])


@cache
def of_package() -> str:
    return _digest(sorted(Path(__file__).parents[1].rglob("*.py")))


def _digest(paths: list[Path]) -> str:
    """One that nothing else has, if the files may not hold the code that is running, as after an upgrade."""
    try:
        if paths and not any(_IMPORTED < path.stat().st_mtime <= time.time() for path in paths):
            return sha256(b"\0".join(path.read_bytes() for path in paths)).hexdigest()
    except OSError:
        pass
    return os.urandom(16).hex()
