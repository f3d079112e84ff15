"""What such a family owns. The program, CAVI, MCMC, prediction and simulation all read it from here."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import numpyro.distributions as dist
from jaxtyping import Float

from ...inference.factors import Posterior
from ...inference.priors import Prior
from ...network.store import Store
from ...numerics.precision import Held
from ..family import LinkFamily, Numbers

#: By variable, its value for any number of pairs or blocks.
Parameters = dict[str, Held]
#: By variable, the two parameters of its conjugate prior or of its q, along a last axis.
Conjugates = dict[str, Float[np.ndarray, "*block 2"]]
#: By table, each pair's weight. A table that is left out has none.
Weights = dict[int, Held]
#: A number for each table and block: η, its expectation, or the total of the pairs' weights.
Tables = Float[Held, "table *block"]
ByBlock = Float[np.ndarray, "*block"]


@dataclass(frozen=True)
class Regression(ABC):
    """A pair's value y, given its block's parameters θ and its own offset u:

        log p(y | θ, u) = Σ_t η_t(θ) · (listed_t(y, u) + every_t(u)) + rest(y, u),

    where `listed` and `rest` are 0 if y is. A sum over the pairs then visits the links, and for `every` each distinct
    offset once. The methods that take `Held` arrays serve NumPy and JAX alike.
    """

    #: Whether a value is a real number, and whether 0 is then a value like any other.
    real: ClassVar[bool] = False
    complete: ClassVar[bool] = False
    #: Whether exp(u) multiplies a rate, so that a node's part of it is a factor; and whether `every` reads u at all.
    multiplies: ClassVar[bool] = False
    shifts_non_links: ClassVar[bool] = True
    #: The variable to which u is added, if that is in the values' own units.
    location: ClassVar[str | None] = None

    @property
    @abstractmethod
    def priors(self) -> Mapping[str, Prior]:
        """By variable, its conjugate prior. The first is `block_matrix`."""

    @property
    def presence(self) -> LinkFamily | None:
        """The family that decides, from `block_matrix`, which pairs have a link."""
        return None

    @property
    def binary(self) -> bool:
        """Whether it reads only whether each link exists."""
        return False

    def moments(self, store: Store) -> Float[np.ndarray, "2 layer"]:
        """Each layer's mean and sd in the units of `location`, which the default priors follow."""
        return np.array([[0.0], [1.0]]) + np.zeros(store.n_slices)

    def defaults(self, store: Store) -> dict[str, dict[str, Float[np.ndarray, " layer"]]]:
        """By variable, the parameters of its default prior that depend on the network."""
        return {}

    @abstractmethod
    def check(self, store: Store, model: str) -> None:
        """Refuse values that the family cannot have."""

    @abstractmethod
    def read(self, values: Numbers) -> Numbers:
        """y, from a network's own values."""

    @abstractmethod
    def distribution(self, parameters: Parameters, offset: Held) -> dist.Distribution:
        """p(y | θ, u), for the program."""

    # The form above.

    @abstractmethod
    def statistics(self, links: Numbers) -> tuple[Float[np.ndarray, "statistic link"], float]:
        """What `listed` needs of the links' values, and the sum of the part of `rest` that is free of u."""

    @abstractmethod
    def listed(self, statistics: Held, offset: Held) -> tuple[Weights, Held]:
        """The links' weights, and each one's other part of `rest`."""

    @abstractmethod
    def every(self, offset: Held) -> Weights:
        """The weights that every observed pair has."""

    @abstractmethod
    def natural(self, parameters: Parameters) -> Tables:
        """η(θ)."""

    # Conjugacy, from each block's totals of the weights.

    @abstractmethod
    def fitted(self, prior: Conjugates, totals: Tables) -> tuple[Conjugates, ByBlock]:
        """The best q, and each block's bound at it."""

    @abstractmethod
    def expected_natural(self, q: Conjugates) -> Tables:
        """The expectation of `natural`."""

    @abstractmethod
    def factors(self, q: Conjugates, symmetric: bool) -> Posterior:
        """q, as a fit holds it."""

    @abstractmethod
    def redrawn(
        self, prior: Conjugates, totals: Tables, old: Parameters, rng: np.random.Generator
    ) -> Parameters:
        """A Gibbs step."""

    def firmness(self, prior: Conjugates, q: Conjugates) -> ByBlock:
        """The prior's curvature in a shift of a block's parameter by u."""
        raise NotImplementedError

    # In NumPy, for one value of θ for each pair.

    @abstractmethod
    def mean(self, parameters: Parameters, offset: Numbers) -> Numbers:
        """E y."""

    @abstractmethod
    def chance(self, parameters: Parameters, offset: Numbers) -> Numbers:
        """p(y ≠ 0)."""

    @abstractmethod
    def log_likelihood(self, parameters: Parameters, offset: Numbers, links: Numbers) -> Numbers:
        """log p(y | θ, u)."""

    @abstractmethod
    def draw(self, parameters: Parameters, offset: Numbers, rng: np.random.Generator) -> Numbers:
        """One y for each θ."""

    def weights(self, parameters: Parameters, offset: Numbers, rng: np.random.Generator) -> Numbers | None:
        """The values of links that `presence` drew, if those are not yet their values."""
        return None

    def signals(self, statistics: Numbers, offset: Numbers, layer: Numbers) -> list[Numbers]:
        """For spectral starts: numbers for the links, each of order 1, with the offsets taken out."""
        return [np.sqrt(np.abs(statistics[0])) * np.exp(-np.clip(offset, -2, 2))]
