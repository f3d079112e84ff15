"""Where CAVI starts (Salter-Townshend and Murphy, 2013, section 2.4): lay out the nodes, and then cluster them."""

from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ...covariates.pair_design import PINNED
from ...inference import cavi
from ...inference.factors import Values
from ...inference.starts import soften
from ...network.store import Store
from ...numerics import geometry
from ...numerics.precision import Held
from ...numerics.sizes import padded
from ...numerics.spectral import cluster
from .variational import Free, Gaussian

_LAYOUT_SWEEPS, _KMEANS_TRIES = 30, 5


class Start(NamedTuple):
    """The first q: a `point` with its variances on a log scale, and each node's cluster probabilities."""

    point: Free
    memberships: Float[Held, "node group"]

    def with_room(self, room: int) -> "Start":
        """The same start padded to `room` nodes. The added ones are at 0 and in no cluster."""
        positions, effects = (
            Gaussian(padded(mean, room), padded(logs, room)) for mean, logs in self.point[:2]
        )
        return Start(Free(positions, effects, self.point.coefficients), padded(self.memberships, room))


def guesses(store: Store, dimensions: int, rng: np.random.Generator) -> Iterator[Values]:
    """Positions that follow the lengths of the shortest paths, and random ones, in turn."""
    adjacency = store.matrix(store.links)
    for index in count():
        positions = rng.standard_normal((store.n_nodes, dimensions))
        if index % 2 == 0:
            scaled = geometry.geodesic_scaling(adjacency, dimensions, rng)
            positions = (0.1 + 0.05 * index) * positions + 2 * scaled
        yield {"positions": positions, "seed": np.asarray(rng.integers(2**31))}


def laid_out(ascent: cavi.Ascent, guess: Values, groups: int, clustered: Bool[np.ndarray, " node"]) -> Start:
    """Let the likelihood's forces move the guessed positions, and give those of the `clustered` nodes to k-means.

    Clusters that start alike stay alike, so the layout needs no code of its own.
    """
    alike = guess | {"memberships": np.full((len(guess["positions"]), groups), 1 / groups)}
    point = cavi.climb(ascent, alike, _LAYOUT_SWEEPS, 1e-5).state.point
    rng, memberships = np.random.default_rng(int(guess["seed"])), np.zeros((len(clustered), groups))
    labels = cluster(point.positions.mean[clustered], groups, rng, _KMEANS_TRIES)
    memberships[clustered] = soften(labels, groups, 0.01)
    return Start(point, memberships)


def filled(
    guess: Values,
    degrees: Float[np.ndarray, " node"],
    scaling: Float[np.ndarray, "covariate covariate"],
    names: tuple[str, ...],
    prior: Gaussian,
) -> Start:
    """The start at a guess. Means that it lacks are 0, and each variance is 1 / (1 + its number of links / 4)."""
    n, logs = len(degrees), -np.log(1 + degrees / 4)[:, None]
    effects = np.reshape([guess.get(name, np.zeros(n)) for name in names], (len(names), n)).T
    scaled, held = np.linalg.solve(scaling, guess["coefficients"]), np.sqrt(prior.variance) < 2 * PINNED
    spreads = np.where(held, np.log(prior.variance), -np.log(1 + degrees.sum() / 4))
    coefficients = Gaussian(np.where(held, prior.mean, scaled), spreads)
    point = Free(Gaussian(guess["positions"], logs), Gaussian(effects, logs + 0 * effects), coefficients)
    return Start(point, guess["memberships"])
