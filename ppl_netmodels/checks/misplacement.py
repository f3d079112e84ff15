"""Whether a fit is in the reference's mode: VB's first failing, which no correction of its widths would mend."""

from typing import NamedTuple

import numpy as np

from ..inference import align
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

    @property
    def elsewhere(self) -> bool:
        return self.misplaced >= max(_LEAST_NODES, _LEAST_SHARE * self.nodes)

    @property
    def same_mode(self) -> bool:
        return not self.elsewhere and self.weight > 0.5

    def words(self, name: str, reference: str) -> str:
        if self.elsewhere:
            return (
                f"{name} is in the wrong mode: it puts {self.misplaced:,} of {self.nodes:,} nodes in a group where "
                f"{reference} seldom has them, so wider intervals would not mend it."
            )
        share = f", which has {self.weight:.0%} of its weight" * (self.weight < 1)
        if self.same_mode:
            return (
                f"{name} is in the right mode: it groups the nodes like the main mode of {reference}{share}."
            )
        return f"{name} misses most of the posterior: it is nearest to one mode of {reference}{share}."


def placement(fit: Fit, base: Fit) -> Placement:
    reference, mean = result_of(base), result_of(fit).means["memberships"]
    target = reference.means["memberships"]
    own = mean[..., align.matching(mean, target)].reshape(-1, mean.shape[-1])
    total, rng = int(np.prod(reference.shape)), np.random.default_rng(0)
    index = np.arange(0, total, -(-total // _MOST_DRAWS))
    draws = (reference.posterior["memberships"].draw(rng, one).reshape(own.shape) for one in index[:, None])
    agreement = np.divide(sum(draw.argmax(1) == own.argmax(1) for draw in draws), len(index))
    weight = 1.0
    # A sampler's mean lies between the modes that it visits.
    if (
        fit.method not in MCMC_METHODS
        and base.method in MCMC_METHODS
        and ((modes := trust.modes_of(base)).weights > 0).sum() > 1
    ):
        weight = float(modes.weights[np.argmin([moved(mean, centre) for centre in modes.memberships])])
    return Placement(int(((own.max(1) > 0.5) & (agreement < _SELDOM)).sum()), len(own), weight)
