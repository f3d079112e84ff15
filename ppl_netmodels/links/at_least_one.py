"""A link or none, from a rate: y = 1 if a Poisson(θ) count is at least 1 (Zhou, 2015)."""

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float

from ..network.store import Store
from ..numerics.precision import Held
from .bernoulli import Bernoulli
from .family import Blocks, LinkFamily, Natural, Numbers
from .poisson import Poisson


class AtLeastOne(Poisson):
    """p(1 | θ) = 1 − exp −θ. Any value but 0 is a link. The conjugate update is that of the hidden counts."""

    def distribution(self, parameter: Float[Array, "..."]) -> dist.Distribution:
        tiny = jnp.finfo(parameter.dtype).tiny ** 0.5
        return Bernoulli().from_logits(self.natural(parameter + tiny).of_statistics[0])

    def natural(self, parameter: Held) -> Natural:
        xp = parameter.__array_namespace__()
        return Natural((parameter + xp.log(-xp.expm1(-parameter)))[None], -parameter)

    def read(self, values: Numbers) -> Numbers:
        return Bernoulli().read(values)

    def mean(self, parameter: Numbers) -> Numbers:
        return self.chance(parameter)

    def draw(self, parameter: Numbers, rng: np.random.Generator) -> Numbers:
        return Bernoulli().draw(self.chance(parameter), rng)

    def check(self, store: Store, model: str) -> None:
        LinkFamily.check(self, store, model)

    def draw_blocks(self, blank: Store, blocks: Blocks, rng: np.random.Generator) -> Store:
        return blank.with_links(super().draw_blocks(blank, blocks, rng).links)
