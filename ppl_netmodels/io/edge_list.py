"""A table with one link a row becomes a network."""

import re

import pandas as pd

from ..errors import NetModelsError, listing, suggestion, warn
from ..network import Network
from . import cells, names
from .nodes import Nodes, match, read_nodes
from .tables import Table

__all__ = ["read_nodes", "to_network"]


def to_network(links: Table, nodes: Nodes, directed: bool | None) -> tuple[Network, list[str]]:
    """The network, and sentences about how it was read."""
    if len(links.first) < 2:
        raise NetModelsError(
            "It has one column, and a link needs two. Check the file, or name its separator=."
        )
    headed = _has_header(links)
    rows = links.with_header() if headed else links.without_header()
    parts = _find_columns(rows, links, headed)
    notes = [f"An edge list with {'a' if headed else 'no'} header"]
    notes[0] += ": " + ", ".join(f"the {part} is column {name!r}" for part, name in parts.items()) + "."
    if directed is None:
        directed = _stated_direction(rows, links.comments)
        notes.append(
            "The file states no direction, so directed was assumed. If it has none, pass --undirected."
            if directed is None
            else "The file states the direction."
        )
    ends, table = match([rows[parts["source"]], rows[parts["target"]]], nodes)
    columns = {parts["source"]: ends[0], parts["target"]: ends[1]}
    if "value" in parts:
        columns[parts["value"]] = cells.values(rows[parts["value"]], links.options)
    if "time" in parts:
        columns[parts["time"]] = cells.times(rows[parts["time"]], links.options)
    frame = pd.DataFrame(columns, copy=False)
    roles = parts["source"], parts["target"], parts.get("value"), parts.get("time")
    net = Network.from_edges(frame, *roles, nodes=table, directed=True if directed is None else directed)
    # With no node table to check against, a slip in typing an id makes a new node.
    if table is None and ends[0].dtype.kind == "O":
        cells.mention_twins(net.nodes.index.tolist(), "nodes", links.origin)
    if unused := [name for name in rows.columns if name and name not in parts.values()]:
        notes.append(f"Other columns: {listing(unused, 10)}.")
        _mention_unused(rows, unused, parts, links, headed)
    return net, notes


def _top(column: pd.Series) -> list[str]:
    return [text for text in map(cells.clean, column.iloc[:1000]) if text not in cells.MISSING]


def _alike(first: pd.Series, second: pd.Series) -> bool:
    """Whether both could be ends of links: they share ids, and the first does not count the rows."""
    one, other = _top(first), _top(second)
    counter = len(one) > 3 and one in ([str(i + start) for i in range(len(one))] for start in (0, 1))
    return not counter and not set(one).isdisjoint(other)


def _share_of_numbers(column: pd.Series, links: Table) -> float:
    texts = [text for text in _top(column) if text not in links.options.missing]
    return sum(cells.is_number(text) and not cells.is_date(text) for text in texts) / (len(texts) or 1)


def _has_header(links: Table) -> bool:
    first, rest, options = links.first, links.rest, links.options
    if options.header is not None:
        return bool(options.header)
    if names.is_link_header(first) or any(not name.isdigit() for name in options.columns.values()):
        return True
    if first == [str(place) for place in range(len(first))] and len(first) > 2:
        warn(f"Read the first line of {links.origin} as a link. If it numbers the columns, pass header=True.")
    if any(cells.is_number(cell) or cells.is_date(cell) for cell in first):
        return False
    if not len(rest):
        return len(first) > 2
    if any(rest[end].astype(str).str.strip().isin(first[:2]).any() for end in (0, 1)):
        return False
    for place, name in enumerate(first):
        texts = _top(rest[place])
        if name not in cells.MISSING and texts and all(cells.is_number(t) or cells.is_date(t) for t in texts):
            return True
    raise NetModelsError(
        f"Its first line, {listing(first)}, may be a header or a link. Pass header=True or header=False."
    )


def _find_columns(rows: pd.DataFrame, links: Table, headed: bool) -> dict[str, str]:
    header, parts = [name for name in rows.columns if name], links.options.columns
    for part, name in parts.items():
        if name not in header:
            raise NetModelsError(f"It has no {part} column {name!r}. {suggestion(name, header)}")
    if len(set(parts.values())) < len(parts):
        raise NetModelsError(f"One column cannot play two parts, as in {parts}. Name different columns.")

    def free() -> list[str]:
        return [name for name in header if name not in parts.values()]

    for part, words in names.USUAL.items():
        found = [name for word in words for name in free() if names.plain(name) == word]
        found = [name for name in found if part in ("source", "target") or name == part or _top(rows[name])]
        if found and part not in parts:
            parts[part] = part if part in found else found[0]
    lacking = [end for end in ("source", "target") if end not in parts]
    if len(free()) < len(lacking) or (len(lacking) == 1 and len(free()) > 1):
        raise NetModelsError(
            f"It has no column {lacking[0]!r}, but {listing(header)}. Name it with {lacking[0]}=."
        )
    if headed and lacking and len(free()) > 2 and not _alike(rows[free()[0]], rows[free()[1]]):
        warn(
            f"Took {listing(free()[:2])} in {links.origin} as the ends of a link. If not, pass source= and target=."
        )
    parts |= dict(zip(lacking, free(), strict=False))
    last_end = max(header.index(parts["source"]), header.index(parts["target"]))
    after = [name for name in free() if header.index(name) > last_end]
    for name in after:
        if "time" not in parts and (texts := _top(rows[name])) and all(map(cells.is_date, texts)):
            parts["time"] = name
    after = [name for name in after if name in free()]
    lone = after and not (headed and any(_share_of_numbers(rows[name], links) >= 0.5 for name in after[1:]))
    if "value" not in parts and lone and _share_of_numbers(rows[after[0]], links) >= 0.5:
        parts["value"] = after[0]
        if all(re.fullmatch(r"\d{9,13}", text) for text in _top(rows[after[0]])):
            warn(
                f"Read column {after[0]!r} of {links.origin} as values. If they are times, pass time={after[0]!r}."
            )
    return {part: parts[part] for part in names.USUAL if part in parts and part not in links.options.unwanted}


def _stated_direction(rows: pd.DataFrame, comments: list[str]) -> bool | None:
    """From Gephi's Type column, KONECT's first line or SNAP's."""
    for name in [name for name in rows.columns if name.lower() == "type"]:
        kinds = {cells.clean(kind).lower() for kind in rows[name].unique()} - {""}
        if kinds == {"directed", "undirected"}:
            raise NetModelsError(
                "It mixes directed and undirected links. Pass directed=True or directed=False."
            )
        if kinds in ({"directed"}, {"undirected"}):
            return kinds == {"directed"}
    top = comments[0].lower() if comments else ""
    if re.match(r"%\s*bip\s", top):
        raise NetModelsError(
            "It is a two-mode network, in which one number names two nodes. Give each side its own ids."
        )
    if stated := re.match(r"%\s*(a?sym)\b|#\s*((?:un)?directed) graph", top):
        return (stated[1] or stated[2]) in ("asym", "directed")
    return None


def _mention_unused(
    rows: pd.DataFrame, unused: list[str], parts: dict[str, str], links: Table, headed: bool
) -> None:
    """Ignoring a column of weights in silence would turn its zeros and negative values into links."""
    for name in unused:
        if not headed or ("value" not in parts and _share_of_numbers(rows[name], links) >= 0.5):
            warn(
                f"Ignored the column {name!r} of {links.origin}. To use it, pass value={name!r} or time={name!r}."
            )
            return
