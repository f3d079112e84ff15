"""To and from NetworkX."""

from typing import TYPE_CHECKING

import pandas as pd

from ..errors import NetModelsError
from .build import Parts, from_edges
from .labels import index_of
from .snapshots import stacked

if TYPE_CHECKING:
    import networkx as nx


def from_networkx(graph: "nx.Graph") -> Parts:
    import networkx as nx

    if not isinstance(graph, nx.Graph):
        raise NetModelsError(f"Expected a NetworkX graph, not {type(graph).__name__}.")
    edges = list(graph.edges(data=True))
    table = pd.DataFrame({"source": [e[0] for e in edges], "target": [e[1] for e in edges]})
    value = next((name for name in ("weight", "value") if any(name in e[2] for e in edges)), None)
    if value is not None:
        table[value] = [e[2].get(value, 1) for e in edges]
    times = graph.graph.get("times")
    series = times is not None or (bool(edges) and all("time" in e[2] for e in edges))
    if series:
        table["time"] = [e[2].get("time") for e in edges]
    nodes = pd.DataFrame([data for _, data in graph.nodes(data=True)], index=index_of(list(graph), "node"))
    time, hidden = "time" if series else None, graph.graph.get("unobserved")
    return from_edges(table, "source", "target", value, time, nodes, graph.is_directed(), times, hidden)


def from_graphs(times: pd.Index, graphs: list["nx.Graph"]) -> Parts:
    import networkx as nx

    # A snapshot needs a node, so one with none borrows the first that the series has.
    first = [next(iter(one)) for one in graphs if isinstance(one, nx.Graph) and len(one)][:1]
    filled = (
        nx.empty_graph(first, type(one)) if isinstance(one, nx.Graph) and not len(one) else one
        for one in graphs
    )
    return stacked(times, [from_networkx(one) for one in filled])


def to_networkx(
    nodes: pd.DataFrame, links: pd.DataFrame, hidden: pd.DataFrame, times: pd.Index | None, directed: bool
) -> "nx.Graph":
    import networkx as nx

    if times is None:
        graph = nx.DiGraph() if directed else nx.Graph()
    else:
        graph = (nx.MultiDiGraph if directed else nx.MultiGraph)(times=times.tolist())
    for node, row in nodes.to_dict("index").items():
        graph.add_node(node)
        graph.nodes[node].update({name: v for name, v in row.items() if pd.isna(v) is not True})
    for row in links.rename(columns={"value": "weight"}).to_dict("records"):
        graph.add_edge(row.pop("source"), row.pop("target"), **row)
    if len(hidden):
        graph.graph["unobserved"] = list(hidden.itertuples(index=False, name=None))
    return graph
