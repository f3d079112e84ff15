"""The end of a fit, which places any isolates and undoes the overfitting of one case-control sample.

Positions move away from the non-links that were drawn and towards those that were not, so the fit predicts too
many links and its bound is too high. Short runs on new samples err in different ways, and their average errs
little (Polyak and Juditsky, 1992). The coefficients, the size of the map and the bound then come from samples
that no node has seen.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count, islice

import jax
import numpy as np

from ...inference import cavi
from ...network.store import Store
from ...results.interface import Data
from . import controls, pairs
from .listed import ListedUpdates
from .updates import PositionState, PositionUpdates
from .variational import Free

# Longer runs would overfit their own samples.
_SWEEPS = 5
_DISCARDED, _AVERAGED, _UNSEEN = 4, 10, 3
_MOST_SWEEPS, _TOLERANCE = 100, 1e-7
_PLACING_SWEEPS = 40


def _samples(store: Store, design: controls.Design, stream: int) -> Iterator[controls.Sample]:
    """Endless samples of controls, the same for every seed and number of groups so that bounds can be compared."""
    return (controls.sample(store, design, np.random.default_rng([stream, index])) for index in count())


def unseen(store: Store, design: controls.Design) -> Iterator[controls.Sample]:
    """The held-out samples of controls, to which no single node's position is fitted."""
    return islice(_samples(store, design, 2), _UNSEEN)


def with_isolates(ascent: PositionUpdates | ListedUpdates, run: cavi.Run) -> cavi.Run:
    """Move the isolates from a draw of their prior, with the other nodes held. The bound stays that of the others.

    One Gaussian cannot surround the map, so isolates that were fitted with the rest would press it together.
    """
    joint = replace(ascent.joint if isinstance(ascent, ListedUpdates) else ascent, placing=np.array(True))
    point = run.state.point
    drawn = np.random.default_rng(0).normal(0, joint.isolate_variance**0.5, point.positions.mean.shape)
    positions = point.positions._replace(mean=np.where(joint.isolated, drawn, point.positions.mean))
    placing = replace(ascent, joint=joint) if isinstance(ascent, ListedUpdates) else joint
    state = run.state._replace(point=point._replace(positions=positions))
    return run._replace(state=_climb(placing, state, _PLACING_SWEEPS, _TOLERANCE))


def corrected(
    shared: tuple[PositionUpdates | ListedUpdates, Data, controls.Design], run: cavi.Run
) -> cavi.Run:
    """Continue `run` over new samples of controls. Its trace gains one entry, the bound on held-out samples."""
    ascent, data, design = shared

    def on(sample: controls.Sample, rigid: bool = False) -> cavi.Ascent:
        joint = replace(ascent.joint if isinstance(ascent, ListedUpdates) else ascent, rigid=np.array(rigid))
        given = data.store, data.constants, sample, bool(joint.effects)
        if isinstance(ascent, ListedUpdates):
            return ListedUpdates(joint, pairs.listed(*given))
        return replace(joint, slots=pairs.lay_out(*given, len(joint.present)))

    state, points = run.state, []
    for sample in islice(_samples(data.store, design, 1), _DISCARDED + _AVERAGED):
        state = _climb(on(sample), state, _SWEEPS, 0.0)
        points.append(state.point)
    state, ends = state._replace(point=_average(points[_DISCARDED:])), []
    for sample in unseen(data.store, design):
        state = _climb(on(sample, rigid=True), state, _MOST_SWEEPS, _TOLERANCE)
        ends.append((state.point, state.bound))
    points, bounds = map(list, zip(*ends, strict=True))
    trace = np.append(run.trace, np.mean(bounds))
    return cavi.Run(state._replace(point=_average(points)), trace, run.converged)


def _climb(ascent: cavi.Ascent, state: PositionState, sweeps: int, tol: float) -> PositionState:
    return cavi.climb(ascent, cavi.Run(state.afresh(), np.array([-np.inf]), False), sweeps, tol).state


def _average(points: list[Free]) -> Free:
    return jax.tree.map(lambda *arrays: np.mean(arrays, 0), *points)
