"""To and from NetworkX."""

from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING

import pandas as pd

from ..errors import NetModelsError
from .build import Parts, from_edges
from .labels import index_of
from .snapshots import stacked
from .two_mode import SIDE, mention_sides, rows_of, side_attribute

if TYPE_CHECKING:
    import networkx as nx

# Where a row and a column share an id, a graph's node is (one of these, the id).
_TAGS = ("row", "column")


def from_networkx(graph: "nx.Graph", two_mode: bool | None = None) -> Parts:
    import networkx as nx

    if not isinstance(graph, nx.Graph):
        raise NetModelsError(f"Expected a NetworkX graph, not {type(graph).__name__}.")
    edges, hidden = list(graph.edges(data=True)), graph.graph.get("unobserved")
    own: Callable[..., Hashable] = (
        (lambda n: n[1]) if two_mode and graph.graph.get("tagged") else (lambda n: n)
    )
    sides = [list(graph)]
    if two_mode:
        rows = rows_of(graph)
        edges = [(own(a), own(b), data) if a in rows else (own(b), own(a), data) for a, b, data in edges]
        sides = [[node for node in graph if (node in rows) == first] for first in (True, False)]
    elif two_mode is None and edges:
        mention_sides(side_attribute(graph.nodes, edges))
    table = pd.DataFrame({"source": [e[0] for e in edges], "target": [e[1] for e in edges]})
    value = next((name for name in ("weight", "value") if any(name in e[2] for e in edges)), None)
    if value is not None:
        table[value] = [e[2].get(value, 1) for e in edges]
    times, layers = graph.graph.get("times"), graph.graph.get("layers")
    time = "time" if times is not None or (bool(edges) and all("time" in e[2] for e in edges)) else None
    if time:
        table[time] = [e[2].get(time) for e in edges]
    layer = "layer" if not time and isinstance(layers, list) and all("layer" in e[2] for e in edges) else None
    if layer:
        table[layer] = pd.Categorical([e[2][layer] for e in edges], layers)
    nodes, *columns = (
        pd.DataFrame([graph.nodes[node] for node in side], index=index_of(list(map(own, side)), "node")).drop(
            columns=[SIDE] if two_mode else [], errors="ignore"
        )
        for side in sides
    )
    given = (value, time, nodes, graph.is_directed(), times, hidden, layer, bool(two_mode))
    return from_edges(table, "source", "target", *given, columns[0] if columns else None)


def from_graphs(times: pd.Index, graphs: list["nx.Graph"], two_mode: bool | None = None) -> Parts:
    import networkx as nx

    if two_mode:
        raise NetModelsError(
            "A list of graphs is a one-mode series. For a two-mode one use from_edges with time=."
        )
    # A snapshot needs a node, so one with none borrows the first that the series has.
    first = [next(iter(one)) for one in graphs if isinstance(one, nx.Graph) and len(one)][:1]
    filled = (
        nx.empty_graph(first, type(one)) if isinstance(one, nx.Graph) and not len(one) else one
        for one in graphs
    )
    return stacked(times, [from_networkx(one, two_mode) for one in filled])


def to_networkx(parts: Parts, links: pd.DataFrame, hidden: pd.DataFrame) -> "nx.Graph":
    import networkx as nx

    directed = parts.store.directed and parts.columns is None
    named = (("times", parts.times), ("layers", parts.layers))
    if slices := {name: labels.tolist() for name, labels in named if labels is not None}:
        graph = (nx.MultiDiGraph if directed else nx.MultiGraph)(**slices)
    else:
        graph = nx.DiGraph() if directed else nx.Graph()
    tagged = parts.columns is not None and bool(parts.nodes.index.isin(parts.columns.index).any())

    def key(side: int, node: Hashable) -> Hashable:
        return (_TAGS[side], node) if tagged else node

    for side, table in enumerate([parts.nodes] if parts.columns is None else [parts.nodes, parts.columns]):
        for node, row in table.to_dict("index").items():
            graph.add_node(key(side, node))
            own = {name: v for name, v in row.items() if pd.isna(v) is not True}
            graph.nodes[key(side, node)].update(own if parts.columns is None else own | {SIDE: side})
    for row in links.rename(columns={"value": "weight"}).to_dict("records"):
        graph.add_edge(key(0, row.pop("source")), key(1, row.pop("target")), **row)
    if len(hidden):
        graph.graph["unobserved"] = list(hidden.itertuples(index=False, name=None))
    if tagged:
        graph.graph["tagged"] = True
    return graph
