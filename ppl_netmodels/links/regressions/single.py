"""Regressions on a `LinkFamily`, whose one parameter is `block_matrix`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import numpyro.distributions as dist
from scipy.special import expit, logit, polygamma

from ...inference.factors import Posterior
from ...inference.priors import Prior
from ...network.store import Store
from ...numerics import dirichlet
from ...numerics.precision import Held, float64
from ..at_least_one import AtLeastOne
from ..bernoulli import Bernoulli
from ..family import LinkFamily, Numbers
from ..poisson import Poisson
from .family import ByBlock, Conjugates, Parameters, Regression, Tables, Weights

# An offset beyond this changes no probability, and its exponential stays finite in any sum.
_FAR = 200.0


def _exp(offset: Held) -> Held:
    xp = np if isinstance(offset, float) else offset.__array_namespace__()
    return xp.exp(xp.clip(offset, -_FAR, _FAR))


@dataclass(frozen=True)
class Unshifted(Regression):
    """Any family, with no offset. The tables are those of its statistics, and then that of a pair."""

    family: LinkFamily

    @property
    def priors(self) -> Mapping[str, Prior]:
        return {"block_matrix": self.family.prior}

    @property
    def presence(self) -> LinkFamily:
        return self.family

    @property
    def binary(self) -> bool:
        return isinstance(self.family, Bernoulli | AtLeastOne)

    def shifted(self, parameter: Held, offset: Held) -> Held:
        """The family's own θ for a pair with this offset."""
        return parameter

    def check(self, store: Store, model: str) -> None:
        self.family.check(store, model)

    def read(self, values: Numbers) -> Numbers:
        return self.family.read(values)

    def distribution(self, parameters: Parameters, offset: Held) -> dist.Distribution:
        return self.family.distribution(self.shifted(parameters["block_matrix"], offset))

    def statistics(self, links: Numbers) -> tuple[Numbers, float]:
        return self.family.statistics(links).astype(float), float(self.family.log_base(links).sum())

    def listed(self, statistics: Held, offset: Held) -> tuple[Weights, Held]:
        return dict(enumerate(statistics)), statistics[0] * offset

    def every(self, offset: Held) -> Weights:
        return {-1: 1.0 + 0 * offset}

    def natural(self, parameters: Parameters) -> Tables:
        of_statistics, of_pair = self.family.natural(parameters["block_matrix"])
        return of_pair.__array_namespace__().concatenate([of_statistics, of_pair[None]])

    def fitted(self, prior: Conjugates, totals: Tables) -> tuple[Conjugates, ByBlock]:
        # A user's family may compute in JAX.
        with float64():
            q = np.asarray(self.family.updated(prior["block_matrix"], totals[:-1], totals[-1]))
            after, before = (
                np.asarray(self.family.log_normaliser(own)) for own in (q, prior["block_matrix"])
            )
        return {"block_matrix": q}, after - before

    def expected_natural(self, q: Conjugates) -> Tables:
        with float64():
            of_statistics, of_pair = map(np.asarray, self.family.expected_natural(q["block_matrix"]))
        return np.concatenate([of_statistics, of_pair[None]])

    def factors(self, q: Conjugates, symmetric: bool) -> Posterior:
        return {"block_matrix": self.family.factor(q["block_matrix"], symmetric)}

    def redrawn(
        self, prior: Conjugates, totals: Tables, old: Parameters, rng: np.random.Generator
    ) -> Parameters:
        drawn = self.factors(self.fitted(prior, totals)[0], False)["block_matrix"].draw(
            rng, np.zeros(1, int)
        )[0]
        # A vague prior's draw can round to the edge, whose logarithm is infinite.
        most = 1 - 1e-15 if self.family.prior.support == "probability" else None
        return {"block_matrix": np.clip(drawn, 1e-200, most)}

    def mean(self, parameters: Parameters, offset: Numbers) -> Numbers:
        return self.family.mean(self.shifted(parameters["block_matrix"], offset))

    def chance(self, parameters: Parameters, offset: Numbers) -> Numbers:
        return self.family.chance(self.shifted(parameters["block_matrix"], offset))

    def log_likelihood(self, parameters: Parameters, offset: Numbers, links: Numbers) -> Numbers:
        parameter, links = np.broadcast_arrays(self.shifted(parameters["block_matrix"], offset), links)
        return self.family.log_likelihood(parameter, links)

    def draw(self, parameters: Parameters, offset: Numbers, rng: np.random.Generator) -> Numbers:
        return self.family.draw(self.shifted(parameters["block_matrix"], offset), rng)


