"""The folder of --out, which holds one run. The command replaces only what it wrote itself and has not read.

A run writes its files in a draft folder inside, and they take the place of the earlier run's once all are complete.
"""

import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ..errors import NetModelsError, listing, warn

#: The hidden file with the SHA-256 hash of each file that the last run wrote.
RECORD = ".ppl-netmodels.json"


class Folder:
    """Where a run writes. `inputs` are the files that it reads."""

    def __init__(self, path: Path, inputs: Collection[str]) -> None:
        self.path = path
        self.inputs = inputs
        self.written: list[str] = []
        self.draft: Path | None = None

    def file(self, name: str) -> Path:
        """The path at which to write the result of this name."""
        self.draft = self.draft or Path(tempfile.mkdtemp(dir=self.path, prefix="unfinished-"))
        self.written.append(name)
        return self.draft / name

    def check(self, names: Iterable[str]) -> list[str]:
        """Return the names of the earlier run's files, or refuse if writing `names` in their place would lose one."""
        hashes = self._recorded()
        earlier = sorted(hashes.keys() & os.listdir(self.path))
        present = sorted({*earlier, *(name for name in names if os.path.lexists(self.path / name))})
        if read := [name for name in present if self._is_input(self.path / name)]:
            raise NetModelsError(
                f"This run reads {listing(read)} in {self.path}, which its results would replace. "
                "Name another folder with --out."
            )
        if foreign := [name for name in present if not _has_hash(self.path / name, hashes.get(name))]:
            raise NetModelsError(
                f"This run would replace {listing(foreign)} in {self.path}, which the command has no record of "
                "writing or which changed since. Move or delete what is there, or name another folder with --out."
            )
        return earlier

    def finish(self) -> None:
        """Put this run's files in the place of the earlier run's. If one cannot be moved, all go back."""
        assert self.draft is not None
        earlier = self.check(self.written) + [RECORD] * (self.path / RECORD).exists()
        hashes = {name: _hash(self.draft / name) for name in self.written}
        (self.draft / RECORD).write_text(json.dumps(hashes, indent=1), "utf-8")
        moves = [(self.path / name, self.draft / f"earlier-{name}") for name in earlier]
        moves += [(self.draft / name, self.path / name) for name in (RECORD, *hashes)]
        with ExitStack() as undo:
            for source, target in moves:
                source.rename(target)
                undo.callback(target.rename, source)
            undo.pop_all()
        shutil.rmtree(self.draft, ignore_errors=True)

    def abandon(self) -> None:
        """Remove the draft, but for any saved fit, which is complete and may have taken hours."""
        if self.draft is None:
            return
        for name in (RECORD, *self.written):
            if not name.endswith(".nc"):
                (self.draft / name).unlink(missing_ok=True)
        if kept := sorted(os.listdir(self.draft)):
            warn(f"The run did not finish. It kept {listing(kept)} in {self.draft}.")
        else:
            self.draft.rmdir()

    def _recorded(self) -> dict[str, str]:
        record = self.path / RECORD
        try:
            return dict(json.loads(record.read_bytes())) if os.path.lexists(record) else {}
        except (ValueError, TypeError):
            raise NetModelsError(
                f"{record} is damaged. Delete it, or name another folder with --out."
            ) from None

    def _is_input(self, file: Path) -> bool:
        return file.exists() and any(map(file.samefile, self.inputs))


@contextmanager
def results_in(path: Path, inputs: Collection[str]) -> Iterator[Folder]:
    """The folder, tried before any work is done. It is not left behind if nothing was written."""
    new, folder = not path.exists(), Folder(path, inputs)
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError as error:
        raise NetModelsError(
            f"Cannot write to {path}: {error.strerror}. Name another folder with --out."
        ) from None
    try:
        yield folder
        folder.finish()
    except BaseException:
        with suppress(OSError):
            folder.abandon()
            if new:
                path.rmdir()
        raise
    print(f"\nWrote {', '.join(folder.written)} to {path}")


def _hash(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _has_hash(file: Path, expected: str | None) -> bool:
    return expected is not None and file.is_file() and not file.is_symlink() and _hash(file) == expected
