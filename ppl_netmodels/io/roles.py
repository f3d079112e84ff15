"""Which columns of an edge list hold the ends, the values and the times: by their names, then their contents."""

import re
from itertools import pairwise

import pandas as pd

from ..errors import NetModelsError, listing, suggestion, warn
from ..network import names
from . import cells, lists
from .tables import Table

#: Words that mark a sender and a receiver within longer names, as in send_col and receive_col.
_MARKS = [
    ("source|src|from|origin|orig", "target|tgt|trg|dst|dest|destination|to"),
    ("send|sender|sent", "receive|receiver|recv|rec|recipient|received"),
    ("ego|respondent|nominator", "alter|nominee|friend"),
    ("caller", "callee|called|receiver"),
    ("citing", "cited"),
    ("exporter", "importer"),
    ("follower", "followee|followed"),
    ("rater", "ratee|rated"),
    ("lender", "borrower"),
    ("i", "j"),
    ("u", "v"),
    ("1", "2"),
    ("a", "b"),
]
_KEYS = {"key", "id", "index", "idx", "eid", "uid", "uuid", "unnamed", "rowid", "edgeid", "linkid", "rowname"}
_TIMES = {*names.USUAL["time"], "ts", "onset", "terminus", "created", "unixtime", "epoch"}
_OF_EVENTS = {"start", "end", "begin", "created", "at", "stamp", "unix", "event", "sent", "first", "last"}
_QUALITIES = r"mutual|recipro|direct|same|within|cross|internal"


