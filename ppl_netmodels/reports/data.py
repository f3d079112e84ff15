"""What the report says about the network itself."""

import numpy as np
import pandas as pd

from ..errors import counted, listing
from ..network import Network
from ..network.network import describe, direction_notes, store_of
from ..network.store import Store
from ..results.text import Summary


def _degrees(store: Store) -> str:
    sides = {"node": np.bincount(np.concatenate(store.links[:2]), minlength=store.n_nodes)}
    if not store.one_mode:
        sides = {
            "row": np.bincount(store.links.source, minlength=store.n_rows),
            "column": np.bincount(store.links.target, minlength=store.n_columns),
        }
    return " ".join(
        f"The median {noun} is in {counted(int(np.median(degree)), 'link')} and the best connected in "
        f"{degree.max():,}. {noun.capitalize()}s with no link: {np.sum(degree == 0):,}."
        for noun, degree in sides.items()
    )


def of_network(net: Network, complete: bool) -> Summary:
    """If `complete`, the fits read 0 as a value like any other."""
    store = store_of(net)
    parts: list[str | tuple[str, pd.DataFrame]] = [*direction_notes(net)]
    if complete:
        values = np.pad(store.values, (0, store.n_observed - store.n_links))
        parts.append(
            f"The observed pairs' values run from {values.min():g} to {values.max():g}, with a mean of "
            f"{values.mean():.3g} and a standard deviation of {values.std():.3g}."
        )
    else:
        density = 100 * net.n_links / max(store.n_observed, 1)
        parts.append(f"Of the observed pairs, {density:.3g}% are linked. {_degrees(store)}")
        if (store.values != 1).any():
            parts.append(f"The links' values run from {store.values.min():g} to {store.values.max():g}.")
    if net.times is not None:
        first, last = net.times.astype(str)[[0, -1]]
        parts.append(f"The times run from {first} to {last}. Figures and tables of nodes show the last.")
    if len(net.nodes.columns):
        parts.append(f"{'Node' if store.one_mode else 'Row'} attributes: {listing(net.nodes.columns, 20)}.")
    if net.columns is not None and len(net.columns.columns):
        parts.append(f"Column attributes: {listing(net.columns.columns, 20)}.")
    if net.layers is not None:
        counts = {"links": store.links, "unobserved": store.unobserved}
        table = {name: np.bincount(pairs.time, minlength=store.n_slices) for name, pairs in counts.items()}
        parts.append(("Layers", pd.DataFrame(table, net.layers)))
    if net.citation:
        parts.append(f"Source: {net.citation}")
    return Summary(describe(net), parts)
