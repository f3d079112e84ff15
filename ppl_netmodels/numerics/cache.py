"""Compiled code on disk, so that a machine compiles it once. Whatever goes wrong here only costs time.

An entry is code that will run, so only the user's own files are read. Each is written whole and then renamed, and
begins with a digest of its name and its contents.
"""

import os
import platform
import re
import stat
import sys
import tempfile
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import TypeVar

import platformdirs

Kept = TypeVar("Kept")

SETTING = "PPL_NETMODELS_CACHE"
_OFF = ("off", "0", "false", "no", "none")
_MOST_BYTES, _SHARE_KEPT, _ABANDONED_SECONDS = 500_000_000, 0.8, 3600
_OURS = re.compile(r"[0-9a-f]{64}\.(code|\w+\.part)")


def folder() -> Path | None:
    """None if the cache is off."""
    given = os.environ.get(SETTING, "").strip()
    if given.lower() in _OFF:
        return None
    usual = os.path.expanduser(given) or platformdirs.user_cache_dir("ppl_netmodels")
    # Users who share a setting each have a folder.
    return Path(usual, f"compiled-{os.getuid()}" if hasattr(os, "getuid") else "compiled")


def key(*parts: object) -> str:
    """The name of an entry, for this kind of machine. The parts' reprs must say all that its contents depend on."""
    return sha256(repr((_machine(), parts)).encode()).hexdigest()


def read(name: str, rebuild: Callable[[bytes], Kept]) -> Kept | None:
    """What `rebuild` makes of an entry, or None if it is missing, damaged, another user's, or of no use here."""
    if (home := folder()) is None:
        return None
    with suppress(Exception):
        with (path := home / f"{name}.code").open("rb") as file:
            content = file.read() if _is_private(os.fstat(file.fileno())) else b""
        if content[:32] == _digest(name, content[32:]):
            # The entries that go first are those that were used longest ago.
            with suppress(OSError):
                os.utime(path)
            return rebuild(zlib.decompress(content[32:]))
    return None


def write(name: str, contents: Callable[[], bytes]) -> None:
    """Keeps the contents, if they can be made and there is a place for them."""
    if (home := folder()) is None:
        return
    with suppress(Exception):
        home.mkdir(0o700, parents=True, exist_ok=True)
        if not _is_private(home.lstat()):
            return
        packed = zlib.compress(contents(), 1)
        handle, partial = tempfile.mkstemp(".part", f"{name}.", home)
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(_digest(name, packed) + packed)
            os.replace(partial, home / f"{name}.code")
        finally:
            Path(partial).unlink(missing_ok=True)
        _trim(home)


def _digest(name: str, packed: bytes) -> bytes:
    return sha256(name.encode() + packed).digest()


def _is_private(status: os.stat_result) -> bool:
    """Windows has no such modes, and keeps the user's cache folder private itself."""
    others = stat.S_IWGRP | stat.S_IWOTH
    return not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & others)


def _trim(home: Path) -> None:
    entries = []
    for entry in os.scandir(home):
        # Another process may be trimming too.
        with suppress(OSError):
            if _OURS.fullmatch(entry.name):
                status = entry.stat()
                if entry.name.endswith(".code"):
                    entries.append((status.st_mtime_ns, status.st_size, entry.path))
                elif status.st_mtime < time.time() - _ABANDONED_SECONDS:
                    os.unlink(entry.path)
    if (total := sum(size for _, size, _ in entries)) > _MOST_BYTES:
        for _, size, path in sorted(entries):
            if total > _SHARE_KEPT * _MOST_BYTES:
                total -= size
                with suppress(OSError):
                    os.unlink(path)


@cache
def _machine() -> tuple[str, ...]:
    """Code is compiled for one processor's instructions, and a cluster's hosts may share a home folder."""
    processor = platform.node()
    with suppress(OSError), open("/proc/cpuinfo", encoding="utf-8") as file:
        first = file.read(8192).split("\n\n")[0]
        known = re.findall(r"^(?:model name|flags|Features|CPU part)\s*:.*", first, re.MULTILINE)
        processor = "".join(known) or processor
    return sys.version, sys.platform, platform.machine(), processor
