"""Gibbs sampling with degree correction, which never visits every pair.

A sweep draws each link's hidden count and its blocks, then the nodes, the pair coefficients with Λ summed out, and Λ.
Metropolis steps then go along the scales that the likelihood leaves free.
"""

from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int

from ....inference.chains import Record, stacked
from ....inference.factors import Values
from ....links import LinkFamily
from ....links.at_least_one import AtLeastOne
from ....network.store import Pairs
from ....numerics import blas, dirichlet
from ..concentration import Concentration
from ..corrected.updates import EFFECTS
from ..program import LOG_LIMIT
from .ends import Blocks, ByNode, Ends, weighted
from .node_draws import LEAST_LOG, Gate, Gated, Given, Side, draw_coefficients, draw_nodes
from .program import PREFIXES
from .relations import ByPair, Coefficients, Relations, products

# The links whose counts are split at once, and the memberships beyond which draws are kept in single precision.
_CHUNK, _MANY = 50_000, 20_000


@dataclass(eq=False)
class State:
    """Lists go by side."""

    memberships: list[ByNode]
    logs: list[ByNode]
    effects: list[Float[np.ndarray, "end node"]]
    coefficients: list[Float[np.ndarray, "covariate group"]]
    blocks: Blocks
    pair: Coefficients
    rng: np.random.Generator

    @property
    def ends(self) -> Ends:
        return weighted([self.effects[0][0], self.effects[-1][-1]], self.memberships)

    def step(self, information: float) -> float:
        """Of a random length, since the information is rough."""
        return self.rng.standard_normal() * np.exp(2 * self.rng.random()) / np.sqrt(1 + information)

    def accepts(self, gain: float) -> bool:
        return bool(gain > -self.rng.standard_exponential())


