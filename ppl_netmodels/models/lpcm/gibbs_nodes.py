"""The LPCM's prior and likelihood for `visit_nodes`. A node's point is its position and then any effects."""

from math import exp, expm1, inf, log, sqrt
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ...inference.label_draws import category, random_step
from ...inference.nodewise import Codes, Point, Points, Proposal
from ...numerics.sequential import loops, part
from ...numerics.vectorised import dot, exponentiate, log_of_product

Position = Float[np.ndarray, " dimension"]
_WALKS = 2
# A node with no more neighbours than about so many may fit as well on their other side.
_FEW = 12


class Clusters(NamedTuple):
    shares: Float[np.ndarray, " group"]
    means: Float[np.ndarray, "group dimension"]
    variances: Float[np.ndarray, " group"]


@loops
def squared_distance(one: Position, other: Position) -> float:
    """Returns it over the dimensions of the first."""
    total = 0.0
    for axis in range(len(one)):
        total += (one[axis] - other[axis]) ** 2
    return total


@loops
def draw_normal_to(one: Position, other: Position, normal: Position, rng: np.random.Generator) -> None:
    """Draws the unit `normal` of a mirror that passes through two points, or on a line through the first."""
    size = len(normal)
    for axis in range(size):
        normal[axis] = rng.standard_normal()
    along = (dot(normal, other) - dot(normal, one)) / (squared_distance(one[:size], other) + 1e-300)
    for axis in range(size * (size > 1)):
        normal[axis] -= along * (other[axis] - one[axis])
    length = sqrt(dot(normal, normal))
    for axis in range(size):
        normal[axis] /= length


@loops
def weight(clusters: Clusters, group: int, position: Position) -> float:
    """Returns a cluster's share times its density at a position, but for the power of 2π."""
    variance = clusters.variances[group]
    level = squared_distance(clusters.means[group], position) / variance + clusters.means.shape[1] * log(
        variance
    )
    return clusters.shares[group] * exp(-level / 2)


@loops
def _log_density(prior: "MixturePrior", node: int, position: Position) -> float:
    if prior.isolated[node]:
        return -dot(position, position) / prior.isolate_variance / 2
    total = 1e-300
    for group in range(len(prior.clusters.shares)):
        total += weight(prior.clusters, group, position)
    return log(total)


class MixturePrior(NamedTuple):
    """The clusters, with the nodes' labels summed out."""

    clusters: Clusters
    effect_variances: Float[np.ndarray, " effect"]
    degrees: Float[np.ndarray, " node"]
    isolated: Bool[np.ndarray, " node"]
    isolate_variance: float
    #: Where each node's neighbours start in the list, and the list.
    neighbours: tuple[Int[np.ndarray, " node+1"], Int[np.ndarray, " link"]]
    points: Points
    work: Position

    def steps(self) -> int:
        return 2 + _WALKS + len(self.effect_variances)

    def propose(self, node: int, step: int, point: Point, rng: np.random.Generator) -> Proposal:
        """The position comes from its prior, walks, and is mirrored through two neighbours. Then each effect walks."""
        shares, means, variances = self.clusters
        position, gain = point[0, : means.shape[1]], 0.0
        if step == 0:
            group, alone = category(shares, rng), self.isolated[node]
            sd = sqrt(self.isolate_variance if alone else variances[group])
            for axis in range(len(position)):
                position[axis] = (not alone) * means[group, axis] + sd * rng.standard_normal()
        elif step <= _WALKS:
            gain, sd = (
                -_log_density(self, node, position),
                exp(1.5 * rng.random()) / sqrt(1 + self.degrees[node] / 2),
            )
            for axis in range(len(position)):
                position[axis] += sd * rng.standard_normal()
            gain += _log_density(self, node, position)
        elif step == _WALKS + 1:
            starts, others = self.neighbours
            count = starts[node + 1] - starts[node]
            if not count or rng.random() * count > _FEW:
                return 0, 1, -inf
            one = self.points[0, others[starts[node] + int(rng.random() * count)]]
            other = self.points[0, others[starts[node] + int(rng.random() * count)]]
            draw_normal_to(one, other, self.work, rng)
            gain, twice = (
                -_log_density(self, node, position),
                2 * (dot(self.work, position) - dot(self.work, one)),
            )
            for axis in range(len(position)):
                position[axis] -= twice * self.work[axis]
            gain += _log_density(self, node, position)
        else:
            effect, change = step - _WALKS - 2, random_step(2 * self.degrees[node], rng)
            gain = -change * (point[0, len(position) + effect] + change / 2) / self.effect_variances[effect]
            point[0, len(position) + effect] += change
        return 0, 1, gain


