"""From a user's frames of new nodes and their links to positions, and from a model's answer back to a frame."""

import numpy as np
import pandas as pd

from ..errors import NetModelsError, counted, listing, one_of, warn
from ..network import Network, doubts, frames, names
from ..network.labels import NodesLike, PairsLike, are_in, hashable, index_of, node_table, positions, union
from ..network.network import (
    ids_of,
    label_pairs,
    locate_pairs,
    store_of,
    target_ids_of,
    with_parts,
    with_store,
)
from ..network.store import Pairs
from . import labelling
from .generative import Placing
from .interface import Arrivals
from .record import Record, result_of

_TYPES = "Check that known ids have the same type (text or number) as in fit.network."
_PLACED = ("memberships", "column_memberships", "positions")


def place(fit: Record, links: PairsLike | None, nodes: NodesLike | None, variable: str) -> pd.DataFrame:
    model, name, net = fit.model, type(fit.model).__name__, fit.network
    if net.times is not None:
        raise NetModelsError(
            "place takes a fit of a single network, and this is a series. Fit it again with the new nodes, "
            "and with net.hide_nodes for the times before they came."
        )
    if not isinstance(fit.model, Placing):
        raise NetModelsError(
            f"{name} has no prior for a node that it did not see. Fit it again with the new nodes."
        )
    one_of("variable", variable, [own for own in _PLACED if own in fit.variables])
    fitted, of_columns = store_of(net), variable == "column_memberships"
    frame, ignored = _frame(links, net.layers)
    if len(frame) and "value" not in frame:
        if model._links.real:
            raise NetModelsError("The fit is of real values. Give the new pairs' in a column named 'value'.")
        if (model._links.observed(fitted, fitted.links) != 1).any():
            warn(
                "The fit read its links' values, and each new link was read as 1. Give theirs in a column named "
                "'value'."
            )
        elif ignored is not None and (ignored.isna() | (ignored == 0)).any():
            warn(f"Ignored the column {ignored.name!r}, so every row is a link. Name it 'value', or drop it.")
    if fitted.one_mode:
        joined, ends = _joined(net, frame, nodes), ["source", "target"]
    else:
        joined, frame = _two_mode(net, frame, nodes, of_columns)
        ends = ["target" if of_columns else "source"]
    model._links.check(store_of(joined), name)
    known = fitted.n_columns if of_columns else fitted.n_rows
    ids = (target_ids_of if of_columns else ids_of)(joined)[known:]
    absent = frame[frame["value"] == 0] if "value" in frame else frame[:0]
    stated = are_in(ids, [node for end in ends for node in absent[end]])
    arrivals = Arrivals(joined, known, stated, of_columns)
    if model._links.complete_graph:
        arrivals = Arrivals(_listed_only(arrivals, frame), known, stated, of_columns)
    found = model._place(fit, arrivals, np.random.default_rng(fit.seed))[variable]
    return pd.DataFrame(found, ids, labelling.index(fit, result_of(fit).dims[variable][1:]))


def _frame(links: PairsLike | None, layers: pd.Index | None) -> tuple[pd.DataFrame, pd.Series | None]:
    """The links, and any column that may be values under another name.

    Any layers are by position, as a categorical that has them all.
    """
    if links is None or (isinstance(links, pd.DataFrame) and not len(links)):
        links = []
    given = frames.as_frame(links, 2 + (layers is not None))
    columns = frames.pair_columns(given, None if layers is None else "layer")
    for end in columns[:2]:
        hashable(end, "node ids")
    frame = pd.DataFrame({"source": index_of(columns[0]), "target": index_of(columns[1])}, given.index)
    if layers is not None:
        codes = positions(layers, columns[2], "layers", "Use one of those.")
        frame["layer"] = pd.Categorical(codes, range(len(layers)))
    else:
        doubts.mention_slices(given, "its links were merged")
    used = {column.name for column in columns}
    free = {name: column for name, column in given.items() if name not in used}
    if found := names.called(free, "value"):
        return frame.assign(value=frames.column(given, found[0]).to_numpy()), None
    return frame, free.get(doubts.unused(free, "value"))