@dataclass(frozen=True, eq=False)
class Gibbs:
    """The priors are shapes and rates, or means and standard deviations."""

    relations: Relations
    concentrations: tuple[Concentration, ...]
    block_prior: Float[np.ndarray, "2 layer group column_group"]
    pair_prior: Float[np.ndarray, "2 covariate"]
    pair_scale: Coefficients
    effect_priors: list[Float[np.ndarray, "2 end node"]]
    family: LinkFamily
    log_base: float
    layered: bool
    sweeps: int

    def begin(self, values: Values, seed: int) -> State:
        memberships, coefficients = [], []
        for prefix, own in zip(PREFIXES, self.concentrations, strict=False):
            memberships.append(np.ascontiguousarray(np.maximum(values[f"{prefix}memberships"], 1e-12)))
            given = values[f"{prefix}scaled_coefficients"] if own.kind == "coefficients" else own.prior_mean
            given = np.log(values[f"{prefix}concentration"])[None] if own.kind == "learned" else given
            coefficients.append(np.array(given, float, order="C"))
        effects = [values[name] for name in EFFECTS if name in values]
        by_side = (
            [np.array(effects)] if self.relations.store.one_mode else [np.array([own]) for own in effects]
        )
        blocks = values["block_matrix"].reshape(self.block_prior.shape[1:])
        pair, rng = values.get("scaled_pair_coefficients", np.zeros(0)), np.random.default_rng(seed)
        return State(memberships, list(map(np.log, memberships)), by_side, coefficients, blocks, pair, rng)

    @blas.one_thread()
    def advance(self, state: State, steps: int) -> tuple[State, Record]:
        state, rows = deepcopy(state), []
        for _ in range(steps):
            for _ in range(self.sweeps):
                total = self._sweep(state)
            rows.append(self._record(state, total))
        return state, stacked(rows)

    def _sweep(self, state: State) -> float:
        """Returns the sum of the observed pairs' rates."""
        symmetry, (counts, left, right, by_block) = self.relations.symmetry, self._counts(state)
        degrees = symmetry.by_effect(left.sum(1), right.sum(1))
        for side, own in enumerate(symmetry.by_side(left, right)):
            self._nodes(state, side, own, np.array(degrees if symmetry.one_mode else [degrees[side]]))
        total = self._blocks(state, counts, symmetry.tied(by_block))
        for side, effects in enumerate(state.effects):
            for end in range(len(effects)):
                self._rescale(state, side, end)
            self._rescale_group(state, side, int(state.rng.integers(state.memberships[side].shape[1])))
            if self.concentrations[side].kind != "fixed":
                draw_coefficients(
                    self._gates[side], Gated(state.logs[side], state.coefficients[side]), state.rng
                )
        for term in np.flatnonzero(self.relations.offsets.separable).tolist():
            self._shift(state, term)
        return total

    def _record(self, state: State, total: float) -> Record:
        kind = np.float32 if sum(own.size for own in state.memberships) > _MANY else float
        values = {"block_matrix": (state.blocks if self.layered else state.blocks[0]).copy()}
        values |= dict(zip(EFFECTS, (row for own in state.effects for row in own.astype(kind)), strict=False))
        values |= {"pair_coefficients": state.pair / self.pair_scale} if len(state.pair) else {}
        for side, (prefix, own) in enumerate(zip(PREFIXES, self.concentrations, strict=False)):
            values[f"{prefix}memberships"] = state.memberships[side].astype(kind)
            if own.kind == "learned":
                values[f"{prefix}concentration"] = np.exp(state.coefficients[side][0])
            elif own.kind == "coefficients":
                values[f"{prefix}coefficients"] = own.scaling @ state.coefficients[side]
        linked = self.relations.store.values @ self.family.natural(self._rates(state)).of_statistics[0]
        # The priors' density has poles, whose noise would drown the likelihood.
        return Record(values, {"lp": np.asarray(self.log_base + linked - total)})

    def _rates(self, state: State) -> ByPair:
        mixed = products(state.ends, state.blocks, self.relations.links)
        return np.maximum(mixed * np.exp(self._covariates @ state.pair), 1e-100)

    def _counts(self, state: State) -> tuple[ByPair, ByNode, ByNode, Blocks]:
        """Each link's count; and its units by the source's group, by the target's, and by block."""
        rng, counts, (left, right) = state.rng, self.relations.store.values.astype(np.int64), state.ends
        if isinstance(self.family, AtLeastOne):
            # The first event, and those after it.
            rates = self._rates(state)
            counts = 1 + rng.poisson(
                np.maximum(rates + np.log1p(rng.random(len(rates)) * np.expm1(-rates)), 0.0)
            )
        sent, totals = left @ state.blocks, [np.zeros(table.shape) for table in (left, right, state.blocks)]
        for start in range(0, len(counts), _CHUNK):
            pairs = self.relations.links.take(part := slice(start, start + _CHUNK))
            link, h, units = _split(counts[part], sent[pairs.time, pairs.source] * right[pairs.target], rng)
            pairs = pairs.take(link)
            link, g, units = _split(units, left[pairs.source] * state.blocks[pairs.time, :, h], rng)
            (source, target, layer), h = pairs.take(link), h[link]
            for total, index in zip(totals, ((source, g), (target, h), (layer, g, h)), strict=True):
                total += np.bincount(np.ravel_multi_index(index, total.shape), units, total.size).reshape(
                    total.shape
                )
        return counts, totals[0], totals[1], totals[2]

    def _deltas(self, state: State, side: int) -> ByNode:
        return np.exp(
            np.clip(self.concentrations[side].design @ state.coefficients[side], -LOG_LIMIT, LOG_LIMIT)
        )

    def _turns(self, side: int) -> range:
        """0 where a side's nodes are the sources, and 1 where they are the targets."""
        return range(side, side + self.effect_priors[side].shape[1])

    def _nodes(self, state: State, side: int, counts: ByNode, degrees: Float[np.ndarray, "end node"]) -> None:
        offsets, deltas, (shapes, rates) = (
            self.relations.offsets,
            self._deltas(state, side),
            self.effect_priors[side],
        )
        (starts, others, hidden), table = self._unobserved[side], np.exp(offsets.table @ state.pair)
        given = Given(
            dirichlet.log_gammas(deltas + counts, state.rng),
            deltas.sum(1) - shapes.sum(0),
            state.rng.standard_gamma(shapes + degrees),
            np.ascontiguousarray(rates),
            np.array(
                [state.blocks.swapaxes(1, 2) if turn else state.blocks for turn in self._turns(side)],
                order="C",
            ),
            np.array([table.T if turn else table for turn in self._turns(side)], order="C"),
            starts,
            others,
            hidden.time,
            self.relations.factors(hidden, state.pair),
        )
        sides = [
            Side(
                state.memberships[own],
                state.logs[own],
                state.effects[own],
                np.exp([(offsets.rows, offsets.columns)[turn] @ state.pair for turn in self._turns(own)]),
                (offsets.row_class, offsets.column_class)[own],
            )
            for own in (side, len(state.logs) - 1 - side)
        ]
        draw_nodes(sides[0], sides[1], self.relations.store.one_mode, given, state.rng)

    def _blocks(self, state: State, counts: ByPair, by_block: Blocks) -> float:
        """Any pair coefficients, and then Λ. Returns the sum of the observed pairs' rates."""
        symmetry, ends, shape = self.relations.symmetry, state.ends, self.block_prior[0] + by_block
        free, linked = symmetry.free(shape), counts @ self._covariates

        def at(pair: Coefficients) -> tuple[float, Blocks]:
            room = symmetry.tied(self.relations.exposure(pair).slopes(ends, state.blocks).blocks)
            level = linked @ pair - (free * shape * np.log(self.block_prior[1] + room)).sum()
            return level + self._log_prior(pair), room

        level, room = at(state.pair)
        for _ in range(len(state.pair)):
            tried = state.pair + state.step(0) * self._directions[state.rng.integers(len(state.pair))]
            if state.accepts((found := at(tried))[0] - level):
                state.pair, room, level = tried, found[1], found[0]
        drawn = np.exp(np.maximum(dirichlet.log_gammas(shape, state.rng), LEAST_LOG)) / (
            self.block_prior[1] + room
        )
        state.blocks = symmetry.tied(free * drawn)
        return float((free * state.blocks * room).sum())

    def _log_prior(self, pair: Coefficients) -> float:
        return -np.square((pair - self.pair_prior[0]) / self.pair_prior[1]).sum() / 2

    def _of_blocks(self, state: State, change: Blocks | float) -> float:
        """The gain in Λ's prior when its logs change by this much."""
        gains = self.block_prior[0] * change - self.block_prior[1] * state.blocks * np.expm1(change)
        return (self.relations.symmetry.free(state.blocks) * gains).sum()

    def _of_effects(self, state: State, side: int, change: Float[np.ndarray, "..."]) -> float:
        shapes, rates = self.effect_priors[side]
        return (shapes * change - rates * state.effects[side] * np.expm1(change)).sum()

    def _rescale(self, state: State, side: int, end: int) -> None:
        """An effect times a factor, and Λ divided by it, or undirected by its square."""
        change, step = (
            np.zeros((len(state.effects[side]), 1)),
            state.step(self.effect_priors[side][0, end].sum()),
        )
        change[end], of_blocks = step, -step / self.relations.share
        if state.accepts(self._of_effects(state, side, change) + self._of_blocks(state, of_blocks)):
            state.effects[side] *= np.exp(change)
            state.blocks = state.blocks * np.exp(of_blocks)

    def _rescale_group(self, state: State, side: int, group: int) -> None:
        """Every node's effect · membership in one group times a factor, and that group's blocks divided by it."""
        memberships, deltas = state.memberships[side], self._deltas(state, side)
        change = state.step(len(deltas) / deltas.shape[1]) * (np.arange(deltas.shape[1]) == group)
        growth = np.log(memberships @ np.exp(change))
        both = -change[:, None] - change
        of_blocks = both if self.relations.store.one_mode else -change if side else -change[:, None]
        gain = (deltas * (moved := change - growth[:, None])).sum() + self._of_effects(state, side, growth)
        if state.accepts(gain + self._of_blocks(state, of_blocks)):
            memberships *= np.exp(moved)
            state.logs[side] += moved
            state.effects[side] *= np.exp(growth)
            state.blocks = state.blocks * np.exp(of_blocks)

    def _shift(self, state: State, term: int) -> None:
        """The coefficient of a term of one end, with the effects making up for it."""
        offsets, sides = self.relations.offsets, range(len(state.effects))
        designs = [
            np.array([(offsets.rows, offsets.columns)[turn][:, term] for turn in self._turns(s)])
            for s in sides
        ]
        step = state.step(sum((self.effect_priors[s][0] * designs[s] ** 2).sum() for s in sides))
        tried = state.pair + step * (np.arange(len(state.pair)) == term)
        gain = sum(self._of_effects(state, s, -step * designs[s]) for s in sides)
        if state.accepts(gain + self._log_prior(tried) - self._log_prior(state.pair)):
            state.pair, state.effects = tried, [state.effects[s] * np.exp(-step * designs[s]) for s in sides]

    @cached_property
    def _covariates(self) -> Float[np.ndarray, "link covariate"]:
        return self.relations.offsets.at(self.relations.links)

    @cached_property
    def _directions(self) -> Float[np.ndarray, "direction covariate"]:
        """Along which the pair coefficients are about independent, each about a standard deviation long."""
        values = self.relations.store.values
        centred = self._covariates - values @ self._covariates / max(values.sum(), 1)
        return np.linalg.inv(
            np.linalg.cholesky(centred.T * values @ centred + np.diag(self.pair_prior[1] ** -2))
        )

    @cached_property
    def _gates(self) -> list[Gate]:
        found = [np.unique(own.design, axis=0, return_inverse=True) for own in self.concentrations]
        return [
            Gate(np.ascontiguousarray(design), classes.ravel(), np.array([own.prior_mean, own.prior_sd]))
            for (design, classes), own in zip(found, self.concentrations, strict=True)
        ]

    @cached_property
    def _unobserved(self) -> list[tuple[Int[np.ndarray, " row+1"], Int[np.ndarray, " pair"], Pairs]]:
        """For each side, as `Given` lists them."""
        hidden, found = self.relations.store.unobserved, []
        hidden = hidden if self.relations.store.directed else Pairs.joined(hidden, hidden.turned())
        for side, n in enumerate(self.relations.sizes):
            turns = self._turns(side)
            rows = np.concatenate([end * n + hidden[turn] for end, turn in enumerate(turns)])
            order, others = np.argsort(rows), np.concatenate([hidden[1 - turn] for turn in turns])
            starts = np.searchsorted(rows[order], np.arange(len(turns) * n + 1))
            found.append((starts, others[order], Pairs.joined(*[hidden] * len(turns)).take(order)))
        return found


def _split(
    counts: Int[np.ndarray, " link"], weights: Float[np.ndarray, "link group"], rng: np.random.Generator
) -> tuple[Int[np.ndarray, " part"], Int[np.ndarray, " part"], Int[np.ndarray, " part"]]:
    """Each count over the groups: the link, the group and the size of every part."""
    weights = weights + 1e-300
    parts = rng.multinomial(counts, weights / weights.sum(1, keepdims=True))
    link, group = np.nonzero(parts)
    return link, group, parts[link, group]
