"""Gibbs sampling for the models whose nodes have continuous variables: how long it runs, and whether it may temper."""

from dataclasses import dataclass

import numpy as np

from ..errors import NetModelsError
from ..inference.chains import Sampler
from ..inference.options import FitOptions, GibbsOptions
from ..inference.tempering import Melted, Tempered, Tempering
from ..network.store import Store
from ..results.generative import Groups, sizes_of
from ..results.interface import Data
from .base import Model
from .fittable import RUNGS, Plan
from .starting import foreign_priors

# The memberships that all chains' draws may hold.
_MOST_KEPT = 4e7
# The nanoseconds that a default chain's draws may take, what any sweep spends in Python, and the most for a ladder.
_BUDGET, _OVERHEAD, _MOST_HEATED = 1.5e10, 5e4, 8e5
_MOST_THIN = 4
# Cliques change their places well before the nodes forget theirs, so a hotter ladder would only be longer.
# Where a sweep takes more than so many nanoseconds, it stops sooner still.
_MELTED, _WARM, _QUICK = Melted(0.1, 0.4, 0.02), Melted(0.1, 0.4, 0.3), 2e5


def kept_draws(memberships: int) -> int:
    """Returns the default number of draws for each of four chains."""
    return int(np.clip(_MOST_KEPT / (4 * memberships), 50, 500))


def may_heat(work: float, groups: Groups) -> bool:
    """Returns whether a sweep of so many nanoseconds is quick enough for a ladder."""
    return work <= _MOST_HEATED and max(sizes_of(groups)) > 1


def sampler(tempered: Tempered, work: float, groups: Groups, options: GibbsOptions) -> Sampler:
    heats, melted = may_heat(work, groups), _MELTED if work < _QUICK else _WARM
    return Tempering(tempered, False, options.warmup, sweeps=options.thin, on_demand=heats, melted=melted)


def plan(work: float, memberships: int) -> Plan:
    sweeps = _BUDGET / (_OVERHEAD + work)
    thin = int(np.clip(sweeps / 2000, 1, _MOST_THIN))
    return Plan(FitOptions(init="apart", warmup=200, draws=kept_draws(memberships), thin=thin), 8, sweeps)


@dataclass(frozen=True, eq=False, repr=False)
class NodeWise(Model):
    """A model with a Gibbs sampler that is tempered only once its chains are seen to disagree."""

    def _tempered(self, data: Data) -> Tempered:
        raise NotImplementedError

    def _sweep_work(self, store: Store) -> float:
        """Returns about the nanoseconds of a sweep. It only sets defaults, which must not depend on the machine."""
        raise NotImplementedError

    @property
    def _reference(self) -> str:
        return "nuts" if foreign_priors(self) or "gibbs" not in self._methods else "gibbs"

    def _may_heat(self, store: Store) -> bool:
        return may_heat(self._sweep_work(store), self.groups)

    def _gibbs_work(self, store: Store) -> float:
        return (
            np.inf
            if foreign_priors(self)
            else self._sweep_work(store) * (RUNGS if self._may_heat(store) else 1)
        )

    def _gibbs(self, data: Data, options: GibbsOptions) -> Sampler:
        for name, family in foreign_priors(self).items():
            raise NetModelsError(
                f"Gibbs sampling needs a {family} distribution as {name}. Give one, or use method='nuts'."
            )
        return sampler(self._tempered(data), self._sweep_work(data.store), self.groups, options)

    def _plan(self, method: str, store: Store) -> Plan:
        if method != "gibbs":
            return super()._plan(method, store)
        nodes = zip((store.n_rows, store.n_columns), sizes_of(self.groups), strict=False)
        return plan(self._sweep_work(store), store.n_times * sum(n * groups for n, groups in nodes))
