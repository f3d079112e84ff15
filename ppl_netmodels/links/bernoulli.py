"""A link or none: y ~ Bernoulli(θ), with θ ~ Beta."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float

from ..inference import factors
from ..inference.priors import Prior
from ..network.store import Pairs, Store
from ..numerics import dirichlet, sparse_draws
from ..numerics.precision import Held
from .family import Blocks, Conjugate, LinkFamily, Natural, Numbers


class Link(dist.BernoulliProbs):
    """A Bernoulli distribution whose density takes one logarithm where NumPyro's takes two."""

    def log_prob(self, value: Array) -> Array:
        chance = jnp.where(value > 0, self.probs, 1 - self.probs)
        return jnp.log(jnp.maximum(chance, jnp.finfo(jax.dtypes.result_type(chance)).tiny))


class Bernoulli(LinkFamily):
    """Any value but 0 is a link."""

    # A flat prior charges so much for each sparse block that it merges real groups.
    prior: ClassVar[Prior] = Prior(dist.Beta, {"concentration1": 1 / 3, "concentration0": 1.0}, "probability")
    binary: ClassVar[bool] = True

    def distribution(self, parameter: Float[Array, "..."]) -> dist.Distribution:
        return Link(parameter)

    def from_logits(self, logits: Float[Array, "..."]) -> dist.Distribution:
        """The distribution at θ = 1 / (1 + exp −logits), which stays exact where θ would round to 0 or 1."""
        return dist.BernoulliLogits(logits)

    def natural(self, parameter: Held) -> Natural:
        xp = parameter.__array_namespace__()
        return Natural((xp.log(parameter) - xp.log1p(-parameter))[None], xp.log1p(-parameter))

    def read(self, values: Numbers) -> Numbers:
        return (values != 0).astype(np.int8)

    def updated(self, prior: Conjugate, statistics: Array, pairs: Array) -> Conjugate:
        """Beta(a + links, b + non-links)."""
        xp = pairs.__array_namespace__()
        return prior + xp.maximum(xp.stack([statistics[0], pairs - statistics[0]], -1), 0)

    def expected_natural(self, conjugate: Conjugate) -> Natural:
        logs = dirichlet.expected_log(conjugate)
        return Natural((logs[..., 0] - logs[..., 1])[None], logs[..., 1])

    def log_normaliser(self, conjugate: Conjugate) -> Float[Array, "group group"]:
        return dirichlet.log_beta(conjugate)

    def factor(self, conjugate: Numbers, symmetric: bool) -> factors.Factor:
        return factors.Beta(conjugate[..., 0], conjugate[..., 1], symmetric)

    def mean(self, parameter: Numbers) -> Numbers:
        return parameter

    def draw(self, parameter: Numbers, rng: np.random.Generator) -> Numbers:
        return (rng.random(parameter.shape) < parameter).astype(np.int64)

    def chance(self, parameter: Numbers) -> Numbers:
        return parameter

    def log_likelihood(self, parameter: Numbers, links: Numbers) -> Numbers:
        return np.log(np.maximum(np.where(links != 0, parameter, 1 - parameter), 1e-300))

    def draw_blocks(self, blank: Store, blocks: Blocks, rng: np.random.Generator) -> Store:
        return blank.with_links(
            Pairs.of(*sparse_draws.bernoulli(blocks.labels, blocks.matrix, blank.directed, rng))
        )
