"""Cytoscape's simple interaction format: a node, a relation, and the nodes that it has that relation with."""

from ...errors import NetModelsError
from ...network import names
from .draft import Draft, Request
from .words import is_number, node_frame


def _rows(text: str) -> list[list[str]]:
    """Tabs separate the cells if there are any, so that names may hold spaces."""
    separator = "\t" if "\t" in text else None
    rows = ([cell.strip() for cell in line.split(separator) if cell.strip()] for line in text.split("\n"))
    return [row for row in rows if row and not row[0].startswith("#")]


def is_evident(head: str) -> bool:
    """Whether the rows differ in length, and their second cells are a few words that are no nodes."""
    rows = _rows(head)[:-1]
    relations, lengths = {row[1] for row in rows if row[1:]}, set(map(len, rows[1:]))
    apart = relations.isdisjoint(cell for row in rows for cell in (row[0], *row[2:]))
    shared = len({row[0] for row in rows} & {cell for row in rows for cell in row[2:]}) > 1
    few = len(relations) <= len(rows) / 3 and not any(map(is_number, relations))
    return len(lengths) > 1 and 2 not in lengths and apart and shared and few and "," not in head


def parse(text: str, request: Request) -> dict[str, Draft]:
    rows = [row for place, row in enumerate(_rows(text)) if place or not names.is_link_header(row)]
    if odd := next((row for row in rows if len(row) == 2), None):
        raise NetModelsError(f"The line {' '.join(odd)[:60]!r} lacks a node or a relation. Add it.")
    ids = list(dict.fromkeys(cell for row in rows for cell in (row[0], *row[2:])))
    request.allow(len(ids))
    place, nodes = {node: i for i, node in enumerate(ids)}, node_frame(ids)
    links: dict[str, list[tuple[int, int]]] = {} if any(row[1:] for row in rows) else {"1": []}
    for row in (row for row in rows if row[1:]):
        relation = "1" if request.layer is False else row[1]
        links.setdefault(relation, []).extend((place[row[0]], place[target]) for target in row[2:])
    drafts = [
        Draft(nodes, [a for a, _ in ends], [b for _, b in ends], mutual=None) for ends in links.values()
    ]
    return {name: drafts[i] for name, i in request.relations(list(links), "relations").items()}
