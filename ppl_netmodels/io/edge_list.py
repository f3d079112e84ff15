"""A table with one link a row becomes a network."""

import re

import numpy as np
import pandas as pd

from ..errors import NetModelsError, counted, listing, warn
from ..network import Network, direction, names
from ..network.labels import union
from ..network.network import direction_notes, with_parts
from . import cells, counts, relations, roles
from .nodes import Nodes, match, read_nodes
from .tables import Table

__all__ = ["read_nodes", "to_network"]
_NOBODY = (*cells.MISSING[1:], "None", "none", ".", "-", "?")


def to_network(
    links: Table, nodes: Nodes, directed: bool | None, columns: Nodes = None
) -> tuple[Network, list[str]]:
    """The network, and sentences about how it was read."""
    if len(links.first) < 2:
        roles.refuse_digit_rows(links.without_header()["1"])
        raise NetModelsError(
            "It has one column, and a link needs two. Check the file, or name its separator=."
        )
    headed = _has_header(links)
    rows = links.with_header() if headed else links.without_header()
    two_mode, choice = bool(links.options.two_mode), _choose_layer(rows, links)
    parts = roles.find(rows, links, headed, {"layer": choice.column} if choice else {})
    notes = [f"{'A two-mode' if two_mode else 'An'} edge list with {'a' if headed else 'no'} header"]
    notes[0] += ": " + ", ".join(f"the {part} is column {name!r}" for part, name in parts.items()) + "."
    stated = _stated_direction(rows, links) if directed is None and not two_mode else None
    written = [rows[parts["source"]], rows[parts["target"]]]
    named = [
        _names_somebody(end, links, table)
        for end, table in zip(written, (nodes, columns if two_mode else nodes), strict=True)
    ]
    linked = named[0] & named[1]
    if links.counts and nodes is None and not two_mode:
        declared = counts.declared_ids(list(links.counts), written, links.origin)
        nodes = None if declared is None else pd.DataFrame(index=declared)
    written = [end if own.all() else end[own] for end, own in zip(written, named, strict=True)]
    ends, sides = _ends(written[0], written[1], nodes, columns, two_mode)
    # With no node table to check against, a slip in typing an id makes a new node.
    unchecked = [table is None and end.dtype.kind == "O" for table, end in zip(sides, ends, strict=False)]
    if not linked.all() or (choice and choice.relation is not None):
        # Nodes that name nobody stay, as do those of other relations, so that every relation has the same ones.
        every = [union([end]) for end in ends] if two_mode else [union(ends)]
        sides = [pd.DataFrame(index=ids) if t is None else t for t, ids in zip(sides, every, strict=True)]
        sides = [table.rename_axis(table.index.name or "node") for table in sides if table is not None]
        rows, ends = rows[linked], [end[linked[own]] for end, own in zip(ends, named, strict=True)]
    if all(map(cells.is_coded, ends)):
        # A large file's ids are its categories, which spares searching the rows for them.
        sides = [
            pd.DataFrame(index=_sorted(end.cat.categories)) if table is None else table
            for end, table in zip(ends, sides, strict=False)
        ]
    frame = _frame(rows, parts, ends, links)
    layer = parts.get("layer")
    if choice and choice.relation is not None:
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
        directed=stated.directed if stated else directed,
        layer=layer,
        two_mode=two_mode,
        columns=sides[1] if two_mode else None,
    )
    if stated:
        net = with_parts(net, direction_note=stated.note)
    notes += direction_notes(net) if directed is None else []
    _mention_lost_links(net, frame, parts, links)
    for table, wanted in zip((net.nodes, net.columns), unchecked, strict=False):
        if wanted and table is not None:
            cells.mention_twins(list(map(str, table.index.tolist())), "nodes", links.origin)
    if links.options.two_mode is None and len(frame) > 10 and _are_apart(ends):
        notes.append("No source is also a target. If they are two kinds of node, read it with two_mode=True.")
    if unused := [name for name in rows.columns if name and name not in parts.values()]:
        notes.append(f"Other columns: {listing(unused, 10)}.")
        roles.mention_unused(rows, unused, parts, links, headed)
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
        ends, table = match([source, target], nodes, coded=True)
        return ends, [table]
    sides = match([source], nodes, coded=True), match([target], columns, coded=True)
    return [ends[0] for ends, _ in sides], [table for _, table in sides]


def _names_somebody(end: pd.Series, links: Table, table: Nodes) -> np.ndarray:
    """False where an end is a code declared as missing. Numbers are never such codes, since 9 may be a node."""
    if end.dtype.kind == "i":
        return np.ones(len(end), bool)
    texts = end.cat.categories if cells.is_coded(end) else pd.Index(end.unique(), dtype=object)
    declared = {code for code in links.options.missing if not cells.is_number(code)}
    spellings = [pad + code for code in {*_NOBODY, *declared} for pad in ("", " ")]
    found = sorted(text for text in spellings if text in texts)
    if table is None and (odd := [text.strip() for text in found if text.strip() not in declared]):
        warn(
            f"Read {odd[0]!r} in the column {end.name!r} of {links.origin} as a node. If it names nobody, pass "
            f"missing={odd[0]!r}. A node table that lists it turns this warning off."
        )
    listed = cells.distinct(table.rest.iloc[:, 0]) if isinstance(table, Table) and found else []
    nobody = [text for text in found if text.strip() in declared and text.strip() not in set(listed) - {""}]
    return ~end.isin(nobody).to_numpy() if nobody else np.ones(len(end), bool)