@dataclass(frozen=True)
class Rate(Unshifted):
    """y ~ Poisson(θ exp u)."""

    family: LinkFamily = Poisson()
    multiplies: ClassVar[bool] = True

    def shifted(self, parameter: Held, offset: Held) -> Held:
        return parameter * _exp(offset)

    def every(self, offset: Held) -> Weights:
        return {-1: _exp(offset)}

    def firmness(self, prior: Conjugates, q: Conjugates) -> ByBlock:
        return prior["block_matrix"][..., 1] * q["block_matrix"][..., 0] / q["block_matrix"][..., 1]


@dataclass(frozen=True)
class HiddenCounts(Rate):
    """A link if a Poisson(θ exp u) count is at least 1. The form and its conjugacy are those of the hidden counts."""

    family: LinkFamily = AtLeastOne()

    def natural(self, parameters: Parameters) -> Tables:
        return Rate().natural(parameters)

    def beyond_one(self, log_rate: Held) -> Held:
        """log p(link) less log p(count = 1). It is convex, so at a mean log rate it is a lower bound."""
        xp, rate = log_rate.__array_namespace__(), _exp(log_rate)
        return rate + xp.log(-xp.expm1(-rate) / rate)

    def expected_count(self, log_rate: Numbers) -> Numbers:
        """Of a link."""
        return -_exp(log_rate) / np.expm1(-_exp(log_rate))

    def summed_out(self, counts: Numbers, log_rate: Numbers) -> Numbers:
        """Returns log p(link) less count · log rate − rate, which turns the density of a count into its link's."""
        return self.beyond_one(log_rate) - (counts - 1) * log_rate

    def information(self, log_rate: Numbers) -> Numbers:
        """Returns what a link tells of its log rate: the count's mean less its variance. It is 0 for a sure link."""
        mean = self.expected_count(log_rate)
        return mean * np.maximum(mean - _exp(log_rate), 0.0)

    def drawn_count(self, log_rate: Numbers, rng: np.random.Generator) -> Numbers:
        """The first event in a unit of time, given that there is one, and those that follow it."""
        rate = np.minimum(_exp(log_rate), 1e15)
        return 1.0 + rng.poisson(np.maximum(rate + np.log1p(rng.random(len(rate)) * np.expm1(-rate)), 0.0))


@dataclass(frozen=True)
class Logistic(Unshifted):
    """y ~ Bernoulli(p), with logit p = logit θ + u.

    Beyond the Bernoulli's form, every pair has the `excess`, which no table separates. It is convex in θ, so at the
    mean of q it keeps the bound a bound.
    """

    family: LinkFamily = Bernoulli()

    def shifted(self, parameter: Held, offset: Held) -> Held:
        return expit(logit(parameter) + offset)

    def distribution(self, parameters: Parameters, offset: Held) -> dist.Distribution:
        return Bernoulli().from_logits(self.natural(parameters)[0] + offset)

    def excess(self, chance: Held, offset: Held) -> Held:
        """−log(1 − θ + θ exp u)."""
        return -offset.__array_namespace__().log(1 - chance + chance * _exp(offset))

    def slope(self, chance: Numbers, offset: Numbers) -> Numbers:
        """Of the excess, in θ."""
        return (1 - _exp(offset)) / (1 - chance + chance * _exp(offset))

    def stepped(
        self, prior: Conjugates, totals: Tables, q: Conjugates, slopes: ByBlock
    ) -> tuple[Conjugates, ByBlock]:
        """A natural-gradient step from q, given each block's total slope; and the bound at q, but for the excess."""
        old, before = q["block_matrix"], prior["block_matrix"]
        (a, b), total = np.moveaxis(old, -1, 0), old.sum(-1)
        (of_a, of_b), of_both = np.moveaxis(polygamma(1, old), -1, 0), polygamma(1, total)
        # The inverse of the Beta's information, times the gradient of its mean.
        pull = np.stack([(of_b - of_both) * b - of_both * a, of_both * b - (of_a - of_both) * a], -1)
        pull /= (total**2 * (of_a * of_b - of_both * (of_a + of_b)))[..., None]
        new = self.fitted(prior, totals)[0]["block_matrix"] + slopes[..., None] * pull
        bound = (totals * self.expected_natural(q)).sum(0)
        bound -= dirichlet.divergence(old, before, dirichlet.expected_log(old))  # type: ignore[arg-type]
        return {"block_matrix": np.maximum(new, np.minimum(old, before) / 2 + old / 8)}, bound

    def firmness(self, prior: Conjugates, q: Conjugates) -> ByBlock:
        own = q["block_matrix"]
        return prior["block_matrix"].sum(-1) * own.prod(-1) / own.sum(-1) ** 2
