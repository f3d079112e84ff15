"""From a path to unpacked bytes, and from those to UTF-8."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from os import PathLike
from pathlib import Path
from typing import Any

from ..errors import NetModelsError, listing, warn
from . import foreign

MOST_BYTES = 2 * 2**30
MOST_UNPACKED = 2 * 2**30
MOST_NODES = 20_000_000

_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, rb"BZh\d1AY": bz2.open, b"\xfd7zXZ": lzma.open}
_DAMAGE = (OSError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_ZIP = b"PK\x03\x04"
_SAVE = "Save the table as CSV or xlsx."


def read_bytes(path: str | PathLike[str]) -> bytes:
    """The file's content, unpacked. Packing is told by content, since browsers unpack without renaming."""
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
    return data


def is_workbook(data: bytes) -> bool:
    """After `read_bytes`, only a workbook still is a container."""
    return data.startswith((_ZIP, foreign.COMPOUND))


def to_utf8(data: bytes, origin: str, encoding: str | None) -> bytes:
    """Text as UTF-8, with no byte-order mark and with line feeds. A format that is not read is refused."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), encoding)
    encoding = encoding or _evident_encoding(data)
    if encoding is None and b"\0" not in data and not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError as error:
            if re.search(rb"[\xc2-\xc5][\x80-\xbf]", data) and _is_mostly_utf8(data):
                line = data.count(b"\n", 0, error.start) + 1
                raise NetModelsError(
                    f"{origin} is UTF-8 but for some letters, as in line {line:,}. Retype them, or name its encoding=."
                ) from None
            encoding = _code_page(data[max(error.start - 40, 0) : error.start + 50_000], origin)
    try:
        data = data.decode(encoding).encode() if encoding else data
    except (ValueError, LookupError) as error:
        raise NetModelsError(f"Cannot read {origin} as {encoding} ({error}). Name its encoding=.") from None
    # pandas would silently end a cell at a NUL.
    if b"\0" in data:
        raise NetModelsError(f"{origin} holds binary data, not text. {_SAVE}")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")
    foreign.refuse_text(data, origin)
    return data


def _evident_encoding(data: bytes) -> str | None:
    if declared := re.match(rb"""\s*<\?xml[^>]*encoding=["'](?!(?i:utf))([\w-]+)""", data[:200]):
        return declared[1].decode()
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else None


def _is_mostly_utf8(data: bytes) -> bool:
    text = data.decode(errors="replace")
    return len(re.findall(r"[^\x00-\x7f]", text)) > 2 * text.count("\ufffd")


def _code_page(sample: bytes, origin: str) -> str:
    """A few accents are too little to detect from, so Western text wins unless whole words are foreign."""
    name = "cp1252"
    if re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        from charset_normalizer import from_bytes

        best = from_bytes(sample).best()
        name = best.encoding if best else name
    word = re.findall(r"\w*[^\x00-\x7f]+\w*", sample[:200].decode(name, "replace"))[:2]
    warn(
        f"{origin} is not UTF-8, and was read as {name}, which gives {listing(word)}. "
        "If that is wrong, name the code page, as in encoding='cp1250'."
    )
    return name


def _read(path: str | PathLike[str]) -> bytes:
    if not isinstance(path, str | PathLike):
        raise NetModelsError(
            f"Expected the path of a file, not {type(path).__name__}. For a frame use Network.from_edges."
        )
    try:
        file = Path(path).expanduser()
        if not file.is_dir() and file.stat().st_size <= MOST_BYTES:
            return file.read_bytes()
    except FileNotFoundError:
        where = "" if file.is_absolute() else f", which is relative to {Path.cwd()}"
        raise NetModelsError(f"The file {path} does not exist. Check the path{where}.") from None
    except (OSError, RuntimeError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise NetModelsError(f"Cannot read {path}: {reason}. Check the path and its permissions.") from None
    if file.is_dir():
        raise NetModelsError(f"{path} is a folder. Give the path of a file.")
    raise _too_large(f"{path} holds", MOST_BYTES)


def _too_large(what: str, limit: int) -> NetModelsError:
    return NetModelsError(
        f"{what} more than the limit of {limit:,} bytes. Read it with pandas and use Network.from_edges."
    )


def _unpack(stream: Any, path: str | PathLike[str]) -> bytes:
    unpacked = io.BytesIO()
    with stream:
        while piece := stream.read(2**22):
            if unpacked.tell() + len(piece) > MOST_UNPACKED:
                raise _too_large(f"{path} unpacks to", MOST_UNPACKED)
            unpacked.write(piece)
    return unpacked.getvalue()


def _unzip(data: bytes, path: str | PathLike[str]) -> bytes:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MOST_UNPACKED:
            raise _too_large(f"{path} unpacks to", MOST_UNPACKED)
        names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX|\.DS_Store$", name)]
        media_type = _unpack(archive.open("mimetype"), path) if "mimetype" in names else b""
        foreign.refuse_archive(names, media_type, str(path))
        if "[Content_Types].xml" in names or ("content.xml" in names and len(names) > 1):
            return data
        if len(names) != 1:
            raise NetModelsError(f"{path} is an archive of {listing(names)}. Unpack it and name one file.")
        return _unpack(archive.open(names[0]), path)
