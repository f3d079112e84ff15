"""What every parser produces, and how its direction is settled."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import NetModelsError, counted, listing, warn
from ...network import Network, direction
from ...network.layers import layered
from ...network.network import with_parts
from ...network.store import Pairs, Store
from .words import choose, distinct, node_frame

_MOST_UNLISTED = 500_000


class Request(NamedTuple):
    """What the caller asks of a parser."""

    most_nodes: int
    value: str | None
    two_mode: bool | None = None
    layer: str | bool | None = None
    valued: bool = True

    def relations(self, names: Sequence[str], kind: str) -> dict[str, int]:
        """The places of the relations to read, by name: all of them, unless `layer` or `value` picks one."""
        for option, wanted in (("layer", self.layer), ("value", self.value)):
            if isinstance(wanted, str):
                place = choose(names, wanted, kind, option)
                return {names[place]: place}
        if self.layer is False and len(names) > 1:
            raise NetModelsError(
                f"It holds {len(names):,} {kind}: {listing(names, 20)}. Choose one with layer=, or leave that out."
            )
        return {name: place for place, name in enumerate(distinct(names))}

    def is_two_mode(self, sign: str | None) -> bool:
        """`sign` is what shows that the rows cannot be the columns, if anything does."""
        if sign and self.two_mode is False:
            raise NetModelsError(f"It holds two-mode data ({sign}). Leave two_mode=False out.")
        return bool(sign or self.two_mode)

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

    def allow_unlisted(self, n_nodes: int, listed: int) -> None:
        """Where each node costs Python objects, a slip in the count must not take all memory."""
        if n_nodes - listed > _MOST_UNLISTED:
            raise NetModelsError(
                f"It declares {n_nodes:,} nodes, but names only {listed:,}. Correct the count."
            )


class Draft(NamedTuple):
    """One relation of a file. The ends of links are positions in `nodes`, but targets in any `columns`."""

    nodes: pd.DataFrame
    source: Any
    target: Any
    values: Any = None
    mutual: Any = False  # Whether a link is undirected: one flag for all, one each, or None if unstated.
    matrix: bool = False  # A matrix states no direction, and holds an undirected link twice.
    times: Any = None
    columns: pd.DataFrame | None = None


def to_network(drafts: dict[str, Draft], directed: bool | None, request: Request) -> Network:
    """Several relations are layers, and so is a single one if layers were asked for."""
    nets = [_relation(draft if request.valued else _unvalued(draft), directed) for draft in drafts.values()]
    if len(nets) == 1 and request.layer is not True:
        return nets[0]
    stated = zip(drafts.items(), nets, strict=True)
    mutual = [
        name for (name, draft), net in stated if net.n_links and np.any(draft.mutual) and not net.directed
    ]
    if mutual and any(net.directed for net in nets):
        warn(
            f"Some layers are directed, so each undirected link of {listing(mutual)} was read as a link both "
            "ways. Pass directed=False to ignore direction."
        )
    return layered(dict(zip(node_frame(list(drafts)).index, nets, strict=True)))


def _unvalued(draft: Draft) -> Draft:
    """A matrix keeps its non-links and its unobserved pairs."""
    return draft if draft.values is None else draft._replace(values=np.abs(np.sign(draft.values)))


def _relation(draft: Draft, directed: bool | None) -> Network:
    links = pd.DataFrame({"source": draft.source, "target": draft.target}, dtype=np.int64)
    if draft.values is not None:
        links["value"] = np.asarray(draft.values, float)
    if draft.times is not None:
        links["time"] = draft.times
    mutual = np.broadcast_to(np.asarray(draft.mutual, bool), len(links))
    note = None
    if draft.columns is not None:
        # Here only half of a symmetric matrix is mutual.
        links, directed = pd.concat([links, _reversed(links[mutual & (links.source != links.target)])]), True
    elif draft.matrix:
        links, (directed, note, _) = _from_matrix(links, len(draft.nodes), directed)
    elif draft.mutual is not None:
        if directed is None:
            directed = not (mutual.all() if len(links) else draft.mutual is True)
            note = direction.stated(directed, "the file or its format").note
            if directed and mutual.any():
                warn(
                    f"The file mixes directed links with {counted(int(mutual.sum()), 'undirected link')}, "
                    "each read as a link both ways. Pass directed=False to ignore direction."
                )
        if directed:
            links = pd.concat([links, _reversed(links[mutual & (links.source != links.target)])])
    ids, targets = draft.nodes.index, (draft.nodes if draft.columns is None else draft.columns).index
    links = links.assign(source=ids[links.source.to_numpy()], target=targets[links.target.to_numpy()])
    value, time = (name if name in links else None for name in ("value", "time"))
    sides: dict[str, Any] = {"two_mode": draft.columns is not None, "columns": draft.columns}
    net = Network.from_edges(links, value=value, time=time, nodes=draft.nodes, directed=directed, **sides)
    return with_parts(net, direction_note=note) if note else net


def _reversed(links: pd.DataFrame) -> pd.DataFrame:
    return links.assign(source=links.target, target=links.source)


def _from_matrix(
    cells: pd.DataFrame, n_nodes: int, directed: bool | None
) -> tuple[pd.DataFrame, direction.Direction]:
    """The cells that are links, an undirected one once, and their direction."""
    cells = cells[cells.value != 0] if "value" in cells else cells
    values = cells.value.to_numpy() if "value" in cells else None
    found = direction.of_matrix(
        Store.empty(n_nodes, True), Pairs.of(cells.source, cells.target), values, directed
    )
    return cells[cells.source <= cells.target] if found.mirrored else cells, found
