"""The network as the page shows it: what its script draws, and a still picture for paper."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from scipy import sparse

from ..network.network import slices_of
from ..numerics.subsets import evenly
from ..plots import layout, networks
from ..plots.facets import Drawn
from ..plots.inputs import Snapshot, sampled
from ..plots.style import plain, readable_on
from ..results.fit import Fit
from ..results.members import names_of
from .tables import text

_MOST_SLICES, _LINKS_IN_ALL, _LINKS_A_SLICE, _WEDGES = 100, 100_000, 12_000, 4
# Up to so many nodes each has its group's number, and beyond that each of so many groups has one.
_NUMBERED, _TAGS, _NAMES, _PARTNERS = 150, 20, 30, 3
# About the width and the height of a name, with some space.
_ROOM = (0.35, 0.14)
Json = dict[str, Any]


class Map(NamedTuple):
    """One layout for all the fits of a network, and all its times or layers."""

    fit: Fit
    scene: networks.Scene

    @classmethod
    def of(cls, fit: Fit) -> "Map":
        return cls(fit, networks.scene_of(Snapshot.of(fit, None), None, None, every_time=True))

    @property
    def by_side(self) -> list[Int[np.ndarray, " node"]]:
        """The nodes that are shown, by their places on their own side."""
        shot, nodes = Snapshot.of(self.fit, None), self.scene.nodes
        rows = len(shot.ids)
        return [nodes[nodes < rows], nodes[nodes >= rows] - rows][: len(shot.sides)]

    @property
    def names(self) -> list[object]:
        sides = zip(Snapshot.of(self.fit, None).sides, self.by_side, strict=True)
        return [name for shot, nodes in sides for name in names_of(self.fit, shot.side).iloc[nodes]]

    @property
    def total(self) -> int:
        return sum(len(side.ids) for side in Snapshot.of(self.fit, None).sides)

    @property
    def slices(self) -> list[int]:
        count = 1 if (names := slices_of(self.fit.network)) is None else len(names)
        return evenly(count, _MOST_SLICES).tolist()

    def drawing(self) -> Json:
        """What does not depend on the fit."""
        net, (x, y) = self.fit.network, self.scene.points.round(4).T.tolist()
        names, slices = slices_of(net), []
        most = min(_LINKS_A_SLICE, _LINKS_IN_ALL // len(self.slices))
        for time in self.slices:
            (ends, values), remark = networks.drawn_links(Snapshot(self.fit, time), self.scene, most)
            name = "" if names is None else text(names.astype(str)[time])
            negative = np.flatnonzero(values < 0).tolist()
            slices.append({"name": name, "ends": ends.T.tolist(), "negative": negative, "remark": remark})
        return {
            "names": list(map(text, self.names)),
            "x": x,
            "y": y,
            "radius": self.scene.radius,
            "slices": slices,
            "remark": sampled(len(x), self.total, "nodes"),
        }

    def groups_of(self, fit: Fit) -> Json:
        """The colours, and at each time each node's largest shares. Columns' groups are numbered on from the rows'."""
        sides = Snapshot.of(fit, None).sides
        times = self.slices if fit.network.times is not None else [0]
        return {
            "colours": [[to_hex(colour) for colour in side.colours] for side in sides],
            "pies": [self._pies(Snapshot(fit, time)) for time in times],
            "overview": _overview(fit) if len(self.scene.nodes) < self.total else None,
        }

    def _pies(self, shot: Snapshot) -> list[list[int]]:
        """For each node a group, its per cent, the next group, and so on."""
        pies, first = [], 0
        for side, nodes in zip(shot.sides, self.by_side, strict=True):
            shares = side.memberships[nodes]
            groups = np.argsort(-shares, axis=1, kind="stable")[:, :_WEDGES]
            parts = (
                np.stack([first + groups, np.take_along_axis(shares, groups, 1) * 100], -1)
                .round()
                .astype(int)
            )
            pies += [own[: max(np.count_nonzero(own[:, 1]), 1)].ravel().tolist() for own in parts]
            first += shares.shape[1]
        return pies

    def still(self) -> Drawn:
        """With the groups' numbers and the best connected nodes' names, for a reader with no colour and no mouse."""
        shots = Snapshot.layers(self.fit, None, None)
        drawn = networks.draw(shots, None, self.scene._replace(named=False))
        for shot, ax in zip(shots, np.ravel(np.asarray(drawn)), strict=True):
            self._number(shot, ax, each=len(shots) == 1 and len(self.scene.nodes) <= _NUMBERED)
            self._name(shot, ax)
        return drawn

    def _number(self, shot: Snapshot, ax: Axes, each: bool) -> None:
        style: Json = {"ha": "center", "va": "center_baseline", "zorder": 5, "in_layout": False}
        parts = np.split(self.scene.points, [len(self.by_side[0])])
        for side, nodes, points in zip(shot.sides, self.by_side, parts, strict=False):
            labels, colours = side.memberships[nodes].argmax(1), side.colours
            for (x, y), group in zip(points, labels, strict=True) if each else ():
                ax.text(x, y, str(group), color=readable_on(colours[group]), fontsize=7, **style)
            for group in () if each else np.unique(labels)[:_TAGS]:
                box = {"boxstyle": "circle", "facecolor": "white", "edgecolor": colours[group]}
                x, y = _middle(points[labels == group])
                ax.text(x, y, str(group), bbox=box, fontsize="small", **style)

    def _name(self, shot: Snapshot, ax: Axes) -> None:
        names = self.names
        degrees = np.bincount(networks.graph_of(shot).ends.ravel(), minlength=self.total)[self.scene.nodes]
        points, taken = self.scene.points, np.empty((0, 2))
        box = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 0.5}
        for node in np.argsort(-degrees, kind="stable")[: 8 * _NAMES]:
            if self.scene.named or (
                len(taken) < _NAMES and (np.abs(taken - points[node]) > _ROOM).any(1).all()
            ):
                taken, (x, y) = np.vstack([taken, points[node]]), points[node] - (0, 1.15 * self.scene.radius)
                style: Json = {"ha": "center", "va": "top", "fontsize": "x-small", "zorder": 4}
                ax.text(x, y, plain(names[node], 20), bbox=box, in_layout=False, **style)


