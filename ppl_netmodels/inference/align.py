"""Undoing label switching: a permutation of the groups for each draw, chain or fit."""

from collections.abc import Callable, Container
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from .factors import Values

GROUP_DIMS = ("group", "from_group", "to_group")


class Side(NamedTuple):
    """The names that belong to one set of nodes with groups of its own. A one-mode network has only the rows."""

    memberships: str
    labels: str
    node: str
    group_dims: tuple[str, ...]


ROWS = Side("memberships", "labels", "node", GROUP_DIMS)
COLUMNS = Side("column_memberships", "column_labels", "column", ("column_group",))


def sides_of(names: Container[str]) -> tuple[Side, ...]:
    """The modes, rows and perhaps columns, that have a variable among these names."""
    return (ROWS, COLUMNS) if COLUMNS.memberships in names or COLUMNS.labels in names else (ROWS,)


def is_local(dims: tuple[str, ...]) -> bool:
    """Whether a variable has a value for each node."""
    return ROWS.node in dims or COLUMNS.node in dims


#: From a variable's name, its array and an order of the groups to the reordered array.
Permute = Callable[[str, np.ndarray, np.ndarray], np.ndarray]


def matching(memberships: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The order of the groups that brings `memberships` closest to `target`, in squared distance."""
    from scipy.optimize import linear_sum_assignment

    groups = target.shape[-1]
    return linear_sum_assignment(target.reshape(-1, groups).T @ memberships.reshape(-1, groups), True)[1]


def by_size(memberships: np.ndarray) -> np.ndarray:
    """The order that puts the largest group first."""
    return np.argsort(-memberships.reshape(-1, memberships.shape[-1]).sum(0), kind="stable")


def reorder(array: np.ndarray, dims: tuple[str, ...], order: np.ndarray, side: Side = ROWS) -> np.ndarray:
    """An array that ends in `dims`, with one side's groups in a new order."""
    for axis, dim in enumerate(dims):
        array = np.take(array, order, axis - len(dims)) if dim in side.group_dims else array
    return array


def relabel(
    draws: Values, permute: Permute, target: np.ndarray, largest_first: bool = False, side: Side = ROWS
) -> Values:
    """Draws with a leading axis, each permuted to match the mean of the aligned draws.

    The mean and the permutations are found in turn, beginning with the memberships in `target`.
    """
    memberships, orders = draws[side.memberships], np.empty(0, int)
    for _ in range(10):
        previous, orders = orders, np.array([matching(draw, target) for draw in memberships])
        if np.array_equal(previous, orders):
            break
        matched = (m[..., order] for m, order in zip(memberships, orders, strict=True))
        target = sum(matched, np.zeros(target.shape)) / len(orders)
    orders = orders[:, by_size(target)] if largest_first else orders
    # Filled in place, since the draws may be most of the memory.
    moved = {name: np.empty(array.shape, array.dtype) for name, array in draws.items()}
    for name, array in draws.items():
        for index, order in enumerate(orders):
            moved[name][index] = permute(name, array[index], order)
    return moved


def label_orders(
    labels: Int[np.ndarray, "draw node"], target: Float[np.ndarray, "node group"]
) -> Int[np.ndarray, "draw group"]:
    """The permutations that `relabel` would find, for draws that are too many to expand into memberships."""
    from scipy.optimize import linear_sum_assignment

    (n, groups), orders = target.shape, np.empty(0, int)
    for _ in range(10):
        previous, orders, total = orders, np.empty((len(labels), groups), int), np.zeros(n * groups)
        columns, places = np.ascontiguousarray(target.T), groups * np.arange(n)
        for order, draw in zip(orders, labels, strict=True):
            draw = draw.astype(np.intp)
            overlaps = [np.bincount(draw, column, groups) for column in columns]
            order[:] = linear_sum_assignment(overlaps, True)[1]
            total[places + np.argsort(order)[draw]] += 1
        if np.array_equal(previous, orders):
            break
        target = total.reshape(n, groups) / len(labels)
    return orders
