"""A link or none: y ~ Bernoulli(θ), with θ ~ Beta."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float

from ..network.store import Pairs, Store
from ..numerics import sparse_draws
from ..numerics.precision import Held
from .family import Blocks, LinkFamily, Numbers


class Link(dist.BernoulliProbs):
    """A Bernoulli distribution whose density takes one logarithm where NumPyro's takes two."""

    def log_prob(self, value: Array) -> Array:
        chance = jnp.where(value > 0, self.probs, 1 - self.probs)
        return jnp.log(jnp.maximum(chance, jnp.finfo(jax.dtypes.result_type(chance)).tiny))


class Bernoulli(LinkFamily):
    """A link or none, with the probability θ. Any value but 0 is a link.

    Examples:
        >>> import numpy as np
        >>> pn.extend.Bernoulli().read(np.array([0, 1, 7])).tolist()
        [0, 1, 1]
    """

    conjugate: ClassVar = dist.Beta
    # A flat prior charges so much for each sparse block that it merges real groups.
    hyperparameters: ClassVar = 1 / 3, 1.0
    binary: ClassVar[bool] = True

    def distribution(self, parameter: Float[Array, "..."]) -> dist.Distribution:
        return Link(parameter)

    def from_logits(self, logits: Float[Array, "..."]) -> dist.Distribution:
        """The distribution at θ = 1 / (1 + exp −logits), which stays exact where θ would round to 0 or 1."""
        return dist.BernoulliLogits(logits)

    def read(self, values: Numbers) -> Numbers:
        return (values != 0).astype(np.int8)

    def increments(self, total: Held, pairs: Held) -> tuple[Held, Held]:
        """Beta(a + links, b + non-links)."""
        return total, pairs - total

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