def _middle(points: Float[np.ndarray, "node 2"]) -> Float[np.ndarray, " 2"]:
    """The point nearest the median, since a group may lie in a ring."""
    return points[np.square(points - np.median(points, 0)).sum(1).argmin()]


def _overview(fit: Fit) -> Json:
    """The groups as discs, each with its busiest ties."""
    shot = Snapshot.of(fit, None)
    firsts = np.cumsum([0, *(side.memberships.shape[1] for side in shot.sides)])
    labels = np.concatenate(
        [side.memberships.argmax(1) + first for side, first in zip(shot.sides, firsts, strict=False)]
    )
    groups, labels, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    ends = labels[networks.graph_of(shot).ends]
    ends = ends[ends[:, 0] != ends[:, 1]]
    ties = sparse.csr_array((np.ones(len(ends)), tuple(ends.T)), (len(groups),) * 2).toarray()
    ties += ties.T
    busiest = (ties >= np.sort(ties)[:, -min(_PARTNERS, len(groups)), None]) & (ties > 0)
    kept = busiest | busiest.T
    x, y = layout.arrange(sparse.csr_array(kept * 1.0), np.ones((len(groups), 1))).round(4).T.tolist()
    first, second = np.nonzero(np.triu(kept))
    largest = min(1.5 * layout.pie_radius(len(groups)) * (1 + (len(groups) <= _TAGS)), 0.2)
    return {
        "groups": groups.tolist(),
        "sizes": sizes.tolist(),
        "x": x,
        "y": y,
        "radii": (largest * np.maximum(np.sqrt(sizes / sizes.max()), 0.25)).round(4).tolist(),
        "ends": [first.tolist(), second.tolist()],
        "widths": (0.5 + 6 * np.sqrt(ties[first, second] / max(ties.max(), 1))).round(1).tolist(),
    }
