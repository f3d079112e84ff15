"""What the logistic-normal and the dynamic MMSB share: their priors, and the way to their program and updates."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle
from typing import ClassVar

import numpy as np
import numpyro.distributions as dist
import pandas as pd
from jaxtyping import Float, PyTree
from numpy.typing import ArrayLike

from ...covariates import pair_design
from ...covariates.pair_design import PairDesign
from ...errors import NetModelsError
from ...fitting import blocks, simulation
from ...fitting.choosing import Answer, Question
from ...fitting.fittable import SparsePath
from ...fitting.nodewise import NodeWise
from ...inference import priors
from ...inference.cavi import Ascent
from ...inference.factors import Values
from ...inference.parallel import cores
from ...inference.program import Program
from ...inference.starts import communities, mixed_memberships
from ...inference.tempering import Tempered
from ...links.pairwise import dense_links
from ...network import Network
from ...network.store import Pairs, Store
from ...numerics import memory
from ...results.fit import Fit
from ...results.generative import AUTO, Groups, PriorDraws, Priors
from ...results.interface import ByPair, Data, Links, bilinear
from ...results.record import Record, result_of
from ..mmsb.choosing import by_held_out
from . import logits, noncentred, paths
from .blocks import FixedBlocks, MovingBlocks
from .likelihood import DensePairs
from .links import Room
from .paper_updates import PaperUpdates
from .population import Clock, InverseWishart, Population, Walk
from .program import dynamic_mmsb, logistic_normal_mmsb
from .shifted import ShiftedPairs
from .sparse import SparsePairs
from .updates import RoleUpdates

# The paper's stopping rule.
_TOLERANCE = 1e-6
_SPARSE_ABOVE, _MOST_DENSITY = 5e5, 0.1
# The sparse path puts a block that is denser than this too low. One dense run over so many cells takes about a minute.
_DENSE_BLOCK, _MOST_DENSE_CELLS = 0.2, 1e7
# Every node has a covariance of K² entries at each time.
_MOST_CHOSEN, _MANY_ROLES = 12, 5000
PRIORS = {
    "block_matrix": blocks.BLOCK_PRIOR._replace(default={"concentration1": 0.5, "concentration0": 1.0}),
    "logit_mean": priors.Prior(dist.Normal, {"loc": 0.0, "scale": 1.0}, "real"),
    "logit_covariance": priors.Prior(dist.InverseGamma, {"concentration": 2.0, "rate": 8.0}, "positive"),
}

SMALL_VARIANCE = priors.Prior(dist.InverseGamma, {"concentration": 2.0, "rate": 0.2}, "positive")


@dataclass(frozen=True, eq=False, repr=False)
class Roles(NodeWise):
    """The base of the two models, which treats a single network as a series of one snapshot."""

    groups: Groups = AUTO

    _starts_bare: ClassVar[bool] = True
    _series: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in set(paths.COVARIANCES) & set(self._priors):
            if not isinstance(self._prior(name), dist.InverseGamma):
                raise NetModelsError(
                    f"{name}_prior must be an InverseGamma, which sets an inverse Wishart prior."
                )

    def role_correlations(self, fit: Fit) -> pd.DataFrame:
        """The correlations between roles' centred logits. Unrelated roles have −1 / (K − 1), as they sum to 0."""
        table = self._own(fit).mean("logit_covariance")
        covariance = result_of(fit).means["logit_covariance"]
        sd = np.sqrt(np.maximum(np.diagonal(covariance, 0, -2, -1), 1e-300))
        return table / (sd[..., None] * sd[..., None, :]).reshape(table.shape)

    @property
    def _links(self) -> Links:
        return replace(super()._links, multilinear=True)

    @property
    def _prior_draws(self) -> Mapping[str, PriorDraws]:
        return paths.prior_draws(False, True)

    @property
    def _tolerance(self) -> float:
        return _TOLERANCE

    @property
    def _sparse(self) -> SparsePath:
        ascent = partial(self._ascent, updates="sparse")
        return SparsePath(_suits_sparse_path, ascent, _TOLERANCE, misleads=_needs_dense_path)

    @property
    def _exchangeable(self) -> bool:
        return vars(self)["logit_mean_prior"] is None

    def _restarts(self, store: Store) -> int:
        return int(np.clip(4e5 / (store.n_times * store.n_nodes**2), 4 if store.n_nodes < 500 else 2, 12))

    def _choose(self, question: Question) -> Answer:
        long = self._series and question.data.store.n_times * question.data.store.n_nodes > _MANY_ROLES
        return by_held_out(question, _MOST_CHOSEN // (1 + long))

    def _transitions(self) -> Values:
        """The transitions A and b, for a fit that does not report them."""
        return {"transition_matrix": np.eye(self.groups), "block_transition": np.ones(())}

    def _all_priors(self, data: Data) -> Priors:
        used = self._priors_in_use(data)
        return (
            used
            | {name: self._prior(name) for name in used.keys() - {"block_matrix", "pair_coefficients"}}
            | {"block_matrix": self._block_prior(data)}
        )

    def _program(self, data: Data) -> Program:
        store, given = data.store, self._all_priors(data)
        arrays: dict[str, PyTree] = dense_links(store)
        if self._series:
            arrays = {name: array.reshape(store.n_times, store.n_nodes, -1) for name, array in arrays.items()}
            fixed = self._transitions()
            matrix, arrays["gaps"] = logits.reduced(fixed["transition_matrix"]), _gaps(data)
            if "transition_matrix" in given or not np.allclose(matrix, np.eye(len(matrix))):
                arrays["transition_matrix"] = given.pop("transition_matrix", matrix)
            if (design := PairDesign.of(data)).terms:
                size = 32 * self.groups**2 * store.n_times * store.n_nodes**2
                memory.require(
                    size,
                    "The NumPyro program, which has a table of all blocks for every pair,",
                    "Use method='cavi'.",
                )
                arrays |= {"covariates": design.dense(store, True), "scale": design.scale}
            arrays["block_transition"] = given.pop("block_transition", fixed["block_transition"])
        arrays |= {f"{name}_prior": prior for name, prior in given.items()}
        options = (("groups", self.groups), ("directed", store.directed))
        return Program(dynamic_mmsb if self._series else logistic_normal_mmsb, arrays, options)

    def _ascent(self, data: Data, updates: str) -> Ascent:
        store, given, plane = data.store, self._all_priors(data), logits.basis(self.groups)
        room = Room(*data.constants.get("room", [store.n_times]))
        self._require_memory(store, room.times, updates == "sparse")
        padding = room.times - store.n_times
        clock = Clock(np.append(_gaps(data), np.ones(padding)), np.arange(room.times) < store.n_times)
        population, matrix = _parts(given, self._transitions(), clock, store.directed)
        rest = plane, population, matrix, self._series, "transition_matrix" in self._variables
        shifted = None
        if (design := PairDesign.of(data)).terms:
            shifted, store = ShiftedPairs.of(design, given["pair_coefficients"], plane.shape[1])
        if updates == "sparse":
            return RoleUpdates(SparsePairs.of(store, plane.shape[1], room), *rest, shifted)
        kind = PaperUpdates if updates == "paper" else RoleUpdates
        return kind(DensePairs.of(store, plane.shape[1], room), *rest, shifted)

    def _tempered(self, data: Data) -> Tempered:
        from ...inference.nodewise import codes_by_mode
        from ..mmsb.gibbs.pairs import density_of
        from .gibbs import RoleGibbs

        store, clock = data.store, Clock(_gaps(data), np.ones(data.store.n_times, bool))
        parts = _parts(self._all_priors(data), self._transitions(), clock, store.directed)
        given = codes_by_mode(store)[0], density_of(store), np.ascontiguousarray(logits.basis(self.groups))
        design = PairDesign.of(data)
        covariates, prior = (
            design.dense(store, True),
            design.prior(self._all_priors(data).get("pair_coefficients")),
        )
        return RoleGibbs(*given, *parts, self._series, tuple(self._variables), design, covariates, prior)

    def _sweep_work(self, store: Store) -> float:
        k, shifted = self.groups, "pair_coefficients" in self._variables
        return store.n_pairs * (
            30 + k * (8 + k / 2) + shifted * (200 + 10 * k**2)
        ) + store.n_times * store.n_nodes * k * (700 + 20 * k**2)

    def _require_memory(self, store: Store, times: int, sparse: bool) -> None:
        n, k = store.n_nodes, self.groups
        # The states, and for each start that is running one time's points and moments.
        size = 600 * times * n * k**2 + cores() * n * k * 8000
        size += 0 if sparse else times * n * n * (3 + cores()) + cores() * n * k * (1000 * k + 64 * k**2)
        fewer = "fewer times with net.binned(period)" if self._series else "SBM"
        cure = f"Use {'fewer groups' if sparse else 'path=' + repr('sparse')}, fewer nodes, or {fewer}."
        memory.require(
            size, f"A sweep over {n:,} nodes" if sparse else f"A sweep over all {store.n_pairs:,} pairs", cure
        )

    def _guesses(self, data: Data, rng: np.random.Generator) -> Iterator[Values]:
        """Starts made from the links of all times together, so that a group means the same at each."""
        adjacency = data.store.matrix(data.store.links).sqrt()
        kinds = [source(adjacency, self.groups, rng) for source in (mixed_memberships, communities)]
        return map(next, cycle(kinds))

    def _site_values(self, values: Values, data: Data) -> Values:
        fixed = {} if "block_drift" in values else blocks.block_sites(values["block_matrix"])
        noise = noncentred.sites(self._transitions() | values, self._all_priors(data), _gaps(data))
        return values | fixed | noise | pair_design.coefficient_sites(values, data)

    def _simulate(
        self, net: Network, seed: int, parameters: dict[str, ArrayLike | None]
    ) -> tuple[Network, Values]:
        self._require_groups("simulate")
        for name in ("logit_mean", *paths.COVARIANCES):
            if (value := parameters.get(name)) is not None:
                parameters[name] = logits.centred(value, self.groups, name != "logit_mean")
        return simulation.simulate(self, net, seed, parameters)

    def _complete(self, given: Values, data: Data, rng: np.random.Generator) -> Values:
        values, store, known = dict(given), data.store, self._all_priors(data)
        for name in (name for name in paths.COVARIANCES if name in known):
            batch = (store.n_times,) * ("time" in self._variables[name].dims)
            matrix = values.setdefault(name, paths.draw_covariance(known[name], self.groups, batch, rng))
            if not np.allclose(matrix, matrix.swapaxes(-1, -2)) or np.linalg.eigvalsh(matrix).min() < -1e-8:
                raise NetModelsError(f"{name} must be symmetric, with no negative variance in any direction.")
        for name in ("autocorrelation", "block_drift", "block_transition"):
            if name in known and name not in values:
                values[name] = priors.draw(known[name], (), rng)
        plane, gaps = logits.basis(self.groups), _gaps(data)
        if "transition_matrix" in known and "transition_matrix" not in values:
            excess = priors.draw(known["transition_matrix"], (plane.shape[1],) * 2, rng)
            values["transition_matrix"] = plane @ (np.eye(len(excess)) + excess) @ plane.T
        values = self._transitions() | values
        if "logit_mean" not in values:
            mean = plane @ priors.draw(known["logit_mean"], plane.shape[1:], rng)
            if self._series:
                drift, matrix = values["drift_covariance"], values["transition_matrix"]
                mean = paths.mean_walk(mean, drift, matrix, gaps[1:], rng)
            values["logit_mean"] = mean
        if "block_matrix" not in values and "block_drift" in known:
            first = paths.first_block_logits(known["block_matrix"], (self.groups, self.groups), rng)
            values["block_matrix"] = paths.block_walk(
                first, values["block_drift"], values["block_transition"], gaps[1:], store.directed, rng
            )
        values = self._with_block_matrix(values, data, rng)
        drawn = paths.draw_memberships(values, gaps, store.n_nodes, rng)
        values.setdefault("memberships", drawn if self._series else drawn[0])
        values |= pair_design.drawn(given, data, known.get("pair_coefficients"), rng)
        return {name: values[name] for name in self._variables}

    def _link_probability(self, values: Values, data: Data, pairs: Pairs) -> ByPair:
        return bilinear(values["memberships"] @ values["block_matrix"], values["memberships"], pairs)


def _gaps(data: Data) -> Float[np.ndarray, " time"]:
    """The gap before each time. The constants may be those of a longer series, of which this is the beginning."""
    return data.constants.get("gaps", np.ones(data.store.n_times))[: data.store.n_times]


def _suits_sparse_path(store: Store) -> bool:
    thin = store.n_links <= _MOST_DENSITY * store.n_observed
    few_listed = store.n_links + store.n_unobserved <= store.n_pairs / 4
    return thin and few_listed and store.n_times * store.n_nodes**2 > _SPARSE_ABOVE


def _needs_dense_path(fit: Record) -> bool:
    store, densest = result_of(fit).data.store, result_of(fit).means["block_matrix"].max()
    return bool(densest > _DENSE_BLOCK) and store.n_times * store.n_nodes**2 <= _MOST_DENSE_CELLS


def _parts(
    given: Priors, fixed: Values, clock: Clock, directed: bool
) -> tuple[Population, FixedBlocks | MovingBlocks]:
    """The population and the block matrix that CAVI updates. `fixed` has the transitions that are not learned."""
    shape = fixed["transition_matrix"].shape

    def wishart(name: str) -> InverseWishart:
        if name not in given:
            return InverseWishart(*SMALL_VARIANCE.default.values())
        return InverseWishart(*priors.parameters(given[name], (), "concentration", "rate"))

    def transition(
        name: str, usual: np.ndarray, offset: np.ndarray | float
    ) -> tuple[np.ndarray, np.ndarray | None]:
        if name not in given:
            return usual, None
        centre, sd = priors.parameters(given[name], (), "loc", "scale")
        return centre + offset + 0 * usual, sd

    mean, sd = priors.parameters(given["logit_mean"], (1,), "loc", "scale")
    matrix, persistence = logits.reduced(fixed["transition_matrix"]), "autocorrelation" in given
    steps = transition("transition_matrix", matrix, np.eye(len(matrix)))
    walk = Walk(mean, sd**2, wishart("drift_covariance"), *steps, clock)
    of_rho = priors.beta_counts(given["autocorrelation"], ()) if persistence else np.ones(2)
    population = Population(walk, wishart("logit_covariance"), of_rho, persistence)
    if "block_drift" not in given:
        return population, FixedBlocks(priors.beta_counts(given["block_matrix"], shape), directed)
    cells = np.arange(np.prod(shape)).reshape(shape)
    free, place = np.unique(cells if directed else np.minimum(cells, cells.T), return_inverse=True)
    centre, variance = (
        np.broadcast_to(m, shape).ravel()[free] for m in logits.beta_moments(given["block_matrix"])
    )
    steps = transition("block_transition", np.reshape(fixed["block_transition"], (1, 1)), 0.0)
    walk = Walk(centre, variance, wishart("block_drift"), *steps, clock)
    return population, MovingBlocks(walk, place.reshape(shape), directed)
