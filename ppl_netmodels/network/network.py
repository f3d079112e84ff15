"""The immutable, sparse, labelled network."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import NetModelsError, counted, warn
from . import build, graphs, snapshots
from .labels import NodesLike, PairsLike, locate, pair_columns, positions
from .store import Pairs, Store
from .times import periods

if TYPE_CHECKING:
    import networkx as nx


class Network:
    """A network, or a series of networks on the same nodes.

    Build one with `from_edges`, `from_adjacency`, `from_networkx` or `pn.read_network`. It never changes,
    and holds only its links and its unobserved pairs: every other pair is an observed non-link.
    """

    def __init__(
        self, store: Store, nodes: pd.DataFrame, times: pd.Index | None, citation: str | None = None
    ) -> None:
        if not isinstance(store, Store):
            raise NetModelsError("Build a Network with from_edges, from_adjacency or from_networkx.")
        self._store, self._nodes, self._times, self._citation = store, nodes, times, citation

    @classmethod
    def from_edges(
        cls,
        table: pd.DataFrame,
        source: str = "source",
        target: str = "target",
        value: str | None = None,
        time: str | None = None,
        nodes: pd.DataFrame | None = None,
        directed: bool = True,
        times: Iterable[Hashable] | None = None,
        unobserved: PairsLike | None = None,
    ) -> "Network":
        """A network from a frame with one link a row.

        Args:
            table: The links.
            source: The column of senders.
            target: The column of receivers.
            value: The column of values. A repeated link's are summed, 0 is a non-link and NaN an
                unobserved pair. Without it every link counts once.
            time: The column of times, which makes a series.
            nodes: Attributes, with the ids in the first column or in a named index. It sets the order of
                the nodes, and may list some with no link. Without it the ids are sorted.
            directed: Whether a link has a direction.
            times: Further times, for snapshots with no link. If the times are text, a list of them all
                also sets their order.
            unobserved: Pairs whose value is unknown.
        """
        return cls(*build.from_edges(table, source, target, value, time, nodes, directed, times, unobserved))

    @classmethod
    def from_adjacency(
        cls,
        matrix: build.MatrixLike | Mapping[Hashable, build.MatrixLike],
        directed: bool | None = None,
        nodes: NodesLike | None = None,
    ) -> "Network":
        """A network from a NumPy or SciPy matrix, a labelled frame, or a (T, N, N) series.

        NaN (or a masked cell) is an unobserved pair. With `directed=None` a symmetric matrix is undirected.
        `nodes` is matched to a frame's labels by id, and to an array's rows by position.
        A list of matrices, or a mapping from times to matrices, is a series. Frames are matched by their labels.
        """
        if snapshots.has_snapshots(matrix):
            return cls(*snapshots.from_matrices(matrix, directed, nodes))  # type: ignore[arg-type]
        return cls(*build.from_adjacency(matrix, directed, nodes))

    @classmethod
    def from_networkx(cls, graph: "nx.Graph | Sequence[nx.Graph] | Mapping[Hashable, nx.Graph]") -> "Network":
        """A network from a NetworkX graph, with its node attributes and its edges' `weight` and `time`.

        A list of graphs, or a mapping from times to graphs, is a series on all their nodes.
        """
        if isinstance(graph, list | tuple | Mapping):
            return cls(*graphs.from_graphs(*snapshots.by_time(graph)))
        return cls(*graphs.from_networkx(graph))

    def to_networkx(self) -> "nx.Graph":
        """A NetworkX graph with the node attributes, and values as `weight`. A series is a multigraph."""
        return graphs.to_networkx(self.nodes, self.links, self.unobserved, self.times, self.directed)

    @property
    def n_nodes(self) -> int:
        """The number of nodes, isolated ones included."""
        return self._store.n_nodes

    @property
    def n_links(self) -> int:
        """The number of observed non-zero pairs, an undirected pair once, summed over time."""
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
    def citation(self) -> str | None:
        """Whom to credit, for a network from `pn.datasets`."""
        return self._citation

    @property
    def links(self) -> pd.DataFrame:
        """One row a link: source, target, time (for a series) and value."""
        return label_pairs(self, self._store.links).assign(value=self._store.values.copy())

    @property
    def unobserved(self) -> pd.DataFrame:
        """One row an unobserved pair: source, target and time (for a series)."""
        return label_pairs(self, self._store.unobserved)

    def adjacency(self) -> sparse.sparray:
        """The values as a sparse (N, N) array, or (T, N, N) for a series. Unobserved pairs are 0."""
        store, (source, target, time) = self._store, self._store.links
        if self._times is None:
            return store.matrix(store.links, store.values)
        values, cells = store.values.copy(), np.stack([time, source, target])
        if not self.directed:
            values, cells = np.tile(values, 2), np.hstack([cells, cells[[0, 2, 1]]])
        return sparse.coo_array((values, tuple(cells)), shape=(store.n_times, self.n_nodes, self.n_nodes))

    def hide(self, pairs: PairsLike) -> "Network":
        """A copy in which these pairs are unobserved."""
        return with_store(self, self._store.hide(locate_pairs(self, pairs)))

    def hide_nodes(self, nodes: Any, times: Any = None) -> "Network":
        """A copy in which these nodes are absent: all their pairs are unobserved, at these times or at all."""
        store, listed = self._store, [nodes] if np.isscalar(nodes) else list(nodes)
        absent = positions(self._nodes.index, listed, "node", "Use the ids in net.nodes.index.")
        when = (
            range(store.n_times)
            if times is None
            else [
                time_index(self, t)
                for t in (times if np.iterable(times) and not isinstance(times, str) else [times])
            ]
        )
        own, other, time = (
            grid.ravel() for grid in np.meshgrid(absent, np.arange(self.n_nodes), np.array(when, int))
        )
        return with_store(
            self, store.hide(Pairs.of(np.append(own, other), np.append(other, own), np.tile(time, 2)))
        )

    def binned(self, period: str | float) -> "Network":
        """A series with a snapshot for each period, in which the links' values are summed.

        Args:
            period: For dates, a pandas period such as "D", "W", "M" or "6h". For numbers, a width. A period
                is labelled by its start, and one with no event is an empty snapshot.
        """
        if self._times is None:
            raise NetModelsError("This is a single network, with no times. Build a series with time=.")
        labels, place = periods(self._times, period)
        links, hidden = (
            pairs._replace(time=place[pairs.time]) for pairs in (self._store.links, self._store.unobserved)
        )
        store = Store.empty(self.n_nodes, self.directed, len(labels)).with_links(links, self._store.values)
        # A link that was seen in a period stands, whatever else was missed.
        return Network(
            store.hide(hidden.take(store.value_at(hidden) == 0)), self._nodes, labels, self._citation
        )

    def signs(self, neutral: float = 0) -> "Network":
        """A copy whose links are 1 where their value is above `neutral`, and -1 where it is below.

        This turns ratings into signs, and weights into plain links. A link of exactly `neutral` is dropped.
        """
        signs = np.sign(self._store.values - neutral).astype(np.int64)
        if dropped := int((signs == 0).sum()):
            warn(f"Dropped {counted(dropped, 'link')} with the neutral value {neutral:g}.")
        return with_store(self, self._store.with_links(self._store.links, signs))

    def at(self, time: Hashable) -> "Network":
        """One snapshot of a series, as a single network."""
        index = time_index(self, time)
        return Network(self._store.between(index, index + 1), self._nodes, None, self._citation)

    def until(self, time: Hashable) -> "Network":
        """The series up to and including a time."""
        stop = time_index(self, time) + 1
        assert self._times is not None
        return Network(self._store.between(0, stop), self._nodes, self._times[:stop], self._citation)

    def __repr__(self) -> str:
        return f"<Network: {describe(self)}>"


# The rest is for the package, which works on positions.


def store_of(net: Network) -> Store:
    return net._store


def ids_of(net: Network) -> pd.Index:
    return net._nodes.index


def with_store(net: Network, store: Store) -> Network:
    return Network(store, net._nodes, net._times, net._citation)


def describe(net: Network) -> str:
    facts = [
        counted(net.n_nodes, "node"),
        counted(net.n_links, "link"),
        "directed" if net.directed else "undirected",
    ]
    if net._times is not None:
        facts.append(counted(len(net._times), "time"))
    if hidden := net._store.n_unobserved:
        facts.append(counted(hidden, "unobserved pair"))
    return ", ".join(facts)


def same_network(net: Network, other: Network) -> bool:
    """Whether both have the same ids, in the same order, and the same pairs."""
    return net._store == other._store and ids_of(net).equals(ids_of(other))


def locate_pairs(net: Network, pairs: PairsLike) -> Pairs:
    columns = pair_columns(pairs, net._times is not None)
    return locate(columns, ids_of(net), net._times, "Pairs use the ids in net.nodes.index.")


def label_pairs(net: Network, pairs: Pairs) -> pd.DataFrame:
    frame = pd.DataFrame({"source": ids_of(net)[pairs.source], "target": ids_of(net)[pairs.target]})
    return frame if net._times is None else frame.assign(time=net._times[pairs.time])


def time_index(net: Network, time: Hashable) -> int:
    if net._times is None:
        raise NetModelsError("This is a single network, with no times. Build a series with time=.")
    return int(positions(net._times, [time], "time", "Use one of those.")[0])
