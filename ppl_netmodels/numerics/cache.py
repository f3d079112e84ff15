"""The folder in which JAX and Numba keep compiled code, so that a machine compiles it once."""

import os
import stat
import tempfile
from pathlib import Path

import platformdirs

SETTING = "PPL_NETMODELS_CACHE"
_OFF = ("off", "0", "false", "no", "none")
#: The folders that have taken a byte from this process.
_writable: set[Path] = set()


def folder() -> Path | None:
    """The folder, made if need be. It is None if the cache is off, takes no bytes, or is open to other users.

    A process writes to it once as a trial. Later calls only read its mode.
    """
    given = os.environ.get(SETTING, "").strip()
    if given.lower() in _OFF:
        return None
    parent = os.path.expanduser(given) or platformdirs.user_cache_dir("ppl_netmodels")
    # Users who share a setting each have a folder.
    home = Path(parent, f"compiled-{os.getuid()}" if hasattr(os, "getuid") else "compiled").absolute()
    try:
        if home not in _writable or not home.exists():
            home.mkdir(0o700, parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=home) as probe:
                probe.write(b"0")
            _writable.add(home)
        return home if _is_private(home) else None
    except OSError:
        return None


def _is_private(home: Path) -> bool:
    """Whether only this user can put code there. Windows has no such modes, but guards the user's own profile."""
    if not hasattr(os, "getuid"):
        return home.resolve().is_relative_to(Path.home().resolve())
    status = home.lstat()
    return status.st_uid == os.getuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
