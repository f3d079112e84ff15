"""Whether a fit is in the reference's mode: VB's first failing, which no correction of its widths would mend."""

from typing import NamedTuple

import numpy as np

from ..inference import align
from ..inference.factors import all_memberships
from ..inference.modes import moved
from ..results import trust
from ..results.fit import Fit
from ..results.record import MCMC_METHODS, result_of

# A node is misplaced if the fit gives over half of it to a group that leads this seldom in the reference's draws.
_SELDOM, _MOST_DRAWS = 0.2, 200
# Single nodes are in doubt within any mode. Another mode has at least this many, and this share, misplaced.
_LEAST_NODES, _LEAST_SHARE = 3, 0.05


class Placement(NamedTuple):
    misplaced: int
    nodes: int
    #: The weight of the reference's nearest mode, or 1 unless it has several and could weigh them.
    weight: float
    noun: str = "nodes"

    @property
    def elsewhere(self) -> bool:
        return self.misplaced >= max(_LEAST_NODES, _LEAST_SHARE * self.nodes)

    @property
    def same_mode(self) -> bool:
        return not self.elsewhere and self.weight > 0.5

    def words(self, name: str, reference: str) -> str:
        if self.elsewhere:
            return (
                f"{name} is in the wrong mode: it puts {self.misplaced:,} of {self.nodes:,} {self.noun} in a "
                f"group where {reference} seldom has them, so wider intervals would not mend it."
            )
        share = f", which has {self.weight:.0%} of its weight" * (self.weight < 1)
        if self.same_mode:
            return (
                f"{name} is in the right mode: it groups the nodes like the main mode of {reference}{share}."
            )
        return f"{name} misses most of the posterior: it is nearest to one mode of {reference}{share}."


def _misplaced(fit: Fit, base: Fit, name: str) -> tuple[int, int]:
    """How many of the nodes that have these memberships are misplaced, and how many there are."""
    reference, mean = result_of(base), result_of(fit).means[name]
    own = mean[..., align.matching(mean, reference.means[name])].reshape(-1, mean.shape[-1])
    total, rng = int(np.prod(reference.shape)), np.random.default_rng(0)
    index = np.arange(0, total, -(-total // _MOST_DRAWS))
    draws = (reference.posterior[name].draw(rng, one).reshape(own.shape) for one in index[:, None])
    agreement = np.divide(sum(draw.argmax(1) == own.argmax(1) for draw in draws), len(index))
    return int(((own.max(1) > 0.5) & (agreement < _SELDOM)).sum()), len(own)


def placement(fit: Fit, base: Fit) -> Placement:
    """That of the worse side, since many rows must not hide a few misplaced columns."""
    weight = 1.0
    # A sampler's mean lies between the modes that it visits.
    if (
        fit.method not in MCMC_METHODS
        and base.method in MCMC_METHODS
        and ((modes := trust.modes_of(base)).weights > 0).sum() > 1
    ):
        mean = all_memberships(result_of(fit).posterior).mean()
        weight = float(modes.weights[np.argmin([moved(mean, centre) for centre in modes.memberships])])
    sides = align.sides_of(fit.variables)
    nouns = ("nodes",) if len(sides) == 1 else ("rows", "columns")
    found = (
        Placement(*_misplaced(fit, base, side.memberships), weight, noun)
        for side, noun in zip(sides, nouns, strict=True)
    )
    return max(found, key=lambda own: (own.elsewhere, own.misplaced / own.nodes))