class NearPairs(NamedTuple):
    """The likelihood to a `power`. Each direction's logit is its `bases`, plus the node's effect, less the distance.

    With `counts` it is the log of a mean. A coefficient beyond the covariates' is the ρ of reciprocity.
    """

    codes: Codes
    counts: Float[np.ndarray, " code"]
    covariates: Float[np.ndarray, "direction node covariate-1 other"]
    coefficients: Float[np.ndarray, " covariate"]
    points: Points
    dimensions: int
    power: float
    #: The points, with the nodes along the last axis.
    table: Float[np.ndarray, "entry node"]
    #: Of the gathered pairs: exp(base) or 0 if unobserved, then exp(base); and by direction the links and their bases.
    odds: Float[np.ndarray, "2*direction other"]
    links: Float[np.ndarray, "direction 2"]
    linked: Float[np.ndarray, " other"]
    work: Float[np.ndarray, "2 other"]
    #: How many others were gathered, and for which node.
    others: Int[np.ndarray, " 2"]

    def note(self, node: int) -> None:
        for entry in range(len(self.table)):
            self.table[entry, node] = self.points[0, node, entry]

    def gather(self, node: int, once: bool) -> None:
        others = self.others[0] = node if once else len(self.linked)
        self.others[1] = node
        linked, effects = self.linked, len(self.table) > self.dimensions
        for direction in range(len(self.codes)):
            odds, codes, theirs = (
                self.odds[direction],
                self.codes[direction, 0, node],
                self.table[-1 - direction * effects],
            )
            for other in range(others):
                odds[other] = self.coefficients[0] + effects * theirs[other]
            for term in range(1, 1 + self.covariates.shape[2]):
                coefficient, values = self.coefficients[term], self.covariates[direction, node, term - 1]
                for other in range(others):
                    odds[other] += coefficient * values[other]
            links, bases = 0.0, 0.0
            for other in range(others):
                link = self.counts[max(codes[other], 0)] if len(self.counts) else 1.0 * (codes[other] > 0)
                links, bases, linked[other] = (
                    links + link,
                    bases + link * odds[other],
                    direction * linked[other] + link,
                )
                odds[other] = min(max(odds[other], -300.0), 300.0)
            self.links[direction, 0], self.links[direction, 1] = links, bases
            exponentiate(odds, others)
            for other in range(others):
                self.odds[2 + direction, other] = odds[other]
                odds[other] *= codes[other] >= 0

    def log_likelihood(self, time: int, point: Point) -> float:
        others, near, factors, linked, total = self.others[0], self.work[0], self.work[1], self.linked, 0.0
        for other in range(others):
            near[other], factors[other] = 0.0, 1.0
        for axis in range(self.dimensions):
            here, theirs = point[0, axis], self.table[axis]
            for other in range(others):
                near[other] += (here - theirs[other]) ** 2
        for other in range(others):
            distance = sqrt(near[other])
            total, near[other] = total - linked[other] * distance, max(-distance, -300.0)
        exponentiate(near, others)
        for direction in range(len(self.codes)):
            effect = point[0, self.dimensions + direction] if len(self.table) > self.dimensions else 0.0
            total += self.links[direction, 1] + effect * self.links[direction, 0]
            scale, odds = exp(effect), self.odds[direction]
            total -= scale * dot(odds[:others], near) if len(self.counts) else 0.0
            for other in range(0 if len(self.counts) else others):
                factors[other] *= 1 + scale * odds[other] * near[other]
        if len(self.coefficients) > 1 + self.covariates.shape[2]:
            total += _couple(self, point)
        return self.power * (total - log_of_product(factors, others))


@loops
def _couple(pairs: NearPairs, point: Point) -> float:
    """Returns ρ for each mutual dyad, and puts the rest of reciprocity into the factors that divide the likelihood."""
    rho, (others, node), mutual = pairs.coefficients[-1], pairs.others, 0
    kappa, effects, counted = expm1(rho), len(pairs.table) > pairs.dimensions, len(pairs.counts) > 0
    sending, receiving = (exp(point[0, -2]), exp(point[0, -1])) if effects else (1.0, 1.0)
    for other in range(others):
        sent, received, near = (
            pairs.codes[0, 0, node, other],
            pairs.codes[1, 0, node, other],
            pairs.work[0, other],
        )
        out, back = sending * pairs.odds[2, other] * near, receiving * pairs.odds[3, other] * near
        out, back = (-expm1(-out), -expm1(-back)) if counted else (out / (1 + out), back / (1 + back))
        mutual += sent > 0 and received > 0
        pairs.work[1, other] *= 1 + kappa * out * back
        if sent < 0 or received < 0:
            pairs.work[1, other] /= 1 + kappa * (out if sent < 0 else sent > 0) * (
                back if received < 0 else received > 0
            )
    return rho * mutual


@part
def near_pairs(
    codes: Codes,
    counts: Float[np.ndarray, " code"],
    covariates: Float[np.ndarray, "direction node covariate-1 other"],
    coefficients: Float[np.ndarray, " covariate"],
    points: Points,
    dimensions: int,
    power: float,
) -> NearPairs:
    n, table = points.shape[1], points[0].T.copy()
    scratch = np.empty((4, n)), np.empty((2, 2)), np.zeros(n), np.empty((2, n)), np.zeros(2, np.int64)
    return NearPairs(codes, counts, covariates, coefficients, points, dimensions, power, table, *scratch)
