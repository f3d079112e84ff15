"""The specification of the stochastic block model."""

from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import numpyro.distributions as dist
from scipy import sparse
from scipy.special import gammaln, xlogy

from ...errors import NetModelsError, flag, one_of
from ...inference import discrete, moves, starts
from ...inference.cavi import Ascent
from ...inference.factors import Values
from ...inference.program import Program
from ...network import Network
from ...network.store import Pairs, Store
from ...numerics import neighbours, sparse_draws
from ...results.interface import Data, Variable, bilinear
from .. import blocks, labelled, priors
from . import program
from .updates import BlockUpdates, Side

_GAMMA = priors.Prior(dist.Gamma, {"concentration": 1 / 3, "rate": 1 / 3}, "positive")
# Flat priors charge so much for each sparse block, and for each hub, that they merge real groups.
_BETA = blocks.BLOCK_PRIOR._replace(default={"concentration1": 1 / 3, "concentration0": 1.0})
_EFFECT = _GAMMA._replace(default={"concentration": 0.1, "rate": 0.1})
_EFFECTS = ("activity", "popularity")
_LARGEST_COUNT = 2**31 - 1


@dataclass(frozen=True, eq=False, repr=False)
class SBM(labelled.LabelledModel):
    """The stochastic block model: each node is in one group, and links depend on the two groups alone.

    Args:
        groups: The number of groups, K.
        degree_corrected: Whether each node has an `activity` and, if directed, a `popularity`, which multiply
            its rates. Groups then need not have similar degrees.
        links: "bernoulli" reads any positive value as a link, and `block_matrix` holds probabilities.
            "poisson" reads the values as counts, and it holds rates. Degree correction needs "poisson".
        proportions_prior: The prior of the groups' shares. The default is a flat Dirichlet.
        block_matrix_prior: The prior of each entry. The default is Beta(⅓, 1), or Gamma(⅓, ⅓) for rates.
        activity_prior: The default is Gamma(0.1, 0.1), which leaves each node its own degree.
        popularity_prior: The default is the same.
    """

    degree_corrected: bool = False
    links: str | None = None
    _: KW_ONLY
    proportions_prior: dist.Distribution | None = None
    block_matrix_prior: dist.Distribution | None = None
    activity_prior: dist.Distribution | None = None
    popularity_prior: dist.Distribution | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "degree_corrected", flag("degree_corrected", self.degree_corrected))
        if self.links is None:
            object.__setattr__(self, "links", "poisson" if self.degree_corrected else "bernoulli")
        one_of("links", self.links, ("bernoulli", "poisson"))
        if self.degree_corrected and not self._poisson:
            raise NetModelsError(
                "Degree correction needs links='poisson', which is its default. Leave links out."
            )
        if not self.degree_corrected and (self.activity_prior or self.popularity_prior):
            raise NetModelsError("activity_prior and popularity_prior need degree_corrected=True.")
        super().__post_init__()

    @property
    def _poisson(self) -> bool:
        return self.links == "poisson"

    @property
    def _multilinear(self) -> bool:  # type: ignore[override]
        return not self._poisson

    @property
    def _priors(self) -> Mapping[str, priors.Prior]:  # type: ignore[override]
        of_blocks = _GAMMA if self._poisson else _BETA
        return {"proportions": priors.PROPORTIONS, "block_matrix": of_blocks} | dict.fromkeys(
            _EFFECTS, _EFFECT
        )

    @property
    def _variables(self) -> Mapping[str, Variable]:
        matrix = blocks.BLOCK_MATRIX._replace(support="positive") if self._poisson else blocks.BLOCK_MATRIX
        effects = dict.fromkeys(_EFFECTS if self.degree_corrected else (), Variable(("node",), "positive"))
        return {**labelled.VARIABLES, "block_matrix": matrix, **effects}

    @property
    def _couple(self) -> discrete.Couple:
        return program.poisson_couplings if self._poisson else program.sbm_couplings

    def _check_values(self, net: Network) -> None:
        super()._check_values(net)
        values = net._store.values
        if self._poisson and (odd := (values % 1 != 0) | (values > _LARGEST_COUNT)).any():
            raise NetModelsError(
                f"Poisson links are counts under 2³¹, and this network has values such as {values[odd][0]:g}. "
                "Use net.signs() to count each link once, or round the values."
            )

    def _arguments(self) -> dict[str, Any]:
        implied = self.degree_corrected or not self._poisson
        return {name: value for name, value in super()._arguments().items() if name != "links" or not implied}

    def _effects(self, store: Store) -> tuple[str, ...]:
        return _EFFECTS[: 1 + store.directed] if self.degree_corrected else ()

    def _program(self, data: Data) -> Program:
        store = data.store
        arrays: dict[str, Any] = blocks.dense_links(store)
        arrays |= {
            "proportions_prior": self._proportions_prior(),
            "block_matrix_prior": self._block_prior(data),
        }
        arrays |= {f"{name}_prior": self._prior(name, (store.n_nodes,)) for name in self._effects(store)}
        if self._poisson:
            arrays["links"] = self._adjacency(store).toarray().astype(np.int32) * arrays["observed"]
        return Program(
            program.poisson_sbm if self._poisson else program.sbm, arrays, (("directed", store.directed),)
        )

    def _adjacency(self, store: Store) -> sparse.csr_array:
        return store.matrix(store.links, store.values.astype(float) if self._poisson else None)

    def _ascent(self, data: Data, updates: str) -> Ascent:
        store, sides = data.store, []
        links, hidden = self._adjacency(store), store.matrix(store.unobserved)
        constant = gammaln(store.values + 1.0).sum() if self._poisson else 0.0
        for index in range(1 + store.directed):
            own, unseen = (links.T.tocsr(), hidden.T.tocsr()) if index else (links, hidden)
            side = Side(neighbours.pack(own, self._poisson), neighbours.pack(unseen, width=4))
            if self.degree_corrected:
                size = (store.n_nodes,)
                shape, rate = priors.parameters(
                    self._prior(_EFFECTS[index], size), size, "concentration", "rate"
                )
                side = side._replace(degree=own.sum(1), shape=shape, rate=rate)
                constant -= (gammaln(shape + side.degree) - gammaln(shape) + shape * np.log(rate)).sum()
            sides.append(side)
        names = ("concentration", "rate") if self._poisson else ("concentration1", "concentration0")
        prior = np.stack(priors.parameters(self._block_prior(data), (self.groups,) * 2, *names), -1)
        (shares,) = priors.parameters(self._proportions_prior(), (self.groups,), "concentration")
        return BlockUpdates(tuple(sides), prior, shares, constant, self._poisson, updates == "paper")

    def _guesses(self, data: Data, rng: np.random.Generator) -> Iterator[Values]:
        # Without degree correction, groups may be a core and a periphery.
        kinds = (
            ("spectral", "random") if self.degree_corrected else ("spectral", "degree", "scaled", "random")
        )
        return starts.single_memberships(data.store.matrix(data.store.links), self.groups, kinds, rng)

    def _moves(self, data: Data, values: Values, rng: np.random.Generator) -> list[Values]:
        adjacency = self._adjacency(data.store)
        weights = (
            adjacency.sum(0) + adjacency.sum(1) if self.degree_corrected else np.ones(data.store.n_nodes)
        )
        found = moves.merge_and_split(
            adjacency, values["memberships"], weights, self._restarts(data) // 2, rng, 2 - data.store.directed
        )
        return [{"memberships": memberships} for memberships in found]

    def _site_values(self, values: Values, data: Data) -> Values:
        return values | blocks.block_sites(values["block_matrix"])

    def _complete(self, given: Values, data: Data, rng: np.random.Generator) -> Values:
        values, size = (
            self._with_block_matrix(self._with_labels(given, data, rng), data, rng),
            (data.store.n_nodes,),
        )
        if "popularity" in values and not data.store.directed:
            raise NetModelsError(
                "In an undirected network a node's popularity is its activity. Give only activity."
            )
        for name in self._effects(data.store):
            if name not in values:
                values[name] = priors.draw(self._prior(name, size), size, rng)
        return values

    def _mean(self, values: Values, pairs: Pairs) -> np.ndarray:
        memberships = values["memberships"]
        sending, receiving = (effect[:, None] * memberships for effect in _multipliers(values))
        return bilinear(sending @ values["block_matrix"], receiving, pairs)

    def _link_probability(self, values: Values, data: Data, pairs: Pairs) -> np.ndarray:
        return -np.expm1(-self._mean(values, pairs)) if self._poisson else self._mean(values, pairs)

    def _observed(self, store: Store, pairs: Pairs) -> np.ndarray:
        return store.value_at(pairs).astype(np.int32) if self._poisson else super()._observed(store, pairs)

    def _log_likelihood(self, values: Values, data: Data, pairs: Pairs, observed: np.ndarray) -> np.ndarray:
        if self._poisson:
            mean = np.maximum(self._mean(values, pairs), 1e-300)
            return xlogy(observed, mean) - gammaln(observed + 1.0) - mean
        return super()._log_likelihood(values, data, pairs, observed)

    def _draw_links(self, values: Values, data: Data, rng: np.random.Generator) -> Store:
        store, labels = Store.empty(data.store.n_nodes, data.store.directed), values["memberships"].argmax(1)
        if not self._poisson:
            return store.with_links(
                Pairs.of(*sparse_draws.bernoulli(labels, values["block_matrix"], store.directed, rng))
            )
        # An undirected pair collects the counts of both its orders.
        rates = values["block_matrix"] / (1 if store.directed else 2)
        pairs = Pairs.of(*sparse_draws.poisson(labels, rates, *_multipliers(values), rng))
        return store.with_links(pairs, np.ones(len(pairs.source), np.int64))


def _multipliers(values: Values) -> tuple[np.ndarray, np.ndarray]:
    activity = values.get("activity", np.ones(len(values["memberships"])))
    return activity, values.get("popularity", activity)
