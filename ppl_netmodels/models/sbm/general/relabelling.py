"""A Gibbs sweep over the labels given the parameters, a node at a time."""

from math import exp, expm1, log
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ....inference.label_sweep import Labels, pick
from ....links.regressions import Logistic, Regression
from ....links.regressions.family import Parameters
from ....numerics import dirichlet, memory
from ....numerics.sequential import kernel
from .layout import Covariates, Layout, Listing

Effects = list[Float[np.ndarray, " node"]]


class Ends(NamedTuple):
    """Listed pairs by the node at one end: the other node, the layer, and the pair's place in its listing."""

    starts: Int[np.ndarray, " node"]
    others: Int[np.ndarray, " entry"]
    layers: Int[np.ndarray, " entry"]
    places: Int[np.ndarray, " entry"]

    @classmethod
    def of(cls, listing: Listing, end: int) -> "Ends":
        own, places = listing.pairs[end], np.argsort(listing.pairs[end], kind="stable")
        starts = np.append(0, np.cumsum(np.bincount(own, minlength=listing.shape[1 + end])))
        return cls(
            starts,
            *(
                a.astype(np.int64)
                for a in (listing.pairs[1 - end][places], listing.pairs.time[places], places)
            ),
        )


class Direction(NamedTuple):
    """The pairs that the nodes send, or those that they receive. A table has the other node's label before the own."""

    links: Ends
    hidden: Ends
    weights: Float[np.ndarray, "table link"]
    listed: Float[np.ndarray, "table layer other own"]
    #: The weights of every pair, by the own node's class and the other's, and their tables.
    by_class: Float[np.ndarray, "table cls cls"]
    every: Float[np.ndarray, "table layer other own"]
    #: Of the own nodes and of the others: their classes, and the factors of all their pairs' weights.
    classes: Labels
    other_classes: Labels
    factors: Float[np.ndarray, " node"]
    other_factors: Float[np.ndarray, " other"]
    #: If the factors are effects to redraw: each one's Gamma shape given its links, its prior's rate, and a draw.
    free: Float[np.ndarray, "3 node"]


class Relabelling:
    """It holds only what follows from the network."""

    def __init__(self, layout: Layout, family: Regression) -> None:
        self.layout, self.family = layout, family
        self.ends = [
            (Ends.of(layout.links, end), Ends.of(layout.hidden, end)) for end in range(1 + layout.directed)
        ]

    def swept(
        self,
        labels: list[Labels],
        log_proportions: list[Float[np.ndarray, "*node group"]],
        blocks: Parameters,
        offsets: Covariates,
        effects: Effects,
        rng: np.random.Generator,
        counts: Float[np.ndarray, " link"] | None = None,
        gammas: list[Float[np.ndarray, "2 node"]] | None = None,
        power: float = 1.0,
    ) -> tuple[list[Labels], Effects]:
        """New labels for each side, at this power of the likelihood, and each end's effects.

        With the `gammas` of the effects, those are drawn with the labels. A family with hidden counts needs their
        `counts` for that, and without them has its exact likelihood.
        """
        layout, family, labels = self.layout, self.family, [own.astype(np.int64) for own in labels]
        natural, classes = family.natural(blocks), [layout.rows.of, layout.columns.of]
        weights = family.listed(layout.statistics if counts is None else counts[None], offsets.of_links)[0]
        listed, of_links = natural[list(weights)], np.array(list(weights.values()), float)
        if single := bool(family.binary and family.multiplies and counts is None):
            source, target, _ = layout.links.pairs
            of_links = np.exp(offsets.of_links)[None] * effects[0][source] * effects[-1][target]
        by_class, every = self._every(blocks, natural, offsets)
        factors = [effects[0] * np.exp(offsets.of_rows), effects[-1] * np.exp(offsets.of_columns)][
            : len(self.ends)
        ]
        directions = []
        for end, (links, hidden) in enumerate(self.ends):
            free = np.empty((0, 0))
            if gammas:
                free = np.vstack(
                    [gammas[end], np.exp(np.maximum(dirichlet.log_gammas(gammas[end][0], rng), -300))]
                )
            tables = (np.array(own if end else own.swapaxes(2, 3), order="C") for own in (listed, every))
            turned = np.array(by_class.swapaxes(1, 2) if end else by_class, order="C")
            ends = (classes[end], classes[1 - end], factors[end], factors[-1 - end], free)
            directions.append(Direction(links, hidden, of_links, next(tables), turned, next(tables), *ends))
        for side, own in enumerate(labels):
            first, last = (0, len(directions)) if layout.one_mode else (side, side + 1)
            both = (directions[first], directions[last - 1])
            settings = (layout.one_mode, single, float(power), rng.random(len(own)))
            _sweep(
                own,
                labels[-1 - side],
                np.array(log_proportions[side], float, ndmin=2),
                both,
                last - first,
                *settings,
            )
        return labels, factors if gammas else effects

    def _every(
        self, blocks: Parameters, natural: np.ndarray, offsets: Covariates
    ) -> tuple[np.ndarray, np.ndarray]:
        weights = {table: own for table, own in self.family.every(offsets.of_classes).items() if own.any()}
        by_class, tables = np.array(list(weights.values())), natural[list(weights)]
        if not isinstance(self.family, Logistic):
            return by_class, tables
        chances = blocks["block_matrix"]
        cure = "Use fewer groups, covariates with fewer values, or method='cavi'."
        memory.require(64 * chances.size * by_class.size, "Sampling labels under these covariates", cure)
        excess = self.family.excess(chances.reshape(-1, 1, 1), offsets.of_classes)
        return np.vstack([by_class, excess]), np.vstack(
            [tables, np.eye(chances.size).reshape(-1, *chances.shape)]
        )


