"""The errors and warnings that users see."""

import difflib
import numbers
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path

_PACKAGE = str(Path(__file__).parent)


class NetModelsError(ValueError):
    """A fault that the user can mend. The message names the cause and the cure."""


class TooLargeError(NetModelsError):
    """Work that would not fit in memory, refused before it began."""


class NetModelsWarning(UserWarning):
    """Something was dropped, merged or assumed, or a result needs care."""


class ConvergenceWarning(NetModelsWarning):
    """A fit stopped early, or its chains cannot be trusted."""


def warn(message: str, category: type[Warning] = NetModelsWarning) -> None:
    """Warn at the first line outside this package, which is the one the user wrote."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def listing(items: Iterable[object], most: int = 5) -> str:
    """The first few items, quoted, for a message."""
    values = list(items)
    shown = ", ".join(repr(v) if isinstance(v, str) else str(v) for v in values[:most])
    return shown if len(values) <= most else f"{shown} and {len(values) - most:,} more"


def counted(number: int, noun: str) -> str:
    """'1 link', '2 links'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name and lists the rest."""
    names = [str(k) for k in known]
    nearest = difflib.get_close_matches(str(name), names, n=1)
    guess = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return f"{guess}The choices are {listing(names, 20)}." if names else "There are none to choose from."


def whole_number(name: str, value: object, least: int = 1) -> int:
    """`value` as an int, or an error that names the argument."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise NetModelsError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def flag(name: str, value: object) -> bool:
    """`value` as a bool, or an error that names the argument."""
    if value not in (True, False):
        raise NetModelsError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def one_of(name: str, value: object, choices: Iterable[object]) -> None:
    """Refuse a value outside `choices`."""
    options = list(choices)
    if value not in options:
        raise NetModelsError(f"Unknown {name} {value!r}. {suggestion(value, options)}")


def fraction(name: str, value: object) -> float:
    """`value` as a float in [0, 1), or an error that names the argument."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 <= float(value) < 1:
        raise NetModelsError(f"{name} must be a number that is at least 0 and below 1, not {value!r}.")
    return float(value)
