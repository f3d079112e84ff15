"""Finding a block model's modes for an atlas, by merges and splits that need not be reversible.

Explorers start from random labels, or from a known mode with one group dissolved and another split, and settle by
Gibbs sweeps. One that ends somewhere probable, which the atlas would seldom propose, is surveyed for a new page.
"""

from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from jaxtyping import Float, Int
from scipy.special import entr, gammaln, logsumexp, softmax

from .atlas import Atlas, log_proposals
from .tempering import Batch, ByCopy, Copies, Tempered

_EXPLORERS, _FRESH, _SURVEYS_A_ROUND, _SURVEY_SWEEPS, _MOST_PAGES = 24, 4, 3, 100, 48
_COOLING = np.concatenate([np.linspace(0.5, 1, 8), np.ones(8)])
# In nats: how far below the best an explorer may end, how much too seldom it must be proposed, and how far below the
# heaviest a page is kept.
_DEPTH, _NEGLECT, _LIGHTEST = 30.0, 4.0, 12.0


class Places(NamedTuple):
    """Where copies are, and the log density of their labels and scales, up to the Monte Carlo error of the rest."""

    labels: Int[np.ndarray, "copy node"]
    scales: Float[np.ndarray, "copy side group"]
    levels: ByCopy


@runtime_checkable
class Explorable(Tempered[Batch], Protocol):
    @property
    def groups(self) -> int: ...

    def places(self, copies: Batch) -> Places: ...

    def jump(self, copies: Batch, index: int, atlas: Atlas, rng: np.random.Generator) -> None:
        """Some sweeps at β = 1, each with a proposal from the atlas, for one copy."""


class Page(NamedTuple):
    """`mass` estimates the mode's log probability, as its mean log density and its entropy."""

    mass: float
    level: float
    shares: Float[np.ndarray, "node group"]
    scales: Float[np.ndarray, "2 side group"]


class Jumps(NamedTuple):
    """One chain's own atlas. Chains share none, so that one that has missed a mode disagrees with the others."""

    sampler: Explorable
    pages: tuple[Page, ...] = ()
    atlas: Atlas | None = None

    def explored(self, known: Copies, rng: np.random.Generator) -> "Jumps":
        """With the modes of these copies, and with more that a search finds."""
        sampler, pages = self.sampler, list(self.pages)
        pages = _surveyed(sampler, known, pages, rng)
        for _ in range(4 * sampler.groups + 8):
            chosen = rng.choice(len(pages), _EXPLORERS - _FRESH, p=softmax([page.mass / 4 for page in pages]))
            starts = [_disturbed(pages[index].shares, rng) for index in chosen]
            copies = sampler.at(
                np.vstack([*starts, rng.integers(sampler.groups, size=(_FRESH, len(starts[0])))])
            )
            for power in _COOLING:
                powers = np.full(_EXPLORERS, power)
                sampler.sweep(copies, powers, powers, rng)
            pages = _surveyed(sampler, copies, pages, rng)
        return Jumps(sampler, tuple(pages), _atlas(pages, flattening=1.5))

    def heaviest(self) -> Copies:
        return self.sampler.at(self.pages[0].shares.argmax(1)[None])

    def jump(self, copies: Copies, index: int, rng: np.random.Generator) -> None:
        if self.atlas is not None:
            self.sampler.jump(copies, index, self.atlas, rng)


def _disturbed(shares: Float[np.ndarray, "node group"], rng: np.random.Generator) -> Int[np.ndarray, " node"]:
    """A group, more likely a small one, is dissolved into another, and its label goes to a random part of a third."""
    labels, groups = shares.argmax(1), shares.shape[1]
    sizes = np.bincount(labels, minlength=groups)
    freed = rng.choice(groups, p=softmax(-np.log1p(sizes)))
    labels[labels == freed] = (freed + rng.integers(1, groups)) % groups
    split = labels == labels[rng.integers(len(labels))]
    labels[split & (rng.random(len(labels)) < rng.uniform(0.1, 0.6))] = freed
    return labels


def _atlas(pages: list[Page], flattening: float = 1.0) -> Atlas:
    masses, shares = (
        np.array([page.mass for page in pages]) / flattening,
        np.array([page.shares for page in pages]),
    )
    return Atlas(
        masses - logsumexp(masses),
        shares.argmax(2),
        np.log(shares),
        np.array([page.scales for page in pages]),
    )


def _surveyed(sampler: Explorable, copies: Copies, pages: list[Page], rng: np.random.Generator) -> list[Page]:
    """The pages, heaviest first, with new ones for the best of these copies that they neglect."""
    labels, scales, levels = sampler.places(copies)
    waiting = levels > max((page.level for page in pages), default=-np.inf) - _DEPTH
    for _ in range(_SURVEYS_A_ROUND):
        if pages:
            proposed = log_proposals(_atlas(pages), labels, scales) + logsumexp([page.mass for page in pages])
            waiting &= levels - proposed > _NEGLECT
        if not waiting.any():
            break
        best = np.flatnonzero(waiting)[levels[waiting].argmax()]
        waiting[best] = False
        pages = sorted(
            [*pages, _survey(sampler, copies.take(np.full(4, best)), rng)], key=lambda page: -page.mass
        )
    return [
        page for page in pages[:_MOST_PAGES] if page.mass > pages[0].mass - _LIGHTEST - 20 * (len(pages) < 8)
    ]


def _survey(sampler: Explorable, copies: Copies, rng: np.random.Generator) -> Page:
    """From a few short runs that start in one place, and so keep its numbering of the groups."""
    visits, groups = [], sampler.groups
    for _ in range(_SURVEY_SWEEPS // 4):
        sampler.sweep(copies, np.ones(4), np.ones(4), rng)
        visits.append(sampler.places(copies))
    labels, scales, levels = map(np.concatenate, zip(*visits, strict=True))
    visited = labels[..., None] == np.arange(groups)
    # In a tenth of the proposals or so, some node goes where the survey never saw it.
    shares = visited.mean(0) + 0.1 / visited[0].size
    shares /= shares.sum(1, keepdims=True)
    used = visited.any(1)[:, None] * np.ones(scales.shape)
    mean = (scales * used).sum(0) / np.maximum(used.sum(0), 1)
    sd = 1.2 * np.sqrt((1 + (np.square(scales - mean) * used).sum(0)) / (1 + used.sum(0)))
    labellings = gammaln(groups + 1) - gammaln((~visited.any(1)).sum(1) + 1).mean()
    entropy = entr(shares).sum() + (used.mean(0) * (np.log(sd * np.sqrt(2 * np.pi)) + 0.5)).sum()
    return Page(levels.mean() + entropy + labellings, levels.mean(), shares, np.stack([mean, sd]))