@kernel
def _sweep(
    labels: Labels,
    others: Labels,
    log_proportions: Float[np.ndarray, "#node group"],
    directions: tuple[Direction, Direction],
    count: int,
    one_mode: bool,
    single: bool,
    power: float,
    uniforms: Float[np.ndarray, " node"],
) -> None:
    """In a one-mode network `others` is `labels`. If `single`, a link's weight is a factor of its rate."""
    (tables, layers, more, groups), classes = directions[0].every.shape, directions[0].by_class.shape[2]
    held, logits, exposed = np.zeros((count, more, classes)), np.empty(groups), np.empty((count, groups))
    for index in range(count):
        own = directions[index]
        for other in range(len(others)):
            held[index, others[other], own.other_classes[other]] += own.other_factors[other]
    for node in range(len(labels)):
        for k in range(groups):
            logits[k] = log_proportions[node % len(log_proportions), k]
        for index in range(count):
            own = directions[index]
            for entry in range(own.links.starts[node], own.links.starts[node + 1]):
                layer, label = own.links.layers[entry], others[own.links.others[entry]]
                for table in range(len(own.weights)):
                    weight = own.weights[table, own.links.places[entry]]
                    for k in range(groups):
                        if single:
                            rate = max(weight * exp(own.listed[table, layer, label, k]), 1e-300)
                            logits[k] += power * (rate + log(-expm1(-rate)))
                        else:
                            logits[k] += power * weight * own.listed[table, layer, label, k]
            for k in range(groups):
                exposed[index, k] = 0.0
            for table in range(tables):
                row = own.by_class[table, own.classes[node]]
                for label in range(more):
                    weight = 0.0
                    for cls in range(classes):
                        weight += row[cls] * held[index, label, cls]
                    for layer in range(layers):
                        for k in range(groups):
                            exposed[index, k] += weight * own.every[table, layer, label, k]
                for entry in range(own.hidden.starts[node], own.hidden.starts[node + 1]):
                    other, layer = own.hidden.others[entry], own.hidden.layers[entry]
                    weight = row[own.other_classes[other]] * own.other_factors[other]
                    for k in range(groups):
                        exposed[index, k] -= weight * own.every[table, layer, others[other], k]
            for k in range(groups):
                if own.free.size:
                    exposed[index, k] = own.free[1, node] + max(-exposed[index, k], 0.0)
                    logits[k] -= own.free[0, node] * log(exposed[index, k])
                else:
                    logits[k] += power * own.factors[node] * exposed[index, k]
        new = pick(logits, uniforms[node])
        for index in range(count * one_mode):
            held[index, labels[node], directions[index].other_classes[node]] -= directions[
                index
            ].other_factors[node]
        labels[node] = new
        for index in range(count):
            if directions[index].free.size:
                directions[index].factors[node] = directions[index].free[2, node] / exposed[index, new]
        for index in range(count * one_mode):
            held[index, new, directions[index].other_classes[node]] += directions[index].other_factors[node]
