"""A table with one link a row becomes a network."""

import re
from typing import Any

import pandas as pd

from ..errors import listing, warn
from ..network import Network, direction, parts, words
from ..network.ends import ENDS, sample, unclear
from ..network.labels import are_in, union
from ..network.network import with_parts
from . import cells, counts, layouts, relations
from .nodes import Nodes, match
from .tables import Table

_NOBODY = (*words.MISSING[1:], "None", "none", ".", "-", "?")
_READERS = {"value": cells.link_values, "time": cells.times, "layer": cells.relations}
Ends = tuple[pd.DataFrame, dict[str, Any]]


def to_network(links: Table, given: list[Nodes], directed: bool | None) -> tuple[Network, list[str]]:
    """The network, and sentences about how it was read. `given` has a node table or None for each mode."""
    options, two_mode = links.options, bool(links.options.two_mode)
    headed, rows = layouts.rows_of_links(links)
    asked = parts.Asked(options.unwanted, options.layer, two_mode, options.missing)
    used = parts.infer(rows, options.named, asked, headed)
    flags, layers = parts.relations(rows, used, asked), [used.pop(part, None) for part in ("layer", "again")]
    free = [name for name in rows.columns if name not in used.values()]
    choice = None if flags else relations.choose(options.layer, rows[free], "column", layers[0])
    used |= {"layer": choice.column} if choice else {}
    links.checked(headed, [*used.values(), *flags])
    notes = [f"{'A two-mode' if two_mode else 'An'} edge list with {'a' if headed else 'no'} header"]
    notes[0] += ": " + ", ".join(f"the {part} is column {name!r}" for part, name in used.items()) + "."
    if unused := [name for name in free if name not in (*used.values(), *flags, *layers)]:
        notes.append(f"Other columns: {listing(unused, 100)}.")
        if not headed or not (flags or "value" in {*used, *options.unwanted}):
            parts.mention_ignored(rows, unused, asked, headed, links.origin)
    frame, tables = _ends(rows, [used[end] for end in ENDS], links, given)
    readers = {used[part]: read for part, read in _READERS.items() if part in used}
    for name, read in (readers | dict.fromkeys(flags, cells.link_values)).items():
        frame[name] = read(rows[name] if len(frame) == len(rows) else rows[name].loc[frame.index], options)
    if flags:
        frame, used = parts.as_layers(frame, used, flags)
        notes.append(f"The columns {listing(flags, 100)} are layers.")
    elif choice and choice.relation is not None:
        frame = frame[frame.pop(used.pop("layer")).astype(str) == choice.relation]
    said = _stated_direction(rows, links) if directed is None and not two_mode else None
    directed = said.directed if said else directed
    net = Network.from_edges(frame, **used, **tables, directed=directed, two_mode=two_mode)
    net = with_parts(net, direction_note=said.note) if said else net
    if options.two_mode is None and net.n_links > 10 and _are_apart(*(frame[used[end]] for end in ENDS)):
        notes.append("No source is also a target. If they are two kinds of node, read it with two_mode=True.")
    return net, notes


def _ends(rows: pd.DataFrame, ends: list[str], links: Table, modes: list[Nodes]) -> Ends:
    """The ends of the rows that name somebody at both, as ids, and the tables of nodes for `Network.from_edges`."""
    typed: list[pd.Series] = []
    written, tables = [rows[name] for name in ends], {}
    each = {"nodes": written[:1], "columns": written[1:]} if links.options.two_mode else {"nodes": written}
    for (mode, texts), given in zip(each.items(), modes, strict=False):
        if given is None and links.counts and len(texts) == 2:
            given = counts.declared(links.counts, texts, links.origin)
        nobody = _nobody(pd.concat(texts), given, rows, links)
        ids, table = match([end[~end.isin(nobody)] for end in texts] if nobody else texts, given, coded=True)
        # Nodes that name nobody stay, as do those of other relations, so that every relation has the same ones.
        if table is None and (nobody or links.options.layer or ids[0].dtype.kind != "i"):
            table = pd.DataFrame(index=union(ids).dropna().rename("node"))
            cells.mention_twins(list(map(str, table.index.tolist())), "nodes", links.origin)
        typed, tables[mode] = [*typed, *ids], table
    return pd.concat(dict(zip(ends, typed, strict=True)), axis="columns", join="inner"), tables


def _nobody(ends: pd.Series, given: Nodes, rows: pd.DataFrame, links: Table) -> list[str]:
    """The codes among these ends that name nobody. Numbers are never such codes, since 9 may be a node."""
    declared = {code for code in links.options.missing if not words.is_number(code)}
    if not (coded := ends.isin([*_NOBODY, *declared])).any():
        return []
    listed = set(given.rest.iloc[:, 0]) - {""} if isinstance(given, Table) else set()
    codes, others = set(ends[coded].unique()) - listed, [text for text in sample(ends) if text not in _NOBODY]
    if (odd := sorted(codes - declared)) and given is None and ends.index[coded].nunique() < len(rows):
        if all(map(words.is_number, others)):
            warn(f"Read {listing(odd)} in {links.origin} as nobody. missing= turns this warning off.")
            return list(codes)
        # Among countries' codes, NA is Namibia.
        if not all(len(text) == len(odd[0]) and text.isupper() == odd[0].isupper() for text in others):
            doubt = f"At the end of a link, {odd[0]!r} may be a node or may name nobody."
            raise unclear(rows, doubt, f"missing={odd[0]!r} for nobody", "nodes=, with a table that lists it")
    return list(codes & declared)


def _are_apart(source: pd.Series, target: pd.Series) -> bool:
    """Whether no source is a target. The first rows settle it for nearly every one-mode network."""
    stops = 10_000, None
    return not any(are_in(source.iloc[:stop].unique(), target.iloc[:stop].unique()).any() for stop in stops)


def _stated_direction(rows: pd.DataFrame, links: Table) -> direction.Direction | None:
    """From arrows between the ends, KONECT's first line or SNAP's, or Gephi's Type column."""
    stated = re.match(r"%\s*(a?sym)\b|#\s*((?:un)?directed) graph", "".join(links.comments[:1]).lower())
    if links.arrows or stated:
        return direction.stated(not stated or (stated[1] or stated[2]) in ("asym", "directed"), "the file")
    return direction.of_type_column(rows)
