"""Where to put the nodes. The same network and memberships always give the same picture."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

_STEPS, _ATTRACTION, _SPREADING_STEPS = 80, 6.0, 60


def corners(groups: int) -> np.ndarray:
    """A regular polygon on the unit circle, clockwise from the top. Two groups lie side by side."""
    angle = 2 * np.pi * np.arange(groups) / groups - (np.pi / 2 if groups == 2 else 0)
    return np.column_stack([np.sin(angle), np.cos(angle)]) * (groups > 1)


def neighbourhoods(adjacency: sparse.csr_array, labels: np.ndarray, most: int) -> np.ndarray:
    """Up to `most` nodes, by snowball from each group's best-connected node.

    A uniform sample of a large sparse network would have almost no links.
    """
    n, rng = len(labels), np.random.default_rng(0)
    if n <= most:
        return np.arange(n)
    by_degree, taken = np.argsort(-np.diff(adjacency.indptr), kind="stable"), np.zeros(n, bool)
    wave = by_degree[np.unique(labels[by_degree], return_index=True)[1]]
    while room := most - int(taken.sum()):
        if not len(wave):
            wave = by_degree[~taken[by_degree]][: 1 + most // 20]
        # Small waves keep one hub's neighbours from filling the picture.
        taken[rng.permutation(wave)[: min(room, 1 + most // 8)]] = True
        counts = np.bincount(adjacency[np.flatnonzero(taken)].indices, minlength=n) * ~taken
        wave = np.flatnonzero(counts >= (2 if (counts >= 2).sum() > most // 8 else 1))
    return np.flatnonzero(taken)


def pie_radius(nodes: int) -> float:
    """For a layout of radius 1: the pies cover about a quarter of it."""
    return min(0.075, 0.5 / np.sqrt(nodes))


def arrange(adjacency: sparse.csr_array, memberships: np.ndarray) -> np.ndarray:
    """Linked nodes in about the unit disc, with small components at its rim; the rest in rows beneath."""
    linked, gap = np.diff(adjacency.indptr) > 0, 2.3 * pie_radius(len(memberships))
    points, top = np.zeros((len(memberships), 2)), 0.0
    if linked.any():
        start = memberships[linked] @ corners(memberships.shape[1])
        points[linked] = _spread(_forces(adjacency[linked][:, linked], start), gap)
        top = points[linked, 1].min() - 0.08 - gap
    alone = np.flatnonzero(~linked)
    across = max(1, min(len(alone), int(2 / (1.2 * gap))))
    row, column = np.divmod(np.arange(len(alone)), across)
    grid = 1.2 * gap * np.column_stack([column - (across - 1) / 2, -row]) + [0, top]
    points[alone[np.argsort(memberships[alone].argmax(1), kind="stable")]] = grid
    return points


def _forces(adjacency: sparse.csr_array, start: np.ndarray) -> np.ndarray:
    """Fruchterman and Reingold's repulsion, against springs and a pull to the centre.

    NetworkX's layouts take many seconds at 1,000 nodes, and pile the hubs on top of each other. Dividing
    the springs by the degrees keeps hubs apart.
    """
    n, scale = len(start), sparse.diags_array(adjacency.sum(1) ** -0.5)
    springs = scale @ adjacency @ scale
    pull = springs.sum(1)[:, None]
    points = 0.5 * start + 0.15 * np.random.default_rng(0).standard_normal((n, 2))
    for limit in np.geomspace(0.2, 0.004, _STEPS):
        single = points.astype(np.float32)
        squares = np.square(single).sum(1) + np.float32(0.02 / n)
        near = single @ (-2 * single.T)
        near += squares
        near += squares[:, None]
        np.reciprocal(near, out=near)
        force = (points * near.sum(1)[:, None] - near @ single) / n - 0.5 * points
        force += _ATTRACTION * (springs @ points - pull * points)
        step = force / (1 + _ATTRACTION * pull)
        points += step * np.minimum(1, limit / np.maximum(np.hypot(*step.T), 1e-12))[:, None]
    points -= (points.min(0) + points.max(0)) / 2
    # A few distant components may not squeeze the rest.
    distance = np.hypot(*points.T)
    rim = max(np.quantile(distance, 0.95), 1e-9)
    return (
        points / np.maximum(rim, distance / (1 + 0.15 * np.tanh(np.maximum(distance / rim - 1, 0))))[:, None]
    )


def _spread(points: np.ndarray, gap: float) -> np.ndarray:
    """Push apart any two points that are closer than `gap`."""
    for _ in range(_SPREADING_STEPS):
        first, second = KDTree(points).query_pairs(gap, output_type="ndarray").T
        if not len(first):
            break
        offset = points[first] - points[second]
        distance = np.maximum(np.hypot(*offset.T), 1e-12)[:, None]
        push = 0.5 * offset / distance * (1.05 * gap - distance)
        np.add.at(points, first, push)
        np.add.at(points, second, -push)
    return points
