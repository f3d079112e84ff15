"""From a path to unpacked bytes, and from those to UTF-8."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

from ..errors import NetModelsError, listing, warn
from ..numerics import memory
from . import foreign

MOST_BYTES = 2 * 2**30
MOST_NODES = 20_000_000
PARQUET = b"PAR1\x15"

_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, rb"BZh\d1AY": bz2.open, b"\xfd7zXZ": lzma.open}
_DAMAGE = (OSError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_ZIP = b"PK\x03\x04"
_IN_PARTS = "Read it in parts with pandas, keep what is needed, and use Network.from_edges."


def load(path: str | PathLike[str], encoding: str | None) -> bytes:
    """A workbook or a Parquet file as it is, and text as UTF-8 with line feeds.

    Packing is told by content, since browsers unpack without renaming.
    """
    data = _read(path)
    try:
        for start, opener in _PACKERS.items():
            if re.match(start, data):
                data = _unpack(opener(io.BytesIO(data)), path)
        data = _unzip(data, path) if data.startswith(_ZIP) else data
    except NetModelsError:
        raise
    except EOFError:
        raise NetModelsError(f"The packed file {path} is cut off. Download or copy it again.") from None
    except _DAMAGE as error:
        raise NetModelsError(f"The file {path} is damaged ({error}). Download or copy it again.") from None
    foreign.refuse_binary(data, str(path))
    if not is_text(data):
        return data
    data = _as_utf8(data, str(path), encoding).removeprefix("\ufeff".encode()).removesuffix(b"\x1a")
    data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data
    foreign.refuse_text(data, str(path))
    return data


def is_workbook(data: bytes) -> bool:
    """After `load`, only a workbook still is a container."""
    return data.startswith((_ZIP, foreign.COMPOUND))


def is_text(data: bytes) -> bool:
    return not is_workbook(data) and not data.startswith(PARQUET)


def allow(path: object, size: float = 0, needed: float = 0) -> None:
    """Refuse content of `size` bytes beyond the limit, or content for which the `needed` memory is not free."""
    if size > MOST_BYTES:
        raise NetModelsError(f"{path} holds more than the limit of {MOST_BYTES:,} bytes. {_IN_PARTS}")
    memory.require(max(needed, 6 * size), f"Reading {path}", _IN_PARTS)


def _as_utf8(data: bytes, origin: str, encoding: str | None) -> bytes:
    if encoding is None and data.isascii() and b"\0" not in data:
        return data
    import chardet

    # Below the first, lines of plain ASCII say nothing of the encoding, and would drown the few that do.
    lines = (line for i, line in enumerate(io.BytesIO(data)) if not i or not line.isascii() or b"\0" in line)
    telling = b"".join(islice(lines, 2000))
    name = encoding or chardet.detect(telling, exclude_encodings=["hp-roman8", "mac-latin2"])["encoding"]
    try:
        text = data.decode(name) if name else "\0"
        data = text.encode()
    except (ValueError, LookupError) as error:
        raise NetModelsError(f"Cannot read {origin} as {name} ({error}). Name its encoding=.") from None
    if "\0" in text:
        raise NetModelsError(f"{origin} holds binary data, not text. Save the table as CSV or xlsx.")
    if not encoding and not str(name).lower().startswith("utf"):
        shown = listing(re.findall(r"\w{0,20}[^\0-\x7f]\w{0,20}", text[:100_000])[:3])
        warn(f"{origin} is not UTF-8, and was read as {name} ({shown}). If that is wrong, pass encoding=.")
    return data


def _read(path: str | PathLike[str]) -> bytes:
    if not isinstance(path, str | PathLike):
        raise NetModelsError(
            f"Expected the path of a file, not {type(path).__name__}. For a frame use Network.from_edges."
        )
    try:
        file = Path(path).expanduser()
        if file.is_dir():
            raise NetModelsError(f"{path} is a folder. Give the path of a file.")
        allow(path, file.stat().st_size)
        return file.read_bytes()
    except NetModelsError:
        raise
    except FileNotFoundError:
        where = "" if file.is_absolute() else f", which is relative to {Path.cwd()}"
        raise NetModelsError(f"The file {path} does not exist. Check the path{where}.") from None
    except (OSError, RuntimeError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise NetModelsError(f"Cannot read {path}: {reason}. Check the path and its permissions.") from None


def _unpack(stream: Any, path: str | PathLike[str]) -> bytes:
    unpacked, lines = io.BytesIO(), 0
    with stream:
        while piece := stream.read(2**22):
            # Short lines pack best, and cost the most memory for their bytes.
            lines += piece.count(b"\n")
            allow(path, unpacked.tell() + len(piece), 200 * lines)
            unpacked.write(piece)
    return unpacked.getvalue()


def _unzip(data: bytes, path: str | PathLike[str]) -> bytes:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        allow(path, sum(member.file_size for member in archive.infolist()))
        names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX|\.DS_Store$", name)]
        kind = archive.read("mimetype")[:200].decode(errors="ignore") if "mimetype" in names else ""
        foreign.refuse_archive([*names, kind], str(path))
        if "[Content_Types].xml" in names or ("content.xml" in names and len(names) > 1):
            return data
        if len(names) != 1:
            raise NetModelsError(f"{path} is an archive of {listing(names)}. Unpack it and name one file.")
        return _unpack(archive.open(names[0]), path)
