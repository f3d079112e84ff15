"""What every parser produces, and how its direction is settled."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import NetModelsError, counted, warn
from ...network import Network


class Request(NamedTuple):
    """What the caller asks of a parser."""

    most_nodes: int
    value: str | None

    def allow(self, n_nodes: int) -> int:
        """The node count, if it is within the limit."""
        if n_nodes > self.most_nodes:
            raise NetModelsError(
                f"It declares {n_nodes:,} nodes, and the limit is {self.most_nodes:,}. "
                "Correct the count, or save the links as an edge list."
            )
        if n_nodes == 0:
            raise NetModelsError("It has no nodes. Export the network again.")
        return n_nodes


class Draft(NamedTuple):
    """A parsed file. The ends of links are positions in `nodes`."""

    nodes: pd.DataFrame
    source: Any
    target: Any
    values: Any = None
    mutual: Any = False  # Whether a link is undirected: one flag for all, or one each.
    matrix: bool = False  # A matrix states no direction, and holds an undirected link twice.
    times: Any = None


def to_network(draft: Draft, directed: bool | None) -> Network:
    links = pd.DataFrame({"source": draft.source, "target": draft.target}, dtype=np.int64)
    if draft.values is not None:
        links["value"] = np.asarray(draft.values, float)
    if draft.times is not None:
        links["time"] = draft.times
    mutual = np.broadcast_to(np.asarray(draft.mutual, bool), len(links))
    if draft.matrix:
        links, directed = _from_matrix(links, directed)
    else:
        if directed is None:
            directed = not (mutual.all() if len(links) else draft.mutual is True)
            if directed and mutual.any():
                warn(
                    f"The file mixes directed links with {counted(int(mutual.sum()), 'undirected link')}, "
                    "each read as a link both ways. Pass directed=False to ignore direction."
                )
        if directed:
            links = pd.concat([links, _reversed(links[mutual & (links.source != links.target)])])
    ids = draft.nodes.index
    links = links.assign(source=ids[links.source.to_numpy()], target=ids[links.target.to_numpy()])
    value, time = (name if name in links else None for name in ("value", "time"))
    return Network.from_edges(links, value=value, time=time, nodes=draft.nodes, directed=directed)


def _reversed(links: pd.DataFrame) -> pd.DataFrame:
    return links.assign(source=links.target, target=links.source)


def _from_matrix(cells: pd.DataFrame, directed: bool | None) -> tuple[pd.DataFrame, bool]:
    if directed:
        return cells, True
    if "value" in cells:
        cells = cells[cells.value != 0]
    above, below = cells[cells.source < cells.target], cells[cells.source > cells.target]
    if len(above) == len(below) and np.array_equal(_sorted(above), _sorted(_reversed(below)), equal_nan=True):
        return cells[cells.source <= cells.target], False
    if directed is not None and len(above) and len(below):
        raise NetModelsError(
            "directed=False needs a symmetric or a triangular matrix. Pass directed=True, "
            "or make it symmetric first."
        )
    return cells, directed is None


def _sorted(cells: pd.DataFrame) -> np.ndarray:
    return cells.sort_values(list(cells.columns)).to_numpy(float)
