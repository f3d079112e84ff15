"""Real values: a Gaussian for every pair, or a link and then its log-normal weight.

Each block has a Normal prior for its mean μ and, independently, an inverse Gamma for its variance σ².
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float
from scipy.special import digamma, gammaln

from ...errors import NetModelsError, counted
from ...inference import factors
from ...inference.factors import Posterior
from ...inference.priors import Prior
from ...network.store import Store
from ...numerics.precision import Held
from ..bernoulli import Bernoulli
from ..family import LinkFamily, Numbers
from .family import ByBlock, Conjugates, Parameters, Regression, Tables, Weights
from .single import Unshifted

_MEAN = Prior(dist.Normal, {"loc": 0.0, "scale": 2.5}, "real")
# With a lower rate, a block of a few tied values would be sure of them, and predict the next very badly.
_VARIANCE = Prior(dist.InverseGamma, {"concentration": 2.0, "rate": 1 / 3}, "positive")
# q(μ) and q(σ²) are updated in turn. Each round leaves about 1 / pairs of the last one's error.
_ROUNDS, _SETTLED = 50, 1e-9
_LARGEST = 1e100


def _by_layer(values: Numbers, layer: Numbers, counts: Numbers) -> Float[np.ndarray, "2 layer"]:
    """Means and sds over so many values, of which those not given are 0. A constant has its own size as its sd."""
    sizes = np.maximum(counts, 1)
    mean = np.bincount(layer, values, len(counts)) / sizes
    squares = np.bincount(layer, np.square(values - mean[layer]), len(counts))
    sd = np.sqrt((squares + (counts - np.bincount(layer, minlength=len(counts))) * mean**2) / sizes)
    return np.array([mean, np.where(sd > 1e-13 * np.abs(mean), sd, np.where(mean, np.abs(mean), 1.0))])


@dataclass(frozen=True)
class Gaussian(Regression):
    """y ~ Normal(μ + u, σ²). The tables are μ / σ², −1 / 2σ², and log p(0 | μ, σ²)."""

    real: ClassVar[bool] = True
    complete: ClassVar[bool] = True
    location: ClassVar[str] = "block_matrix"

    @property
    def priors(self) -> Mapping[str, Prior]:
        return {self.location: _MEAN, "block_variance": _VARIANCE}

    def moments(self, store: Store) -> Float[np.ndarray, "2 layer"]:
        observed = store.n_pairs // store.n_slices - np.bincount(
            store.unobserved.time, minlength=store.n_slices
        )
        return _by_layer(store.values, store.links.time, observed)

    def defaults(self, store: Store) -> dict[str, dict[str, Float[np.ndarray, " layer"]]]:
        mean, sd = self.moments(store)
        return {
            self.location: {"loc": mean, "scale": _MEAN.default["scale"] * sd},
            "block_variance": {"rate": _VARIANCE.default["rate"] * sd**2},
        }

    def check(self, store: Store, model: str) -> None:
        if store.n_links and not 1 / _LARGEST < (largest := np.abs(store.values).max()) < _LARGEST:
            raise NetModelsError(
                f"The values reach {largest:g}, which is too extreme to square. Rescale them."
            )

    def read(self, values: Numbers) -> Numbers:
        return values.astype(float)

    def distribution(self, parameters: Parameters, offset: Held) -> dist.Distribution:
        return dist.Normal(parameters[self.location] + offset, jnp.sqrt(parameters["block_variance"]))

    def statistics(self, links: Numbers) -> tuple[Numbers, float]:
        return links[None], 0.0

    def listed(self, statistics: Held, offset: Held) -> tuple[Weights, Held]:
        return {0: statistics[0], 1: statistics[0] * (statistics[0] - 2 * offset)}, 0 * offset

    def every(self, offset: Held) -> Weights:
        return {0: -offset, 1: offset**2, 2: 1.0 + 0 * offset}

    def natural(self, parameters: Parameters) -> Tables:
        mean, variance = parameters[self.location], parameters["block_variance"]
        xp = variance.__array_namespace__()
        return xp.stack(
            [mean / variance, -0.5 / variance, -(mean**2 / variance + xp.log(2 * np.pi * variance)) / 2]
        )

    def _of_mean(self, prior: Conjugates, totals: Tables, precision: ByBlock) -> tuple[ByBlock, ByBlock]:
        """The mean and variance of μ, given 1 / σ²."""
        loc, weight = prior[self.location][..., 0], prior[self.location][..., 1] ** -2
        variance = 1 / (weight + precision * np.maximum(totals[2], 0))
        return variance * (weight * loc + precision * totals[0]), variance

    def _of_variance(
        self, prior: Conjugates, totals: Tables, mean: ByBlock, spread: ByBlock | float
    ) -> tuple[ByBlock, ByBlock]:
        """The shape and rate of σ², given the mean and variance of μ."""
        pairs, before = np.maximum(totals[2], 0), prior["block_variance"]
        squares = np.maximum(totals[1] - 2 * mean * totals[0] + pairs * mean**2, 0) + pairs * spread
        return before[..., 0] + pairs / 2, before[..., 1] + squares / 2

    def fitted(self, prior: Conjugates, totals: Tables) -> tuple[Conjugates, ByBlock]:
        (loc, scale), (first, second) = (
            np.moveaxis(prior[name], -1, 0) for name in (self.location, "block_variance")
        )
        pairs = np.maximum(totals[2], 0)
        shape, rate = self._of_variance(prior, totals, (totals[0] + 1e-6 * loc) / (pairs + 1e-6), 0.0)
        for _ in range(_ROUNDS):
            mean, spread = self._of_mean(prior, totals, shape / rate)
            last, (shape, rate) = rate, self._of_variance(prior, totals, mean, spread)
            if np.abs(rate / last - 1).max() < _SETTLED:
                break
        bound = gammaln(shape) - shape * np.log(rate) - gammaln(first) + first * np.log(second)
        bound -= (
            pairs * np.log(2 * np.pi)
            + (spread + (mean - loc) ** 2) / scale**2
            - 1
            - np.log(spread / scale**2)
        ) / 2
        q = {
            self.location: np.stack([mean, np.sqrt(spread)], -1),
            "block_variance": np.stack([shape, rate], -1),
        }
        return q, bound

    def expected_natural(self, q: Conjugates) -> Tables:
        (mean, sd), (shape, rate) = (
            np.moveaxis(q[name], -1, 0) for name in (self.location, "block_variance")
        )
        precision, log_variance = shape / rate, np.log(2 * np.pi * rate) - digamma(shape)
        return np.stack(
            [mean * precision, -precision / 2, -((mean**2 + sd**2) * precision + log_variance) / 2]
        )

    def factors(self, q: Conjugates, symmetric: bool) -> Posterior:
        mean, variance = q[self.location], q["block_variance"]
        return {
            self.location: factors.Normal(mean[..., 0], mean[..., 1], symmetric),
            "block_variance": factors.InverseGamma(variance[..., 0], variance[..., 1], symmetric),
        }

    def redrawn(
        self, prior: Conjugates, totals: Tables, old: Parameters, rng: np.random.Generator
    ) -> Parameters:
        mean, spread = self._of_mean(prior, totals, 1 / old["block_variance"])
        mean = rng.normal(mean, np.sqrt(spread))
        shape, rate = self._of_variance(prior, totals, mean, 0.0)
        return {
            self.location: mean,
            "block_variance": rate / np.maximum(rng.standard_gamma(shape), 1 / _LARGEST),
        }

    def firmness(self, prior: Conjugates, q: Conjugates) -> ByBlock:
        return prior[self.location][..., 1] ** -2

    def mean(self, parameters: Parameters, offset: Numbers) -> Numbers:
        return parameters[self.location] + offset

    def chance(self, parameters: Parameters, offset: Numbers) -> Numbers:
        return np.ones_like(self.mean(parameters, offset))

    def log_likelihood(self, parameters: Parameters, offset: Numbers, links: Numbers) -> Numbers:
        variance = parameters["block_variance"]
        return (
            -(np.square(links - self.mean(parameters, offset)) / variance + np.log(2 * np.pi * variance)) / 2
        )

    def draw(self, parameters: Parameters, offset: Numbers, rng: np.random.Generator) -> Numbers:
        return rng.normal(self.mean(parameters, offset), np.sqrt(parameters["block_variance"]))

    def signals(self, statistics: Numbers, offset: Numbers, layer: Numbers) -> list[Numbers]:
        """The residuals, and their sizes, in which blocks that differ only in variance show."""
        # They are not centred: either the values are already, or they are few and stand out from 0.
        residuals = _scaled(statistics[0] - offset, layer)
        return [residuals, _scaled(_centred(np.abs(residuals), layer), layer) / 2]


def _centred(values: Numbers, layer: Numbers) -> Numbers:
    return values - (np.bincount(layer, values) / np.maximum(np.bincount(layer), 1))[layer]


def _scaled(values: Numbers, layer: Numbers) -> Numbers:
    sizes = np.sqrt(np.bincount(layer, np.square(values)) / np.maximum(np.bincount(layer), 1))
    return np.clip(values / (sizes[layer] + 1e-300), -5, 5)


class _OfLogs(Gaussian):
    location: ClassVar[str] = "block_mean"


_LINK, _WEIGHT = Unshifted(Bernoulli()), _OfLogs()


class Hurdle(dist.Distribution):
    """0, or with this `chance` a draw from LogNormal(loc, scale)."""

    arg_constraints = {  # noqa: RUF012
        "chance": dist.constraints.unit_interval,
        "loc": dist.constraints.real,
        "scale": dist.constraints.positive,
    }
    support = dist.constraints.nonnegative

    def __init__(self, chance: Array, loc: Array, scale: Array) -> None:
        self.chance, self.loc, self.scale = jnp.broadcast_arrays(chance, loc, scale)
        super().__init__(self.chance.shape, validate_args=False)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:  # type: ignore[override]
        keys = jax.random.split(key)
        linked = dist.BernoulliProbs(self.chance).sample(keys[0], sample_shape)
        return jnp.where(linked, dist.LogNormal(self.loc, self.scale).sample(keys[1], sample_shape), 0.0)

    def log_prob(self, value: Array) -> Array:  # type: ignore[override]
        weight = dist.LogNormal(self.loc, self.scale).log_prob(jnp.where(value > 0, value, 1.0))
        return Bernoulli().distribution(self.chance).log_prob(value) + jnp.where(value > 0, weight, 0.0)


@dataclass(frozen=True)
class LogNormal(Regression):
    """A link with probability θ, and then log y ~ Normal(μ + u, σ²).

    The tables are the Gaussian's, whose last also has logit θ since only links have it, and then log(1 − θ).
    """

    real: ClassVar[bool] = True
    shifts_non_links: ClassVar[bool] = False
    location: ClassVar[str] = _WEIGHT.location

    @property
    def priors(self) -> Mapping[str, Prior]:
        return {**_LINK.priors, **_WEIGHT.priors}

    @property
    def presence(self) -> LinkFamily:
        return Bernoulli()

    def moments(self, store: Store) -> Float[np.ndarray, "2 layer"]:
        layer = store.links.time
        return _by_layer(np.log(store.values), layer, np.bincount(layer, minlength=store.n_slices))

    defaults = Gaussian.defaults  # type: ignore[assignment]

    def check(self, store: Store, model: str) -> None:
        if negative := int((store.values < 0).sum()):
            raise NetModelsError(
                f"Log-normal weights are positive, and this network has {counted(negative, 'negative link')}. Use "
                "links='gaussian' if every pair has a value, or DyadSBM for signed links."
            )

    def read(self, values: Numbers) -> Numbers:
        return values.astype(float)

    def distribution(self, parameters: Parameters, offset: Held) -> dist.Distribution:
        spread = jnp.sqrt(parameters["block_variance"])
        return Hurdle(parameters["block_matrix"], parameters[self.location] + offset, spread)

    def statistics(self, links: Numbers) -> tuple[Numbers, float]:
        return np.log(links)[None], -float(np.log(links).sum())

    def listed(self, statistics: Held, offset: Held) -> tuple[Weights, Held]:
        residual = statistics[0] - offset
        return {0: residual, 1: residual**2, 2: 1.0 + 0 * residual}, 0 * offset

    def every(self, offset: Held) -> Weights:
        return _LINK.every(offset)

    def natural(self, parameters: Parameters) -> Tables:
        return _joined(_WEIGHT.natural(parameters), _LINK.natural(parameters))

    def fitted(self, prior: Conjugates, totals: Tables) -> tuple[Conjugates, ByBlock]:
        (of_link, first), (of_weight, second) = (
            _LINK.fitted(prior, totals[2:]),
            _WEIGHT.fitted(prior, totals[:3]),
        )
        return of_link | of_weight, first + second

    def expected_natural(self, q: Conjugates) -> Tables:
        return _joined(_WEIGHT.expected_natural(q), _LINK.expected_natural(q))

    def factors(self, q: Conjugates, symmetric: bool) -> Posterior:
        return _LINK.factors(q, symmetric) | _WEIGHT.factors(q, symmetric)

    def redrawn(
        self, prior: Conjugates, totals: Tables, old: Parameters, rng: np.random.Generator
    ) -> Parameters:
        return _LINK.redrawn(prior, totals[2:], old, rng) | _WEIGHT.redrawn(prior, totals[:3], old, rng)

    def firmness(self, prior: Conjugates, q: Conjugates) -> ByBlock:
        return _WEIGHT.firmness(prior, q)

    def mean(self, parameters: Parameters, offset: Numbers) -> Numbers:
        level = _WEIGHT.mean(parameters, offset) + parameters["block_variance"] / 2
        return parameters["block_matrix"] * np.exp(np.minimum(level, 600.0))

    def chance(self, parameters: Parameters, offset: Numbers) -> Numbers:
        return parameters["block_matrix"]

    def log_likelihood(self, parameters: Parameters, offset: Numbers, links: Numbers) -> Numbers:
        logs = np.log(np.where(links > 0, links, 1.0))
        weight = np.where(links > 0, _WEIGHT.log_likelihood(parameters, offset, logs) - logs, 0.0)
        return _LINK.log_likelihood(parameters, offset, links) + weight

    def draw(self, parameters: Parameters, offset: Numbers, rng: np.random.Generator) -> Numbers:
        return _LINK.draw(parameters, offset, rng) * self.weights(parameters, offset, rng)

    def weights(self, parameters: Parameters, offset: Numbers, rng: np.random.Generator) -> Numbers:
        return np.exp(np.clip(_WEIGHT.draw(parameters, offset, rng), -600.0, 600.0))

    def signals(self, statistics: Numbers, offset: Numbers, layer: Numbers) -> list[Numbers]:
        return [
            np.ones(len(layer)),
            *_WEIGHT.signals(_centred(statistics[0] - offset, layer)[None], 0 * offset, layer),
        ]


def _joined(of_weight: Tables, of_link: Tables) -> Tables:
    return of_link.__array_namespace__().stack(
        [of_weight[0], of_weight[1], of_weight[2] + of_link[0], of_link[1]]
    )
