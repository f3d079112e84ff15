"""What every parser is asked and what it produces, and how that becomes a network."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ...errors import NetModelsError, counted, listing, suggestion, warn
from ...network import Network, direction
from ...network.layers import layered
from ...network.network import with_parts
from ..files import MOST_NODES
from .words import distinct, is_count, node_frame

_MOST_UNLISTED = 500_000


class Request(NamedTuple):
    """What the caller asks of a parser."""

    value: str | None
    two_mode: bool | None = None
    layer: str | bool | None = None
    valued: bool = True

    def relations(self, names: Sequence[str], kind: str) -> dict[str, int]:
        """The places of the relations to read, by name: all, unless `layer` or `value` names or numbers one."""
        option, wanted = ("layer", self.layer) if isinstance(self.layer, str) else ("value", self.value)
        if wanted is None and self.layer is False and len(names) > 1:
            raise NetModelsError(f"It holds the {kind} {listing(names, 20)}. Choose one with layer=.")
        if wanted is None or (len(names) == 1 and wanted in ("weight", "value")):
            return {name: place for place, name in enumerate(distinct(names))}
        places = [place for place, name in enumerate(names) if name.lower() == wanted.lower()]
        places = places if len(places) == 1 else [int(wanted) - 1 if is_count(wanted) else -1]
        if not 0 <= places[0] < len(names):
            raise NetModelsError(f"{option}={wanted!r} names none of its {kind}. {suggestion(wanted, names)}")
        return {names[places[0]]: places[0]}

    def is_two_mode(self, sign: str | None) -> bool:
        """`sign` is what shows that the rows cannot be the columns, if anything does."""
        if sign and self.two_mode is False:
            raise NetModelsError(f"It holds two-mode data ({sign}). Leave two_mode=False out.")
        return bool(sign or self.two_mode)

    def allow(self, n_nodes: int, listed: int | None = None) -> int:
        """The node count, if it is within the limit. Where the nodes are `listed`, each costs Python objects."""
        if n_nodes > MOST_NODES or (listed is not None and n_nodes - listed > _MOST_UNLISTED):
            but = f"the limit is {MOST_NODES:,}" if n_nodes > MOST_NODES else f"it names only {listed:,}"
            raise NetModelsError(f"It declares {n_nodes:,} nodes, but {but}. Correct the count.")
        if n_nodes == 0:
            raise NetModelsError("It has no nodes. Export the network again.")
        return n_nodes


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
    nets = {name: _relation(draft, directed, request.valued) for name, draft in drafts.items()}
    if len(nets) == 1 and request.layer is not True:
        return nets.popitem()[1]
    mutual = [name for name, draft in drafts.items() if len(draft.source) and np.all(draft.mutual)]
    if mutual and directed is None and len({net.directed for net in nets.values()}) > 1:
        _mention_mixing(f"the undirected layers {listing(mutual)}")
    return layered(dict(zip(node_frame(list(nets)).index, nets.values(), strict=True)))


def _mention_mixing(what: str) -> None:
    warn(f"Beside directed links, {what} became links both ways. Pass directed=False to ignore direction.")


def _relation(draft: Draft, directed: bool | None, valued: bool) -> Network:
    links = pd.DataFrame({"source": draft.source, "target": draft.target}, dtype=np.int64)
    if draft.values is not None:
        # Without its values, a matrix keeps its non-links and its unobserved pairs.
        links["value"] = np.asarray(draft.values if valued else np.abs(np.sign(draft.values)), float)
    if draft.matrix and draft.columns is None:
        cells = links.get("value", np.ones(len(links))), (links.source, links.target)
        matrix = sparse.coo_array(cells, shape=(len(draft.nodes),) * 2)
        return Network.from_adjacency(matrix, directed, draft.nodes)
    links = links if draft.times is None else links.assign(time=draft.times.array)
    mutual, note = np.broadcast_to(np.asarray(draft.mutual, bool), len(links)), None
    if draft.columns is None and draft.mutual is not None and directed is None:
        directed = not (mutual.all() if len(links) else draft.mutual is True)
        note = direction.stated(directed, "the file or its format").note
        if directed and mutual.any():
            _mention_mixing(counted(int(mutual.sum()), "undirected link"))
    # In two modes, only half of a symmetric matrix is mutual.
    if directed or draft.columns is not None:
        back = links[mutual & (links.source != links.target)]
        links = pd.concat([links, back.assign(source=back.target, target=back.source)])
    ids, targets = draft.nodes.index, (draft.nodes if draft.columns is None else draft.columns).index
    links = links.assign(source=ids[links.source.to_numpy()], target=targets[links.target.to_numpy()])
    given: dict[str, Any] = {name: name for name in links} | {"nodes": draft.nodes, "columns": draft.columns}
    net = Network.from_edges(links, **given, directed=directed, two_mode=draft.columns is not None)
    return with_parts(net, direction_note=note) if note else net
