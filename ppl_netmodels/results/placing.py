"""From a user's frames of new nodes and their links to positions, and from a model's answer back to a frame."""

import numpy as np
import pandas as pd

from ..errors import NetModelsError, counted, listing, one_of, warn
from ..network import Network
from ..network.labels import NodesLike, PairsLike, index_of, node_table, pair_columns, union
from ..network.network import ids_of, label_pairs, store_of, with_store
from ..network.store import Pairs
from . import labelling
from .interface import Arrivals
from .record import Record, result_of
from .story import story_of

_TYPES = "Check that known ids have the same type (text or number) as in fit.network."


def place(fit: Record, links: PairsLike | None, nodes: NodesLike | None, variable: str) -> pd.DataFrame:
    story, name, known = story_of(fit.model), type(fit.model).__name__, fit.network.n_nodes
    if fit.network.times is not None:
        raise NetModelsError(
            "place takes a fit of a single network, and this is a series. Fit it again with the new nodes, "
            "and with net.hide_nodes for the times before they came."
        )
    if story.place is None:
        raise NetModelsError(
            f"{name} has no prior for a node that it did not see. Fit it again with the new nodes."
        )
    one_of("variable", variable, [own for own in ("memberships", "positions") if own in fit.variables])
    fitted = store_of(fit.network)
    frame = _frame(links, bool((story.links.observed(fitted, fitted.links) != 1).any()))
    joined = _joined(fit.network, frame, nodes)
    story.links.check(store_of(joined), name)
    absent = frame[frame["value"] == 0] if "value" in frame else frame[:0]
    stated = ids_of(joined)[known:].isin([*absent.source, *absent.target])
    found = story.place(fit, Arrivals(joined, known, stated), np.random.default_rng(fit.seed))[variable]
    return pd.DataFrame(
        found, ids_of(joined)[known:], labelling.index(fit, result_of(fit).dims[variable][1:])
    )


def _frame(links: PairsLike | None, valued: bool) -> pd.DataFrame:
    """`valued` says that the fit read its own links' values."""
    if links is None or (isinstance(links, pd.DataFrame) and not len(links)):
        links = []
    frame = pd.concat(pair_columns(links), axis=1, keys=["source", "target"])
    if isinstance(links, pd.DataFrame) and "value" in links.columns:
        return frame.assign(value=links["value"].to_numpy())
    if valued and len(frame):
        warn(
            "The fit read its links' values, and each new link was read as 1. Give theirs in a column named 'value'."
        )
    return frame


def _joined(net: Network, links: pd.DataFrame, nodes: NodesLike | None) -> Network:
    """The known nodes and then the new ones, with only the pairs between the two."""
    ids = ids_of(net)
    table = node_table(union([links.source.dropna(), links.target.dropna()]) if nodes is None else nodes)
    old = table.index.isin(ids)
    if old.all():
        raise NetModelsError(
            "There is no new node to place: the fit knows every id that was given. Give new nodes ids of their own, "
            "which in a node table are its first column or its named index."
        )
    if nodes is not None and 0 < old.sum() < len(ids):
        warn(f"The fit knows {listing(table.index[old])} already, so only the other nodes were placed.")
    new = table[~old]
    both = pd.concat([net.nodes, new.reindex(columns=new.columns.intersection(net.nodes.columns))])
    both.index = index_of([*ids, *new.index], ids.name)
    value = "value" if "value" in links else None
    joined = Network.from_edges(links, value=value, nodes=both, directed=net.directed)
    store = store_of(joined)
    across = _crosses(store.links, len(ids))
    if nodes is None and store.n_links and not across.any():
        raise NetModelsError(f"No link joins a new node to a known one, such as {listing(ids, 3)}. {_TYPES}")
    if len(left := label_pairs(joined, store.links.take(~across))):
        warn(
            f"Left out {counted(len(left), 'link')} between two new nodes or two known ones, which only a new fit can "
            f"use: {listing(zip(left.source.tolist(), left.target.tolist(), strict=True), 3)}. {_TYPES}"
        )
    return with_store(joined, store.with_links(store.links.take(across), store.values[across]))


def _crosses(pairs: Pairs, known: int) -> np.ndarray:
    return (pairs.source < known) != (pairs.target < known)
