"""What a family of single links owns. The program, CAVI, MCMC, prediction and simulation all read it from here."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float, Real

from ..errors import NetModelsError, counted
from ..inference.factors import Factor
from ..inference.priors import Prior
from ..network.store import Store
from ..numerics.precision import Held

#: θ, or the values y, for any number of pairs or blocks.
Numbers = Real[np.ndarray, "..."]
#: The parameters of a conjugate prior, or of q, for each block.
Conjugate = Float[Held, "group group parameter"]


class Natural(NamedTuple):
    """η(θ), with a leading axis of statistics, and log p(0 | θ); or their expectations."""

    of_statistics: Held
    of_pair: Held


@dataclass(frozen=True)
class LinkFamily(ABC):
    """An exponential family with one parameter θ and a conjugate prior:

        log p(y | θ) = s(y) · η(θ) + log p(0 | θ) + log h(y),    with s(0) = 0 and h(0) = 1.

    A pair with the value 0 then has no statistic, so a sum over the pairs visits only the links.
    """

    #: The conjugate prior, with its default parameters in the order of a `Conjugate`.
    prior: ClassVar[Prior]
    #: Whether a value is only 0 or 1, so that θ is a probability and a link needs no weight.
    binary: ClassVar[bool] = False

    @abstractmethod
    def distribution(self, parameter: Float[Array, "..."]) -> dist.Distribution:
        """p(y | θ), for the program."""

    @abstractmethod
    def natural(self, parameter: Held) -> Natural:
        """In NumPy or JAX, as the parameter is."""

    def read(self, values: Numbers) -> Numbers:
        """y, from a network's own values."""
        return values

    def statistics(self, links: Numbers) -> Real[np.ndarray, "statistic ..."]:
        """s(y)."""
        return links[None]

    def log_base(self, links: Numbers) -> Numbers:
        """log h(y)."""
        return np.zeros(links.shape)

    @abstractmethod
    def updated(
        self,
        prior: Conjugate,
        statistics: Float[Array, "statistic group group"],
        pairs: Float[Array, "group group"],
    ) -> Conjugate:
        """The conjugate update, from each block's total statistics and number of observed pairs."""

    @abstractmethod
    def expected_natural(self, conjugate: Conjugate) -> Natural:
        """The expectation of `natural` under q."""

    @abstractmethod
    def log_normaliser(self, conjugate: Conjugate) -> Float[Array, "group group"]:
        """Its rise from the prior to the update is a block's log evidence, but for Σ log h(y)."""

    @abstractmethod
    def factor(self, conjugate: Float[np.ndarray, "group group parameter"], symmetric: bool) -> Factor:
        """q(θ), as a fit holds it."""

    @abstractmethod
    def mean(self, parameter: Numbers) -> Numbers:
        """E[y | θ]."""

    @abstractmethod
    def draw(self, parameter: Numbers, rng: np.random.Generator) -> Numbers:
        """One y for each θ."""

    # These follow from the above. A family overrides one only to be quicker, or exact at an edge.

    def check(self, store: Store, model: str) -> None:
        """Refuse values that the family cannot have."""
        if negative := int((store.values < 0).sum()):
            raise NetModelsError(
                f"{model} cannot take negative values, and this network has "
                f"{counted(negative, 'negative link')}. Use DyadSBM for signed links, or drop them."
            )

    def chance(self, parameter: Numbers) -> Numbers:
        """p(y ≠ 0 | θ)."""
        return -np.expm1(self.natural(parameter).of_pair)

    def log_likelihood(self, parameter: Numbers, links: Numbers) -> Numbers:
        of_statistics, of_pair = self.natural(np.maximum(parameter, 1e-300))
        return (self.statistics(links) * of_statistics).sum(0) + of_pair + self.log_base(links)

    def draw_blocks(self, blank: Store, blocks: "Blocks", rng: np.random.Generator) -> Store | None:
        """A block model's network, if the family can draw it without a visit to every pair."""
        return None


class Blocks(NamedTuple):
    """θ_ij = sending_i · matrix[labels_i, labels_j] · receiving_j."""

    labels: Real[np.ndarray, " node"]
    matrix: Float[np.ndarray, "group group"]
    sending: Float[np.ndarray, " node"]
    receiving: Float[np.ndarray, " node"]
