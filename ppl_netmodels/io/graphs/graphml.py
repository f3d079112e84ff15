"""GraphML. NetworkX ignores defaults and all graphs but the first, and refuses mixed directions."""

import re
from xml.etree.ElementTree import Element

from ...errors import NetModelsError
from .draft import Draft, Request
from .markup import attribute, is_mutual, tree
from .records import Link, Node, only_graph, to_drafts

_DEFAULTS = {"directed": False, "undirected": True}
_FLAGS = {"true": False, "false": True, "1": False, "0": True}


def parse(text: str, request: Request) -> dict[str, Draft]:
    root = tree(text)
    graph = only_graph(root.findall("graph"))
    if graph.find(".//graph") is not None:
        raise NetModelsError("It has graphs nested in its nodes. Ungroup them and export it again.")
    if graph.find("hyperedge") is not None:
        raise NetModelsError("It has hyperedges. Replace each with links between pairs of nodes.")
    mutual = is_mutual(graph.get("edgedefault"), _DEFAULTS, False)
    node_keys, link_keys = _keys(root, "node"), _keys(root, "edge")
    kinds = {_name(node_keys, id): key.get("attr.type", "string") for id, key in node_keys.items()}
    elements = graph.findall("node")
    # igraph and yEd number their nodes n0, n1, ... and keep the names apart.
    serial = all(re.fullmatch(r"n[0-9]+", element.get("id", "")) for element in elements)
    rows = [_data(element, node_keys) for element in elements]
    naming = next((n for n in ("name", "label") if serial and any(n in row for row in rows)), None)
    nodes = []
    for element, row in zip(elements, rows, strict=True):
        label = None if naming is None else row.pop(naming, None)
        attributes = {name: attribute(word, kinds.get(name, "string")) for name, word in row.items()}
        nodes.append(Node(element.get("id"), attributes, label))
    links = []
    for edge in graph.findall("edge"):
        undirected = is_mutual(edge.get("directed"), _FLAGS, mutual)
        links.append(Link(edge.get("source"), edge.get("target"), undirected, _data(edge, link_keys)))
    return to_drafts(nodes, links, mutual, request)


def _keys(root: Element, owner: str) -> dict[str, Element]:
    return {key.get("id", ""): key for key in root.iter("key") if key.get("for", "all") in (owner, "all")}


def _name(keys: dict[str, Element], key: str) -> str:
    return keys[key].get("attr.name", key) if key in keys else key


def _data(element: Element, keys: dict[str, Element]) -> dict[str, str]:
    row = {_name(keys, id): default for id, key in keys.items() if (default := key.findtext("default"))}
    for data in element.findall("data"):
        if len(data) == 0:
            row[_name(keys, data.get("key", ""))] = data.text or ""
        elif label := data.findtext(".//nodelabel", "").strip():
            row.setdefault("label", label)
    return row
