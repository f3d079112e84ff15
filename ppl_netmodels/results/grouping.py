"""The sizes of a fit's groups, and what to say of those that no node is in."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from ..errors import listing
from ..inference.align import ROWS, sides_of
from .record import Record, result_of

# An empty group has less than these shares of every node, and of all the membership.
_SHARE_OF_A_NODE, _SHARE_OF_ALL = 0.25, 0.05
#: With more groups than this a summary has no table by group, but for the sizes of the largest.
MOST_SHOWN = 20
_LARGEST = 10
_ONE_LEFT = (
    "Either the network has no groups, or its links are too few to outweigh the priors. Leave groups out to see "
    "whether a search finds any."
)

Shares = Float[np.ndarray, "node group"]


def _by_side(fit: Record) -> dict[str, Shares]:
    """Each side's memberships, under what its groups are called."""
    means = result_of(fit).means
    sides = sides_of(means)
    names = [
        "Group" if len(sides) == 1 else "Row group" if side == ROWS else "Column group" for side in sides
    ]
    tables = (means[side.memberships] for side in sides)
    return {name: table.reshape(-1, table.shape[-1]) for name, table in zip(names, tables, strict=True)}


def _counts(shares: Shares) -> np.ndarray:
    return np.bincount(shares.argmax(1), minlength=shares.shape[1])


def tables(fit: Record) -> list[tuple[str, pd.DataFrame]]:
    found = []
    for name, shares in _by_side(fit).items():
        sizes = pd.DataFrame({"size": shares.sum(0), "nodes": _counts(shares)}).rename_axis("group")
        caption = f"{name}s (size is the sum of memberships; nodes are counted by most likely group)"
        if len(sizes) > MOST_SHOWN:
            caption += f": the {_LARGEST} largest of {len(sizes):,}, whose median size is {sizes['size'].median():,.0f}"
        found.append((caption, sizes if len(sizes) <= MOST_SHOWN else sizes.head(_LARGEST)))
    return found


def _unlabelled(shares: Shares) -> tuple[np.ndarray, np.ndarray]:
    """The groups that are no node's most likely one: those that are empty, and those that are not."""
    slight, none = (shares.max(0) < _SHARE_OF_A_NODE) & (shares.mean(0) < _SHARE_OF_ALL), _counts(shares) == 0
    return np.flatnonzero(none & slight), np.flatnonzero(none & ~slight)


def _subject(name: str, groups: np.ndarray) -> str:
    return f"{name} {groups[0]} is" if len(groups) == 1 else f"{name}s {listing(groups, 10)} are"


def notices(fit: Record) -> list[str]:
    return [
        f"{_subject(name, empty)} empty: no node has more than a slight share. "
        + (_ONE_LEFT if (left := shares.shape[1] - len(empty)) == 1 else f"The data may support only {left}.")
        for name, shares in _by_side(fit).items()
        if len(empty := _unlabelled(shares)[0]) and not fit.model._has_spare_groups
    ]


def remarks(fit: Record) -> list[str]:
    return [
        f"{_subject(name, minor)} no node's most likely group, but with {shares[:, minor].sum(1).mean():.0%} of all "
        f"the membership and up to {shares[:, minor].max():.0%} of one node's. Read memberships, since labels hides "
        "that. pn.select says how many groups the data support."
        for name, shares in _by_side(fit).items()
        if len(minor := _unlabelled(shares)[1])
    ]