def _sorted(ids: pd.Index) -> pd.Index:
    return pd.Index(sorted(ids.tolist()), dtype=ids.dtype, name="node")


def _mention_lost_links(net: Network, frame: pd.DataFrame, parts: dict[str, str], links: Table) -> None:
    """A guess at the columns that leaves few rows as links may be a wrong one."""
    name, said = parts.get("value"), links.options.named
    zeros = 0 if name is None or "value" in said else int((frame[name] == 0).sum())
    n_pairs = net.n_nodes * (net.n_nodes - 1 if net.columns is None else len(net.columns))
    # In a list of all pairs most are 0, as they should be.
    sparse = (
        zeros > len(frame) / 2 and 4 * len(frame) < n_pairs and names.plain(name) not in names.USUAL["value"]
    )
    if zeros and (sparse or not net.n_links):
        warn(
            f"Read column {name!r} of {links.origin} as values, which makes non-links of {zeros:,} of its "
            f"{counted(len(frame), 'row')}. If every row is a link, pass value=False. If not, pass value={name!r}."
        )
    elif len(frame) and not net.n_links and not len(net.unobserved) and not said:
        warn(f"No row of {links.origin} gave a link. Name the columns with source=, target= and value=.")


def _frame(rows: pd.DataFrame, parts: dict[str, str], ends: list[pd.Series], links: Table) -> pd.DataFrame:
    found = {parts["source"]: ends[0], parts["target"]: ends[1]}
    if "value" in parts:
        found[parts["value"]] = cells.link_values(rows[parts["value"]], links.options)
    if "time" in parts:
        found[parts["time"]] = cells.times(rows[parts["time"]], links.options)
    if "layer" in parts:
        found[parts["layer"]] = cells.ids([rows[parts["layer"]]])[0]
        cells.mention_twins(list(map(str, found[parts["layer"]].unique())), "relations", links.origin)
    return pd.DataFrame(found, copy=False)


def _are_apart(ends: list[pd.Series]) -> bool:
    """Whether no source is a target. The first rows settle it for nearly every one-mode network."""
    return not any(ends[0].iloc[:stop].isin(ends[1].iloc[:stop].unique()).any() for stop in (10_000, None))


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
    numbered = [name for name in first if name]
    if len(numbered) > 1 and numbered in (
        [f"{mark}{i + bool(mark)}" for i in range(len(numbered))] for mark in ("", "V", "X")
    ):
        # The names that pandas and R give to columns that have none.
        ends = [cells.top(rest[place + (not first[0])]) for place in (0, 1) if len(rest)]
        unlike = bool(ends) and not any(re.fullmatch(r"[VX]?[\d.]+", text) for end in ends for text in end)
        if not first[0] or unlike:
            return True
    stray = first == ["0", "1"] and len(rest) > 2
    stray = stray and not any(rest[end].isin([0, 1, 2, "0", "1", "2"]).any() for end in (0, 1))
    if stray or (first == [str(place) for place in range(len(first))] and len(first) > 2):
        warn(f"Read the first line of {links.origin} as a link. If it numbers the columns, pass header=True.")
    if any(cells.is_number(cell) or cells.is_date(cell) for cell in first):
        return False
    if not len(rest):
        return len(first) > 2
    if any(
        not set(first[:2]).isdisjoint(cells.distinct(rest[end].iloc[:stop]))
        for stop in (1000, None)
        for end in (0, 1)
    ):
        return False
    # Not user1 and user2 above user3.
    stems = {text.rstrip("0123456789") for text in cells.top(rest[0])}
    if not first[0] or (roles.marked_ends(first) and first[0].rstrip("0123456789") not in stems):
        return True
    for place, name in enumerate(first):
        texts = cells.top(rest[place])
        if cells.meanings(texts) and not cells.is_value(name) and name not in cells.MISSING:
            return True
        if name not in cells.MISSING and texts and all(cells.is_number(t) or cells.is_date(t) for t in texts):
            return True
    raise NetModelsError(
        f"Its first line, {listing(first)}, may be a header or a link. Pass header=True or header=False."
    )


def _stated_direction(rows: pd.DataFrame, links: Table) -> direction.Direction | None:
    """From Gephi's Type column, arrows between the ends, KONECT's first line or SNAP's."""
    if links.arrows:
        return direction.stated(True, "the file")
    if typed := direction.of_type_column(rows):
        return typed
    top = links.comments[0].lower() if links.comments else ""
    if stated := re.match(r"%\s*(a?sym)\b|#\s*((?:un)?directed) graph", top):
        return direction.stated((stated[1] or stated[2]) in ("asym", "directed"), "the file")
    return None