def _table(
    known: pd.DataFrame, ends: list[pd.Series], nodes: NodesLike | None, hint: str = ""
) -> pd.DataFrame:
    """The known nodes and then the new ones."""
    ids = known.index
    table = node_table(union([end.dropna() for end in ends]) if nodes is None else nodes)
    old = are_in(table.index, ids)
    if old.all():
        raise NetModelsError(
            "There is no new node to place: the fit knows every id that was given. Give new nodes ids of their own, "
            f"which in a node table are its first column or its named index.{hint}"
        )
    if nodes is not None and 0 < old.sum() < len(ids):
        warn(f"The fit knows {listing(table.index[old])} already, so only the other nodes were placed.")
    new = table[~old]
    both = pd.concat([known, new.reindex(columns=new.columns.intersection(known.columns))])
    both.index = index_of([*ids, *new.index], ids.name)
    for name, kind in known.dtypes.items():
        # The order of the categories decides which is the baseline.
        if isinstance(kind, pd.CategoricalDtype) and both[name].dropna().isin(kind.categories).all():
            both[name] = both[name].astype(object).astype(kind)
    return both


def _built(net: Network, links: pd.DataFrame, nodes: pd.DataFrame, columns: pd.DataFrame | None) -> Network:
    value, layer = (name if name in links else None for name in ("value", "layer"))
    built = Network.from_edges(
        links,
        value=value,
        nodes=nodes,
        directed=net.directed,
        layer=layer,
        two_mode=columns is not None,
        columns=columns,
    )
    return with_parts(built, layers=net.layers)


def _joined(net: Network, links: pd.DataFrame, nodes: NodesLike | None) -> Network:
    """The known nodes and then the new ones, with only the pairs between the two."""
    ids = ids_of(net)
    joined = _built(net, links, _table(net.nodes, [links.source, links.target], nodes), None)
    store = store_of(joined)
    across = _crosses(store.links, len(ids))
    if nodes is None and store.n_links and not across.any():
        raise NetModelsError(f"No link joins a new node to a known one, such as {listing(ids, 3)}. {_TYPES}")
    _mention(label_pairs(joined, store.links.take(~across)))
    return with_store(joined, store.with_links(store.links.take(across), store.values[across]))


def _two_mode(
    net: Network, links: pd.DataFrame, nodes: NodesLike | None, of_columns: bool
) -> tuple[Network, pd.DataFrame]:
    """The same with new rows or new columns; and the pairs that were kept."""
    assert net.columns is not None
    order = slice(None, None, -1 if of_columns else 1)
    (own, others), (near, far) = [net.nodes, net.columns][order], [links.source, links.target][order]
    noun, other = ["row", "column"][order]
    hint = f" For new {other}s pass variable={'memberships' if of_columns else 'column_memberships'!r}."
    table = _table(own, [near], nodes, hint)
    # A missing id stays, to be refused by name.
    across = (~are_in(near, own.index) & are_in(far, others.index)) | near.isna() | far.isna()
    if len(links) and not across.any():
        raise NetModelsError(
            f"No link joins a new {noun} to a known {other}, such as {listing(others.index, 3)}. A source is a row, "
            f"and a target a column. {_TYPES}"
        )
    _mention(links[~across], f"that do not join a new {noun} to a known {other}")
    rows, columns = [table, others][order]
    return _built(net, links[across], rows, columns), links[across]


def _mention(left: pd.DataFrame, why: str = "between two new nodes or two known ones") -> None:
    if len(left):
        warn(
            f"Left out {counted(len(left), 'link')} {why}, which only a new fit can "
            f"use: {listing(zip(left.source.tolist(), left.target.tolist(), strict=True), 3)}. {_TYPES}"
        )


def _listed_only(arrivals: Arrivals, links: pd.DataFrame) -> Network:
    """Where every pair has a value, one that is not listed is unobserved, and not 0."""
    joined, store = arrivals.joined, store_of(arrivals.joined)
    if joined.layers is not None:
        links = links.assign(layer=joined.layers[links.layer.cat.codes])
    listed, pairs = store.blank().with_links(locate_pairs(joined, links)), arrivals.pairs()
    return with_store(joined, store.hide(pairs.take(~listed.is_link(pairs))))


def _crosses(pairs: Pairs, known: int) -> np.ndarray:
    return (pairs.source < known) != (pairs.target < known)
