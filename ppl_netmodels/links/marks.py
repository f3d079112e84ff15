"""A mark: the value on a link. It is Normal(μ + u, σ²), as it stands or in logs, for the pair's offset u; or a sign.

Each block has a Normal prior for its mean μ and, independently, an inverse Gamma for its variance σ². With the residual
r = y − u, the log density is r · μ / σ² − r² / 2σ² + log p(0 | μ, σ²). A block's totals are Σ r, Σ r² and a count.

Tied values would let a block's variance fall to 0, and its density rise without limit. So they are read as rounded:
the log density is its mean over an interval around the value, which adds that interval's *tie variance* to r².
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

from ..errors import NetModelsError, counted
from ..inference import factors
from ..inference.factors import Posterior
from ..inference.priors import Prior
from ..network.store import Store
from ..numerics.namespaces import special
from ..numerics.precision import Held
from .bernoulli import Bernoulli, Link
from .family import Conjugate, Numbers
from .poisson import LARGEST_COUNT, Poisson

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
# JAX cannot stop early, and takes the fewer.
_ROUNDS, _TRACED_ROUNDS, _SETTLED = 50, 8, 1e-9
_LARGEST = 1e100
#: The name of each layer's tie variance, among a fit's constants and beside a block's parameters.
TIES = "tie_variance"


@dataclass(frozen=True)
class Mark:
    """A Normal mark. With `logs` it is a positive weight, which is a count if it is `whole`."""

    logs: bool
    whole: bool = False
    #: The name of the variable μ.
    location: str = "block_mean"

    @property
    def priors(self) -> Mapping[str, Prior]:
        return {self.location: MEAN, "block_variance": VARIANCE}

    def of(self, values: Numbers) -> Numbers:
        """Returns the numbers that are Normal."""
        return np.log(values) if self.logs else values.astype(float)

    def ties(self, store: Store) -> Float[np.ndarray, " layer"]:
        """Returns each layer's tie variance, which is 0 if no two of its links have the same value."""
        marks, layers = self.of(store.values), range(store.n_slices)
        return np.array([_tie_variance(marks[store.links.time == layer]) for layer in layers])

    def statistics(self, residual: Held, ties: Held) -> list[Held]:
        """Returns what each mark adds to its block's totals, but for the count."""
        return [residual, residual**2 + ties]

    def moments(self, store: Store, ties: Held = 0.0) -> Float[np.ndarray, "2 layer"]:
        """Returns each layer's mean and sd, which the default priors follow. A constant has its size as its sd."""
        values, layer, layers = self.of(store.values), store.links.time, store.n_slices
        listed = np.bincount(layer, minlength=layers)
        observed = store.n_pairs // layers - np.bincount(store.unobserved.time, minlength=layers)
        sizes = np.maximum(counts := observed if self.location == "block_matrix" else listed, 1)
        mean = np.bincount(layer, values, layers) / sizes
        squares = np.bincount(layer, np.square(values - mean[layer]), layers) + (counts - listed) * mean**2
        sd = np.sqrt(squares / sizes + ties)
        return np.array([mean, np.where(sd > 1e-13 * np.abs(mean), sd, np.where(mean, np.abs(mean), 1.0))])

    def defaults(self, mean: Held, sd: Held) -> dict[str, dict[str, Held]]:
        """Returns, by variable, the parameters of its default prior that follow the `moments`."""
        of_mean = {"loc": mean, "scale": MEAN.default["scale"] * sd}
        return {self.location: of_mean, "block_variance": {"rate": VARIANCE.default["rate"] * sd**2}}

    def check(self, store: Store, model: str) -> None:
        if self.whole:
            Poisson().check(store, model)
        if self.logs and (negative := int((store.values < 0).sum())):
            raise NetModelsError(
                f"Log-normal weights are positive, and this network has {counted(negative, 'negative link')}. Use "
                "links='normal' for weights of either sign, 'gaussian' if every pair has a value, or DyadSBM."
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
        xp = rate.__array_namespace__()
        precision, log_variance = shape / rate, xp.log(2 * np.pi * rate) - special(rate).digamma(shape)
        return xp.stack(
            [mean * precision, -precision / 2, -((mean**2 + sd**2) * precision + log_variance) / 2]
        )

    def fitted(self, prior: Conjugates, totals: Tables) -> tuple[Conjugates, ByBlock]:
        """Returns the best q(μ) q(σ²), and each block's bound at it but for the normaliser of σ²'s prior."""
        xp = totals.__array_namespace__()
        ((loc, scale), (first, second)), count = self._apart(prior), xp.maximum(totals[2], 0)
        mean, spread, shape, rate = (totals[0] + 1e-6 * loc) / (count + 1e-6), 0.0, first + count / 2, np.inf
        for left in reversed(range(_ROUNDS if xp is np else _TRACED_ROUNDS)):
            squares = xp.maximum(totals[1] - 2 * mean * totals[0] + count * mean**2, 0) + count * spread
            last, rate = rate, second + squares / 2
            if not left or (xp is np and np.abs(rate / last - 1).max() < _SETTLED):
                break
            spread = 1 / (scale**-2 + shape / rate * count)
            mean = spread * (loc / scale**2 + shape / rate * totals[0])
        divergence = ((spread + (mean - loc) ** 2) / scale**2 - 1 - xp.log(spread / scale**2)) / 2
        q = xp.stack([mean, xp.sqrt(spread)], -1), xp.stack([shape, rate], -1)
        bound = (
            special(rate).gammaln(shape) - shape * xp.log(rate) - count * np.log(2 * np.pi) / 2 - divergence
        )
        return dict(zip(self.priors, q, strict=True)), bound

    def factors(self, q: Conjugates, symmetric: bool) -> Posterior:
        mean, variance = self._apart(q)
        return {
            self.location: factors.Normal(mean[0], mean[1], symmetric),
            "block_variance": factors.InverseGamma(variance[0], variance[1], symmetric),
        }

    def _apart(self, q: Conjugates) -> list[tuple[ByBlock, ByBlock]]:
        return [(q[name][..., 0], q[name][..., 1]) for name in self.priors]

    # In NumPy, for one value of the parameters for each pair.

    def mean(self, parameters: Parameters, offset: Numbers) -> Numbers:
        level = parameters[self.location] + offset
        return np.exp(np.minimum(level + _untied(parameters) / 2, 600.0)) if self.logs else level

    def log_likelihood(self, parameters: Parameters, offset: Numbers, values: Numbers) -> Numbers:
        marks, variance = self.of(values), parameters["block_variance"]
        squares = np.square(marks - parameters[self.location] - offset) + parameters.get(TIES, 0.0)
        return -(squares / variance + np.log(2 * np.pi * variance)) / 2 - marks * self.logs

    def draw(self, parameters: Parameters, offset: Numbers, rng: np.random.Generator) -> Numbers:
        drawn = rng.normal(parameters[self.location] + offset, np.sqrt(_untied(parameters)))
        drawn = np.exp(np.clip(drawn, -600.0, 600.0)) if self.logs else drawn
        return np.clip(np.rint(drawn), 1, LARGEST_COUNT).astype(np.int64) if self.whole else drawn

    def distribution(self, parameters: Parameters, offset: Held) -> dist.Distribution:
        """Returns the distribution of a mark, for a program."""
        normal = parameters[self.location] + offset, jnp.sqrt(parameters["block_variance"])
        return dist.LogNormal(*normal) if self.logs else dist.Normal(*normal)


def _untied(parameters: Parameters) -> Numbers:
    """Returns the variance of the values as they were recorded."""
    return np.maximum(parameters["block_variance"] - parameters.get(TIES, 0.0), 0.0)


def _tie_variance(marks: Float[np.ndarray, " link"]) -> float:
    """Returns the b at which a block that holds only the commonest value gains what it should, −log p a link.

    Here p is that value's share. The block gains ½ log(1 + s² / b), for the variance s² of all the marks.
    """
    if (most := np.unique(marks, return_counts=True)[1].max(initial=0)) < 2:
        return 0.0
    if most == len(marks):
        return 1e-3 * (marks[0] ** 2 or 1.0)
    return float(marks.var() / ((len(marks) / most) ** 2 - 1))


@dataclass(frozen=True)
class Sign:
    """A mark of +1, with its block's probability `block_positive`, and otherwise −1. It takes no offset."""

    location: ClassVar[None] = None
    logs: ClassVar[bool] = False
    whole: ClassVar[bool] = True
    priors: ClassVar[Mapping[str, Prior]] = {
        "block_positive": Prior(dist.Beta, {"concentration1": 1.0, "concentration0": 1.0}, "probability")
    }

    def of(self, values: Numbers) -> Numbers:
        """Returns 1 for each positive value, and 0 for the others."""
        return 1.0 * (values > 0)

    def statistics(self, positive: Held, ties: Held) -> list[Held]:
        return [positive]

    def check(self, store: Store, model: str) -> None:
        """Any value has a sign."""

    def natural(self, parameters: Parameters) -> Tables:
        return _stacked(*Bernoulli().natural(parameters["block_positive"]))

    def expected_natural(self, q: Conjugates) -> Tables:
        return _stacked(*Bernoulli().expected_natural(q["block_positive"]))

    def fitted(self, prior: Conjugates, totals: Tables) -> tuple[Conjugates, ByBlock]:
        q = Bernoulli().updated(prior["block_positive"], totals[:1], totals[1])
        return {"block_positive": q}, Bernoulli().log_normaliser(q)

    def factors(self, q: Conjugates, symmetric: bool) -> Posterior:
        return {"block_positive": Bernoulli().factor(q["block_positive"], symmetric)}

    def mean(self, parameters: Parameters, offset: Numbers) -> Numbers:
        return 2 * parameters["block_positive"] - 1

    def log_likelihood(self, parameters: Parameters, offset: Numbers, values: Numbers) -> Numbers:
        return Bernoulli().log_likelihood(parameters["block_positive"], values > 0)

    def draw(self, parameters: Parameters, offset: Numbers, rng: np.random.Generator) -> Numbers:
        return 2 * Bernoulli().draw(parameters["block_positive"], rng) - 1

    def distribution(self, parameters: Parameters, offset: Held) -> dist.Distribution:
        return _Signs(parameters["block_positive"])


def _stacked(of_statistics: Tables, of_count: ByBlock) -> Tables:
    return of_count.__array_namespace__().stack([of_statistics[0], of_count])


class _Signs(Link):
    """+1 with this probability, and otherwise −1."""

    support = dist.constraints.integer_interval(-1, 1)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:  # type: ignore[override]
        return 2 * super().sample(key, sample_shape) - 1


class Hurdle(dist.Distribution):
    """0, or where `presence` gives a link a draw from `mark`. A link's log density is lower by the ties' `cost`."""

    pytree_data_fields = ("presence", "mark", "cost")
    support = dist.constraints.real

    def __init__(self, presence: dist.Distribution, mark: dist.Distribution, cost: Held = 0.0) -> None:
        self.presence, self.mark, self.cost = presence, mark, cost
        super().__init__(jnp.broadcast_shapes(presence.batch_shape, mark.batch_shape), validate_args=False)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:  # type: ignore[override]
        linked, marks = (
            part.expand(self.batch_shape).sample(own, sample_shape)
            for part, own in zip((self.presence, self.mark), jax.random.split(key), strict=True)
        )
        return jnp.where(linked, marks, 0.0)

    def log_prob(self, value: Array) -> Array:  # type: ignore[override]
        linked = value != 0
        of_mark = self.mark.log_prob(jnp.where(linked, value, 1.0)) - self.cost
        return self.presence.log_prob(1 * linked) + jnp.where(linked, of_mark, 0.0)
