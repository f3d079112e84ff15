"""To and from NetworkX."""

from collections.abc import Callable, Hashable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..errors import NetModelsError, warn
from . import direction, doubts, frames
from .build import Parts, from_edges
from .labels import are_in, hashable, index_of, positions
from .snapshots import stacked
from .two_mode import SIDE, mention_sides, rows_of, side_attribute

if TYPE_CHECKING:
    import networkx as nx

# Where a row and a column share an id, a graph's node is (one of these, the id).
_TAGS = ("row", "column")
_LISTED = "List them all in graph.graph['layers']."


def from_networkx(graph: "nx.Graph", two_mode: bool | None, given: Mapping[str, Any]) -> Parts:
    import networkx as nx

    if not isinstance(graph := _of_igraph(graph), nx.Graph):
        raise NetModelsError(f"Expected a graph of NetworkX or igraph, not {type(graph).__name__}.")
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
    table, parts = _links(edges, graph.graph, given)
    times = graph.graph.get("times") if "time" in parts else None
    if (
        isinstance(hidden, list)
        and not {"time", "layer"} & set(parts)
        and {"times", "layers"} & set(graph.graph)
    ):
        hidden = [pair[:2] for pair in hidden]
    nodes, *columns = (
        pd.DataFrame([graph.nodes[node] for node in side], index=index_of(list(map(own, side)), "node")).drop(
            columns=[SIDE] if two_mode else [], errors="ignore"
        )
        for side in sides
    )
    stated = direction.stated(graph.is_directed(), "the graph's class")
    return from_edges(table, parts, nodes, stated, times, hidden, bool(two_mode), *columns)


def _of_igraph(graph: Any) -> Any:
    """An igraph graph as NetworkX's, with its vertices' names as ids if they all differ. Anything else as it is."""
    import networkx as nx

    if type(graph).__module__.partition(".")[0] != "igraph" or not hasattr(graph, "to_networkx"):
        return graph
    graph = graph.to_networkx()
    for *_, attributes in (*graph.nodes(data=True), *graph.edges(data=True)):
        attributes.pop("_igraph_index", None)
    if len(set(dict(graph.nodes(data="name")).values()) - {None}) < len(graph):
        return graph
    return nx.relabel_nodes(graph, {node: attributes.pop("name") for node, attributes in graph.nodes.items()})


def _links(
    edges: list[tuple[Any, ...]], stated: Mapping[str, Any], given: Mapping[str, Any]
) -> tuple[pd.DataFrame, dict[str, Hashable]]:
    """The edges as a frame, and the column of each part. `stated` has the graph's own attributes."""
    data = [edge[2] for edge in edges]
    keys = dict.fromkeys(key for own in data for key in own)
    table = pd.DataFrame({i: index_of([own.get(key) for own in data]) for i, key in enumerate(keys)})
    table = table.set_axis(index_of(keys), axis=1)
    for place, end in enumerate(frames.ENDS):
        table[end] = index_of([edge[place] for edge in edges])
    asked, layers = dict(given), stated.get("layers")
    if asked["value"] is None:
        asked["value"] = next((name for name in ("weight", "value") if name in keys), None)
    if asked["time"] is None and (asked["layer"] is None or asked["layer"] is False):
        if stated.get("times") is not None or ("time" in keys and all("time" in own for own in data)):
            asked["time"], table["time"] = "time", table.get("time")
        elif "time" in keys:
            warn(
                f"Only {sum('time' in own for own in data):,} of {len(data):,} edges have a time, so all times are "
                "merged. Give every edge one, or pass time=False."
            )
            asked["time"] = False
    if isinstance(layers, list) and all("layer" in own for own in data):
        own = index_of([own["layer"] for own in data])
        hashable(index_of([*layers, *own]), "layers")
        layers = index_of(layers).dropna().unique()
        table["layer"] = pd.Categorical.from_codes(positions(layers, own, "layers", _LISTED), layers)
        if asked["layer"] is None and (asked["time"] is None or asked["time"] is False):
            asked["layer"] = "layer"
    if not edges:
        # With no edge there is no attribute to find.
        asked = {part: name for part, name in asked.items() if isinstance(name, str) and name in table}
    parts = frames.link_columns(table, {end: end for end in frames.ENDS} | asked)
    if "value" in parts:
        table[parts["value"]] = index_of([own.get(parts["value"], 1) for own in data])
    doubts.mention_unused(table, parts.values(), [part for part in asked if asked[part] is None], "attribute")
    return table, parts


def from_graphs(
    times: pd.Index, graphs: list["nx.Graph"], two_mode: bool | None, given: Mapping[str, Any]
) -> Parts:
    import networkx as nx

    if two_mode:
        raise NetModelsError(
            "A list of graphs is a one-mode series. For a two-mode one use from_edges with time=."
        )
    graphs = list(map(_of_igraph, graphs))
    # A snapshot needs a node, so one with none borrows the first that the series has.
    first = [next(iter(one)) for one in graphs if isinstance(one, nx.Graph) and len(one)][:1]
    filled = (
        nx.empty_graph(first, type(one)) if isinstance(one, nx.Graph) and not len(one) else one
        for one in graphs
    )
    return stacked(times, [from_networkx(one, two_mode, given) for one in filled])


def to_networkx(parts: Parts, links: pd.DataFrame, hidden: pd.DataFrame) -> "nx.Graph":
    import networkx as nx

    directed = parts.store.directed and parts.columns is None
    named = (("times", parts.times), ("layers", parts.layers))
    if slices := {name: labels.tolist() for name, labels in named if labels is not None}:
        graph = (nx.MultiDiGraph if directed else nx.MultiGraph)(**slices)
    else:
        graph = nx.DiGraph() if directed else nx.Graph()
    tagged = parts.columns is not None and bool(are_in(parts.nodes.index, parts.columns.index).any())

    def key(side: int, node: Hashable) -> Hashable:
        return (_TAGS[side], node) if tagged else node

    for side, table in enumerate([parts.nodes] if parts.columns is None else [parts.nodes, parts.columns]):
        for node, row in table.to_dict("index").items():
            graph.add_node(key(side, node))
            own = {name: v for name, v in row.items() if not (pd.api.types.is_scalar(v) and pd.isna(v))}
            graph.nodes[key(side, node)].update(own if parts.columns is None else own | {SIDE: side})
    for row in links.rename(columns={"value": "weight"}).to_dict("records"):
        graph.add_edge(key(0, row.pop("source")), key(1, row.pop("target")), **row)
    if len(hidden):
        graph.graph["unobserved"] = list(hidden.itertuples(index=False, name=None))
    if tagged:
        graph.graph["tagged"] = True
    return graph
