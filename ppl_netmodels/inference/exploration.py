"""Finding a block model's modes for a mixture proposal, by merges and splits that need not be reversible.

Explorers start from random labels, or from a known mode with one group dissolved and another split, and settle by
Gibbs sweeps. One that ends somewhere probable, which the mixture would seldom propose, is surveyed for a new component.
"""

from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Float, Int
from scipy.special import entr, gammaln, logsumexp, softmax

from .layout import Modes
from .mixture_proposal import Mixture, log_proposals
from .tempering import Batch, ByCopy, Copies, TemperedLabels

_EXPLORERS, _FRESH, _SURVEYS_A_ROUND, _SURVEY_SWEEPS, _MOST_COMPONENTS = 24, 4, 3, 100, 48
_COOLING = np.concatenate([np.linspace(0.5, 1, 8), np.ones(8)])
# In nats: how far below the best an explorer may end, how much too seldom it must be proposed, and how far below the
# heaviest a component is kept.
_DEPTH, _NEGLECT, _LIGHTEST = 30.0, 4.0, 12.0


class Places(NamedTuple):
    """Where copies are, and the log density of their labels and scales, up to the Monte Carlo error of the rest."""

    labels: Int[np.ndarray, "copy node"]
    scales: Float[np.ndarray, "copy direction group"]
    levels: ByCopy


class Explorable(TemperedLabels[Batch], Protocol):
    def places(self, copies: Batch) -> Places: ...

    def jump(self, copies: Batch, index: int, mixture: Mixture, rng: np.random.Generator) -> None:
        """Some sweeps at β = 1, each with a proposal from the mixture, for one copy."""


class Component(NamedTuple):
    """`mass` estimates the mode's log probability, as its mean log density and its entropy."""

    mass: float
    level: float
    shares: Float[np.ndarray, "node group"]
    scales: Float[np.ndarray, "2 direction group"]


class Jumps(NamedTuple):
    """One chain's own mixture. Chains share none, so that one that has missed a mode disagrees with the others."""

    sampler: Explorable
    components: tuple[Component, ...] = ()
    mixture: Mixture | None = None

    def explored(self, known: Copies, rng: np.random.Generator) -> "Jumps":
        """With the modes of these copies, and with more that a search finds."""
        sampler, components = self.sampler, list(self.components)
        components = _surveyed(sampler, known, components, rng)
        modes, even = sampler.modes, np.ones(sum(sampler.modes.groups))
        for _ in range(4 * len(even) + 8):
            chosen = rng.choice(
                len(components),
                _EXPLORERS - _FRESH,
                p=softmax([component.mass / 4 for component in components]),
            )
            starts = [_disturbed(components[index].shares, modes, rng) for index in chosen]
            copies = sampler.at(np.array([*starts, *(modes.drawn(even, rng) for _ in range(_FRESH))]))
            for power in _COOLING:
                powers = np.full(_EXPLORERS, power)
                sampler.sweep(copies, powers, powers, rng)
            components = _surveyed(sampler, copies, components, rng)
        return Jumps(sampler, tuple(components), _mixture(components, modes, flattening=1.5))

    def heaviest(self) -> Copies:
        return self.sampler.at(self.components[0].shares.argmax(1)[None])

    def jump(self, copies: Copies, index: int, rng: np.random.Generator) -> None:
        if self.mixture is not None:
            self.sampler.jump(copies, index, self.mixture, rng)


def _disturbed(
    shares: Float[np.ndarray, "node group"], modes: Modes, rng: np.random.Generator
) -> Int[np.ndarray, " node"]:
    """A group, more likely a small one, is dissolved into another, and its label goes to a random part of a third."""
    labels, groups = shares.argmax(1), shares.shape[1]
    sizes = np.bincount(labels, minlength=groups)
    mode = np.repeat(range(len(modes.groups)), modes.groups)
    freed = rng.choice(groups, p=softmax(np.where(np.bincount(mode)[mode] > 1, -np.log1p(sizes), -np.inf)))
    labels[labels == freed] = rng.choice(np.flatnonzero((mode == mode[freed]) & (np.arange(groups) != freed)))
    split = labels == rng.choice(labels[mode[labels] == mode[freed]])
    labels[split & (rng.random(len(labels)) < rng.uniform(0.1, 0.6))] = freed
    return labels


def _mixture(components: list[Component], modes: Modes, flattening: float = 1.0) -> Mixture:
    masses, shares = (
        np.array([component.mass for component in components]) / flattening,
        np.array([component.shares for component in components]),
    )
    return Mixture(
        masses - logsumexp(masses),
        shares.argmax(2),
        np.log(shares + 1e-300),
        np.array([component.scales for component in components]),
        modes.groups[0],
    )


def _surveyed(
    sampler: Explorable, copies: Copies, components: list[Component], rng: np.random.Generator
) -> list[Component]:
    """The components, heaviest first, with new ones for the best of these copies that they neglect."""
    labels, scales, levels = sampler.places(copies)
    waiting = levels > max((component.level for component in components), default=-np.inf) - _DEPTH
    for _ in range(_SURVEYS_A_ROUND):
        if components:
            proposed = log_proposals(_mixture(components, sampler.modes), labels, scales) + logsumexp(
                [component.mass for component in components]
            )
            waiting &= levels - proposed > _NEGLECT
        if not waiting.any():
            break
        best = np.flatnonzero(waiting)[levels[waiting].argmax()]
        waiting[best] = False
        components = sorted(
            [*components, _survey(sampler, copies.take(np.full(4, best)), rng)],
            key=lambda component: -component.mass,
        )
    return [
        component
        for component in components[:_MOST_COMPONENTS]
        if component.mass > components[0].mass - _LIGHTEST - 20 * (len(components) < 8)
    ]


def _survey(sampler: Explorable, copies: Copies, rng: np.random.Generator) -> Component:
    """From a few short runs that start in one place, and so keep its numbering of the groups."""
    visits, modes = [], sampler.modes
    for _ in range(_SURVEY_SWEEPS // 4):
        sampler.sweep(copies, np.ones(4), np.ones(4), rng)
        visits.append(sampler.places(copies))
    labels, scales, levels = map(np.concatenate, zip(*visits, strict=True))
    visited = labels[..., None] == np.arange(sum(modes.groups))
    # In a tenth of the proposals or so, some node goes where the survey never saw it.
    shares = visited.mean(0) + 0.1 * modes.allowed / modes.allowed.sum()
    shares /= shares.sum(1, keepdims=True)
    used = visited.any(1)[:, None] * np.ones(scales.shape)
    mean = (scales * used).sum(0) / np.maximum(used.sum(0), 1)
    sd = 1.2 * np.sqrt((1 + (np.square(scales - mean) * used).sum(0)) / (1 + used.sum(0)))
    unused = np.split(~visited.any(1), modes.groups[:-1], 1)
    labellings = sum(gammaln(own.shape[1] + 1) - gammaln(own.sum(1) + 1).mean() for own in unused)
    entropy = entr(shares).sum() + (used.mean(0) * (np.log(sd * np.sqrt(2 * np.pi)) + 0.5)).sum()
    return Component(levels.mean() + entropy + labellings, levels.mean(), shares, np.stack([mean, sd]))
