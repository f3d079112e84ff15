"""Jumps between the modes that NUTS chains have found.

Two modes mostly differ in a few coordinates, such as those of one clique. A route has a Gaussian for those in each
mode. Between NUTS steps some candidates are drawn from the two, and one of them or the present point is chosen by
importance weight. That is iterated sampling and resampling (Andrieu, Doucet and Holenstein, 2010), and it is exact.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, islice
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jaxtyping import Float, Int
from numpyro.infer.hmc import HMCState
from scipy.special import logsumexp, softmax

from ..numerics.precision import float64, to_device, to_host
from . import align
from .chains import Record, stacked, strongly_typed
from .compiled import Compiled
from .factors import Values
from .nuts import Nuts, moved_to
from .program import Program, Sites

Points = Float[np.ndarray, "point coordinate"]

_EVERY, _CANDIDATES, _TRIALS, _LEAST_DRAWS, _MOST_PAIRS = 10, 24, 12, 40, 10
_SIZES = (6, 10, 16, 24, 36, 54, 80)
# A route on which a smaller share of the jumps would cross is not worth its cost.
_LEAST_RATE = 0.02


class Route(NamedTuple):
    """A proposal for jumps between two modes: a Gaussian in each, over some unconstrained coordinates."""

    coordinates: Int[np.ndarray, " size"]
    means: Float[np.ndarray, "2 size"]
    roots: Float[np.ndarray, "2 size size"]
    whiteners: Float[np.ndarray, "2 size size"]

    @classmethod
    def between(cls, ends: Sequence[Points], coordinates: Int[np.ndarray, " size"]) -> "Route":
        size, roots = len(coordinates), []
        for end in ends:
            covariance = np.atleast_2d(np.cov(end[:, coordinates].T))
            shrunk = len(end) * covariance + size * np.diag(np.diag(covariance) + 1e-9)
            roots.append(np.linalg.cholesky(shrunk / (len(end) + size)))
        means = np.array([end[:, coordinates].mean(0) for end in ends])
        return cls(coordinates, means, np.array(roots), np.linalg.inv(roots))

    def candidates(
        self,
        point: Float[np.ndarray, " coordinate"],
        ends: Int[np.ndarray, " point"],
        rng: np.random.Generator,
    ) -> Points:
        """The point itself, and then a copy of it with a draw from each of these ends."""
        points = np.tile(point, (1 + len(ends), 1))
        noise = rng.standard_normal((len(ends), len(self.coordinates), 1))
        points[1:, self.coordinates] = self.means[ends] + (self.roots[ends] @ noise)[..., 0]
        return points

    def log_density(self, points: Points) -> Float[np.ndarray, " point"]:
        """The log density of the even mixture of the two Gaussians, up to a constant."""
        scores = (points[:, self.coordinates] - self.means[:, None]) @ self.whiteners.swapaxes(1, 2)
        volumes = np.log(np.diagonal(self.roots, 0, 1, 2)).sum(1, keepdims=True)
        return np.logaddexp(*(-np.square(scores).sum(2) / 2 - volumes))


@Compiled
def _potentials(
    program: Program, like: Sites, points: Float[Array, "point coordinate"]
) -> Float[Array, " point"]:
    return jax.lax.map(lambda point: program.potential(ravel_pytree(like)[1](point)), points)


@Compiled
def _moved(program: Program, state: HMCState, point: Float[Array, " coordinate"]) -> HMCState:
    return strongly_typed(moved_to(program, state, ravel_pytree(state.z)[1](point)))


def _log_weights(program: Program, like: Sites, route: Route, points: Points) -> Float[np.ndarray, " point"]:
    potentials = np.nan_to_num(np.array(_potentials(program, like, points)), nan=np.inf)
    return -potentials - route.log_density(points)


@dataclass(frozen=True, eq=False)
class Jumping:
    """NUTS, with a jump on one of the routes every few steps."""

    nuts: Nuts
    routes: tuple[Route, ...]
    sweeps: int = 1

    def begin(self, values: Values, seed: int) -> HMCState:
        return self.nuts.begin(values, seed)

    def advance(self, state: HMCState, steps: int) -> tuple[HMCState, Record]:
        rows = []
        while steps:
            if not (since := int(state.i) % _EVERY):
                state = self._jump(state)
            state, row = self.nuts.advance(state, taken := min(steps, _EVERY - since))
            rows.append(row)
            steps -= taken
        return state, stacked(rows, np.concatenate)

    def _jump(self, state: HMCState) -> HMCState:
        program, rng = to_device(self.nuts.program), np.random.default_rng(state.rng_key)
        route, ends = self.routes[rng.integers(len(self.routes))], rng.integers(2, size=_CANDIDATES)
        points = route.candidates(np.concatenate([z.ravel() for z in jax.tree.leaves(state.z)]), ends, rng)
        chosen = rng.choice(len(points), p=softmax(_log_weights(program, state.z, route, points)))
        return to_host(_moved(program, to_device(state), points[chosen])) if chosen else state


def learn(
    nuts: Nuts,
    like: HMCState,
    draws: Values,
    visited: Int[np.ndarray, "chain draw"],
    rng: np.random.Generator,
) -> tuple[Route, ...]:
    """A route for each two modes between which one works. `draws` are as the chains made them, not aligned."""
    modes = sorted(_positions_by_mode(draws, visited), key=lambda mode: -len(mode[1]))
    pairs = ((one, other) for (a, one), (b, other) in combinations(modes, 2) if a != b)
    with float64():
        program = to_device(nuts.program)
        tried = [_best(program, like.z, ends, rng) for ends in islice(pairs, _MOST_PAIRS)]
    return tuple(route for rate, route in tried if rate >= _LEAST_RATE)


def _positions_by_mode(draws: Values, visited: Int[np.ndarray, "chain draw"]) -> Iterator[tuple[int, Points]]:
    """The positions in each mode. Chains that number its groups differently are far apart, and are not pooled."""
    for mode in np.unique(visited):
        chains = [chain for chain, of_chain in enumerate(visited == mode) if of_chain.any()]
        means = [draws["memberships"][chain, visited[chain] == mode].mean(0) for chain in chains]
        orders = [tuple(align.matching(mean, means[0])) for mean in means]
        for order in dict.fromkeys(orders):
            alike = [chain for chain, of_chain in zip(chains, orders, strict=True) if of_chain == order]
            if len(points := draws["unconstrained"][alike][visited[alike] == mode]) >= _LEAST_DRAWS:
                yield mode, points


def _best(
    program: Program, like: Sites, ends: Sequence[Points], rng: np.random.Generator
) -> tuple[float, Route]:
    """The route that would be crossed most often, and that rate. Routes take the coordinates that differ most."""
    (one, other), spreads = ends, [end.std(0) + 1e-9 for end in ends]
    distances = np.abs(one.mean(0) - other.mean(0)) * np.sqrt(2) / np.hypot(*spreads)
    ranked = np.argsort(-distances - np.abs(np.log(spreads[0] / spreads[1])))
    sizes = sorted({min(size, len(ranked)) for size in _SIZES})
    routes = [Route.between(ends, ranked[:size]) for size in sizes]

    def rate(route: Route) -> float:
        chances = []
        for trial in range(2 * _TRIALS):
            here = trial % 2
            points = route.candidates(rng.choice(ends[here]), np.full(_CANDIDATES, 1 - here), rng)
            logs = _log_weights(program, like, route, points)
            away = logsumexp(logs[1:])
            chances.append(np.exp(away - np.logaddexp(away, logs[0] + np.log(_CANDIDATES))))
        return float(np.mean(chances))

    return max(((rate(route), route) for route in routes), key=lambda pair: pair[0])
