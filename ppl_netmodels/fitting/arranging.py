"""Bringing the groups of draws into line with each other, and into the order of their sizes."""

from functools import partial

import numpy as np

from ..inference import align
from ..inference.factors import Draws, LabelDraws, Point, Posterior, Values, means, stored
from ..results.generative import Deriving, Generative
from ..results.interface import Data

# Up to this many numbers, labels are held like any other draws, as rows of memberships.
_MOST_EXPANDED = 2e7


def by_size(model: Generative, posterior: Posterior, data: Data, counted: Posterior) -> Posterior:
    """By the sizes in `counted`, which may leave out some chains."""
    for side in align.sides_of(model._variables):
        order = align.by_size(counted[side.memberships].mean())
        if (np.diff(order) < 0).any() or isinstance(model, Deriving):
            reorder = partial(model._reorder, order=order, constants=data.constants, side=side)
            posterior = {name: factor.map(partial(reorder, name)) for name, factor in posterior.items()}
    return posterior


def with_derived(model: Generative, posterior: Posterior, data: Data) -> Posterior:
    """Adds the functions of the global variables, draw by draw, or of their point estimates."""
    if not isinstance(model, Deriving):
        return posterior
    at_means = model._derived(means(posterior), data)
    if (shape := stored(posterior)) is None:
        return posterior | {name: Point(value) for name, value in at_means.items()}
    drawn = {name: factor.values for name, factor in posterior.items() if isinstance(factor, Draws)}
    rows = [
        model._derived({name: v[index] for name, v in drawn.items()}, data) for index in np.ndindex(shape)
    ]
    return posterior | {
        n: Draws(np.reshape([row[n] for row in rows], shape + v.shape)) for n, v in at_means.items()
    }


def aligned(model: Generative, data: Data, draws: Values, target: Values) -> Posterior:
    """Draws of shape (chain, draw, ...), brought into line with each other, on each side by itself."""
    if "labels" in draws and "memberships" not in draws:
        return _aligned_labels(model, data, draws, target)
    shape = draws["memberships"].shape[:2]
    flat = {
        n: a.reshape(shape[0] * shape[1], *a.shape[2:]) for n, a in draws.items() if n in model._variables
    }
    flat = model._orient(flat, target)
    for side in align.sides_of(model._variables):
        permute = partial(model._reorder, constants=data.constants, side=side)
        # In the order of size already, which spares `by_size` a copy of the draws.
        flat = align.relabel(flat, permute, target[side.memberships], largest_first=True, side=side)
    return {name: Draws(flat[name].reshape(draws[name].shape)) for name in model._variables if name in flat}


def _aligned_labels(model: Generative, data: Data, draws: Values, target: Values) -> Posterior:
    moved, held = {name: draws[name].copy() for name in model._variables if name in draws}, Posterior()
    for side in align.sides_of(model._variables):
        labels, near = draws[side.labels].copy(), target[side.memberships]
        near = near.reshape(-1, near.shape[-1])
        orders = align.label_orders(labels.reshape(-1, len(near)), near).reshape(*labels.shape[:2], -1)
        for index in np.ndindex(labels.shape[:2]):
            labels[index] = np.argsort(orders[index])[labels[index]]
            for name, array in moved.items():
                array[index] = model._reorder(name, array[index], orders[index], data.constants, side)
        rows = np.eye(near.shape[1])
        small = labels.size * len(rows) <= _MOST_EXPANDED
        held[side.memberships] = Draws(rows[labels]) if small else LabelDraws(labels, rows)
    return held | {name: Draws(array) for name, array in moved.items()}
