"""MCMC: Gibbs sampling where all is conjugate, and otherwise sweeps over the labels between steps along gradients."""

from dataclasses import dataclass
from functools import cached_property
from math import exp, log, sqrt
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, PyTree

from ....inference.align import COLUMNS, ROWS
from ....inference.chains import Record, stacked
from ....inference.factors import Values, compact
from ....inference.label_sweep import Labels
from ....links.regressions import HiddenCounts, Regression
from ....links.regressions.family import Parameters
from ....numerics import dirichlet, sparse_draws
from ..families import EFFECTS
from . import sums
from .blocks import centred
from .layout import Layout
from .program import Drawn
from .relabelling import Effects, Relabelling
from .updates import PROPORTIONS, Updates, with_degrees

_SCALE_STEPS = 4


def _first(values: Values, sides: int, rng: np.random.Generator) -> list[Labels]:
    return [sparse_draws.categories(values[side.memberships], rng) for side in (ROWS, COLUMNS)[:sides]]


def _recorded(labels: list[Labels], groups: tuple[int, ...]) -> Values:
    return {
        side.labels: compact(own, k) for side, own, k in zip((ROWS, COLUMNS), labels, groups, strict=False)
    }


class Chain(NamedTuple):
    labels: list[Labels]
    effects: Effects
    blocks: Parameters
    rng: np.random.Generator


@dataclass(frozen=True, eq=False)
class Gibbs:
    """A sweep draws any hidden counts, then the shares and the blocks, and then each node's label with its effects."""

    updates: Updates
    sweeps: int = 1

    @cached_property
    def _relabelling(self) -> Relabelling:
        return Relabelling(self.updates.layout, self.updates.family)

    def begin(self, values: Values, seed: int) -> Chain:
        rng, own = np.random.default_rng(seed), self.updates
        effects = [
            values.get(name, np.ones(n)) for name, n in zip(EFFECTS, own.layout.links.shape[1:], strict=True)
        ]
        labels = _first(values, len(own.groups), rng)
        return Chain(labels, effects[: 1 + own.layout.directed], own.blocks.taken(values), rng)

    def advance(self, chain: Chain, steps: int) -> tuple[Chain, Record]:
        rows = []
        for _ in range(steps):
            chain, row = self._step(chain)
            rows.append(row)
        return chain, stacked(rows)

    def _step(self, chain: Chain) -> tuple[Chain, Record]:
        own, (labels, effects, blocks, rng) = self.updates, chain
        layout, weighed, priors, counts, level = own.layout, own.weighed, own.effects, None, 0.0
        statistics = {}
        if isinstance(family := own.family, HiddenCounts):
            source, target, layer = layout.links.pairs
            rates = effects[0][source] * blocks["block_matrix"][layer, labels[0][source], labels[-1][target]]
            log_rates = np.log(rates * effects[-1][target] + 1e-300)
            # An undirected link has two entries, and one count.
            by_pair = np.empty(len(source))
            by_pair[layout.origins] = family.drawn_count(log_rates, rng)
            counts = by_pair[layout.origins]
            weighed, priors = weighed.with_links(family, counts[None]), with_degrees(priors, layout, counts)
            # The counts' own density would weigh against a dense block, where many counts give the same link.
            level = layout.share * family.summed_out(counts, log_rates).sum()
            # The effects in a dense block are also less sure, which gives its mode more room.
            informed = with_degrees(priors, layout, family.information(log_rates))
            statistics["log_volume"] = -sum(np.log(p.shape + p.degree).sum() for p in informed) / 2
        rows, columns = (np.eye(own.groups[side])[labels[side]] for side in (0, -1))
        totals = sums.totals(
            rows, rows * effects[0][:, None], weighed.passed(columns, columns * effects[-1][:, None])
        )
        blocks = own.blocks.redrawn(totals, blocks, rng)
        shares = [prior + held.sum(0) for prior, held in zip(own.shares, (rows, columns), strict=False)]
        proportions = [dirichlet.draw(rng, held) for held in shares]

        # The log density, with the shares, the blocks and any hidden counts summed out, and the effects in logs.
        level += weighed.rest + own.blocks.fitted(totals)[1]
        level += sum(
            float(dirichlet.log_beta(a) - dirichlet.log_beta(b))
            for a, b in zip(shares, own.shares, strict=True)
        )
        level += sum(
            (p.shape + p.degree) @ np.log(e) - p.rate @ e for p, e in zip(priors, effects, strict=False)
        )
        values = own.blocks.given(blocks) | dict(zip(PROPORTIONS, proportions, strict=False))
        values |= dict(zip(EFFECTS[: len(priors)], effects, strict=False)) | _recorded(labels, own.groups)

        logs, gammas = (
            [np.log(p + 1e-300) for p in proportions],
            [np.array([p.shape + p.degree, p.rate]) for p in priors],
        )
        labels, effects = self._relabelling.swept(
            labels, logs, blocks, weighed.offsets, effects, rng, counts, gammas
        )
        if priors:
            effects, blocks = self._rescaled(labels, effects, blocks["block_matrix"].copy(), rng)
        return Chain(labels, effects, blocks, rng), Record(values, statistics | {"lp": np.asarray(level)})

    def _rescaled(
        self,
        labels: list[Labels],
        effects: Effects,
        matrix: Float[np.ndarray, "layer group group"],
        rng: np.random.Generator,
    ) -> tuple[Effects, Parameters]:
        """Multiplies each group's effects by c and divides its rates by c, as `conjugate.rescale` does."""
        directed, effects = self.updates.layout.directed, list(effects)
        for end, side in enumerate(self.updates.effects):
            rates, prior = (
                np.moveaxis(a, 1 + end, 0) for a in (matrix, self.updates.blocks.prior["block_matrix"])
            )
            nodes, groups = labels[-end], len(rates)
            shapes, costs = (
                np.bincount(nodes, own, groups) for own in (side.shape, side.rate * effects[end])
            )
            factors = np.ones(groups)
            for k in range(groups):
                spent = prior[k, ..., 1] * rates[k]
                # An undirected group's own block holds its effects twice.
                inside, twice = (0.0, 0.0) if directed else (prior[k, :, k, 0].sum(), spent[:, k].sum())
                of_blocks, once = prior[k, ..., 0].sum() + inside, spent.sum() - twice
                width, level = 2.4 / sqrt(shapes[k] + of_blocks), -costs[k] - once - twice
                for noise, chance in zip(
                    rng.standard_normal(_SCALE_STEPS), rng.random(_SCALE_STEPS), strict=True
                ):
                    c = factors[k] * exp(width * noise)
                    if (
                        new := (shapes[k] - of_blocks) * log(c) - costs[k] * c - (once + twice / c) / c
                    ) - level > log(1 - chance):
                        factors[k], level = c, new
                rates[k] /= factors[k]
                matrix[:, :, k] /= 1.0 if directed else factors[k]  # type: ignore[misc]
            effects[end] = effects[end] * factors[nodes]
        return effects, {"block_matrix": matrix}


