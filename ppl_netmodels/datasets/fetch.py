"""Find a published file on disk, or download it."""

import hashlib
import os
import tempfile
from pathlib import Path

from ..errors import NetModelsError, one_of
from .sources import FILES, SOURCES

VARIABLE = "PPL_NETMODELS_DATA"
# Seconds to connect, and between bytes. There are no retries, so being offline shows at once.
_TIMEOUT = (3, 20)


def usual_folder() -> Path:
    """The folder that PPL_NETMODELS_DATA names, else the user's cache. Asking does not create it."""
    if named := os.environ.get(VARIABLE):
        return Path(named).expanduser()
    import pooch

    return Path(pooch.os_cache("ppl_netmodels"))


def is_present(name: str) -> bool:
    """Whether a data set loads without a download, whatever its options."""
    one_of("data set", name, FILES)
    return all(_find(file, [usual_folder()]) for file in FILES[name])


def fetch(*files: str, cache: str | os.PathLike[str] | None = None) -> list[Path]:
    """The paths of intact copies of these files. Nothing is written unless one must be downloaded."""
    folders = [usual_folder()] if cache is None else [usual_folder(), Path(cache).expanduser()]
    found = {file: path for file in files if (path := _find(file, folders))}
    missing = [file for file in files if file not in found]
    if missing:
        # `cache` stands in for the user's cache folder, but yields to a folder chosen by the variable.
        choices = folders if os.environ.get(VARIABLE) else folders[-1:]
        folder = next((choice for choice in choices if _can_write(choice)), None)
        if folder is None:
            raise _failure(f"the folder {choices[-1]} cannot be written to", missing, folders)
        for index, file in enumerate(missing):
            if reason := _download(file, folder):
                raise _failure(reason, missing[index:], folders)
            found[file] = folder / file
    return [found[file] for file in files]


def _find(file: str, folders: list[Path]) -> Path | None:
    return next((folder / file for folder in folders if _hash(folder / file) == SOURCES[file].sha256), None)


def _hash(path: Path) -> str | None:
    try:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:
        return None


def _can_write(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder):
            return True
    except OSError:
        return False


def _download(file: str, folder: Path) -> str | None:
    """Why the download failed, or None. pooch moves the file into place only once its hash is right."""
    import pooch
    from requests import exceptions

    url, sha256 = SOURCES[file]
    downloader = pooch.HTTPDownloader(timeout=_TIMEOUT)
    try:
        pooch.retrieve(url, f"sha256:{sha256}", fname=file, path=folder, downloader=downloader)
    except exceptions.HTTPError as error:
        return f"the server answered with status {getattr(error.response, 'status_code', 'unknown')}"
    except exceptions.ChunkedEncodingError:
        return "the transfer was cut off"
    except (exceptions.ConnectionError, exceptions.Timeout):
        return "the server cannot be reached, perhaps because this computer is offline"
    except OSError as error:
        return str(error.strerror or error)
    except ValueError:
        return "what arrived is not the published file (its SHA-256 hash differs)"
    return None


def _failure(reason: str, missing: list[str], folders: list[Path]) -> NetModelsError:
    lines = [f"Could not download {missing[0]}: {reason}."]
    lines += [
        f"The copy at {folder / file} is damaged or unreadable: it does not have the published SHA-256 hash."
        for file in missing
        for folder in folders
        if os.path.exists(folder / file)
    ]
    lines += ["Fetch", *(f"  {SOURCES[file].url}" for file in missing)]
    them = "it" if len(missing) == 1 else "them"
    lines.append(f"and put {them} in {folders[0]}, or in another folder that you name in {VARIABLE}.")
    return NetModelsError("\n".join(lines))
