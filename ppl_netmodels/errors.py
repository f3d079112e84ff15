"""The errors and warnings that users see."""

import difflib
import numbers
import os
import sys
import warnings
from collections.abc import Hashable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeGuard, cast

_PACKAGE = str(Path(__file__).parent)


class NetModelsError(ValueError):
    """A fault that the user can mend. The message names the cause and the cure.

    It is a `ValueError`.

    Examples:
        >>> try:
        ...     pn.MMSB(groups=0)
        ... except pn.NetModelsError as error:
        ...     print(error)
        groups must be a whole number of at least 1, not 0.
    """


class TooLargeError(NetModelsError):
    """Work that would not fit in memory, refused before it began."""


class NetModelsWarning(UserWarning):
    """Something was dropped, merged or assumed, or a result needs care.

    Examples:
        >>> import warnings
        >>> ratings = pn.Network.from_adjacency([[0, 5], [3, 0]])
        >>> with warnings.catch_warnings(record=True, action="always", category=pn.NetModelsWarning) as caught:
        ...     signs = ratings.signs(neutral=3)
        >>> print(caught[0].message)
        Dropped 1 link with the neutral value 3.
    """


class ConvergenceWarning(NetModelsWarning):
    """A fit stopped early, or its chains cannot be trusted.

    It is a `NetModelsWarning`.

    Examples:
        >>> import warnings
        >>> with warnings.catch_warnings(action="ignore", category=pn.ConvergenceWarning):
        ...     fit = pn.MMSB(2).fit(pn.datasets.load("karate"), max_iter=2)
        >>> fit.converged
        False
    """


def warn(message: str, category: type[Warning] = NetModelsWarning) -> None:
    """Warn at the first line outside this package, which is the one the user wrote."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def listing(items: Iterable[object], most: int = 5) -> str:
    """The first few items, quoted, for a message."""
    values = list(items)
    first = ", ".join(repr(v) if isinstance(v, str) else str(v) for v in values[:most])
    return first if len(values) <= most else f"{first} and {len(values) - most:,} more"


def shown(value: object) -> str:
    """A wrong argument, for a message: itself if it is short, and otherwise its type."""
    text = repr(value)
    return text if len(text) <= 80 and "\n" not in text else f"the {type(value).__name__} that was given"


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
        raise NetModelsError(f"{name} must be a whole number of at least {least}, not {shown(value)}.")
    if int(value) > 1e300 and name != "seed":
        raise NetModelsError(f"{name} has over 300 digits. Give a smaller number.")
    return int(value)


def _is_among(value: object, options: Iterable[object]) -> bool:
    """Unlike `in`, it takes arrays, frames and `pd.NA`, whose comparisons give no plain answer."""
    if not isinstance(value, Hashable) and getattr(value, "ndim", 1):
        return False
    with suppress(TypeError, ValueError):
        return value in options
    return False


def probability(name: str, value: object) -> float:
    if not isinstance(value, numbers.Real) or not 0 < cast(float, value) < 1:
        raise NetModelsError(f"{name} must be between 0 and 1, such as 0.9, not {shown(value)}.")
    return float(value)


def flag(name: str, value: object) -> bool:
    """`value` as a bool, or an error that names the argument."""
    if not _is_among(value, (True, False)):
        raise NetModelsError(f"{name} must be True or False, not {shown(value)}.")
    return bool(value)


def one_of(name: str, value: object, choices: Iterable[object]) -> None:
    """Refuse a value outside `choices`."""
    options = list(choices)
    if not _is_among(value, options):
        plain = isinstance(value, str) or (isinstance(value, Hashable) and shown(value) == repr(value))
        given = repr(value) if plain else f"of type {type(value).__name__}"
        raise NetModelsError(f"Unknown {name} {given}. {suggestion(value, options)}")


def file_path(name: str, value: object) -> Path:
    """`value` as a path, or an error that names the argument."""
    if (
        not isinstance(value, str | os.PathLike)
        or not isinstance(text := os.fspath(value), str)
        or "\0" in text
    ):
        raise NetModelsError(f"{name} must name a file or a folder, not {shown(value)}.")
    try:
        os.fsencode(text)
    except UnicodeError:
        raise NetModelsError(f"{name} has a character that no file name can hold: {text!a}.") from None
    return Path(os.path.expanduser(text))


def is_listed(value: object) -> TypeGuard[Iterable[Any]]:
    """Whether it has items to go through. Text, an array of no axis and a sparse matrix only seem to."""
    if isinstance(value, str | bytes) or not isinstance(value, Iterable):
        return False
    return getattr(value, "ndim", 1) != 0 and not hasattr(value, "nnz")


def fraction(name: str, value: object) -> float:
    """`value` as a float in [0, 1), or an error that names the argument."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 <= cast(float, value) < 1:
        raise NetModelsError(f"{name} must be a number that is at least 0 and below 1, not {shown(value)}.")
    return float(value)
