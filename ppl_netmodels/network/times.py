"""The order of a series' snapshots."""

import re

import pandas as pd

from ..errors import NetModelsError, listing, warn
from .labels import index_of, union

_DIGITS = re.compile(r"([0-9]+)")


def ordered_times(of_links: pd.Series, of_unobserved: pd.Series, listed: pd.Series) -> pd.Index:
    """Every time once: in an ordered categorical's order, as listed if they are text, else ascending."""
    times, kind = union([of_links, of_unobserved, listed]), of_links.dtype
    if times.hasnans:
        raise NetModelsError("A time in times= or unobserved= is empty. Fill it in or remove it.")
    if isinstance(kind, pd.CategoricalDtype) and kind.ordered and times.isin(kind.categories).all():
        return kind.categories[kind.categories.isin(times)].rename("time")
    if times.inferred_type == "string":
        return index_of(listed.unique() if times.isin(listed).all() else _by_numbers(list(times)), "time")
    if not times.is_monotonic_increasing:
        raise NetModelsError(f"The times {listing(times)} cannot be ordered. Use all numbers or all dates.")
    return times.rename("time")


def _by_numbers(times: list[str]) -> list[str]:
    """'wave 2' before 'wave 10'. Says so when the text does not settle the order, as with month names."""
    pieces = {time: _DIGITS.split(time) for time in times}
    times = sorted(times, key=lambda t: [int(p) if i % 2 else p for i, p in enumerate(pieces[t])])
    same_words = len({tuple(split[::2]) for split in pieces.values()}) == 1
    one_number_or_year_first = all(len(split) <= 3 or len(split[1]) == 4 for split in pieces.values())
    if len(times) > 1 and not (same_words and one_number_or_year_first):
        warn(
            f"The times are text, and were put in the order {listing(times, 12)}. If that is wrong, use "
            "numbers or dates (2001-12-31), or list them in order in the times= of Network.from_edges."
        )
    return times
