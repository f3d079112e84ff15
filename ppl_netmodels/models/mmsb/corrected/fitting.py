"""What degree correction changes in a mixed-membership model's `Story` and `Recipe`."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np
import numpyro.distributions as dist
from scipy import sparse

from ....errors import NetModelsError
from ....fitting.choosing import graph_of
from ....fitting.job import Job
from ....fitting.labelled import MANY_GROUPS
from ....fitting.recipe import Plan, Recipe, SparsePath, nuts_plan
from ....fitting.restarts import by_cavi
from ....inference import priors, starts
from ....inference.chains import Sampler
from ....inference.factors import Values
from ....inference.options import CaviOptions, FitOptions, GibbsOptions
from ....inference.program import Program
from ....links import LinkFamily
from ....links.at_least_one import AtLeastOne
from ....network.store import Store
from ....results.interface import Data
from ...sbm import SBM
from .. import series
from ..concentration import Concentration
from ..padding import Padded, with_room
from ..sparse_pairs import SparsePairs
from . import likelihood
from .updates import CorrectedUpdates

_TOLERANCE = 1e-6
# The nanoseconds that a default Gibbs chain may take, and the memberships that all chains' draws may hold.
_BUDGET, _MOST_KEPT = 1.5e10, 4e7


@dataclass(frozen=True, eq=False)
class Corrected:
    """The last three are the model's: its program given the links, its concentrations, and its other priors."""

    groups: int
    family: LinkFamily
    #: By argument, the family that CAVI and Gibbs sampling need where another was given.
    foreign: dict[str, str]
    given: Callable[[Values, Data], Program]
    concentration: Callable[[Data], Concentration]
    gammas: Callable[[Data], dict[str, dist.Distribution]]

    def recipe(self, usual: Recipe) -> Recipe:
        return replace(
            usual,
            methods=(*usual.methods, "gibbs"),
            reference="gibbs",
            updates=("default",),
            ascent=lambda data, _: self._ascent(data),
            sparse=SparsePath(lambda _: True, self._ascent, _TOLERANCE, lambda data, _: self._summed(data)),
            tolerance=_TOLERANCE,
            restarts=self._restarts,
            guesses=self._guesses,
            gibbs=self._gibbs,
            plan=self._plan,
            exchangeable=True,
        )

    def _restarts(self, store: Store) -> int:
        return int(np.clip(1e6 / (self.groups * (store.n_links + 5 * store.n_nodes)), 2, 12))

    def _plan(self, method: str, store: Store) -> Plan:
        listed, entries = store.n_links + store.n_unobserved, store.n_nodes * self.groups
        if method == "nuts":
            return nuts_plan((2 + self.groups / 2) * listed + 10 * entries).within_budget()
        draws = int(np.clip(_MOST_KEPT / (4 * entries), 50, 500))
        if method != "gibbs":
            return Plan(FitOptions(draws=2 * draws))
        sweeps = _BUDGET / (
            listed * (40 + 3 * self.groups) + entries * (70 + self.groups) + 400 * self.groups**2
        )
        # So that the last doubling ends near the budget.
        halvings = np.clip(np.ceil(np.log2(sweeps / 5000)), 0, 6)
        thin = int(np.clip(sweeps / (500 * 2**halvings), 1, 10))
        warmup = int(np.clip(sweeps / (10 * thin), 200, 500))
        doublings = int(np.clip(np.log2(sweeps / (draws * thin)), 0, 6))
        return Plan(FitOptions(init="apart", warmup=warmup, draws=draws, thin=thin), doublings)

    def _pairs(self, store: Store, room: int | None = None) -> SparsePairs:
        return SparsePairs.of(store, self.family.read(store.values), room)

    def _log_base(self, store: Store) -> float:
        return float(self.family.log_base(self.family.read(store.values)).sum())

    def _conjugate(self, data: Data) -> tuple[np.ndarray, np.ndarray]:
        """The shapes and rates of the priors of Λ, and of each side's effects."""
        blocks, *effects = self.gammas(data).values()
        by_side = [priors.parameters(own, (data.store.n_nodes,), "concentration", "rate") for own in effects]
        square = priors.parameters(blocks, (self.groups,) * 2, "concentration", "rate")
        return np.array(square), np.ascontiguousarray(np.swapaxes(by_side, 0, 1))

    def _ascent(self, data: Data) -> Padded:
        store, concentration = data.store, with_room(self.concentration(data))
        (blocks, effects), room = self._conjugate(data), len(concentration.design)
        given = blocks, np.pad(effects, ((0, 0), (0, 0), (0, room - store.n_nodes)), constant_values=1.0)
        return Padded(
            CorrectedUpdates(
                self._pairs(store, room), *given, concentration, self._log_base(store), self.family
            )
        )

    def _summed(self, data: Data) -> Program:
        store = data.store
        story = self.given(series.stand_ins(store.n_nodes), data)
        arrays = {"story": story, "pairs": self._pairs(store), "log_base": self._log_base(store)}
        return Program(likelihood.summed, arrays, (("family", self.family),))

    def _guesses(self, data: Data, rng: np.random.Generator) -> Iterator[Values]:
        """The block model's answer is among the first, since its merges and splits find many groups best.

        Settling mixes the memberships, which is wrong if each node has one group. So it is tried with and without.
        """
        store, options = (
            data.store,
            CaviOptions("default", "auto", self._restarts(data.store), 1000, _TOLERANCE),
        )
        counted = Data(store.with_links(store.links, self.family.read(store.values)), {})
        job = Job(SBM(self.groups, degree_corrected=True), counted, rng, {"progress": False}, None)
        first = starts.soften(by_cavi(job, options).posterior["memberships"].mean().argmax(1), self.groups)
        if self.groups <= MANY_GROUPS:
            yield from ({"memberships": first, "settle": np.array(settle)} for settle in (False, True))
        else:
            from ....inference.partitions.search import Search

            # The block model leaves spare groups empty, and mixed memberships can make use of them all.
            graph = graph_of(store, True, counted.store.values.astype(float))
            for index in count():
                shares = (
                    first
                    if index in (1, 3)
                    else starts.soften(Search(graph, rng).exactly(self.groups).labels, self.groups)
                )
                yield {"memberships": shares, "settle": np.array(index in (1, 2))}
        others = starts.single_memberships(store.matrix(store.links), self.groups, ("spectral",), rng)
        for index, guess in enumerate(others):
            yield guess | {"settle": np.array(index % 2 == 0)}

    def _gibbs(self, data: Data, options: GibbsOptions) -> Sampler:
        from .gibbs import CorrectedGibbs
        from .state import Target

        for name, family in self.foreign.items():
            raise NetModelsError(
                f"Gibbs sampling needs a {family} distribution as {name}. Give one, or use method='nuts'."
            )
        store, concentration = data.store, self.concentration(data)
        source, target, _ = store.links
        links = sparse.csr_array((self.family.read(store.values), (source, target)), (store.n_nodes,) * 2)
        hidden = store.matrix(store.unobserved)
        design, classes = np.unique(concentration.design, axis=0, return_inverse=True)
        found = Target(
            _rows(links),
            links.data.astype(np.int64),
            _rows(sparse.vstack([hidden, hidden.T], "csr")),
            *self._conjugate(data),
            np.array([concentration.prior_mean, concentration.prior_sd]),
            np.ascontiguousarray(design),
            classes.ravel(),
            concentration.kind != "fixed",
            isinstance(self.family, AtLeastOne),
            store.directed,
        )
        learned = {"learned": "concentration", "coefficients": "coefficients"}.get(concentration.kind)
        return CorrectedGibbs(
            found, learned, np.asarray(concentration.scaling), self._log_base(store), options.thin
        )


def _rows(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
