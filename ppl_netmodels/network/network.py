"""The immutable, sparse, labelled network."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import NetModelsError, counted, flag, shown, warn
from . import build, containers, direction, doubts, frames, graphs, names, snapshots
from . import two_mode as two_modes
from .labels import NodesLike, PairsLike, as_pandas, index_of, locate, one_or_many, positions
from .store import Pairs, Store
from .times import periods

if TYPE_CHECKING:
    import networkx as nx


class Network:
    """A network, a series of networks on the same nodes, or several layers on them. It has one mode or two.

    Build one with `from_edges`, `from_adjacency`, `from_networkx` or `pn.read_network`. It never changes,
    and holds only its links and its unobserved pairs: every other pair is an observed non-link.

    Examples:
        >>> net = pn.datasets.load("karate")
        >>> net
        <Network: 34 nodes, 78 links, undirected>
        >>> list(net.nodes.columns), list(net.links.columns)
        (['faction', 'club'], ['source', 'target', 'value'])
    """

    def __init__(
        self,
        store: Store,
        nodes: pd.DataFrame,
        times: pd.Index | None,
        citation: str | None = None,
        columns: pd.DataFrame | None = None,
        layers: pd.Index | None = None,
        direction_note: str | None = None,
    ) -> None:
        if not isinstance(store, Store):
            raise NetModelsError("Build a Network with from_edges, from_adjacency or from_networkx.")
        self._store, self._nodes, self._times, self._citation = store, nodes, times, citation
        self._columns, self._layers, self._direction_note = columns, layers, direction_note

    @classmethod
    def from_edges(
        cls,
        table: pd.DataFrame,
        source: str = "source",
        target: str = "target",
        value: str | bool | None = None,
        time: str | bool | None = None,
        nodes: pd.DataFrame | None = None,
        directed: bool | None = None,
        times: Iterable[Hashable] | None = None,
        unobserved: PairsLike | None = None,
        *,
        layer: str | bool | None = None,
        two_mode: bool = False,
        columns: NodesLike | None = None,
    ) -> "Network":
        """A network from a frame with one link a row.

        The ends are found as `pn.read_network` finds them, by their names or their contents. Values, times and layers
        are used only if asked for: by a column's name, or by True for the column with a usual name. One that is left
        out gives a warning, which False turns off.

        Args:
            table: The links, as a frame of pandas or polars, or an Arrow table.
            source: The column of senders.
            target: The column of receivers.
            value: The column of values. A repeated link's are summed, 0 is a non-link and NaN an
                unobserved pair. Without it every link counts once. So does an undirected link that is listed
                both ways, if all such links have equal values both ways.
            time: The column of times, which makes a series.
            nodes: Attributes, with the ids in the first column or in a named index. It sets the order of
                the nodes, and may list some with no link. Without it the ids are sorted.
            directed: Whether a link has a direction. By default a list of 20 links or more is undirected if each
                is listed both ways with equal values, or if each runs from the lower id to the higher. A column
                `Type` as Gephi writes it, or a frame from `net.links`, states the direction itself.
            times: Further times, for snapshots with no link. If the times are text, a list of them all
                also sets their order.
            unobserved: Pairs whose value is unknown. One that names no layer is unknown in all.
            layer: The column that names each link's relation, which makes a layer of each.
            two_mode: Whether the sources are rows and the targets are columns, each with ids of their own.
                `nodes` is then the rows' table, and `directed` has no effect.
            columns: The table of a two-mode network's columns, like `nodes`.

        Returns:
            The network.

        Raises:
            NetModelsError: If a column is not in the table, a link has an end that `nodes` does not list, a value
                is no number, or both `time` and `layer` are given.

        Examples:
            >>> import pandas as pd
            >>> calls = pd.DataFrame({"caller": ["ann", "bo"], "called": ["bo", "cy"], "minutes": [3, 12]})
            >>> pn.Network.from_edges(calls, source="caller", target="called", value="minutes")
            <Network: 3 nodes, 2 links, directed>
        """
        given = {"source": source, "target": target, "value": value, "time": time, "layer": layer}
        table, nodes, columns = as_pandas(table), as_pandas(nodes), as_pandas(columns)
        two_mode = build.is_two_mode(two_mode, columns)
        table, parts = frames.with_parts(table, given, two_mode)
        if directed is not None:
            stated: direction.Direction | None = direction.stated(directed)
        else:
            stated = (
                None if two_mode else direction.of_type_column(table) or doubts.direction_of_origin(table)
            )
        built = build.from_edges(table, parts, nodes, stated, times, unobserved, two_mode, columns)
        told = doubts.mention_unused(table, parts.values(), [part for part in given if given[part] is None])
        passed = {"nodes": nodes, "columns": columns, "times": times, "unobserved": unobserved}
        settled = [name for name, own in passed.items() if own is not None]
        doubts.mention_lost(
            table, built, [*settled, *told, *(part for part in given if given[part] is False)]
        )
        ends = [frames.column(table, parts[end]) for end in frames.ENDS]
        if nodes is None:
            doubts.mention_phantoms(built.nodes.index, ends[:1] if two_mode else ends, "nodes")
        if columns is None and built.columns is not None:
            doubts.mention_phantoms(built.columns.index, ends[1:], "columns")
        return cls(*built)

    @classmethod
    def from_adjacency(
        cls,
        matrix: build.MatrixLike | Mapping[Hashable, build.MatrixLike],
        directed: bool | None = None,
        nodes: NodesLike | None = None,
        *,
        two_mode: bool = False,
        columns: NodesLike | None = None,
    ) -> "Network":
        """A network from a NumPy or SciPy matrix, a labelled frame or xarray, or a (T, N, N) series.

        Args:
            matrix: The values. 0 is a non-link, and NaN or a masked cell is an unobserved pair. A whole triangle of
                NaN mirrors the other, unless `directed`. A list of matrices, or a mapping from times to matrices, is a
                series, whose frames are matched by their labels. A node that one of them lacks is unobserved there.
            directed: Whether a link has a direction. By default a matrix is undirected if it is symmetric but for
                rounding.
            nodes: The node table, or the ids. It is matched to a frame's labels by id, and to an array's rows by
                position.
            two_mode: Whether the rows and the columns are different nodes. `nodes` is then the rows' table.
            columns: The table of a two-mode network's columns, like `nodes`.

        Returns:
            The network.

        Raises:
            NetModelsError: If the matrix does not hold numbers, is not square and not two-mode, is neither
                symmetric nor triangular though `directed=False`, or does not match `nodes`.

        Examples:
            >>> pn.Network.from_adjacency([[0, 1, 0], [1, 0, 1], [0, 1, 0]], nodes=["ann", "bo", "cy"])
            <Network: 3 nodes, 2 links, undirected>
            >>> pn.Network.from_adjacency([[1, 0, 1], [0, 1, float("nan")]], two_mode=True)
            <Network: 2 rows by 3 columns, 3 links, two-mode, 1 unobserved pair>
        """
        two_mode, found = build.is_two_mode(two_mode, columns), containers.unpacked(matrix)
        layered = containers.has_layers(matrix)
        if layered and isinstance(found, Mapping):
            labels, found = index_of(found), list(found.values())
        else:
            labels = None
        if snapshots.has_snapshots(found):
            parts = snapshots.from_matrices(found, directed, nodes, two_mode, columns)
        elif two_mode:
            parts = two_modes.from_matrix(found, nodes, columns)
        else:
            parts = build.from_adjacency(found, directed, nodes)
        if layered and parts.times is not None:
            parts = parts._replace(
                times=None, layers=(parts.times if labels is None else labels).rename("layer")
            )
        return cls(*parts)

    @classmethod
    def from_networkx(
        cls,
        graph: "nx.Graph | Sequence[nx.Graph] | Mapping[Hashable, nx.Graph]",
        *,
        two_mode: bool | None = None,
        value: str | bool | None = None,
        time: str | bool | None = None,
        layer: str | bool | None = None,
    ) -> "Network":
        """A network from a NetworkX graph, with its node attributes and its edges' `weight` and `time`.

        Args:
            graph: The graph, of NetworkX or igraph. A list of graphs, or a mapping from times to graphs, is a series
                on all their nodes. A node that one of them lacks is unobserved there.
            two_mode: If true, the rows are the nodes whose attribute `bipartite` is 0, and the columns are the
                others. By default such a graph is one set of nodes, with a warning that False turns off.
            value: Another attribute of the edges to take the values from, or False to leave them out.
            time: The same for the times.
            layer: The attribute that names each edge's relation, which makes a layer of each.

        Returns:
            The network.

        Raises:
            NetModelsError: If `graph` is no graph, its edges lack an attribute that was named, a two-mode graph
                does not mark its sides, or a series has both directed and undirected graphs.

        Examples:
            >>> import networkx as nx
            >>> pn.Network.from_networkx(nx.path_graph(4))
            <Network: 4 nodes, 3 links, undirected>
        """
        two_mode = None if two_mode is None else flag("two_mode", two_mode)
        given = {"value": value, "time": time, "layer": layer}
        if isinstance(graph, list | tuple | Mapping):
            return cls(*graphs.from_graphs(*snapshots.by_time(graph), two_mode, given))
        return cls(*graphs.from_networkx(graph, two_mode, given))

    def to_networkx(self) -> "nx.Graph":
        """A NetworkX graph with the node attributes, and values as `weight`. Times or layers make a multigraph.

        A two-mode graph is undirected, with the attribute `bipartite`. If a row and a column share an id, its nodes
        are `("row", id)` and `("column", id)`.

        Returns:
            A new graph, which is directed if the network is.

        Examples:
            >>> graph = pn.datasets.load("karate").to_networkx()
            >>> graph.number_of_edges(), graph.nodes[1]["club"]
            (78, 'Mr. Hi')
        """
        return graphs.to_networkx(parts_of(self), self.links, self.unobserved)

    @property
    def n_nodes(self) -> int:
        """The number of nodes, isolated ones included. Of a two-mode network, that of its rows."""
        return self._store.n_nodes

    @property
    def n_links(self) -> int:
        """The number of observed non-zero pairs, an undirected pair once, summed over times or layers."""
        return self._store.n_links

    @property
    def directed(self) -> bool:
        """Whether a link has a direction."""
        return self._store.directed

    @property
    def times(self) -> pd.Index | None:
        """The times of a series in order, or None for a single network."""
        return None if self._times is None else self._times.copy()

    @property
    def nodes(self) -> pd.DataFrame:
        """The node attributes, indexed by id."""
        return self._nodes.copy()

    @property
    def columns(self) -> pd.DataFrame | None:
        """The attributes of a two-mode network's columns, indexed by id, or None for a one-mode network."""
        return None if self._columns is None else self._columns.copy()

    @property
    def layers(self) -> pd.Index | None:
        """The names of the layers, or None for a network of one relation."""
        return None if self._layers is None else self._layers.copy()

    @property
    def citation(self) -> str | None:
        """Whom to credit, for a network from `pn.datasets`."""
        return self._citation

    @property
    def links(self) -> pd.DataFrame:
        """One row a link: source, target, any time or layer, and value."""
        links = label_pairs(self, self._store.links).assign(value=self._store.values.copy())
        links.attrs[doubts.ORIGIN] = doubts.origin_of(parts_of(self))
        return links

    @property
    def unobserved(self) -> pd.DataFrame:
        """One row an unobserved pair: source, target, and any time or layer."""
        return label_pairs(self, self._store.unobserved)

    def adjacency(self) -> sparse.sparray:
        """The values as a sparse array.

        Returns:
            An array of rows by columns, after any times or layers. Unobserved pairs are 0.

        Examples:
            >>> matrix = pn.datasets.load("karate").adjacency()
            >>> matrix.shape, matrix.nnz
            ((34, 34), 156)
        """
        store, (source, target, time) = self._store, self._store.links
        if slices_of(self) is None:
            return store.matrix(store.links, store.values)
        values, cells = store.values.copy(), np.stack([time, source, target])
        if not self.directed:
            values, cells = np.tile(values, 2), np.hstack([cells, cells[[0, 2, 1]]])
        return sparse.coo_array((values, tuple(cells)), shape=(store.n_slices, store.n_rows, store.n_columns))

    def hide(self, pairs: PairsLike) -> "Network":
        """Make some pairs unobserved, so that a fit does not see them.

        Args:
            pairs: Pairs of node ids, as a list of tuples or a frame of `source` and `target`. In a series each also
                names a time. One that names no layer is hidden in all.

        Returns:
            A copy in which these pairs are unobserved.

        Raises:
            NetModelsError: If a pair has an unknown id, time or layer.

        Examples:
            >>> pn.datasets.load("karate").hide([(1, 2), (1, 34)])
            <Network: 34 nodes, 77 links, undirected, 2 unobserved pairs>
        """
        found = locate_pairs(self, pairs, every_layer=True)
        if isinstance(pairs, pd.DataFrame) and slices_of(self) is None:
            doubts.mention_slices(pairs, "the pairs were hidden whatever it says")
        return with_store(self, self._store.hide(found))

    def hide_nodes(self, nodes: Any, times: Any = None, *, layers: Any = None) -> "Network":
        """Make some nodes absent, so that all their pairs are unobserved.

        Args:
            nodes: An id, or a list of them. In a two-mode network they are rows.
            times: For a series, the time or times at which they are absent. The default is all.
            layers: The layer or layers that they are absent from. The default is all.

        Returns:
            A copy that keeps the nodes, with their pairs unobserved.

        Raises:
            NetModelsError: If the network has no such node, time or layer.

        Examples:
            >>> pn.datasets.load("karate").hide_nodes([1])
            <Network: 34 nodes, 62 links, undirected, 33 unobserved pairs>
        """
        store, listed = self._store, one_or_many(self._nodes.index, nodes)
        absent = positions(self._nodes.index, listed, "node", "Use the ids in net.nodes.index.")
        when = list(range(store.n_slices))
        for given, known, index in ((times, self._times, time_index), (layers, self._layers, layer_index)):
            if given is not None:
                each = [given] if known is None else one_or_many(known, given)
                when = [index(self, one) for one in each]
        return with_store(
            self, store.hide(store.pairs_of(absent, absent if store.one_mode else absent[:0], when))
        )

    def binned(self, period: str | float) -> "Network":
        """A series with a snapshot for each period, in which the links' values are summed.

        Args:
            period: For dates, a pandas period such as "D", "W", "M" or "6h". For numbers, a width. A period
                is labelled by its start, and one with no event is an empty snapshot.

        Returns:
            The series of periods.

        Raises:
            NetModelsError: If the network is no series, or the period does not suit its times.

        Examples:
            >>> import pandas as pd
            >>> calls = pd.DataFrame({"source": ["ann", "ann", "bo"], "target": ["bo", "bo", "cy"], "time": [0, 3, 12]})
            >>> pn.Network.from_edges(calls, time="time").binned(10).links
              source target  time  value
            0    ann     bo     0      2
            1     bo     cy    10      1
        """
        if self._times is None:
            raise NetModelsError("This is a single network, with no times. Build a series with time=.")
        labels, place = periods(self._times, period)
        links, hidden = (
            pairs._replace(time=place[pairs.time]) for pairs in (self._store.links, self._store.unobserved)
        )
        store = replace(self._store.blank(), n_slices=len(labels)).with_links(links, self._store.values)
        # A link that was seen in a period stands, whatever else was missed.
        return with_parts(self, store=store.hide(hidden.take(store.value_at(hidden) == 0)), times=labels)

    def signs(self, neutral: float = 0) -> "Network":
        """Turn ratings into signs, or weights into plain links.

        Args:
            neutral: The value between positive and negative. A link of exactly this value is dropped, with a
                warning.

        Returns:
            A copy whose links are 1 where their value is above `neutral`, and -1 where it is below.

        Raises:
            NetModelsError: If `neutral` is not a finite number.

        Examples:
            >>> ratings = pn.Network.from_adjacency([[0, 5], [1, 0]])
            >>> ratings.signs(neutral=3).links.value.tolist()
            [1, -1]
        """
        if not isinstance(neutral, Real) or not abs(neutral) < 1e300:
            raise NetModelsError(f"neutral must be a finite number, not {shown(neutral)}.")
        neutral = float(neutral)
        signs = np.sign(self._store.values - neutral).astype(np.int64)
        if dropped := int((signs == 0).sum()):
            warn(f"Dropped {counted(dropped, 'link')} with the neutral value {neutral:g}.")
        return with_store(self, self._store.with_links(self._store.links, signs))

    def at(self, time: Hashable) -> "Network":
        """One snapshot of a series.

        Args:
            time: One of `net.times`.

        Returns:
            The snapshot as a single network, with all the nodes.

        Raises:
            NetModelsError: If the network is no series, or has no such time.

        Examples:
            >>> series = pn.Network.from_adjacency({2001: [[0, 1], [0, 0]], 2002: [[0, 1], [1, 0]]})
            >>> series.at(2002)
            <Network: 2 nodes, 2 links, directed>
        """
        index = time_index(self, time)
        return with_parts(self, store=self._store.between(index, index + 1), times=None)

    def layer(self, name: Hashable) -> "Network":
        """One layer of a network with several relations.

        Args:
            name: One of `net.layers`.

        Returns:
            The layer as a network of one relation, with all the nodes.

        Raises:
            NetModelsError: If the network has no such layer.

        Examples:
            >>> import pandas as pd
            >>> ties = pd.DataFrame({"source": ["ann", "bo"], "target": ["bo", "cy"], "kind": ["advice", "friend"]})
            >>> pn.Network.from_edges(ties, layer="kind").layer("advice")
            <Network: 3 nodes, 1 link, directed>
        """
        index = layer_index(self, name)
        return with_parts(self, store=self._store.between(index, index + 1), layers=None)

    def until(self, time: Hashable) -> "Network":
        """The first part of a series.

        Args:
            time: One of `net.times`.

        Returns:
            The series up to and including that time.

        Raises:
            NetModelsError: If the network is no series, or has no such time.

        Examples:
            >>> series = pn.Network.from_adjacency({2001: [[0, 1], [0, 0]], 2002: [[0, 1], [1, 0]]})
            >>> series.until(2001).times.tolist()
            [2001]
        """
        stop = time_index(self, time) + 1
        assert self._times is not None
        return with_parts(self, store=self._store.between(0, stop), times=self._times[:stop])

    def __repr__(self) -> str:
        return f"<Network: {describe(self)}>"