@dataclass(frozen=True, eq=False)
class BothLabels:
    """The `Labeller` of `density.with_labels`, whose labels are the rows' and then any columns'."""

    layout: Layout
    family: Regression

    @cached_property
    def _relabelling(self) -> Relabelling:
        return Relabelling(self.layout, self.family)

    def _apart(self, labels: Labels) -> list[Labels]:
        return np.split(labels, self.layout.sizes[:-1])

    def first(self, values: Values, rng: np.random.Generator) -> Labels:
        return np.concatenate(_first(values, len(self.layout.sizes), rng))

    def recorded(self, labels: Labels, tables: Drawn) -> Values:
        return _recorded(self._apart(labels), tuple(map(len, tables.proportions)))

    def sweep(
        self,
        labels: Labels,
        tables: Drawn,
        rng: np.random.Generator,
        power: float = 1.0,
        anchor: list[Float[np.ndarray, "node group"]] | None = None,
    ) -> Labels:
        """Below the power 1, an `anchor` has each side's log-probabilities of the labels at the power 0."""
        layout, (shares, blocks, *effects, coefficients) = self.layout, tables
        shape = (len(layout.centre), len(shares[0]), len(shares[-1]))
        least = {name: self.family.priors[name].support for name in blocks}
        inside = {
            name: own
            if least[name] == "real"
            else np.clip(own, 1e-200, 1 - 1e-15 if least[name] == "probability" else None)
            for name, own in blocks.items()
        }
        parameters = centred(
            self.family, {name: own.reshape(shape) for name, own in inside.items()}, layout.centre
        )
        given = (
            parameters,
            layout.covariates.times(np.asarray(coefficients)),
            [np.exp(own) for own in effects],
            rng,
        )
        logs = [np.log(own + 1e-300) for own in shares]
        if anchor is not None:
            logs = [power * prior + (1 - power) * fitted for prior, fitted in zip(logs, anchor, strict=True)]
        return np.concatenate(self._relabelling.swept(self._apart(labels), logs, *given, power=power)[0])

    def from_reference(self, values: dict[str, PyTree], rng: np.random.Generator) -> Labels:
        return self.heated(np.zeros(sum(self.layout.sizes), int), values, 0.0, rng)

    def heated(
        self, labels: Labels, values: dict[str, PyTree], power: float, rng: np.random.Generator
    ) -> Labels:
        return self.sweep(labels, values["tables"], rng, power, values["anchor"])
