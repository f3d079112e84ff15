"""What the models that give each node one discrete label have in common."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any, ClassVar

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float, Int
from scipy.special import entr

from ..errors import NetModelsError, whole_number
from ..inference import priors
from ..inference.align import COLUMNS, ROWS, Side, sides_of
from ..inference.annealing import Annealer, Annealers, BySweeps
from ..inference.chains import Sampler
from ..inference.discrete import Labeller, NutsWithinGibbs, Tabulated
from ..inference.factors import Values
from ..inference.layout import PROPORTIONS, Modes
from ..inference.nuts import Nuts
from ..inference.options import FitOptions, GibbsOptions
from ..inference.program import Program
from ..inference.tempering import TemperedLabels, Tempering
from ..network import Network
from ..network.labels import NodesLike
from ..network.store import Store
from ..numerics import sparse_draws
from ..results.generative import AUTO, Groups, sizes_of
from ..results.interface import Data, Variable
from ..results.record import Record, result_of
from . import evidence
from .base import Model
from .fittable import RUNGS, Plan
from .starting import foreign_priors

# In units of `_work`: the most for a sweep that is repeated on a ladder of powers, and for a whole chain that is not.
_MOST_HEATED, _MOST_WORK = 1.2e5, 1e11

#: Among more groups than this, the search finds better starts than spectral clusters and moves do.
MANY_GROUPS = 8

VARIABLES: Mapping[str, Variable] = {
    "memberships": Variable(("node", "group"), "simplex", discrete=True),
    "proportions": Variable(("group",), "simplex"),
}


def sample_labels(
    proportions: Float[Array, " group"], n_nodes: int, mode: Side = ROWS
) -> Int[Array, " node"]:
    """Returns the site `labels`, and reports them as rows of 0 and 1 in `memberships`; or the columns' alike."""
    with numpyro.plate(mode.node, n_nodes):
        labels = numpyro.sample(mode.labels, dist.Categorical(proportions))
    numpyro.deterministic(mode.memberships, jax.nn.one_hot(labels, len(proportions)))
    return labels


def restarts(store: Store) -> int:
    return int(np.clip(1e5 / (store.n_links + store.n_nodes), 2, 12))


def bound(fit: Record) -> float:
    if fit.elbo is None:
        raise NetModelsError("The ICL needs a variational fit. Use method='cavi', or criterion='cv'.")
    return fit.elbo


def icl(fit: Record, total: Callable[[Record], float] = bound) -> float:
    """The integrated classification likelihood: the evidence, without the labels' entropy."""
    means = result_of(fit).means
    return total(fit) - sum(float(entr(means[side.memberships]).sum()) for side in sides_of(means))


