"""The command `ppl-netmodels`. It imports the library only once it has work, so that --help is quick."""

import atexit
import gc
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from ..errors import NetModelsError, NetModelsWarning
from .commands import app


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command. A fault that the user can mend is one message and exit status 2."""
    for stream in (sys.stdout, sys.stderr):
        # A label that the terminal cannot encode must not cost the user a finished fit.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # Python would search all the libraries' objects for garbage several times more as it ends.
    atexit.register(gc.freeze)
    with warnings.catch_warnings():
        warnings.simplefilter("default", NetModelsWarning)
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="ppl-netmodels")
        except NetModelsError as error:
            _fail(str(error))
        except OSError as error:
            _fail(f"{error.strerror or error}: {error.filename}." if error.filename else f"{error}.")


def _in_flags(message: str) -> str:
    message = message.replace("two_mode=True", "--two-mode").replace("two_mode=False", "--one-mode")
    message = message.replace("use SBM or DynamicMMSB", "use DynamicMMSB, or leave --model out")
    return re.sub(
        r"([Uu]se) (DyadSBM|DynamicMMSB)(?!\()", lambda m: f"{m[1]} --model {m[2].lower()}", message
    )


def _show_warning(message: Any, *details: Any, **more: Any) -> None:
    print(f"Warning: {_in_flags(str(message))}", file=sys.stderr)


def _fail(message: str) -> None:
    print(f"Error: {_in_flags(message)}", file=sys.stderr)
    raise SystemExit(2)
