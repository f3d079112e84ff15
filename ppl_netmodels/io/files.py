"""From a path to checked UTF-8 bytes."""

import codecs
import gzip
import zlib
from os import PathLike
from pathlib import Path

from ..errors import NetModelsError

_GZIP = b"\x1f\x8b"
_SAVE_AS_CSV = "Save the table as CSV with the UTF-8 encoding."


def read_utf8(path: str | PathLike[str]) -> bytes:
    """The file's content, unpacked and without a byte-order mark."""
    data = _read(path)
    # By content, since browsers unpack files without renaming them.
    if data.startswith(_GZIP):
        data = _unpack(data, path)
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise NetModelsError(f"{path} is encoded as UTF-16. {_SAVE_AS_CSV}")
    # pandas would silently end a cell at a NUL.
    if b"\0" in data:
        raise NetModelsError(f"{path} holds binary data, not text. {_SAVE_AS_CSV}")
    try:
        data.decode()
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise NetModelsError(f"{path} is not UTF-8 text (see line {line:,}). {_SAVE_AS_CSV}") from None
    return data.removeprefix(codecs.BOM_UTF8)


def _read(path: str | PathLike[str]) -> bytes:
    if not isinstance(path, str | PathLike):
        raise NetModelsError(
            f"Expected the path of a file, not {type(path).__name__}. For a frame use Network.from_edges."
        )
    try:
        file = Path(path).expanduser()
        if not file.is_dir():
            return file.read_bytes()
    except FileNotFoundError:
        where = "" if file.is_absolute() else f", which is relative to {Path.cwd()}"
        raise NetModelsError(f"The file {path} does not exist. Check the path{where}.") from None
    except (OSError, RuntimeError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise NetModelsError(f"Cannot read {path}: {reason}. Check the path and its permissions.") from None
    raise NetModelsError(f"{path} is a folder. Give the path of a CSV file.")


def _unpack(data: bytes, path: str | PathLike[str]) -> bytes:
    try:
        return gzip.decompress(data)
    except EOFError:
        raise NetModelsError(f"The gzip file {path} is cut off. Download or copy it again.") from None
    except (gzip.BadGzipFile, zlib.error) as error:
        raise NetModelsError(
            f"The gzip file {path} is damaged ({error}). Download or copy it again."
        ) from None