# The rest is for the package, which works on positions.


def store_of(net: Network) -> Store:
    return net._store


def ids_of(net: Network) -> pd.Index:
    return net._nodes.index


def target_ids_of(net: Network) -> pd.Index:
    """A two-mode network's columns, or else the nodes."""
    return ids_of(net) if net._columns is None else net._columns.index


def slices_of(net: Network) -> pd.Index | None:
    """The times or the layers, whose name says which."""
    return net._layers if net._times is None else net._times.rename("time")


def parts_of(net: Network) -> build.Parts:
    return build.Parts(
        net._store, net._nodes, net._times, net._citation, net._columns, net._layers, net._direction_note
    )


def direction_notes(net: Network) -> list[str]:
    """How it was decided whether the links are directed. A two-mode or a simulated network has no such note."""
    return [net._direction_note] if net._direction_note and net._columns is None else []


def with_parts(net: Network, **changes: Any) -> Network:
    return Network(*parts_of(net)._replace(**changes))


def with_store(net: Network, store: Store) -> Network:
    return with_parts(net, store=store)


def placed_in(net: Network, tables: Sequence[pd.DataFrame], places: Sequence[np.ndarray]) -> Network:
    """The network on other node tables, one for each mode, in which its nodes have these places."""
    old, (row, column) = net._store, (places[0], places[-1])
    links, hidden = (Pairs.of(row[p.source], column[p.target], p.time) for p in (old.links, old.unobserved))
    store = Store(len(tables[0]), len(tables[-1]), old.n_slices, old.directed, old.one_mode)
    store = store.hide(hidden).with_links(links, old.values)
    return with_parts(net, store=store, nodes=tables[0], columns=None if old.one_mode else tables[1])


