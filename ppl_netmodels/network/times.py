"""The order of a series' snapshots, and binning them into periods."""

import re
from datetime import timedelta
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, cast

import numpy as np
import pandas as pd

from ..errors import NetModelsError, listing, shown, warn
from .labels import index_of, union

_MOST_PERIODS = 1_000_000
_DIGITS = re.compile(r"([0-9]+)")
_CALENDARS = ("%b", "%B", "%b %Y", "%B %Y", "%d %b %Y", "%d %B %Y", "%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y")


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
        if not times.isin(listed).all():
            raise NetModelsError(
                f"The times {listing(times)} cannot be ordered. Use all numbers or all dates, or list them all in "
                "order in times=."
            )
        return index_of(listed.unique(), "time")
    return times.rename("time")


def periods(times: pd.Index, period: Any) -> tuple[pd.Index, np.ndarray]:
    """The start of every period from the first time's to the last's, and the period that each time is in."""
    if isinstance(times, pd.PeriodIndex):
        times = times.start_time
    elif times.inferred_type == "date":
        times = pd.DatetimeIndex(times)
    elif times.inferred_type == "datetime" and all(time.tzinfo for time in times):
        # Times in several zones share no local clock.
        times = pd.to_datetime(times, utc=True)
    if isinstance(times, pd.TimedeltaIndex) and isinstance(period, str | timedelta | np.timedelta64):
        return _durations(times, period)
    if isinstance(times, pd.DatetimeIndex) and isinstance(period, timedelta | np.timedelta64):
        period = pd.tseries.frequencies.to_offset(_length(period)).freqstr
    if isinstance(times, pd.DatetimeIndex) and isinstance(period, str):
        try:
            # Periods have no time zone, so they follow the local clock.
            local = times.tz_localize(None)
            first = local.to_period(re.sub(r"^(\d*[MQY])[ES]$", r"\1", period))[0]
            if first.freq.n < 1:
                raise ValueError(period)
        except (ValueError, TypeError, OverflowError, ZeroDivisionError):
            raise NetModelsError(
                f"{period!r} is no period. Use one such as 'h', 'D', 'W', 'M', 'Q' or 'Y'."
            ) from None
        numbers = (local.to_period(first.freq).asi8 - first.ordinal) // first.freq.n
        _check_count(numbers.max())
        return pd.period_range(first, periods=numbers.max() + 1).start_time.rename("time"), numbers
    if times.dtype.kind not in "iuf" or not isinstance(period, Real) or not 0 < cast(float, period) < 1e300:
        raise NetModelsError(
            f"Cannot bin times such as {times[0]!r} by {shown(period)}. Dates take a period such as 'M', and numbers "
            "a width. Convert text with pd.to_datetime."
        )
    # Rounding keeps 0.3 / 0.1 out of the period before.
    period = period if isinstance(period, Integral) and int(period) < 2**62 else float(period)
    with np.errstate(over="ignore", invalid="ignore"):
        starts = np.floor(np.round(times.to_numpy() / period, 9))
    if not (np.abs(starts) < 2**62).all():
        raise NetModelsError(f"A width of {period!r} is too small for these times. Use a longer period.")
    numbers = starts.astype(np.int64)
    _check_count(np.ptp(numbers))
    return pd.Index(
        np.arange(numbers.min(), numbers.max() + 1) * period, name="time"
    ), numbers - numbers.min()


def _length(period: Any) -> pd.Timedelta:
    try:
        length = pd.Timedelta(f"1{period}" if isinstance(period, str) and period.isalpha() else period)
        if length > pd.Timedelta(0):
            return length
    except (ValueError, OverflowError):
        pass
    raise NetModelsError(f"{period!r} is no length of time. Use one such as '30min', '6h' or '7D'.")


def _durations(times: pd.TimedeltaIndex, period: Any) -> tuple[pd.Index, np.ndarray]:
    length = _length(period)
    numbers = np.asarray(times // length, np.int64)
    _check_count(int(np.ptp(numbers)))
    starts = pd.timedelta_range(numbers.min() * length, periods=np.ptp(numbers) + 1, freq=length)
    return starts.rename("time"), numbers - numbers.min()


def _check_count(count: int) -> None:
    if count >= _MOST_PERIODS:
        raise NetModelsError(f"That would make {count + 1:,} periods. Use a longer period.")


def _by_numbers(times: list[str]) -> list[str]:
    """'wave 2' before 'wave 10', and 'Jan' before 'Feb'. Says so when the order is a guess, as a year may turn."""
    pieces = {time: _DIGITS.split(time) for time in times}
    times = sorted(times, key=lambda t: [Decimal(p) if i % 2 else p for i, p in enumerate(pieces[t])])
    same_words = len({tuple(split[::2]) for split in pieces.values()}) == 1
    one_number_or_year_first = all(len(split) <= 3 or len(split[1]) == 4 for split in pieces.values())
    if len(times) > 1 and not (same_words and one_number_or_year_first):
        readings = (pd.to_datetime(times, format=spelling, errors="coerce") for spelling in _CALENDARS)
        if (dates := next((reading for reading in readings if not reading.hasnans), None)) is not None:
            times = [times[place] for place in dates.argsort()]
        warn(
            f"The times are text, and were put in the order {listing(times, 12)}. If that is wrong, use "
            "numbers or dates (2001-12-31), or list them in order in the times= of Network.from_edges."
        )
    return times
