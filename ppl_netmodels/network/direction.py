"""Whether links have a direction, where nobody has said: one rule for lists and one for matrices."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from ..errors import NetModelsError, flag, warn
from . import names
from .store import Pairs, Store

Values = Float[np.ndarray, " pair"]
# By chance, so many links all run upwards in one list of a million.
_LEAST_LINKS = 20
# A few steps of single precision. A file or a frame no longer shows the precision that its values were made in.
_ROUNDING = 1e-6
_CURES = {
    True: "If they have no direction, pass directed=False (to the command, --undirected).",
    False: "If they have a direction, pass directed=True (to the command, --directed).",
}


class Direction(NamedTuple):
    """Whether links are directed, and a note that tells the user how that was decided.

    If `mirrored`, each undirected link was given both ways, and must count once.
    """

    directed: bool
    note: str
    mirrored: bool = False


def stated(directed: bool, by: str = "the user") -> Direction:
    """The direction that the user, a file or another source has given."""
    directed = flag("directed", directed)
    return Direction(directed, f"The links are {'' if directed else 'un'}directed, as {by} states.")


def _inferred(directed: bool, reason: str, mirrored: bool = False) -> Direction:
    note = f"The links were read as {'' if directed else 'un'}directed, since {reason}. {_CURES[directed]}"
    return Direction(directed, note, mirrored)


def of_type_column(table: pd.DataFrame) -> Direction | None:
    """The direction in Gephi's column Type, if the table has one."""
    for name, column in table.items():
        # A column of other words shows that at its top, which spares reading the rest.
        if names.plain(name) != "type" or not _kinds(column.iloc[:100]) <= {"directed", "undirected"}:
            continue
        kinds = _kinds(column)
        if kinds == {"directed", "undirected"}:
            raise NetModelsError(
                f"The column {name!r} mixes directed and undirected links. Pass directed=True or directed=False."
            )
        if kinds in ({"directed"}, {"undirected"}):
            return stated(kinds == {"directed"}, f"the column {name!r}")
    return None


def _kinds(column: pd.Series) -> set[str]:
    return {cell.strip().lower() for cell in column.dropna().astype(str).unique()} - {""}


def of_list(ids: pd.Index, pairs: Pairs, values: Values | None, layered: bool = False) -> Direction:
    """The direction that a list of links shows. `pairs` has positions in `ids`, and a NaN value is unobserved."""
    blank = Store.empty(len(ids), True, 1 + int(pairs.time.max(initial=0)))
    linked, half_seen = pairs.source != pairs.target, np.zeros(1, bool)
    if values is not None:
        linked &= np.abs(values) > 0
        if (unknown := np.isnan(values)).any():
            # A link whose reverse is missing may or may not be returned, so it is left out of the evidence.
            half_seen = linked & blank.hide(pairs.take(unknown).turned()).is_unobserved(pairs)
            linked &= ~half_seen
    links = pairs.take(linked)
    flat = _merged(links)
    distinct = blank.with_links(flat)
    if distinct.n_links < _LEAST_LINKS:
        return _inferred(True, "they are too few to show otherwise")
    n_returned = _n_returned(blank, flat, distinct.n_links)
    if n_returned == distinct.n_links and _is_symmetric(
        blank, links, None if values is None else values[linked]
    ):
        return _inferred(False, "each is listed both ways, with equal values", mirrored=True)
    if not n_returned and not half_seen.any() and _run_upwards(ids, links):
        return _inferred(False, "each runs from the lower id to the higher")
    if n_returned and (not layered or _n_returned(blank, links, blank.with_links(links).n_links)):
        return _inferred(True, "some go both ways, and others one way or with unequal values")
    return _never_returned()


def of_matrix(blank: Store, cells: Pairs, values: Values | None, directed: bool | None) -> Direction:
    """The direction of a matrix with these non-zero cells. `blank` is a directed store of its shape."""
    if directed is not None and flag("directed", directed):
        return stated(True)
    symmetric = _is_symmetric(blank, cells, values)
    above, below = (cells.source < cells.target).sum(), (cells.source > cells.target).sum()
    if directed is not None:
        if above and below and not symmetric:
            raise NetModelsError(
                "directed=False needs a symmetric or a triangular matrix. Pass directed=True, "
                "or make it symmetric first, for example with np.maximum(matrix, matrix.T)."
            )
        return stated(False)._replace(mirrored=symmetric)
    if symmetric:
        return _inferred(False, "the matrix is symmetric", mirrored=True)
    if not (above and below):
        distinct = blank.with_links(_merged(cells.take(cells.source != cells.target)))
        if distinct.n_links >= _LEAST_LINKS:
            return _never_returned()
    return Direction(True, "The links were read as directed, since the matrix is not symmetric.")


