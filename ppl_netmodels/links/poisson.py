"""Counts: y ~ Poisson(θ), with θ ~ Gamma."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float
from scipy.special import gammaln

from ..errors import NetModelsError
from ..network.store import Pairs, Store
from ..numerics import sparse_draws
from ..numerics.precision import Held
from .family import Blocks, LinkFamily, Numbers

LARGEST_COUNT = 2**31 - 1


def after_first(rate: Held, uniform: Held) -> Held:
    """Returns the mean of a Poisson process's further events, after a first that is known to come."""
    xp = rate.__array_namespace__()
    return xp.maximum(rate + xp.log1p(uniform * xp.expm1(-rate)), 0.0)


class Poisson(LinkFamily):
    """A count, with the mean θ.

    Examples:
        >>> import numpy as np
        >>> pn.extend.Poisson().read(np.array([0, 1, 7])).tolist()
        [0, 1, 7]
    """

    conjugate: ClassVar = dist.Gamma
    hyperparameters: ClassVar = 1 / 3, 1 / 3

    def distribution(self, parameter: Float[Array, "..."]) -> dist.Distribution:
        # In single precision a product of vague Gamma draws can underflow to 0.
        return dist.Poisson(parameter + jnp.finfo(parameter.dtype).tiny)

    def read(self, values: Numbers) -> Numbers:
        return values.astype(np.int32)

    def log_base(self, links: Numbers) -> Numbers:
        return -gammaln(links + 1.0)

    def increments(self, total: Held, pairs: Held) -> tuple[Held, Held]:
        """Gamma(a + counts, b + pairs)."""
        return total, pairs

    def mean(self, parameter: Numbers) -> Numbers:
        return parameter

    def draw(self, parameter: Numbers, rng: np.random.Generator) -> Numbers:
        return rng.poisson(parameter)

    def draw_linked(self, parameter: Numbers, rng: np.random.Generator) -> Numbers:
        return self.read(1 + np.asarray(rng.poisson(after_first(parameter, rng.random(parameter.shape)))))

    def check(self, store: Store, model: str) -> None:
        super().check(store, model)
        if (odd := (store.values % 1 != 0) | (store.values > LARGEST_COUNT)).any():
            raise NetModelsError(
                f"Counts are whole numbers under 2³¹, and this network has values such as {store.values[odd][0]:g}. "
                "Use links='lognormal' for weights, or net.signs() to count each link once."
            )

    def chance(self, parameter: Numbers) -> Numbers:
        return -np.expm1(-parameter)

    def draw_blocks(self, blank: Store, blocks: Blocks, rng: np.random.Generator) -> Store:
        # An undirected pair collects the counts of both its orders.
        rates = blocks.matrix / (1 if blank.directed else 2)
        pairs = Pairs.of(*sparse_draws.poisson(blocks.labels, rates, blocks.sending, blocks.receiving, rng))
        return blank.with_links(pairs, np.ones(len(pairs.source), np.int64))
