"""A mark: a real value on a link, which is Normal(μ + u, σ²) as it stands or in logs, for the pair's offset u.

Each block has a Normal prior for its mean μ and, independently, an inverse Gamma for its variance σ². With the residual
r = y − u, the log density is r · μ / σ² − r² / 2σ² + log p(0 | μ, σ²). A block's totals are Σ r, Σ r² and a count.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float
from scipy.special import digamma, gammaln

from ..errors import NetModelsError, counted
from ..inference import factors
from ..inference.factors import Posterior
from ..inference.priors import Prior
from ..network.store import Store
from ..numerics.precision import Held
from .bernoulli import Link
from .family import Conjugate, Numbers

#: By variable, its value for any number of pairs or blocks.
Parameters = dict[str, Held]
#: By variable, the parameters of its conjugate prior or of its q.
Conjugates = dict[str, Conjugate]
#: A number for each statistic and block: η, its expectation, or the statistic's total.
Tables = Float[Held, "statistic ..."]
ByBlock = Float[Held, "*block"]

MEAN = Prior(dist.Normal, {"loc": 0.0, "scale": 2.5}, "real")
# With a lower rate, a block of a few tied values would be sure of them, and predict the next very badly.
VARIANCE = Prior(dist.InverseGamma, {"concentration": 2.0, "rate": 1 / 3}, "positive")
# q(μ) and q(σ²) are updated in turn. Each round leaves about 1 / pairs of the last one's error.
_ROUNDS, _SETTLED = 50, 1e-9
_LARGEST = 1e100


@dataclass(frozen=True)
class Mark:
    """With `logs` it is a link's positive weight, and otherwise a value that every pair has."""

    logs: bool

    @property
    def location(self) -> str:
        """The name of the variable μ."""
        return "block_mean" if self.logs else "block_matrix"

    @property
    def priors(self) -> Mapping[str, Prior]:
        return {self.location: MEAN, "block_variance": VARIANCE}

    def of(self, values: Numbers) -> Numbers:
        """Returns the numbers that are Normal."""
        return np.log(values) if self.logs else values.astype(float)

    def moments(self, store: Store) -> Float[np.ndarray, "2 layer"]:
        """Returns each layer's mean and sd, which the default priors follow. A constant has its size as its sd."""
        values, layer, layers = self.of(store.values), store.links.time, store.n_slices
        listed = np.bincount(layer, minlength=layers)
        observed = store.n_pairs // layers - np.bincount(store.unobserved.time, minlength=layers)
        sizes = np.maximum(counts := listed if self.logs else observed, 1)
        mean = np.bincount(layer, values, layers) / sizes
        squares = np.bincount(layer, np.square(values - mean[layer]), layers) + (counts - listed) * mean**2
        sd = np.sqrt(squares / sizes)
        return np.array([mean, np.where(sd > 1e-13 * np.abs(mean), sd, np.where(mean, np.abs(mean), 1.0))])

    def check(self, store: Store) -> None:
        if self.logs and (negative := int((store.values < 0).sum())):
            raise NetModelsError(
                f"Log-normal weights are positive, and this network has {counted(negative, 'negative link')}. Use "
                "links='gaussian' if every pair has a value, or DyadSBM for signed links."
            )
        if (
            store.n_links
            and not self.logs
            and not 1 / _LARGEST < (top := np.abs(store.values).max()) < _LARGEST
        ):
            raise NetModelsError(f"The values reach {top:g}, which is too extreme to square. Rescale them.")

    def natural(self, parameters: Parameters) -> Tables:
        mean, variance = parameters[self.location], parameters["block_variance"]
        xp = variance.__array_namespace__()
        return xp.stack(
            [mean / variance, -0.5 / variance, -(mean**2 / variance + xp.log(2 * np.pi * variance)) / 2]
        )

    def expected_natural(self, q: Conjugates) -> Tables:
        (mean, sd), (shape, rate) = self._apart(q)
        precision, log_variance = shape / rate, np.log(2 * np.pi * rate) - digamma(shape)
        return np.stack(
            [mean * precision, -precision / 2, -((mean**2 + sd**2) * precision + log_variance) / 2]
        )

    def fitted(self, prior: Conjugates, totals: Tables) -> tuple[Conjugates, ByBlock]:
        """Returns the best q(μ) q(σ²), and each block's bound at it but for the normaliser of σ²'s prior."""
        ((loc, scale), (first, second)), count = self._apart(prior), np.maximum(totals[2], 0)
        mean, spread, shape, rate = (totals[0] + 1e-6 * loc) / (count + 1e-6), 0.0, first + count / 2, np.inf
        for _ in range(_ROUNDS):
            squares = np.maximum(totals[1] - 2 * mean * totals[0] + count * mean**2, 0) + count * spread
            last, rate = rate, second + squares / 2
            if np.abs(rate / last - 1).max() < _SETTLED:
                break
            spread = 1 / (scale**-2 + shape / rate * count)
            mean = spread * (loc / scale**2 + shape / rate * totals[0])
        divergence = ((spread + (mean - loc) ** 2) / scale**2 - 1 - np.log(spread / scale**2)) / 2
        q = np.stack([mean, np.sqrt(spread)], -1), np.stack([shape, rate], -1)
        bound = gammaln(shape) - shape * np.log(rate) - count * np.log(2 * np.pi) / 2 - divergence
        return dict(zip(self.priors, q, strict=True)), bound

    def factors(self, q: Conjugates, symmetric: bool) -> Posterior:
        mean, variance = self._apart(q)
        return {
            self.location: factors.Normal(mean[0], mean[1], symmetric),
            "block_variance": factors.InverseGamma(variance[0], variance[1], symmetric),
        }

    def _apart(self, q: Conjugates) -> list[Float[np.ndarray, "2 ..."]]:
        return [np.moveaxis(q[name], -1, 0) for name in self.priors]

    # In NumPy, for one value of the parameters for each pair.

    def mean(self, parameters: Parameters, offset: Numbers) -> Numbers:
        level = parameters[self.location] + offset
        return np.exp(np.minimum(level + parameters["block_variance"] / 2, 600.0)) if self.logs else level

    def log_likelihood(self, parameters: Parameters, offset: Numbers, values: Numbers) -> Numbers:
        marks, variance = self.of(values), parameters["block_variance"]
        squares = np.square(marks - parameters[self.location] - offset) / variance
        return -(squares + np.log(2 * np.pi * variance)) / 2 - marks * self.logs

    def draw(self, parameters: Parameters, offset: Numbers, rng: np.random.Generator) -> Numbers:
        drawn = rng.normal(parameters[self.location] + offset, np.sqrt(parameters["block_variance"]))
        return np.exp(np.clip(drawn, -600.0, 600.0)) if self.logs else drawn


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
        return Link(self.chance).log_prob(value) + jnp.where(value > 0, weight, 0.0)
