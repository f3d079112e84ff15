"""A table with one link a row becomes a network."""

import re

import pandas as pd

from ..errors import NetModelsError, listing, suggestion, warn
from ..network import Network, names
from ..network.labels import union
from . import cells, relations
from .nodes import Nodes, match, read_nodes
from .tables import Table

__all__ = ["read_nodes", "to_network"]


def to_network(
    links: Table, nodes: Nodes, directed: bool | None, columns: Nodes = None
) -> tuple[Network, list[str]]:
    """The network, and sentences about how it was read."""
    if len(links.first) < 2:
        raise NetModelsError(
            "It has one column, and a link needs two. Check the file, or name its separator=."
        )
    headed = _has_header(links)
    rows = links.with_header() if headed else links.without_header()
    two_mode, choice = bool(links.options.two_mode), _choose_layer(rows, links)
    parts = _find_columns(rows, links, headed, {"layer": choice.column} if choice else {})
    notes = [f"{'A two-mode' if two_mode else 'An'} edge list with {'a' if headed else 'no'} header"]
    notes[0] += ": " + ", ".join(f"the {part} is column {name!r}" for part, name in parts.items()) + "."
    if directed is None and not two_mode:
        directed = _stated_direction(rows, links.comments)
        notes.append(
            "The file states no direction, so directed was assumed. If it has none, pass --undirected."
            if directed is None
            else "The file states the direction."
        )
    ends, sides = _ends(rows[parts["source"]], rows[parts["target"]], nodes, columns, two_mode)
    # With no node table to check against, a slip in typing an id makes a new node.
    unchecked = [table is None and end.dtype.kind == "O" for table, end in zip(sides, ends, strict=False)]
    frame = _frame(rows, parts, ends, links)
    layer = parts.get("layer")
    if choice and choice.relation is not None:
        # The nodes of the other relations stay, so that every relation of a file has the same ones.
        every = [union([end]) for end in ends] if two_mode else [union(ends)]
        sides = [pd.DataFrame(index=ids) if t is None else t for t, ids in zip(sides, every, strict=True)]
        sides = [table.rename_axis(table.index.name or "node") for table in sides if table is not None]
        frame, layer = frame[frame[layer].astype(str) == choice.relation], None
    elif layer and "time" in parts:
        raise NetModelsError(
            f"It has times in {parts['time']!r}, and a network has times or layers. Pass time=False, or give "
            "layer= the name of one relation."
        )
    net = Network.from_edges(
        frame,
        *(parts["source"], parts["target"], parts.get("value"), parts.get("time")),
        nodes=sides[0],
        directed=True if directed is None else directed,
        layer=layer,
        two_mode=two_mode,
        columns=sides[1] if two_mode else None,
    )
    for table, wanted in zip((net.nodes, net.columns), unchecked, strict=False):
        if wanted and table is not None:
            cells.mention_twins(table.index.tolist(), "nodes", links.origin)
    if links.options.two_mode is None and len(frame) > 10 and _are_apart(ends):
        notes.append("No source is also a target. If they are two kinds of node, read it with two_mode=True.")
    if unused := [name for name in rows.columns if name and name not in parts.values()]:
        notes.append(f"Other columns: {listing(unused, 10)}.")
        _mention_unused(rows, unused, parts, links, headed)
    return net, notes


def _choose_layer(rows: pd.DataFrame, links: Table) -> relations.Choice | None:
    layer, taken = links.options.layer, links.options.named.values()
    free = [name for name in rows.columns if name and (name == layer or name not in taken)]
    return relations.choose(layer, free, lambda name: map(cells.clean, rows[name].unique()), "column")


def _ends(
    source: pd.Series, target: pd.Series, nodes: Nodes, columns: Nodes, two_mode: bool
) -> tuple[list[pd.Series], list[pd.DataFrame | None]]:
    """The columns of ids, and a table for each set of nodes."""
    if not two_mode:
        ends, table = match([source, target], nodes)
        return ends, [table]
    sides = match([source], nodes), match([target], columns)
    return [ends[0] for ends, _ in sides], [table for _, table in sides]


def _frame(rows: pd.DataFrame, parts: dict[str, str], ends: list[pd.Series], links: Table) -> pd.DataFrame:
    found = {parts["source"]: ends[0], parts["target"]: ends[1]}
    if "value" in parts:
        found[parts["value"]] = cells.values(rows[parts["value"]], links.options)
    if "time" in parts:
        found[parts["time"]] = cells.times(rows[parts["time"]], links.options)
    if "layer" in parts:
        found[parts["layer"]] = cells.ids([rows[parts["layer"]]])[0]
        cells.mention_twins(list(map(str, found[parts["layer"]].unique())), "relations", links.origin)
    return pd.DataFrame(found, copy=False)


def _are_apart(ends: list[pd.Series]) -> bool:
    """Whether no source is a target. The first rows settle it for nearly every one-mode network."""
    return not any(ends[0].iloc[:stop].isin(ends[1].iloc[:stop].unique()).any() for stop in (10_000, None))


def _top(column: pd.Series) -> list[str]:
    return [text for text in map(cells.clean, column.iloc[:1000]) if text not in cells.MISSING]


def _alike(first: pd.Series, second: pd.Series, two_mode: bool) -> bool:
    """Whether both could be ends of links: they share ids if one-mode, and the first does not count the rows."""
    one, other = _top(first), _top(second)
    counter = len(one) > 3 and one in ([str(i + start) for i in range(len(one))] for start in (0, 1))
    return not counter and (two_mode or not set(one).isdisjoint(other))


def _share_of_numbers(column: pd.Series, links: Table) -> float:
    texts = [text for text in _top(column) if text not in links.options.missing]
    return sum(cells.is_number(text) and not cells.is_date(text) for text in texts) / (len(texts) or 1)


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


def _find_columns(rows: pd.DataFrame, links: Table, headed: bool, layer: dict[str, str]) -> dict[str, str]:
    header, parts = [name for name in rows.columns if name], links.options.named | layer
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
    # Two-mode ends share no ids, so only the numbers that follow show that they are the ends.
    apart = bool(links.options.two_mode) and all(_share_of_numbers(rows[name], links) for name in free()[2:])
    if headed and lacking and len(free()) > 2 and not _alike(rows[free()[0]], rows[free()[1]], apart):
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
    wanted = [part for part in (*names.USUAL, *layer) if part not in links.options.unwanted]
    return {part: parts[part] for part in wanted if part in parts}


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
