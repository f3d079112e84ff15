"""The networks published as text: Siena's matrices, GML and SNAP's edge lists."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..network import Network
from ..network.layers import layered
from .sources import LAZEGA_RELATIONS

_LAWYER_COLUMNS = ["seniority", "status", "gender", "office", "years", "age", "practice", "school"]
_LAWYER_LABELS = {
    "status": ["partner", "associate"],
    "gender": ["man", "woman"],
    "office": ["Boston", "Hartford", "Providence"],
    "practice": ["litigation", "corporate"],
    "school": ["Harvard/Yale", "UConn", "other"],
}
_CONFERENCES = [
    "Atlantic Coast",
    "Big East",
    "Big Ten",
    "Big Twelve",
    "Conference USA",
    "Independents",
    "Mid-American",
    "Mountain West",
    "Pacific Ten",
    "Southeastern",
    "Sun Belt",
    "Western Athletic",
]


def lazega(*paths: Path) -> Network:
    """From one relation's matrix or those of several, which become layers, and then the attributes."""
    *matrices, attributes = paths
    nodes = pd.DataFrame(np.loadtxt(attributes, dtype=np.int64), columns=_LAWYER_COLUMNS)
    for column, labels in _LAWYER_LABELS.items():
        nodes[column] = [labels[code - 1] for code in nodes[column]]
    nodes.index = pd.Index(nodes["seniority"], name="node")
    # Only the co-work matrix is symmetric, so it alone comes out undirected.
    nets = [Network.from_adjacency(np.loadtxt(matrix, dtype=np.int64), nodes=nodes) for matrix in matrices]
    names = {file: name for name, file in LAZEGA_RELATIONS.items()}
    if len(nets) == 1:
        return nets[0]
    return layered({names[matrix.name]: net for matrix, net in zip(matrices, nets, strict=True)})


def football(path: Path) -> Network:
    teams, links = _gml(path)
    rows = [(node, team["label"], _CONFERENCES[team["value"]]) for node, team in teams]
    nodes = pd.DataFrame(rows, columns=["node", "name", "conference"])
    return Network.from_edges(links, nodes=nodes, directed=False)


def polblogs(path: Path) -> Network:
    blogs, links = _gml(path)
    leanings = ["liberal", "conservative"]
    rows = [(node, blog["label"].strip(), leanings[blog["value"]], blog["source"]) for node, blog in blogs]
    return Network.from_edges(
        links, nodes=pd.DataFrame(rows, columns=["node", "name", "leaning", "directory"]), directed=True
    )


def epinions(path: Path) -> Network:
    return _signed(pd.read_csv(path, sep="\t", comment="#", names=["source", "target", "value"]))


def bitcoin_otc(path: Path) -> Network:
    return _signed(pd.read_csv(path, names=["source", "target", "value", "timestamp"]))


def _gml(path: Path) -> tuple[list[tuple[int, dict[str, Any]]], pd.DataFrame]:
    """The nodes with their attributes, and the distinct links without self-loops."""
    import networkx as nx

    # NetworkX refuses repeated links outside a multigraph. Escaping & keeps names as they are written.
    text = path.read_text(encoding="ascii").replace("[", "[ multigraph 1", 1).replace("&", "&amp;")
    graph = nx.parse_gml(text, label="id")
    links = pd.DataFrame([(a, b) for a, b in graph.edges() if a != b], columns=["source", "target"])
    return list(graph.nodes(data=True)), links.drop_duplicates()


def _signed(links: pd.DataFrame) -> Network:
    # Someone who rated only themselves is still a node.
    nodes = pd.DataFrame({"node": np.union1d(links["source"], links["target"])})
    return Network.from_edges(
        links[links["source"] != links["target"]], value="value", time=False, nodes=nodes, directed=True
    )
