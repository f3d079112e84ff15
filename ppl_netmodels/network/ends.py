"""Which two columns of a table hold the ends of its links: one rule, for files and for frames.

What the user states comes first, and then the usual names. Otherwise the ends are the first two columns that could be,
unless two others plainly draw on one set of ids. Where two readings remain, the table is refused.
"""

from collections.abc import Hashable, Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from ..errors import NetModelsError, listing, suggestion
from . import names, words

ENDS = ("source", "target")
_MOST_ROWS, _MOST_COLUMNS = 300_000, 8
Codes = Int[np.ndarray, " row"]
Two = tuple[Any, Any]


class _Sharing(NamedTuple):
    """How far two columns behave as the ends of links, which share their ids but are seldom equal."""

    shared: int
    #: The shared ids among all ids of the two: Jaccard's index.
    share: float
    loops: int
    #: The self-loops that there would be if the columns were unrelated.
    by_chance: float

    @property
    def avoids_loops(self) -> bool:
        return self.by_chance >= 3 and self.loops <= self.by_chance / 4

    @property
    def coincides(self) -> bool:
        return self.loops >= max(3, self.by_chance / 2)


def sample(column: pd.Series) -> list[str]:
    """About a thousand of the filled cells, as text, in order and from all over the column, which may be sorted."""
    texts = map(str, column.iloc[:: len(column) // 1000 + 1].tolist())
    return [text for text in texts if text not in (*words.MISSING, "None", "NaT")]


def ascends(texts: Sequence[str]) -> bool:
    """Whether these are numbers that rise and never fall."""
    numbers = pd.to_numeric(pd.Series(texts, dtype=object), errors="coerce").to_numpy(float)
    return bool((numbers[1:] >= numbers[:-1]).all() and (numbers[1:] > numbers[:-1]).any())


def counts_rows(column: pd.Series) -> bool:
    top = list(map(str, column.iloc[:1000].tolist()))
    return len(top) > 3 and top in ([str(i + start) for i in range(len(top))] for start in (0, 1))


def unclear(table: pd.DataFrame, doubt: str, *readings: str) -> NetModelsError:
    """The refusal of a table that has several readings, with its first rows and the option for each reading."""
    top = table.iloc[:3, :12].map(lambda cell: str(cell)[:24]).to_string(index=False)
    return NetModelsError(f"{doubt} Its first rows are:\n{top}\nPass {'; or '.join(readings)}.")


def find(table: pd.DataFrame, taken: Mapping[str, Hashable], two_mode: bool = False) -> dict[str, Hashable]:
    """The columns of the source and the target. `taken` has the columns whose parts are known."""
    free = [name for name in table.columns if name not in taken.values()]
    known = {end: name for end, name in (names.find_columns(free) | dict(taken)).items() if end in ENDS}
    free = [name for name in free if name not in known.values()]
    if len(known) == 2:
        return known
    table = table.loc[:, ~table.columns.duplicated(keep=False)]
    fit = [name for name in free[:50] if name in table and _may_hold_ids(name, table[name])][:_MOST_COLUMNS]
    if len(fit) < 2 - len(known) == len(free) and all(_is_plain_end(table, name, free) for name in free):
        fit = free
    lacking = [end for end in ENDS if end not in known]
    if known and len(fit) > 1:
        fit = _partners(table, next(iter(known.values())), fit, two_mode)
    if len(fit) < len(lacking) or (known and len(fit) > 1):
        raise NetModelsError(
            f"The links have no column {lacking[0]!r}. {suggestion(lacking[0], table.columns)} "
            "Name the ends with source= and target=."
        )
    return known | dict(zip(lacking, fit if known else _by_contents(table, fit, two_mode), strict=True))


def _may_hold_ids(name: Hashable, column: pd.Series) -> bool:
    return not names.describes_links(name) and not _holds_measures(column)


def _holds_measures(column: pd.Series) -> bool:
    """Whether it holds dates, hours or fractions."""
    texts = sample(column)
    if texts and all(words.is_date(text) or _is_hour(text) for text in texts):
        return True
    return all(map(words.is_number, texts)) and any(map(words.is_fraction, texts))


def _is_hour(text: str) -> bool:
    return ":" in text[1:3] and text.replace(":", "").replace(".", "").isdigit()


def _is_plain_end(table: pd.DataFrame, name: Hashable, free: list[Any]) -> bool:
    """Where no other column is left, ids may look like measures, if those of the other end do too."""
    if name not in table or names.plain(name) in names.AMOUNTS:
        return False
    return len({_holds_measures(table[other]) for other in free if other in table}) == 1


def _partners(table: pd.DataFrame, end: Hashable, fit: list[Any], two_mode: bool) -> list[Any]:
    """The columns that could go with an end that is known: the one that is named to match, or that shares its ids."""
    marked = names.marked_ends([end, *fit])
    if end in marked:
        return [name for name in marked if name != end]
    if two_mode or end not in table:
        return fit
    codes = _coded(table, [end, *fit])
    sharing = {name: _sharing(codes[end], codes[name]) for name in fit}
    return [name for name in fit if sharing[name].share > 0.5 and not sharing[name].coincides] or fit


def _coded(table: pd.DataFrame, columns: list[Any]) -> dict[Any, Codes]:
    """Rows from all over the table, with one number for each id, whichever column it is in."""
    rows = table.iloc[:: len(table) // _MOST_ROWS + 1]
    texts = pd.concat([rows[name].astype("string[pyarrow]").fillna("") for name in columns])
    codes = pd.factorize(texts.str.removesuffix(".0"))[0]
    return dict(zip(columns, codes.reshape(len(columns), -1), strict=True))


def _sharing(one: Codes, other: Codes) -> _Sharing:
    size = max(one.max(initial=0), other.max(initial=0)) + 1
    a, b = np.bincount(one, minlength=size), np.bincount(other, minlength=size)
    shared, loops = int(np.count_nonzero(a * b)), int((one == other).sum())
    n_ids = max(int(np.count_nonzero(a + b)), 1)
    return _Sharing(shared, shared / n_ids, loops, float(a @ b) / max(len(one), 1))


def _n_distinct(*columns: Codes) -> int:
    return len(pd.DataFrame(dict(enumerate(columns))).drop_duplicates())


def _by_contents(table: pd.DataFrame, fit: list[Any], two_mode: bool) -> Two:
    marked = names.marked_ends(fit)
    if len(fit) == 2 or set(marked) == set(fit[:2]):
        return (marked[0], marked[1]) if marked else (fit[0], fit[1])
    codes, texts = _coded(table, fit), {name: sample(table[name]) for name in fit}
    first, apart = (fit[0], fit[1]), not _sharing(codes[fit[0]], codes[fit[1]]).shared
    keyed = names.is_key(fit[0]) and _n_distinct(codes[fit[0]]) == len(codes[fit[0]])
    sides = [name for name in fit if names.plain(name).removesuffix("id") in names.SIDES]
    if marked and (keyed or (apart and not two_mode)):
        return marked[0], marked[1]
    if two_mode and len(sides) == 2:
        return sides[0], sides[1]
    rival = None if two_mode else _rival(table, codes, texts, keyed)
    if rival is not None:
        return rival
    worded = [name for name in fit if not all(map(words.is_value, texts[name]))]
    if apart and len(table) > 2:
        stamped = words.are_stamps(texts[fit[0]]) and ascends(texts[fit[0]])
        if stamped or (keyed and fit[1] in worded and fit[2] in worded):
            return _by_contents(table, fit[1:], two_mode)
        # Ends that share no ids are told from notes only by having more of them.
        fewest = min(len(set(texts[name])) for name in first)
        others = [name for name in worded if name not in first and len(set(texts[name])) > fewest]
        if others and (fit[0] in worded or fit[1] in worded) and len(texts[others[0]]) == len(texts[fit[0]]):
            raise _two_readings(table, first, (fit[1], others[0]))
    one, other = codes[fit[0]], codes[fit[1]]
    flags = all(words.are_flags(texts[name]) for name in first) and len(one) > 4
    if (
        not two_mode
        and (flags or (one == other).sum() > len(one) / 10)
        and _n_distinct(one, other) < 0.7 * len(one)
    ):
        doubt = f"The columns {listing(first)} look like counts or flags, and not like the ends of links."
        raise unclear(table, doubt, "source= and target= for the ends", "two_mode=True if it is a matrix")
    return first


def _rival(
    table: pd.DataFrame, codes: dict[Any, Codes], texts: dict[Any, list[str]], keyed: bool
) -> Two | None:
    """Two columns that are plainly the ends though they are not the first two. If that is only likely, it refuses."""
    first, *later = pairs = list(combinations(codes, 2))
    sharing = {pair: _sharing(codes[pair[0]], codes[pair[1]]) for pair in pairs}
    n_rows, lead = len(codes[first[0]]), sharing[first]
    later = [pair for pair in later if sharing[pair].shared > 2 and sharing[pair].loops <= n_rows / 2]
    later = [pair for pair in later if sharing[pair].share > max(0.1, 0.8 * lead.share)]
    if not later:
        return None
    pair = max(later, key=lambda pair: (sharing[pair].avoids_loops, round(sharing[pair].share, 1)))
    rival, displaced = sharing[pair], [name for name in first if name not in pair]
    numbered = (keyed or counts_rows(table[first[0]])) and rival.share > lead.share
    if rival.share < 2 * lead.share and not numbered and not (lead.coincides and rival.avoids_loops):
        # Names beside ids give the same network.
        aliases = _n_distinct(codes[first[0]], codes[pair[0]]) <= 1.1 * _n_distinct(codes[first[0]])
        if len(displaced) == 2 and rival.avoids_loops and not aliases:
            raise _two_readings(table, first, pair)
        return None
    other = texts[displaced[0]]
    apart = not any(_sharing(codes[displaced[0]], codes[end]).shared for end in pair)
    labels = apart and (ascends(other) or not all(map(words.is_number, other)))
    plain = not rival.loops and (labels or keyed or (rival.shared >= 20 and rival.share >= 0.5))
    if rival.avoids_loops or plain or (apart and words.are_stamps(other) and rival.share >= 0.5):
        return pair
    if lead.coincides or (rival.shared >= 5 and rival.loops <= n_rows / 10):
        raise _two_readings(table, first, pair)
    return None


def _two_readings(table: pd.DataFrame, *pairs: Two) -> NetModelsError:
    doubt = f"The ends of its links may be the columns {listing(pairs[0])}, or {listing(pairs[1])}."
    return unclear(table, doubt, *(f"source={source!r}, target={target!r}" for source, target in pairs))