@dataclass(frozen=True, eq=False, repr=False)
class LabelledModel(Model):
    """A fit's `memberships` are the posterior probabilities of the labels."""

    groups: Groups = AUTO
    _refine: ClassVar[int] = 0

    def simulate(
        self,
        n_nodes: int | tuple[int, int],
        seed: int = 0,
        *,
        directed: bool = True,
        nodes: NodesLike | None = None,
        **parameters: Any,
    ) -> tuple[Network, Values]:
        """As for any model. The groups can be given as `labels` and `column_labels` from 0, which `truth` has too."""
        self._require_groups("simulate")
        for side, groups in ((ROWS, sizes_of(self.groups)[0]), (COLUMNS, sizes_of(self.groups)[-1])):
            if (labels := parameters.pop(side.labels, None)) is not None:
                possible = set(range(groups))
                if not all(
                    isinstance(one, Real | np.bool_) and one in possible
                    for one in np.asarray(labels, object).flat
                ):
                    raise NetModelsError(f"{side.labels} must be whole numbers from 0 to {groups - 1}.")
                sizes = n_nodes if isinstance(n_nodes, tuple | list) and n_nodes else [n_nodes]
                size = whole_number("n_nodes", sizes[0 if side is ROWS else -1])
                if np.shape(labels)[parameters.get("times") is not None :][-2:] not in ((), (1,), (size,)):
                    raise NetModelsError(
                        f"{side.labels} has the shape {np.shape(labels)}. Give one for each of {size:,} nodes."
                    )
                parameters[side.memberships] = np.eye(groups)[np.asarray(labels, int)]
        net, truth = super().simulate(n_nodes, seed, directed=directed, nodes=nodes, **parameters)
        return net, truth | {side.labels: truth[side.memberships].argmax(-1) for side in sides_of(truth)}

    def _tabulated(self, data: Data) -> Tabulated:
        raise NotImplementedError

    def _tempered(self, data: Data) -> TemperedLabels:
        """Returns the model's own Gibbs sampler."""
        raise NotImplementedError

    @property
    def _criteria(self) -> Mapping[str, Callable[[Record], float]]:
        return {"icl": icl}

    @property
    def _bounds_evidence(self) -> bool:
        return True

    @property
    def _exchangeable(self) -> bool:
        return True

    def _restarts(self, store: Store) -> int:
        return restarts(store)

    def _warmed(self, hint: Values, data: Data, rng: np.random.Generator) -> Values:
        """Its updates start from labels as they are."""
        return hint

    @property
    def _has_own_sampler(self) -> bool:
        """Under other priors than those of the defaults' families, the parameters move by NUTS."""
        return not foreign_priors(self)

    @property
    def _has_many_groups(self) -> bool:
        return not self._is_open and max(sizes_of(self.groups)) > MANY_GROUPS

    def _work(self, store: Store) -> float:
        """About the nanoseconds of a sweep. It only sets defaults, which must not depend on the machine."""
        nodes, groups = sum(Modes.of(store).nodes), sum(sizes_of(self.groups))
        return (store.n_links + store.n_unobserved) * (8 + groups) + 30 * groups * store.n_slices * (
            nodes + 3 * groups
        )

    @property
    def _jumps(self) -> bool:
        """Whether its sampler can also jump between the modes that it finds."""
        return False

    def _roams(self, method: str, store: Store) -> bool:
        return self._heats(method, store)

    def _heats(self, method: str, store: Store) -> bool:
        return (
            method == "gibbs"
            and self._has_own_sampler
            and max(sizes_of(self.groups)) > 1
            and self._work(store) <= _MOST_HEATED
        )

    def _gibbs_work(self, store: Store) -> float:
        return (
            self._work(store) * (RUNGS if self._heats("gibbs", store) else 1)
            if self._has_own_sampler
            else np.inf
        )

    def _plan(self, method: str, store: Store) -> Plan:
        if method != "gibbs":
            return Plan(FitOptions())
        if not self._has_own_sampler:
            return Plan(FitOptions(init="apart", thin=1), 2)
        if self._heats(method, store):
            return Plan(FitOptions(init="apart", warmup=500, thin=2), 5)
        doublings = np.clip(np.log2(_MOST_WORK / (2 * 500 * self._work(store))), 0, 6)
        return Plan(FitOptions(init="apart", warmup=500, thin=2), int(doublings))

    def _gibbs(self, data: Data, options: GibbsOptions) -> Sampler:
        if self._has_own_sampler:
            from ..inference.exploration import Jumps

            sampler, heated = self._tempered(data), self._heats("gibbs", data.store)
            jumps = Jumps(sampler) if heated and self._jumps else None  # type: ignore[arg-type]
            return Tempering(sampler, heated, options.warmup, jumps, roams=options.init == "apart")
        kept = tuple(self._variables)
        return self._nuts(
            data, partial(Nuts, jitter=0.1, target_accept=0.9, warmup=options.warmup, kept=kept)
        )

    def _annealers(self, data: Data, means: Values, rng: np.random.Generator) -> Annealers:
        """A small network has many modes, which runs from the prior find. Large or clear groups freeze too late."""
        work = self._work(data.store)

        def by_sweeps() -> Annealer:
            sampler = self._tempered(data)
            # Sweeps soon reach the precision that they can, so they get less of the budget than their time would give.
            cost, constant = 3 * (5e3 + work), getattr(sampler, "log_base", 0.0)
            return BySweeps(sampler, self._concentrations(), cost, constant, sampler.modes.memberships(means))

        def by_gradients() -> Annealer:
            tabulated = self._tabulated(data)
            programs, cost = (
                (tabulated.with_labels(), tabulated.with_label_guide()),
                1e5 + work + 200 * tabulated.layout.by_class.size,
            )
            return evidence.by_gradients(self, data, means, rng, *programs, cost, Labeller(tabulated.layout))

        return [by_sweeps, by_gradients] if self._has_own_sampler and work <= _MOST_HEATED else [by_gradients]

    def _guided(self, data: Data) -> Program:
        return self._tabulated(data).with_label_guide()

    def _nuts(self, data: Data, nuts: Callable[[Program], Nuts]) -> Sampler:
        tabulated = self._tabulated(data)
        return NutsWithinGibbs(nuts(tabulated.with_labels()), Labeller(tabulated.layout))

    def _proportions_prior(self, mode: int = 0) -> dist.Distribution:
        groups = sizes_of(self.groups)[mode]
        return priors.on_simplex(self._prior(PROPORTIONS[mode], (groups,)), groups)

    def _concentrations(self) -> Float[np.ndarray, " group"]:
        """Returns the parameters of all modes' Dirichlet priors."""
        each = enumerate(sizes_of(self.groups))
        return np.hstack(
            [priors.parameters(self._proportions_prior(mode), (k,), "concentration")[0] for mode, k in each]
        )

    def _with_labels(self, given: Values, data: Data, rng: np.random.Generator) -> Values:
        values, modes = dict(given), Modes.of(data.store, sizes_of(self.groups))
        for index, (mode, name, *shape) in enumerate(zip((ROWS, COLUMNS), PROPORTIONS, *modes, strict=False)):
            if name not in values:
                values[name] = priors.draw(self._proportions_prior(index), (), rng)
            chances = np.broadcast_to(values.get(mode.memberships, values[name]), shape)
            values[mode.memberships] = np.eye(shape[1])[sparse_draws.categories(chances, rng)]
        return values
