"""GEXF. NetworkX knows only some of its versions, and refuses mixed directions."""

from xml.etree.ElementTree import Element

from ...errors import NetModelsError, warn
from .draft import Draft, Request
from .markup import attribute, is_mutual, tree
from .records import Link, Node, only_graph, to_drafts

_TYPES = {"directed": False, "undirected": True, "mutual": True}
_TIMING = {"start", "end", "startopen", "endopen", "timestamp", "timestamps", "intervals"}


def parse(text: str, request: Request) -> dict[str, Draft]:
    graph = only_graph(tree(text).findall("graph"))
    edges = list(graph.iter("edge"))
    if graph.find(".//edge//edge") is not None:
        raise NetModelsError("It has links nested in its links. Close each <edge> before the next.")
    if any(_TIMING & part.attrib.keys() for edge in edges for part in edge.iter()):
        raise NetModelsError(
            "Its links change over time, in spells that are not snapshots. "
            "Export one period as a static graph, or an edge list with a time column."
        )
    kinds = list(dict.fromkeys(edge.get("kind", "") for edge in edges))
    wanted = {}
    if len(kinds) > 1:
        # value= names a kind here, unless layer= is given or a link attribute is called so.
        titles = {"weight", *map(_title, _columns(graph, "edge").values())} - set(kinds)
        value = request.value if request.layer or request.value in titles else None
        layer = True if request.layer == "kind" else request.layer
        picking = request._replace(value=None if value else request.value, layer=layer)
        places = picking.relations(kinds, "kinds of link")
        wanted = {kinds[place]: name for name, place in places.items()}
        edges = [edge for edge in edges if edge.get("kind", "") in wanted]
        request = request._replace(value=value, layer="kind" if len(wanted) > 1 else None)
    if any(_TIMING & part.attrib.keys() for node in graph.iter("node") for part in node.iter()):
        warn("The times at which nodes are present were ignored: every node is in the network.")
    mutual = is_mutual(graph.get("defaultedgetype"), _TYPES | {"mixed": False}, True)
    node_columns, link_columns = _columns(graph, "node"), _columns(graph, "edge")
    types = {_title(column): column.get("type", "string") for column in node_columns.values()}
    nodes, links = [], []
    for node, parent in _leaves(graph, edges):
        row = {name: attribute(w, types.get(name, "string")) for name, w in _row(node, node_columns).items()}
        nodes.append(Node(node.get("id"), _own(node, "label") | parent | row))
    if all(node.attributes.get("label") == node.key for node in nodes):
        for each in nodes:
            each.attributes.pop("label", None)
    for edge in edges:
        both = is_mutual(edge.get("type"), _TYPES, mutual)
        words = _own(edge, "label") | _row(edge, link_columns) | _own(edge, "weight")
        if len(wanted) > 1:
            words["kind"] = wanted[edge.get("kind", "")]
        links.append(Link(edge.get("source"), edge.get("target"), both, words))
    return to_drafts(nodes, links, mutual, request)


def _leaves(graph: Element, edges: list[Element]) -> list[tuple[Element, dict[str, str]]]:
    """The nodes that hold no others, each with its parent, whether it is nested in that or names it."""
    nodes = list(graph.iter("node"))
    parents = {node: [own.get("for") for own in node.findall("parents/parent")] for node in nodes}
    for node in nodes:
        parents[node] += _own(node, "pid").values()
        for child in node.findall("nodes/node"):
            parents[child].append(node.get("id"))
    groups = {parent for above in parents.values() for parent in above}
    if any({edge.get("source"), edge.get("target")} & groups for edge in edges):
        raise NetModelsError("Its nodes form a hierarchy whose groups have links. Export one level of it.")
    named = {node: {"parent": ", ".join(map(str, above))} for node, above in parents.items() if above}
    return [(node, named.get(node, {})) for node in nodes if node.get("id") not in groups]


def _columns(graph: Element, owner: str) -> dict[str, Element]:
    groups = [group for group in graph.findall("attributes") if group.get("class", "node") == owner]
    return {column.get("id", ""): column for group in groups for column in group.findall("attribute")}


def _title(column: Element) -> str:
    return column.get("title", column.get("id", ""))


def _own(element: Element, name: str) -> dict[str, str]:
    return {name: element.attrib[name]} if name in element.attrib else {}


def _row(element: Element, columns: dict[str, Element]) -> dict[str, str]:
    given: dict[str, str] = {}
    for cell in (*element.findall("attvalues/attvalue"), *element.findall("attvalue")):
        key, word = cell.get("for", cell.get("id", "")), cell.get("value", "")  # GEXF 1.0 says id.
        name = _title(columns[key]) if key in columns else key
        if given.setdefault(name, word) != word:
            raise NetModelsError(
                f"The attribute {name!r} has several values for one node or link. "
                "Export one period as a static graph."
            )
    return {_title(c): default for c in columns.values() if (default := c.findtext("default"))} | given
