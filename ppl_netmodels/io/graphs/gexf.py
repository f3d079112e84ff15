"""GEXF. NetworkX knows only some of its versions, and refuses mixed directions."""

from xml.etree.ElementTree import Element

from ...errors import NetModelsError, warn
from .draft import Draft, Request
from .markup import attribute, is_mutual, tree
from .records import Link, Node, only_graph, to_draft
from .words import choose

_TYPES = {"directed": False, "undirected": True, "mutual": True}
_TIMING = {"start", "end", "startopen", "endopen", "timestamp", "timestamps", "intervals"}


def parse(text: str, request: Request) -> Draft:
    graph = only_graph(tree(text).findall("graph"))
    if graph.find(".//node//node") is not None:
        raise NetModelsError("It has nodes nested in its nodes. Ungroup them and export it again.")
    edges = list(graph.iter("edge"))
    if any(_TIMING & part.attrib.keys() for edge in edges for part in edge.iter()):
        raise NetModelsError(
            "Its links change over time, in spells that are not snapshots. "
            "Export one period as a static graph, or an edge list with a time column."
        )
    kinds = list(dict.fromkeys(edge.get("kind", "") for edge in edges))
    if len(kinds) > 1:
        kind = kinds[choose(kinds, request.value, "kinds of link")]
        edges, request = [e for e in edges if e.get("kind", "") == kind], request._replace(value=None)
    if any(_TIMING & part.attrib.keys() for node in graph.iter("node") for part in node.iter()):
        warn("The times at which nodes are present were ignored: every node is in the network.")
    mutual = is_mutual(graph.get("defaultedgetype"), _TYPES | {"mixed": False}, True)
    node_columns, link_columns = _columns(graph, "node"), _columns(graph, "edge")
    types = {_title(column): column.get("type", "string") for column in node_columns.values()}
    nodes, links = [], []
    for node in graph.iter("node"):
        row = {name: attribute(w, types.get(name, "string")) for name, w in _row(node, node_columns).items()}
        nodes.append(Node(node.get("id"), _own(node, "label") | row))
    if all(node.attributes.get("label") == node.key for node in nodes):
        for each in nodes:
            each.attributes.pop("label", None)
    for edge in edges:
        both = is_mutual(edge.get("type"), _TYPES, mutual)
        words = _row(edge, link_columns) | _own(edge, "weight")
        links.append(Link(edge.get("source"), edge.get("target"), both, words))
    return to_draft(nodes, links, mutual, request)


def _columns(graph: Element, owner: str) -> dict[str, Element]:
    groups = [group for group in graph.findall("attributes") if group.get("class", "node") == owner]
    return {column.get("id", ""): column for group in groups for column in group.findall("attribute")}


def _title(column: Element) -> str:
    return column.get("title", column.get("id", ""))


def _own(element: Element, name: str) -> dict[str, str]:
    return {name: element.attrib[name]} if name in element.attrib else {}


def _row(element: Element, columns: dict[str, Element]) -> dict[str, str]:
    given: dict[str, str] = {}
    for cell in element.iter("attvalue"):
        key, word = cell.get("for", cell.get("id", "")), cell.get("value", "")  # GEXF 1.0 says id.
        name = _title(columns[key]) if key in columns else key
        if given.setdefault(name, word) != word:
            raise NetModelsError(
                f"The attribute {name!r} has several values for one node or link. "
                "Export one period as a static graph."
            )
    return {_title(c): default for c in columns.values() if (default := c.findtext("default"))} | given
