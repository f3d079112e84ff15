"""Whether a table that lists links has a header, and whether it may be of another layout after all."""

import re

import pandas as pd

from ..errors import NetModelsError
from ..network import names, words
from ..network.ends import sample, unclear
from .tables import Table

_HEADER = ("header=True if it names the columns", "header=False if it is a link")


def rows_of_links(links: Table) -> tuple[bool, pd.DataFrame]:
    """Whether there is a header, and the rows, in the columns that have a name."""
    headed = len(links.first) > 1 and _has_header(links)
    rows = links.checked(headed, () if headed else None)
    rows = rows.loc[:, ~rows.columns.duplicated() & (rows.columns != "")]
    columns = [sample(rows[name]) for name in rows.columns[:12]]
    if columns and not (links.options.layout or links.options.named):
        _refuse_other_layouts(rows, columns)
    if len(columns) < 2:
        raise NetModelsError("It has one column, and a link needs two. Check it, or name its separator=.")
    return headed, rows


def _refuse_other_layouts(rows: pd.DataFrame, columns: list[list[str]]) -> None:
    """Refuse a matrix without separators, and adjacency lists that are all as long."""
    length = len("".join(columns[0][:1]))
    runs = [all(re.fullmatch(f"[01]{{{length}}}", text) for text in texts) for texts in columns[:2]]
    digits = runs[0] and not any(runs[1:]) and (2 < length == len(rows) or length > 11)
    if digits and not names.is_link_header(rows.columns):
        raise NetModelsError(
            f"It is no edge list: rows such as {columns[0][0][:20]!r} look like a matrix with no separator between "
            "its cells. Put a space or a comma between them, or pass layout='edges' if they are ids."
        )
    lists = list(zip(*columns, strict=False))
    if len(columns) < 3 or len(lists) < 4 or any(map(names.describes_links, rows.columns)):
        return
    if all(len(set(row)) == len(row) for row in lists) and len(set(columns[0])) == len(columns[0]):
        heads = set(rows.iloc[:, 0].tolist())
        if len(heads) == len(rows) and all(map(heads.issuperset, columns)):
            doubt = "Each row may be one link, or may list the nodes that its first one names."
            raise unclear(rows, doubt, "layout='edges' for one link a row", "layout='lists'")


def _has_header(links: Table) -> bool:
    first, rest, options = links.first, links.rest, links.options
    if options.header is not None:
        return bool(options.header)
    if names.is_link_header(first) or any(not name.isdigit() for name in options.named.values()):
        return True
    if options.two_mode and all(names.plain(name).removesuffix("id") in names.SIDES for name in first[:2]):
        return True
    if options.layer in first and not options.layer.isdigit():
        return not rest[first.index(options.layer)].eq(options.layer).any()
    numbered, columns = [name for name in first if name], [sample(rest[place]) for place in rest.columns[:50]]
    # These are the names that pandas and R give to columns that have none.
    made_up = ([f"{mark}{i + bool(mark)}" for i in range(len(numbered))] for mark in ("", "V", "X"))
    if len(numbered) > 1 and numbered in made_up:
        ids = [*columns[0], *columns[1]]
        if not first[0] or (ids and not any(re.fullmatch(rf"{first[0][:-1]}[\d.]+", text) for text in ids)):
            return True
        lone = not any(rest[end].isin(["0", "1", "2"]).any() for end in (0, 1))
        if first[0] == "0" and len(rest) > 2 and (lone or (len(first) > 2 and options.separator == ",")):
            raise links.unclear("Its first line may number the columns.", *_HEADER)
    if any(words.is_number(cell) or words.is_date(cell) for cell in first):
        return False
    if not len(rest) or any(rest[place].isin(first[:3]).any() for place in rest.columns[:3] if first[place]):
        return not len(rest) and len(first) > 2
    # Not user1 and user2 above user3.
    stems = {text.rstrip("0123456789") for text in columns[0]}
    if not first[0] or (names.marked_ends(first) and first[0].rstrip("0123456789") not in stems):
        return True
    for name, texts in zip(first, columns, strict=False):
        measures = texts and all(words.is_number(text) or words.is_date(text) for text in texts)
        if name not in words.MISSING and (measures or (words.meanings(texts) and not words.is_value(name))):
            return True
    raise links.unclear("Its first line may be a header or a link.", *_HEADER)
