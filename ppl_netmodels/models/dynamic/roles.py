"""What the logistic-normal and the dynamic MMSB share: their priors, and the way to their program and updates."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import cycle
from typing import ClassVar

import numpy as np
import numpyro.distributions as dist
import pandas as pd
from jaxtyping import PyTree
from numpy.typing import ArrayLike

from ...errors import NetModelsError
from ...fitting import blocks, simulation
from ...fitting.base import Model
from ...fitting.recipe import Recipe
from ...inference import priors
from ...inference.cavi import Ascent
from ...inference.factors import Values
from ...inference.parallel import cores
from ...inference.program import Program
from ...inference.starts import communities, mixed_memberships
from ...links.pairwise import dense_links
from ...network import Network
from ...network.store import Pairs, Store
from ...numerics import memory
from ...numerics.indicators import row_blocks
from ...results.fit import Fit
from ...results.interface import ByPair, Data, bilinear
from ...results.record import result_of
from ...results.story import Priors, Story
from . import likelihood, logits, noncentred, paths
from .blocks import FixedBlocks, MovingBlocks
from .population import Population, Walk, Wishart
from .program import dynamic_mmsb, logistic_normal_mmsb
from .updates import RoleUpdates

SMALL_VARIANCE = priors.Prior(dist.InverseGamma, {"concentration": 2.0, "rate": 0.2}, "positive")
PRIORS = {
    "block_matrix": blocks.BLOCK_PRIOR._replace(default={"concentration1": 0.5, "concentration0": 1.0}),
    "logit_mean": priors.Prior(dist.Normal, {"loc": 0.0, "scale": 1.0}, "real"),
    "logit_covariance": priors.Prior(dist.InverseGamma, {"concentration": 2.0, "rate": 8.0}, "positive"),
}


@dataclass(frozen=True, eq=False, repr=False)
class Roles(Model):
    """What the two models share."""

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

    def _story(self) -> Story:
        prior_draws = paths.prior_draws("block_drift" in self._variables)
        return replace(super()._story(), multilinear=True, prior_draws=prior_draws)

    def _recipe(self) -> Recipe:
        # The paper's stopping rule. The variances creep for a long time after the memberships have settled.
        return replace(super()._recipe(), series=self._series, restarts=_restarts, tolerance=1e-6)

    def _all_priors(self, data: Data) -> Priors:
        found = {
            name: self._prior(name)
            for name in self._variables
            if name in self._priors and name != "block_matrix"
        }
        return found | {"block_matrix": self._block_prior(data)}

    def _program(self, data: Data) -> Program:
        store = data.store
        arrays: dict[str, PyTree] = dense_links(store)
        if self._series:
            arrays = {name: array.reshape(store.n_times, store.n_nodes, -1) for name, array in arrays.items()}
        arrays |= {f"{name}_prior": prior for name, prior in self._all_priors(data).items()}
        options = (("groups", self.groups), ("directed", store.directed))
        return Program(dynamic_mmsb if self._series else logistic_normal_mmsb, arrays, options)

    def _ascent(self, data: Data, updates: str) -> Ascent:
        store, given, shape = data.store, self._all_priors(data), (self.groups, self.groups)
        size = store.n_times * store.n_nodes * ((3 + cores()) * store.n_nodes + 600 * self.groups**2)
        # One time's points and third moments, for each start that is running.
        size += cores() * store.n_nodes * self.groups * (8000 + 1000 * self.groups + 64 * self.groups**2)
        cure = (
            "Use fewer nodes, or fewer times with net.binned(period)."
            if self._series
            else "Use SBM, or fewer nodes."
        )
        memory.require(size, f"A sweep over all {store.n_pairs:,} pairs", cure)

        def wishart(name: str) -> Wishart:
            if name not in given:
                return Wishart(*SMALL_VARIANCE.default.values())
            return Wishart(*priors.parameters(given[name], (), "concentration", "rate"))

        mean, sd = priors.parameters(given["logit_mean"], (1,), "loc", "scale")
        persistence = "autocorrelation" in given
        walk = Walk(mean, sd**2, wishart("drift_covariance"))
        of_memory = priors.beta_counts(given["autocorrelation"], ()) if persistence else np.ones(2)
        matrix: FixedBlocks | MovingBlocks = FixedBlocks(
            priors.beta_counts(given["block_matrix"], shape), store.directed
        )
        if "block_drift" in given:
            cells = np.arange(self.groups**2).reshape(shape)
            free, place = np.unique(
                cells if store.directed else np.minimum(cells, cells.T), return_inverse=True
            )
            centre, variance = (
                np.broadcast_to(m, shape).ravel()[free] for m in logits.beta_moments(given["block_matrix"])
            )
            matrix = MovingBlocks(
                Walk(centre, variance, wishart("block_drift")), place.reshape(shape), store.directed
            )
        population = Population(walk, wishart("logit_covariance"), of_memory, persistence)
        codes, plane = store.codes(), logits.basis(self.groups)
        return RoleUpdates(
            row_blocks(codes),
            likelihood.Design.of(codes, plane.shape[1]),
            plane,
            population,
            matrix,
            self._series,
            updates == "paper",
        )

    def _guesses(self, data: Data, rng: np.random.Generator) -> Iterator[Values]:
        """From all the times together, so that a group means the same at each."""
        adjacency = data.store.matrix(data.store.links).sqrt()
        kinds = [source(adjacency, self.groups, rng) for source in (mixed_memberships, communities)]
        return map(next, cycle(kinds))

    def _site_values(self, values: Values, data: Data) -> Values:
        fixed = {} if "block_drift" in values else blocks.block_sites(values["block_matrix"])
        return values | fixed | noncentred.sites(values, self._all_priors(data))

    def _simulate(
        self, net: Network, seed: int, parameters: dict[str, ArrayLike | None]
    ) -> tuple[Network, Values]:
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
        for name in ("autocorrelation", "block_drift"):
            if name in known and name not in values:
                values[name] = priors.draw(known[name], (), rng)
        plane, steps = logits.basis(self.groups), store.n_times - 1
        if "logit_mean" not in values:
            mean = plane @ priors.draw(known["logit_mean"], plane.shape[1:], rng)
            values["logit_mean"] = (
                paths.mean_walk(mean, values["drift_covariance"], steps, rng) if self._series else mean
            )
        if "block_matrix" not in values and "block_drift" in known:
            first = paths.first_block_logits(known["block_matrix"], (self.groups, self.groups), rng)
            values["block_matrix"] = paths.block_walk(
                first, values["block_drift"], steps, store.directed, rng
            )
        values = self._with_block_matrix(values, data, rng)
        drawn = paths.draw_memberships(values, store.n_times, store.n_nodes, rng)
        return {"memberships": drawn if self._series else drawn[0]} | values

    def _link_probability(self, values: Values, data: Data, pairs: Pairs) -> ByPair:
        memberships = values["memberships"]
        sending = memberships @ values["block_matrix"]
        if not self._series:
            return bilinear(sending, memberships, pairs)
        if pairs.source.ndim == 2:
            return bilinear(sending[pairs.time], memberships[pairs.time], pairs)
        return (sending[pairs.time, pairs.source] * memberships[pairs.time, pairs.target]).sum(-1)


def _restarts(store: Store) -> int:
    return int(np.clip(4e5 / (store.n_times * store.n_nodes**2), 4 if store.n_nodes < 500 else 2, 12))
