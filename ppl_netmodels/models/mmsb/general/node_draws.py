"""The Gibbs sampler's loops over nodes, in which each draw needs the last."""

from math import exp, log
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ....numerics.sequential import kernel
from ..corrected.metropolis import move_coefficients

# Smaller values would be slow to multiply, and can change no rate.
LEAST_LOG = -200.0
ByNode = Float[np.ndarray, "node group"]
ByEnd = Float[np.ndarray, "end node"]


class Side(NamedTuple):
    """Nodes take both ends of pairs if the network is directed and has one mode, and otherwise one.

    `scales` are exp(offset) of the terms of one end. `logs` are those of the memberships, which can underflow.
    """

    memberships: ByNode
    logs: ByNode
    effects: ByEnd
    scales: ByEnd
    classes: Int[np.ndarray, " node"]


class Given(NamedTuple):
    """What a side's nodes are drawn from. Every table has this side first."""

    #: The logs of Gamma(δ + counts) draws, and Σδ less the shapes of the effects' priors.
    gammas: ByNode
    excess: Float[np.ndarray, " node"]
    #: Gamma(prior shape + counts) draws, and the priors' rates.
    effects: ByEnd
    rates: ByEnd
    blocks: Float[np.ndarray, "end layer group other_group"]
    between: Float[np.ndarray, "end class other_class"]
    #: The unobserved pairs: where the list of each node at each end starts, the other nodes, layers and exp(offset).
    starts: Int[np.ndarray, " row+1"]
    others: Int[np.ndarray, " pair"]
    layers: Int[np.ndarray, " pair"]
    factors: Float[np.ndarray, " pair"]


@kernel
def draw_nodes(own: Side, theirs: Side, one_mode: bool, given: Given, rng: np.random.Generator) -> None:
    """Each node's memberships and then its effects, as in `corrected.gibbs`. With one mode `theirs` is `own`."""
    (ends, layers, groups, more), n = given.blocks.shape, len(own.memberships)
    totals, seen = np.zeros((ends, given.between.shape[2], more)), np.empty(layers)
    costs, cost, shares = np.empty((ends, groups)), np.empty(groups), np.empty(groups)
    for end in range(ends):
        for other in range(len(theirs.memberships)):
            for h in range(more):
                weight = theirs.scales[end, other] * theirs.effects[end, other]
                totals[end, theirs.classes[other], h] += weight * theirs.memberships[other, h]
    for node in range(n):
        kind = own.classes[node]
        for end in range(ends * one_mode):
            for g in range(groups):
                totals[end, kind, g] -= (
                    own.scales[end, node] * own.effects[end, node] * own.memberships[node, g]
                )
        for end in range(ends):
            far, row = ends - 1 - end, end * n + node
            for g in range(groups):
                costs[end, g] = given.rates[end, node]
            for h in range(more):
                whole = 0.0
                for other in range(totals.shape[1]):
                    whole += given.between[end, kind, other] * totals[far, other, h]
                for layer in range(layers):
                    seen[layer] = own.scales[end, node] * whole
                for pair in range(given.starts[row], given.starts[row + 1]):
                    other = given.others[pair]
                    weight = given.factors[pair] * theirs.effects[far, other]
                    seen[given.layers[pair]] -= weight * theirs.memberships[other, h]
                for layer in range(layers):
                    for g in range(groups):
                        costs[end, g] += max(seen[layer], 0.0) * given.blocks[end, layer, g, h]
        excess = given.excess[node]
        spare = rng.standard_gamma(excess) if excess > 0 else 0.0
        top, whole, before, after = -np.inf, 0.0, 0.0, 0.0
        for g in range(groups):
            top, cost[g] = max(top, given.gammas[node, g]), 0.0
            for end in range(ends):
                cost[g] += costs[end, g] * own.effects[end, node]
        for g in range(groups):
            fall = given.gammas[node, g] - top
            shares[g] = exp(fall) / (cost[g] + spare) if fall > LEAST_LOG else 0.0
            whole += shares[g]
            before += own.memberships[node, g] * cost[g]
            after += shares[g] * cost[g]
        if excess >= 0 or rng.standard_exponential() > -excess * log(after / whole / before):
            for g in range(groups):
                own.memberships[node, g] = shares[g] / whole
                own.logs[node, g] = given.gammas[node, g] - top - log((cost[g] + spare) * whole)
        for end in range(ends):
            rate = 0.0
            for g in range(groups):
                rate += own.memberships[node, g] * costs[end, g]
            own.effects[end, node] = max(given.effects[end, node], 1e-100) / rate
            for g in range(groups * one_mode):
                totals[end, kind, g] += (
                    own.scales[end, node] * own.effects[end, node] * own.memberships[node, g]
                )


class Gate(NamedTuple):
    """A side's Dirichlet regression. Nodes of one class share a row of the design; `coefficients` is their prior."""

    design: Float[np.ndarray, "class covariate"]
    node_class: Int[np.ndarray, " node"]
    coefficients: Float[np.ndarray, "2 covariate group"]


class Gated(NamedTuple):
    logs: ByNode
    coefficients: Float[np.ndarray, "covariate group"]


@kernel
def draw_coefficients(gate: Gate, state: Gated, rng: np.random.Generator) -> None:
    """These two have all that the one-mode step reads."""
    move_coefficients(gate, state, rng)  # type: ignore[arg-type]
