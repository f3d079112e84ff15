"""A block model's family: a *presence*, which decides whether a pair is linked, times a *mark* on each link.

    log p(y | θ, u) = Σ_s statistic_s(y, u) · η_s(θ) + weight(u) · log p(0 | θ) + rest(y, u)

Here θ has the block's parameters and u is the pair's offset. The statistics are the mark's, the count of marks and
the presence's, and all are 0 off the links. Every table of η or of totals lists them in that order, and ends with the
pairs'. Without a presence those are the count of marks.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import numpyro.distributions as dist
from jaxtyping import Float
from scipy.special import expit, logit

from ..inference.factors import Posterior
from ..inference.priors import Prior
from ..network.store import Store
from ..numerics.precision import Held
from .at_least_one import AtLeastOne
from .bernoulli import Bernoulli
from .family import LinkFamily, Numbers
from .marks import TIES, ByBlock, Conjugates, Hurdle, Mark, Parameters, Sign, Tables
from .poisson import Poisson

# An offset beyond this changes no probability, and its exponential stays finite in any sum.
_FAR = 200.0


def factor_of(offset: Held) -> Held:
    """Returns exp(offset), in NumPy or JAX."""
    xp = offset.__array_namespace__()
    return xp.exp(xp.clip(offset, -_FAR, _FAR))


@dataclass(frozen=True)
class BlockFamily:
    """Without a `presence` every pair has a mark.

    The offset of any `covariates` is added to the mark's mean, or if there is no mark to the log of a rate or to the
    logit of a probability. Methods that take `Held` arrays serve NumPy and JAX alike.
    """

    presence: LinkFamily | None
    mark: Mark | Sign | None = None
    covariates: bool = False

    @property
    def priors(self) -> Mapping[str, Prior]:
        """By variable, its conjugate prior. The first is `block_matrix`."""
        of_presence = {"block_matrix": self.presence.prior} if self.presence else {}
        return {**of_presence, **(self.mark.priors if self.mark else {})}

    @property
    def binary(self) -> bool:
        """Whether it reads only whether each link exists."""
        return not self.mark and isinstance(self.presence, Bernoulli | AtLeastOne)

    @property
    def normal(self) -> Mark | None:
        """The mark, unless it is a sign."""
        return self.mark if isinstance(self.mark, Mark) else None

    @property
    def multiplies(self) -> bool:
        """Whether exp(u) multiplies a rate, so that a node's part of it is a factor."""
        return not self.mark and isinstance(self.presence, Poisson)

    @property
    def is_logistic(self) -> bool:
        """Whether u shifts a logit. Every pair then has a further term, −log(1 − θ + θ exp u), its *excess*."""
        return self.covariates and not self.mark and isinstance(self.presence, Bernoulli)

    @property
    def hides_counts(self) -> bool:
        """Whether a link stands for a count of at least 1. The form above is then that of the hidden count."""
        return isinstance(self.presence, AtLeastOne)

    @property
    def has_fixed_statistics(self) -> bool:
        """Whether the statistics and the weights depend on no variable."""
        return not (self.covariates or self.hides_counts)

    def check(self, store: Store, model: str) -> None:
        """Refuses values that the family cannot have."""
        if self.mark:
            self.mark.check(store, model)
        elif self.presence:
            self.presence.check(store, model)

    def read(self, values: Numbers) -> Numbers:
        """Returns y, from a network's own values."""
        if self.presence and not self.mark:
            return self.presence.read(values)
        return values.astype(float) if self.normal else np.sign(values).astype(float)

    def summary(self, links: Numbers) -> tuple[Float[np.ndarray, " link"], float]:
        """Returns the one number that `statistics` needs of each link, and the part of Σ rest that is free of u."""
        if self.mark:
            return (marks := self.mark.of(links)), -float(marks.sum()) * self.mark.logs
        assert self.presence
        # Values of 1 are nearly all, in a large network.
        of_ones = np.count_nonzero(links == 1) * self.presence.log_base(np.ones(1))[0]
        base = of_ones + self.presence.log_base(links[links != 1]).sum()
        return self.presence.statistics(links)[0].astype(float), float(base)

    def statistics(
        self, summary: Held, offset: Held = 0.0, ties: Held = 0.0
    ) -> Float[Held, "statistic link"]:
        """Any hidden count is taken as 1."""
        if not self.mark:
            return summary[None]
        rows = self.mark.statistics(summary - offset, ties) + [1.0 + 0 * summary] * 2 * bool(self.presence)
        return rows[0].__array_namespace__().stack(rows)

    def distribution(self, parameters: Parameters, offset: Held) -> dist.Distribution:
        """Returns p(y | θ, u), for the program."""
        if self.mark:
            mark = self.mark.distribution(parameters, offset)
            cost = parameters[TIES] / (2 * parameters["block_variance"]) if TIES in parameters else 0.0
            presence = self.presence and self.presence.distribution(parameters["block_matrix"])
            return Hurdle(presence, mark, cost) if presence else mark
        if self.is_logistic:
            return Bernoulli().from_logits(self.natural(parameters)[0] + offset)
        assert self.presence
        return self.presence.distribution(self._shifted(parameters, offset))

    def natural(self, parameters: Parameters) -> Tables:
        """Returns η(θ)."""
        presence = Poisson() if self.hides_counts else self.presence
        return _joined(
            self.mark and self.mark.natural(parameters),
            presence.natural(parameters["block_matrix"]) if presence else None,
        )

    def expected_natural(self, q: Conjugates) -> Tables:
        return _joined(
            self.mark and self.mark.expected_natural(q),
            self.presence.expected_natural(q["block_matrix"]) if self.presence else None,
        )

    def fitted(self, prior: Conjugates, totals: Tables) -> tuple[Conjugates, ByBlock]:
        """Returns the best q given the blocks' totals, and each block's bound, which counts from its value at none."""
        q, bound = self.mark.fitted(prior, totals) if self.mark else ({}, 0.0)
        if self.presence:
            q = {"block_matrix": self.presence.updated(prior["block_matrix"], totals[-2:-1], totals[-1])} | q
            bound += self.presence.log_normaliser(q["block_matrix"])
        return q, bound

    def factors(self, q: Conjugates, symmetric: bool) -> Posterior:
        """Returns q, as a fit holds it."""
        factors = (
            {"block_matrix": self.presence.factor(q["block_matrix"], symmetric)} if self.presence else {}
        )
        return factors | (self.mark.factors(q, symmetric) if self.mark else {})

    # In NumPy, for one value of θ for each pair.

    def _shifted(self, parameters: Parameters, offset: Held) -> Held:
        """The presence's own parameter for a pair with this offset."""
        if self.is_logistic:
            return expit(logit(parameters["block_matrix"]) + offset)
        return (
            parameters["block_matrix"] * factor_of(offset) if self.multiplies else parameters["block_matrix"]
        )

    def with_lags(self, parameters: Parameters, offset: Held) -> Parameters:
        """Returns the parameters with the presence's own shifted, in NumPy or JAX. It is for a family with marks."""
        chance, factor = parameters["block_matrix"], factor_of(offset)
        odds = chance * factor
        return parameters | {
            "block_matrix": odds / (1 - chance + odds) if self.presence == Bernoulli() else odds
        }

    def chance(self, parameters: Parameters, offset: Numbers) -> Numbers:
        """Returns p(y ≠ 0)."""
        if self.presence:
            return self.presence.chance(self._shifted(parameters, offset))
        return np.ones_like(parameters["block_matrix"] + offset)

    def mean(self, parameters: Parameters, offset: Numbers) -> Numbers:
        """Returns E y."""
        mean = self.presence.mean(self._shifted(parameters, offset)) if self.presence else np.ones(())
        return mean * self.mark.mean(parameters, offset) if self.mark else mean

    def log_likelihood(self, parameters: Parameters, offset: Numbers, links: Numbers) -> Numbers:
        total, marked = np.zeros(()), np.ones((), bool)
        if self.presence:
            parameter, seen = np.broadcast_arrays(
                self._shifted(parameters, offset), self.presence.read(links)
            )
            total, marked = self.presence.log_likelihood(parameter, seen), links != 0
        if self.mark:
            of_marks = self.mark.log_likelihood(parameters, offset, np.where(marked, links, 1.0))
            return total + np.where(marked, of_marks, 0.0)
        return total

    def draw_linked(self, parameters: Parameters, offset: Numbers, rng: np.random.Generator) -> Numbers:
        """Returns one y for each θ, given that it is a link."""
        if self.mark:
            return self.mark.draw(parameters, offset, rng)
        assert self.presence
        return self.presence.draw_linked(self._shifted(parameters, offset), rng)

    def draw(self, parameters: Parameters, offset: Numbers, rng: np.random.Generator) -> Numbers:
        """Returns one y for each θ."""
        drawn = self.presence.draw(self._shifted(parameters, offset), rng) if self.presence else np.ones(())
        return drawn * self.mark.draw(parameters, offset, rng) if self.mark else drawn


def _joined(of_mark: Tables | None, of_presence: tuple[Held, Held] | None) -> Tables:
    if of_presence is None:
        return of_mark
    (of_link,), of_pair = of_presence
    return of_pair.__array_namespace__().stack([*(() if of_mark is None else of_mark), of_link, of_pair])


def excess(chance: Held, offset: Held) -> Held:
    """Returns −log(1 − θ + θ exp u). It is convex in θ, so at the mean of q it keeps a bound a bound."""
    return -offset.__array_namespace__().log(1 - chance + chance * factor_of(offset))
