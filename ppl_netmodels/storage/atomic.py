"""Writing a file so that it is either the old one or the whole new one."""

import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import NetModelsError, file_path

_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A file to write, which takes the place of `path` once it is complete."""
    target = Path(os.path.realpath(file_path("path", path)))
    # A rename is atomic only within one file system, so the draft lies beside the target.
    draft = target.parent / f".{uuid.uuid4().hex}.partial"
    try:
        if target.exists() and not target.is_file():
            raise NetModelsError(f"Cannot write {path}: it is not an ordinary file. Name a file.")
        draft.touch()
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        cure = (
            "Free some space, or write to another disk."
            if error.errno in _FULL
            else "Check that its folder exists, that you may write there, and that no program has the file open."
        )
        raise NetModelsError(f"Cannot write {path}: {error.strerror or error}. {cure}") from None
    finally:
        with suppress(OSError):
            draft.unlink()