def describe(net: Network) -> str:
    facts = [
        counted(net.n_nodes, "node"),
        counted(net.n_links, "link"),
        "directed" if net.directed else "undirected",
    ]
    if net._columns is not None:
        facts = [
            f"{counted(net.n_nodes, 'row')} by {counted(len(net._columns), 'column')}",
            facts[1],
            "two-mode",
        ]
    if (slices := slices_of(net)) is not None:
        facts.append(counted(len(slices), str(slices.name)))
    if hidden := net._store.n_unobserved:
        facts.append(counted(hidden, "unobserved pair"))
    return ", ".join(facts)


def same_network(net: Network, other: Network) -> bool:
    """Whether both have the same ids, in the same order, and the same pairs."""
    if net._store != other._store or (net._layers is None) != (other._layers is None):
        return False
    return ids_of(net).equals(ids_of(other)) and target_ids_of(net).equals(target_ids_of(other))


def locate_pairs(net: Network, pairs: PairsLike, every_layer: bool = False) -> Pairs:
    """With `every_layer`, a pair that names no layer stands for one in each."""
    slices = slices_of(net)
    third = None if slices is None else str(slices.name)
    # The ends of two-mode pairs may be headed like the ids of the two sides.
    sides = {"source": ids_of(net).name, "target": target_ids_of(net).name}
    headed = isinstance(pairs, pd.DataFrame) and len(set(sides.values()) & set(pairs.columns)) == 2
    named = sides if headed and not names.is_link_header(getattr(pairs, "columns", ())) else None
    ends = frames.pair_columns(pairs, third, named, every_layer and third == "layer")
    if net._columns is None:
        return locate(ends, ids_of(net), slices, "Pairs use the ids in net.nodes.index.")
    cure = "A pair is a row of net.nodes and then a column of net.columns."
    return locate(ends, ids_of(net), slices, cure, net._columns.index)


def label_pairs(net: Network, pairs: Pairs) -> pd.DataFrame:
    frame = pd.DataFrame({"source": ids_of(net)[pairs.source], "target": target_ids_of(net)[pairs.target]})
    slices = slices_of(net)
    return frame if slices is None else frame.assign(**{str(slices.name): slices[pairs.time]})


def time_index(net: Network, time: Hashable) -> int:
    if net._times is None:
        raise NetModelsError("This is a single network, with no times. Build a series with time=.")
    return int(positions(net._times, [time], "time", "Use one of those.")[0])


def layer_index(net: Network, name: Hashable) -> int:
    if net._layers is None:
        raise NetModelsError("This network has one relation, and no layers. Build one with layer=.")
    return int(positions(net._layers, [name], "layer", "Use one of those.")[0])