def _words(name: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[^\W\d_][^\W\d_A-Z]*|\d+", name)]


def _is_key(name: str) -> bool:
    words = _words(name)
    numbering = {"edge", "link", "tie", "row", "record", "no", "nr", "num", "number"}
    return bool(_KEYS & {*words[-1:], *words[:1], names.plain(name)}) or (
        len(words) == 2 and set(words) <= numbering
    )


def _is_time(name: str) -> bool:
    """Not travel_time or days, which are amounts."""
    words = set(_words(name))
    return bool(words & (_TIMES | {"start", "end"})) and words <= _TIMES | _OF_EVENTS


def marked_ends(header: list[str]) -> list[str]:
    """Two names that differ only in such a mark, or nothing."""
    words = {name: _words(name) for name in header[:50] if not _TIMES.intersection(_words(name))}
    for marks in _MARKS:
        sides = [
            {
                (*own[:place], *own[place + 1 :]): name
                for name, own in reversed(words.items())
                for place, word in enumerate(own)
                if word in mark.split("|")
            }
            for mark in marks
        ]
        for stem in reversed(sides[0]):
            of_nodes = set(stem) & {*names.IDS, *names.SIDES}
            if stem in sides[1] and (of_nodes or marks[0] not in "1a"):
                return [sides[0][stem], sides[1][stem]]
    return []


def spread(column: pd.Series) -> list[str]:
    """Filled cells from all over the column, which may be sorted."""
    texts = map(cells.clean, column.iloc[:: len(column) // 3000 + 1].tolist())
    return [text for text in texts if text not in cells.MISSING]


def _overlap(first: pd.Series, second: pd.Series) -> float:
    """The share of their ids that both have; 0 if many rows would be self-loops."""
    one, other = spread(first), spread(second)
    if sum(a == b for a, b in zip(one, other, strict=False)) > len(one) / 4:
        return 0
    return len(set(one) & set(other)) / (len({*one, *other}) or 1)


def _counts_rows(column: pd.Series) -> bool:
    top = cells.top(column)
    return len(top) > 3 and top in ([str(i + start) for i in range(len(top))] for start in (0, 1))


def _alike(first: pd.Series, second: pd.Series, two_mode: bool) -> bool:
    """Whether both could be ends of links: they share ids if one-mode, and the first does not count the rows."""
    return not _counts_rows(first) and (two_mode or not set(cells.top(first)).isdisjoint(cells.top(second)))


def _holds_no_ids(column: pd.Series) -> bool:
    """Whether it is dates, hours or fractions."""
    texts = cells.top(column)
    if texts and all(cells.is_date(text) or re.fullmatch(r"\d\d?:\d\d(:[\d.]+)?", text) for text in texts):
        return True
    return all(map(cells.is_number, texts)) and any(re.fullmatch(r"-?\d*[.,]0*[1-9]\d*", t) for t in texts)


def _share_of_numbers(column: pd.Series, links: Table) -> float:
    texts = [text for text in cells.top(column) if text not in links.options.missing]
    return sum(cells.is_number(text) and not cells.is_date(text) for text in texts) / (len(texts) or 1)


def _holds_words(column: pd.Series, links: Table) -> bool:
    """Whether it is yes and no, or signs, and not under a name that makes them a quality of a link."""
    name = names.plain(column.name)
    if name in names.LAYERS or re.search(_QUALITIES, name):
        return False
    return bool(cells.meanings({*cells.top(column), *spread(column)} - set(links.options.missing)))


def find(rows: pd.DataFrame, links: Table, headed: bool, layer: dict[str, str]) -> dict[str, str]:
    """The column of each part of a link."""
    header, parts = [name for name in rows.columns if name], links.options.named | layer
    for part, name in parts.items():
        if name not in header:
            raise NetModelsError(f"It has no {part} column {name!r}. {suggestion(name, header)}")
    if len(set(parts.values())) < len(parts):
        raise NetModelsError(f"One column cannot play two parts, as in {parts}. Name different columns.")

    def free() -> list[str]:
        return [name for name in header if name not in parts.values()]

    usual = names.find_columns(free())
    for part in names.USUAL:
        found = [str(name) for name in names.called(free(), part)]
        found = [
            name for name in found if part in ("source", "target") or name == part or cells.top(rows[name])
        ]
        if found and part not in parts:
            parts[part] = str(usual[part]) if usual.get(part) in found else found[0]
    lacking = [end for end in ("source", "target") if end not in parts]
    if len(lacking) == 1 and len(free()) > 1:
        pair = dict(zip(("source", "target"), marked_ends(header), strict=False))
        if pair.get(lacking[0]) in free() and set(pair.values()) - set(free()) <= set(parts.values()):
            parts, lacking = parts | {lacking[0]: pair[lacking[0]]}, []
    if len(free()) < len(lacking) or (len(lacking) == 1 and len(free()) > 1):
        raise NetModelsError(
            f"It has no column {lacking[0]!r}, but {listing(header)}. Name it with {lacking[0]}=."
        )
    parts |= dict(
        zip(lacking, _ends(rows, free(), links, headed) if len(lacking) == 2 else free(), strict=False)
    )
    last_end = max(header.index(parts["source"]), header.index(parts["target"]))
    for name in free():
        placed = header.index(name) > last_end or len(lacking) == 2
        if (
            "time" not in parts
            and placed
            and (texts := cells.top(rows[name]))
            and all(map(cells.is_date, texts))
        ):
            parts["time"] = name
    after = [name for name in free() if header.index(name) > last_end]
    if "value" not in parts and "value" not in links.options.unwanted and after:
        parts |= _value(rows, after, links, headed)
    wanted = [part for part in (*names.USUAL, *layer) if part not in links.options.unwanted]
    return {part: parts[part] for part in wanted if part in parts}


def _ends(rows: pd.DataFrame, free: list[str], links: Table, headed: bool) -> list[str]:
    """The first two columns, unless names or contents show that they are something else."""
    first, two_mode = free[:2], bool(links.options.two_mode)
    marked = marked_ends(free) if headed else []
    if set(marked) == set(first):
        return marked
    _refuse_rows_of_digits(rows[first[0]], rows[first[1]], links)
    unfit = [name for name in first if _holds_no_ids(rows[name]) or (headed and _is_time(name))]
    if len(free) == 2:
        if (
            len(unfit) == 1
            and _holds_no_ids(rows[unfit[0]])
            and not _overlap(*(rows[name] for name in first))
        ):
            warn(
                f"Took the column {unfit[0]!r} of {links.origin} as ids, though it holds times or fractions. If a "
                "column is missing, name the separator=. Otherwise source= and target= turn this warning off."
            )
        return first
    # Two-mode ends share no ids, so only the numbers that follow show that they are the ends.
    apart = two_mode and all(_share_of_numbers(rows[name], links) for name in free[2:])
    alike, own = _alike(rows[first[0]], rows[first[1]], apart), _overlap(rows[first[0]], rows[first[1]])
    keyed = headed and _is_key(first[0]) and rows[first[0]].is_unique
    if marked and (unfit or keyed or not alike) and (not two_mode or unfit or keyed):
        return marked
    later = [[a, b] for a, b in pairwise(free[1:8]) if not (_holds_no_ids(rows[a]) or _holds_no_ids(rows[b]))]
    shares = [_overlap(rows[a], rows[b]) for a, b in later]
    best = later[shares.index(max(shares))] if later and max(shares) >= max(0.2, 2 * own) else None
    cure = "If not, pass source= and target=."
    if best and not two_mode and len(rows) > 2:
        stamps = all(re.fullmatch(r"\d{9,13}", text) for text in cells.top(rows[first[0]]))
        worded = _share_of_numbers(rows[first[0]], links) == 1 and not _share_of_numbers(rows[best[0]], links)
        if unfit or ((stamps or keyed or (worded and _counts_rows(rows[first[0]]))) and best[0] == first[1]):
            warn(
                f"Took {listing(best)} in {links.origin} as the ends of a link, since they share ids. {cure}"
            )
            return best
        if best[0] == first[1] or not own:
            cure = f"If they are {listing(best)}, which share more ids, pass source={best[0]!r}, target={best[1]!r}."
            alike, headed = False, True
    # Ends that never recur make two nodes of every row.
    scattered = len(rows) > 9 and len({*cells.top(rows[first[0]]), *cells.top(rows[first[1]])}) == 2 * len(
        rows
    )
    if headed and len(rows) < 100_000 and rows[first[0]].is_unique and own:
        cure = f"{cure} {lists.HINT}"
    if (headed and not alike) or (unfit and not own) or (scattered and not two_mode):
        warn(f"Took {listing(first)} in {links.origin} as the ends of a link. {cure}")
    return first


def _refuse_rows_of_digits(first: pd.Series, second: pd.Series, links: Table) -> None:
    for column, other in ((first, second), (second, first)):
        if links.options.layout is None and not _are_digit_rows(cells.top(other), 0):
            refuse_digit_rows(column)


def _are_digit_rows(texts: list[str], height: int) -> bool:
    """Whether these are runs of 0 and 1, all as long as a matrix of that height is wide, or too long for ids."""
    length = len(texts[0]) if texts else 0
    runs = length > 2 and all(len(text) == length and not text.strip("01") for text in texts)
    return runs and (height in (0, length) or length > 11)


def refuse_digit_rows(column: pd.Series) -> None:
    if _are_digit_rows(texts := cells.top(column), len(column)):
        raise NetModelsError(
            f"It is no edge list: rows such as {texts[0][:20]!r} look like a matrix with no separator between its "
            "cells. Put a space or a comma between them, or pass layout='edges' if they are ids."
        )


def _value(rows: pd.DataFrame, after: list[str], links: Table, headed: bool) -> dict[str, str]:
    """A lone column of numbers, or of words that stand for numbers, right after the ends."""
    name, column = after[0], rows[after[0]]
    if headed and any(_share_of_numbers(rows[other], links) >= 0.5 for other in after[1:]):
        return {}
    if _share_of_numbers(column, links) < 0.5:
        return {"value": name} if _holds_words(column, links) else {}
    if headed and (_is_key(name) or _is_time(name) or names.plain(name) in names.LAYERS[:2]):
        return {}
    texts, said = cells.top(column), f"Read column {name!r} of {links.origin} as values."
    stamps = r"\d{9,13}|(19|20)\d\d((0\d|1[0-2])[0-3]\d)?"
    if all(re.fullmatch(stamps, text) for text in texts) and (len(texts) > 2 or len(texts[0]) > 4):
        warn(f"{said} If they are times, pass time={name!r}.")
    elif _counts_rows(column) and (len(texts) > 9 or texts[0] == "0"):
        warn(f"{said} If they only number the rows, pass value=False.")
    return {"value": name}


def mention_unused(
    rows: pd.DataFrame, unused: list[str], parts: dict[str, str], links: Table, headed: bool
) -> None:
    """Ignoring a column of weights in silence would turn its zeros and negative values into links."""
    source = rows[parts["source"]]
    guessed = not links.options.layout and "target" not in links.options.named and len(rows) > 2
    listed = guessed and len(rows) < 100_000 and source.is_unique
    known = set(cells.distinct(source)) if listed else set()
    of_ids = [name for name in unused if listed and (own := set(cells.top(rows[name]))) and own <= known]
    for name in unused:
        if headed and _is_key(name):
            continue
        valued = _share_of_numbers(rows[name], links) >= 0.5 or _holds_words(rows[name], links)
        named = name in of_ids and not valued
        if not headed or named or (valued and "value" not in {*parts, *links.options.unwanted}):
            cure = f"To use it, pass value={name!r} or time={name!r}." * (not named)
            warn(
                f"Ignored the column {name!r} of {links.origin}. {cure} {lists.HINT * (name in of_ids)}".strip()
            )
            return