def each_once(pairs: Pairs, values: Values | None) -> tuple[Pairs, Values | None]:
    """Of pairs that are given both ways, one way. A missing value stays, whichever way it has."""
    keep = pairs.source <= pairs.target
    if values is None:
        return pairs.take(keep), None
    keep |= np.isnan(values)
    return pairs.take(keep), values[keep]


def mirror_images(store: Store, links: Pairs, values: Values) -> Bool[np.ndarray, " link"]:
    """Which links of an undirected list only state another from its other end.

    If any pair's values differ between its two ways, each way is a flow of its own, and no link is marked.
    """
    blank = Store.empty(store.n_nodes, True, store.n_slices)
    twice = blank.with_links(links).is_link(links.turned())
    return twice & (links.source > links.target) & _is_symmetric(blank, links.take(twice), values[twice])


def _merged(links: Pairs) -> Pairs:
    """The links in one slice. A pair at many times is no further evidence, and a link may be returned later."""
    return links._replace(time=np.zeros(1, np.int64))


def _never_returned() -> Direction:
    warn(
        "No link is returned, as when each undirected link is given once. The links were read as directed. "
        f"{_CURES[True]} directed=True turns this warning off."
    )
    return _inferred(True, "nothing states otherwise, though none is returned")


def _n_returned(blank: Store, links: Pairs, n_distinct: int) -> int:
    """How many of the distinct links have their reverse among them."""
    return 2 * (n_distinct - Store.empty(blank.n_nodes, False, blank.n_slices).with_links(links).n_links)


def _is_symmetric(blank: Store, pairs: Pairs, values: Values | None) -> bool:
    """Whether each pair's total equals that of its reverse, but for rounding. Counts must be equal."""
    halves = []
    for own in (pairs, pairs.turned()):
        above = own.source < own.target
        if values is None:
            halves.append(blank.with_links(own.take(above)))
        else:
            hidden = blank.hide(own.take(above & np.isnan(values)))
            halves.append(hidden.with_links(own.take(above), values[above]))
    upper, lower = halves
    if upper == lower:
        return True
    both = np.concatenate([upper.values, -lower.values])
    if _are_counts(both) or not all(map(np.array_equal, upper.unobserved, lower.unobserved)):
        return False
    gaps = blank.with_links(Pairs.joined(upper.links, lower.links), both)
    # A value near 0 has the rounding error of the typical values that it was computed from.
    sizes = np.abs(upper.value_at(gaps.links)) + np.median(np.abs(both))
    return bool((np.abs(gaps.values) <= _ROUNDING * sizes).all())


def _are_counts(values: Values) -> bool:
    """Whether all are whole numbers, and not merely too large for their precision to hold a fraction."""
    largest = np.abs(values).max(initial=0)
    if largest >= 2**53 or (values != np.round(values)).any():
        return False
    return bool(largest < 2**23 or (values != values.astype(np.float32)).any())


def _run_upwards(ids: pd.Index, links: Pairs) -> bool:
    """Whether each source precedes its target: in the order of `ids`, or in one in which programs sort them."""
    if (links.source < links.target).all():
        return True
    first = [ids[end[:_LEAST_LINKS]].tolist() for end in (links.source, links.target)]
    keys: list[Callable[[Any], Any]] = [lambda node: node, float, str, _natural]
    for key in keys:
        try:
            # The first links rule out most orders, which spares sorting the ids.
            if all(key(source) < key(target) for source, target in zip(*first, strict=True)):
                keyed = list(map(key, ids.tolist()))
                rank = np.argsort(sorted(range(len(ids)), key=keyed.__getitem__))
                if (rank[links.source] < rank[links.target]).all():
                    return True
        except (TypeError, ValueError, ArithmeticError):  # these ids have no such order
            continue
    return False


def _natural(node: object) -> list[str | int]:
    """A key that ignores case, and puts n2 before n10."""
    parts = re.split(r"(\d+)", str(node).casefold())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]
