"""The LPCM's Gibbs sampler: each node, then the clusters, and then steps that carry many nodes at once.

One node at a time can hardly stretch the map or move a clique, since each is held in place by its neighbours.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from math import cos, exp, log, sin, sqrt
from typing import NamedTuple

import numpy as np
import numpyro.distributions as dist
from jaxtyping import Bool, Float, Int
from scipy.special import softmax

from ...inference import priors
from ...inference.cliques import Cliques
from ...inference.factors import Values
from ...inference.label_draws import accepts, category, log_gamma_draw, random_step
from ...inference.nodewise import (
    Codes,
    CopyByCopy,
    Points,
    codes_by_mode,
    log_likelihood_of_all,
    turnover,
    visit_nodes,
)
from ...links import Poisson
from ...links.reciprocity import RECIPROCITY
from ...network.store import Pairs
from ...numerics.sequential import kernel, loops, part
from ...numerics.vectorised import copy, dot
from ...results.interface import Data
from . import isolates, pairs
from .gibbs_mixture import ClusterPrior, log_prior, move_clusters
from .gibbs_nodes import Clusters, MixturePrior, NearPairs, draw_normal_to, near_pairs, squared_distance

Nodes = Int[np.ndarray, " chosen"]
# The kinds of step that carry many nodes, in the order in which a sweep makes them. Each coefficient then has its own.
_MAP, _CLUSTER, _CLIQUE, _EFFECTS, _COEFFICIENT = range(5)
_SHIFT, _STRETCH, _TURN, _MIRROR = range(4)
_ORDER = np.array([_MAP, _CLUSTER, _CLIQUE, _CLUSTER, _CLIQUE, _CLUSTER, _CLIQUE, _CLIQUE, _EFFECTS])


class MapTarget(NamedTuple):
    """The network and the priors. The coefficients have means and variances, and the effects shapes and rates."""

    codes: Codes
    covariates: Float[np.ndarray, "direction node covariate-1 other"]
    scaling: Float[np.ndarray, "covariate covariate"]
    links: Int[np.ndarray, "2 link"]
    neighbours: tuple[Int[np.ndarray, " node+1"], Int[np.ndarray, " entry"]]
    degrees: Float[np.ndarray, " node"]
    isolated: Bool[np.ndarray, " node"]
    isolate_variance: float
    cliques: Cliques
    clusters: ClusterPrior
    coefficients: Float[np.ndarray, "2 covariate"]
    effects: Float[np.ndarray, "2 effect"]
    #: The count for each of the codes from 0, or none for links alone.
    counts: Float[np.ndarray, " link"]


class MapState(NamedTuple):
    """The coefficients are those of standardised covariates."""

    points: Points
    clusters: Clusters
    coefficients: Float[np.ndarray, " covariate"]
    effect_variances: Float[np.ndarray, " effect"]


@dataclass(frozen=True, eq=False)
class MapGibbs(CopyByCopy[MapState]):
    target: MapTarget
    effects: tuple[str, ...]
    law: pairs.Law

    @classmethod
    def of(
        cls, data: Data, given: Mapping[str, tuple[dist.Distribution, tuple[int, ...]]], dimensions: int
    ) -> "MapGibbs":
        """Returns the sampler, given each prior with the shape that it is repeated over."""
        (store, constants), nodes, isolated = data, np.arange(data.store.n_nodes), isolates.of(data.store)

        def gaussian(name: str) -> Float[np.ndarray, "2 ..."]:
            mean, sd = priors.parameters(*given[name], "loc", "scale")
            return np.array([mean, sd**2])

        def spread(name: str) -> Float[np.ndarray, "2 variance"]:
            return np.array(priors.parameters(*given[name], "concentration", "rate"))

        law = pairs.Law.of(constants)
        (codes,), links = codes_by_mode(store), np.array(store.links[:2], np.int64)
        either = store.matrix(Pairs.joined(store.links, store.links.turned()))
        ends = (nodes[:, None], nodes), (nodes, nodes[:, None])
        if not store.directed:
            # The program reads the upper triangle.
            ends = ((np.minimum(*ends[0]), np.maximum(*ends[0])),) * 2
        (shares,) = priors.parameters(given["proportions"][0], given["cluster_variances"][1], "concentration")
        target = MapTarget(
            codes,
            np.array(
                [pairs.covariates(constants, *own).swapaxes(1, 2) for own in ends[: len(codes)]],
                float,
                order="C",
            ),
            np.array(law.scaling(constants), float, order="C"),
            links,
            (either.indptr.astype(np.int64), either.indices.astype(np.int64)),
            np.bincount(links.ravel(), minlength=len(nodes)).astype(float),
            isolated,
            float(isolates.variance(isolated.sum(), len(nodes), dimensions)),
            Cliques.of(store),
            ClusterPrior(shares, gaussian("cluster_means"), spread("cluster_variances")),
            law.prior(given),
            spread("effect_variances"),
            np.append(0.0, store.values) if law.counts else np.empty(0),
        )
        return cls(target, tuple(constants["effect"].tolist()), law)

    def state_at(self, values: Values, rng: np.random.Generator) -> MapState:
        points = np.column_stack([values[name] for name in ("positions", *self.effects)])
        clusters = Clusters(values["proportions"], values["cluster_means"], values["cluster_variances"])
        coefficients = self.law.joined(values["scaled_coefficients"], values)
        return MapState(points[None], clusters, coefficients, values.get("effect_variances", np.ones(0)))

    def move(self, state: MapState, power: float, rng: np.random.Generator) -> float:
        return _sweep(self.target, state, power, rng)

    def levels(self, state: MapState, powers: tuple[float, ...]) -> list[float]:
        level = _level(self.target, state) + Poisson().log_base(self.target.counts).sum()
        return [power * level for power in powers]

    def values(self, state: MapState) -> Values:
        shares, means, variances = (array.copy() for array in state.clusters)
        positions, effects = np.split(state.points[0].copy(), [means.shape[1]], 1)
        logs = np.square(positions[:, None] - means).sum(-1) / variances + means.shape[1] * np.log(variances)
        values = {
            "memberships": softmax(np.log(shares + 1e-300) - ~self.target.isolated[:, None] * logs / 2, 1),
            "positions": positions,
            "coefficients": (self.target.scaling @ state.coefficients)[
                : len(state.coefficients) - self.law.reciprocity
            ],
            "proportions": shares,
            "cluster_means": means,
            "cluster_variances": variances,
        }
        values |= {RECIPROCITY: state.coefficients[-1, ...].copy()} if self.law.reciprocity else {}
        values |= dict(zip(self.effects, effects.T, strict=True))
        return values | ({"effect_variances": state.effect_variances.copy()} if self.effects else {})


@part
def _pairs(target: MapTarget, state: MapState, power: float) -> NearPairs:
    coefficients = np.empty(len(state.coefficients))
    for row in range(len(coefficients)):
        coefficients[row] = dot(target.scaling[row], state.coefficients)
    return near_pairs(
        target.codes,
        target.counts,
        target.covariates,
        coefficients,
        state.points,
        state.clusters.means.shape[1],
        power,
    )


@kernel
def _level(target: MapTarget, state: MapState) -> float:
    return log_likelihood_of_all(_pairs(target, state, 1.0), state.points)


@kernel
def _sweep(target: MapTarget, state: MapState, power: float, rng: np.random.Generator) -> float:
    """Moves the state in place, and returns the turnover."""
    points, before, size = state.points[0], state.points[0].copy(), state.clusters.means.shape[1]
    of_nodes = target.degrees, target.isolated, target.isolate_variance, target.neighbours
    prior = MixturePrior(state.clusters, state.effect_variances, *of_nodes, state.points, np.empty(size))
    visit_nodes(prior, _pairs(target, state, power), state.points, rng)
    moved, members = turnover(before, points, size), np.flatnonzero(~target.isolated)
    positions, labels = np.empty((len(members), size)), np.full(len(points), -1)
    for member in range(len(members)):
        copy(points[members[member], :size], positions[member])
    for member, label in enumerate(move_clusters(target.clusters, state.clusters, positions, rng)):
        labels[members[member]] = label
    for effect in range(len(state.effect_variances)):
        shape, rate = target.effects[0, effect] + len(points) / 2, target.effects[1, effect]
        rate += dot(points[:, size + effect], points[:, size + effect]) / 2
        state.effect_variances[effect] = rate * exp(-log_gamma_draw(shape, rng))
    _move_many(target, state, labels, power, rng)
    return moved


@part
def _log_prior(target: MapTarget, state: MapState, labels: Int[np.ndarray, " node"]) -> float:
    """Returns it given the labels, which are −1 for isolates, and with the variances in logs."""
    points, (_, means, variances), level = state.points[0], state.clusters, 0.0
    size = means.shape[1]
    for group in range(len(means)):
        level += log_prior(target.clusters, state.clusters, group)
    for node, label in enumerate(labels):
        if label < 0:
            level -= dot(points[node, :size], points[node, :size]) / target.isolate_variance / 2
        else:
            level -= (
                squared_distance(means[label], points[node]) / variances[label] + size * log(variances[label])
            ) / 2
    for effect, variance in enumerate(state.effect_variances):
        level -= (target.effects[0, effect] + len(points) / 2) * log(variance)
        level -= (
            target.effects[1, effect] + dot(points[:, size + effect], points[:, size + effect]) / 2
        ) / variance
    for term, coefficient in enumerate(state.coefficients):
        level -= (coefficient - target.coefficients[0, term]) ** 2 / target.coefficients[1, term] / 2
    return level


@part
def _move_many(
    target: MapTarget,
    state: MapState,
    labels: Int[np.ndarray, " node"],
    power: float,
    rng: np.random.Generator,
) -> None:
    """Makes Metropolis steps that are judged by all the pairs. Each kind returns the log of its Jacobian."""
    points, (_, means, variances), (order, spans) = state.points[0], state.clusters, target.cliques
    changed = points.ravel(), means.ravel(), variances, state.coefficients, state.effect_variances
    here = log_likelihood_of_all(_pairs(target, state, power), state.points)
    lengths = np.empty(len(spans))
    for clique in range(len(spans)):
        lengths[clique] = sqrt(spans[clique, 1] - spans[clique, 0] - 1)
    # The links cannot tell where the whole map is, so only the priors judge its shifts.
    for turn in range(-2, len(_ORDER) + len(state.coefficients)):
        kind = _MAP if turn < 0 else _ORDER[turn] if turn < len(_ORDER) else _COEFFICIENT
        if (kind == _EFFECTS and not len(state.effect_variances)) or (kind == _CLIQUE and not len(spans)):
            continue
        saved, gain = [array.copy() for array in changed], -_log_prior(target, state, labels)
        if turn < 0:
            _shift_all(target, state, rng)
        elif kind == _MAP:
            gain += _stretch_map(target, state, rng)
        elif kind in (_CLUSTER, _CLIQUE):
            group = int(rng.random() * len(means)) if kind == _CLUSTER else -1
            nodes = np.flatnonzero(labels == group)
            if kind == _CLIQUE:
                # Large sets are few, and need these steps most.
                clique = category(lengths, rng)
                nodes = order[spans[clique, 0] : spans[clique, 1]]
            gain += _move_set(state, nodes, group, rng)
        elif kind == _EFFECTS:
            effect, step = (
                int(rng.random() * len(state.effect_variances)),
                random_step(4.0 * len(points), rng),
            )
            for node in range(len(points)):
                points[node, means.shape[1] + effect] *= exp(step)
            state.effect_variances[effect] *= exp(2 * step)
            gain += len(points) * step
        else:
            state.coefficients[turn - len(_ORDER)] += random_step(power * target.links.shape[1], rng)
        gain += _log_prior(target, state, labels)
        there = here if turn < 0 else log_likelihood_of_all(_pairs(target, state, power), state.points)
        if accepts(gain + there - here, rng):
            here = there
        else:
            for index in range(len(changed)):
                copy(saved[index], changed[index])


@loops
def _shift_all(target: MapTarget, state: MapState, rng: np.random.Generator) -> None:
    """Shifts the whole map, or else all the effects of one kind against the intercept."""
    points, means = state.points[0], state.clusters.means
    entry = int(rng.random() * points.shape[1])
    step = random_step(0.0 if entry < means.shape[1] else 1.0 * len(points), rng)
    for node in range(len(points)):
        points[node, entry] += step
    for group in range(len(means) * (entry < means.shape[1])):
        means[group, entry] += step
    state.coefficients[0] -= (entry >= means.shape[1]) * step * (3 - len(target.codes)) / target.scaling[0, 0]


@loops
def _stretch_map(target: MapTarget, state: MapState, rng: np.random.Generator) -> float:
    """Stretches the positions and the clusters, with the intercept making up for the links' greater length."""
    points, (_, means, variances), links = state.points[0], state.clusters, target.links
    step, size, length = random_step(10.0 * len(points), rng), means.shape[1], 0.0
    for link in range(links.shape[1]):
        length += (
            sqrt(squared_distance(points[links[0, link], :size], points[links[1, link]])) / links.shape[1]
        )
    state.coefficients[0] += (exp(step) - 1) * length * (1 + 0.5 * rng.random())
    for axis in range(size):
        for node in range(len(points)):
            points[node, axis] *= exp(step)
        for group in range(len(means)):
            means[group, axis] *= exp(step)
    for group in range(len(means)):
        variances[group] *= exp(2 * step)
    return step * size * (len(points) + len(means))


