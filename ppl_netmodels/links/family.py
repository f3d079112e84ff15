"""What a family of single links owns. The program, CAVI, MCMC, prediction and simulation all read it from here."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float, Real

from ..errors import NetModelsError, counted
from ..inference import factors
from ..inference.priors import Prior
from ..network.store import Store
from ..numerics import dirichlet
from ..numerics.namespaces import special
from ..numerics.precision import Held

#: θ, or the values y, for any number of pairs or blocks.
Numbers = Real[np.ndarray, "..."]
#: The two parameters of a conjugate prior, or of q, for each block.
Conjugate = Float[Held, "*block 2"]

_PARAMETERS = {
    dist.Beta: (("concentration1", "concentration0"), "probability"),
    dist.Gamma: (("concentration", "rate"), "positive"),
}


class Natural(NamedTuple):
    """η(θ), with a leading axis of length 1, and log p(0 | θ); or their expectations."""

    of_statistics: Held
    of_pair: Held


@dataclass(frozen=True)
class LinkFamily(ABC):
    """The distribution of a pair's value y, given one parameter θ whose conjugate prior is a Beta or a Gamma.

    Its log density is s(y) · η(θ) + log p(0 | θ) + log h(y), with s(0) = 0 and h(0) = 1, so a sum over all the pairs
    visits only the links. A subclass sets `conjugate` to NumPyro's `Beta` or `Gamma`, and may set the default prior's
    `hyperparameters`. It defines `distribution`, `increments`, `mean` and `draw`, and `statistics` and `log_base`
    unless s(y) = y and h(y) = 1.

    Examples:
        The manual's "Adding a model" has a whole subclass.
    """

    conjugate: ClassVar[type[dist.Distribution]]
    hyperparameters: ClassVar[tuple[float, float]] = (1.0, 1.0)
    #: Whether a value is only 0 or 1, so that θ is a probability and a link needs no weight.
    binary: ClassVar[bool] = False

    @abstractmethod
    def distribution(self, parameter: Float[Array, "..."]) -> dist.Distribution:
        """Give the program its distribution.

        Args:
            parameter: θ for each pair.

        Returns:
            p(y | θ), in NumPyro.
        """

    @abstractmethod
    def increments(self, total: Held, pairs: Held) -> tuple[Held, Held]:
        """Give the conjugate update.

        Args:
            total: The sum of s(y) over some pairs.
            pairs: Their number.

        Returns:
            What they add to the first and the second parameter of the prior. Both are linear in the arguments.
        """

    @abstractmethod
    def mean(self, parameter: Numbers) -> Numbers:
        """Give the expected value, in NumPy.

        Args:
            parameter: θ for each pair.

        Returns:
            E[y | θ].
        """

    @abstractmethod
    def draw(self, parameter: Numbers, rng: np.random.Generator) -> Numbers:
        """Draw values, in NumPy.

        Args:
            parameter: θ for each pair.
            rng: The source of all randomness.

        Returns:
            One y for each θ.
        """

    def read(self, values: Numbers) -> Numbers:
        """Returns y, from a network's own values."""
        return values

    def statistics(self, links: Numbers) -> Real[np.ndarray, "1 ..."]:
        """Returns s(y), with a leading axis of length 1."""
        return links[None]

    def log_base(self, links: Numbers) -> Numbers:
        """Returns log h(y)."""
        return np.zeros(links.shape)

    # The rest follows from those. A family overrides one only to be quicker, or exact at an edge.

    @property
    def prior(self) -> Prior:
        names, support = _PARAMETERS[self.conjugate]
        return Prior(self.conjugate, dict(zip(names, self.hyperparameters, strict=True)), support)

    def natural(self, parameter: Held) -> Natural:
        """Returns the terms of the log density at θ, in NumPy or JAX as θ is."""
        xp = parameter.__array_namespace__()
        return self._natural(
            xp.log(parameter), xp.log1p(-parameter) if self.conjugate is dist.Beta else -parameter
        )

    def expected_natural(self, q: Conjugate) -> Natural:
        """Returns the expectation of `natural` under q."""
        if self.conjugate is dist.Beta:
            logs = dirichlet.expected_log(q)
            return self._natural(logs[..., 0], logs[..., 1])
        shape, rate = q[..., 0], q[..., 1]
        return self._natural(special(q).digamma(shape) - q.__array_namespace__().log(rate), -shape / rate)

    def _natural(self, *of_prior: Held) -> Natural:
        """The likelihood weighs the prior's own two statistics by the increments."""
        of_statistic, of_pair = (
            sum(
                weight * term for weight, term in zip(self.increments(*unit), of_prior, strict=True) if weight
            )
            for unit in ((1, 0), (0, 1))
        )
        return Natural(of_statistic[None], of_pair)  # type: ignore[index]

    def updated(self, prior: Conjugate, statistics: Float[Held, "1 ..."], pairs: Held) -> Conjugate:
        """Returns the posterior's parameters, from each block's total statistic and number of observed pairs."""
        xp = pairs.__array_namespace__()
        return prior + xp.maximum(xp.stack(self.increments(statistics[0], pairs), -1), 0)

    def log_normaliser(self, q: Conjugate) -> Float[Held, "*block"]:
        """Returns the number whose rise from the prior to the posterior is a block's log evidence, less Σ log h(y)."""
        if self.conjugate is dist.Beta:
            return dirichlet.log_beta(q)
        return special(q).gammaln(q[..., 0]) - q[..., 0] * q.__array_namespace__().log(q[..., 1])

    def factor(self, q: Conjugate, symmetric: bool) -> factors.Factor:
        """Returns q(θ), as a fit holds it."""
        return (factors.Beta if self.conjugate is dist.Beta else factors.Gamma)(
            q[..., 0], q[..., 1], symmetric
        )

    def check(self, store: Store, model: str) -> None:
        """Refuses values that the family cannot have."""
        if negative := int((store.values < 0).sum()):
            raise NetModelsError(
                f"{model} cannot take negative values, and this network has "
                f"{counted(negative, 'negative link')}. Use SBM with links='signs', with 'normal' for weights of "
                "either sign, or with 'gaussian' if every pair has a value; or use DyadSBM."
            )

    def chance(self, parameter: Numbers) -> Numbers:
        """Returns p(y ≠ 0 | θ)."""
        return -np.expm1(self.natural(np.maximum(parameter, 1e-300)).of_pair)

    def log_likelihood(self, parameter: Numbers, links: Numbers) -> Numbers:
        of_statistics, of_pair = self.natural(np.maximum(parameter, 1e-300))
        return self.statistics(links)[0] * of_statistics[0] + of_pair + self.log_base(links)

    def draw_linked(self, parameter: Numbers, rng: np.random.Generator) -> Numbers:
        """Returns one y for each θ, given that it is not 0. Only the package's own families need it."""
        return np.ones(parameter.shape, np.int64)

    def draw_blocks(self, blank: Store, blocks: "Blocks", rng: np.random.Generator) -> Store | None:
        """Returns a block model's network, if the family can draw it without a visit to every pair."""
        return None


class Blocks(NamedTuple):
    """θ_ij = sending_i · matrix[labels_i, labels_j] · receiving_j."""

    labels: Real[np.ndarray, " node"]
    matrix: Float[np.ndarray, "group group"]
    sending: Float[np.ndarray, " node"]
    receiving: Float[np.ndarray, " node"]