@part
def _move_set(state: MapState, nodes: Nodes, group: int, rng: np.random.Generator) -> float:
    """Shifts, stretches, turns or mirrors some nodes, together with their cluster unless `group` is −1.

    Half of the turns are about the other nodes' centre, and a mirror passes through both centres.
    """
    points, (_, means, variances) = state.points[0], state.clusters
    size, kind, rest = means.shape[1], int(rng.random() * 4), len(points) - len(nodes)
    centre, others, normal, matrix, shift = (
        np.zeros(size),
        np.empty(size),
        np.empty(size),
        np.eye(size),
        np.zeros(size),
    )
    step = random_step(6.0 * len(nodes), rng) if kind == _STRETCH else 0.0
    for axis in range(size):
        for node in nodes:
            centre[axis] += points[node, axis] / len(nodes)
        others[axis] = (points[:, axis].sum() - len(nodes) * centre[axis]) / max(rest, 1)
        matrix[axis, axis], shift[axis] = exp(step), (kind == _SHIFT) * random_step(2.0 * len(nodes), rng)
    if kind == _TURN and size > 1:
        first, angle = int(rng.random() * size), rng.standard_normal() * exp(1 - 3 * rng.random())
        second = (first + 1 + int(rng.random() * (size - 1))) % size
        matrix[first, first] = matrix[second, second] = cos(angle)
        matrix[first, second], matrix[second, first] = -sin(angle), sin(angle)
        centre = others if rest and rng.random() < 0.5 else centre
    elif kind >= _TURN:
        draw_normal_to(centre, others if rest else centre, normal, rng)
        for cell in range(size * size):
            matrix.flat[cell] -= 2 * normal[cell // size] * normal[cell % size]
    apart = np.empty(size)
    for index in range(len(nodes) + (group >= 0)):
        position = points[nodes[index]] if index < len(nodes) else means[group]
        for axis in range(size):
            apart[axis] = position[axis] - centre[axis]
        for axis in range(size):
            position[axis] = centre[axis] + shift[axis] + dot(matrix[axis], apart)
    if group >= 0:
        variances[group] *= exp(2 * step)
    # The nodes' own centre stays where it is.
    return step * size * (max(len(nodes) - 1, 0) + (group >= 0))
