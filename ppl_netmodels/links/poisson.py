"""Counts: y ~ Poisson(θ), with θ ~ Gamma."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float
from scipy.special import gammaln

from ..errors import NetModelsError
from ..inference import factors
from ..inference.priors import Prior
from ..network.store import Pairs, Store
from ..numerics import sparse_draws
from ..numerics.namespaces import special
from ..numerics.precision import Held
from .family import Blocks, Conjugate, LinkFamily, Natural, Numbers

_LARGEST_COUNT = 2**31 - 1


class Poisson(LinkFamily):
    prior: ClassVar[Prior] = Prior(dist.Gamma, {"concentration": 1 / 3, "rate": 1 / 3}, "positive")

    def distribution(self, parameter: Float[Array, "..."]) -> dist.Distribution:
        # In single precision a product of vague Gamma draws can underflow to 0.
        return dist.Poisson(parameter + jnp.finfo(parameter.dtype).tiny)

    def natural(self, parameter: Held) -> Natural:
        return Natural(parameter.__array_namespace__().log(parameter)[None], -parameter)

    def read(self, values: Numbers) -> Numbers:
        return values.astype(np.int32)

    def log_base(self, links: Numbers) -> Numbers:
        return -gammaln(links + 1.0)

    def updated(self, prior: Conjugate, statistics: Array, pairs: Array) -> Conjugate:
        """Gamma(a + counts, b + pairs)."""
        xp = pairs.__array_namespace__()
        return prior + xp.maximum(xp.stack([statistics[0], pairs], -1), 0)

    def expected_natural(self, conjugate: Conjugate) -> Natural:
        shape, rate = conjugate[..., 0], conjugate[..., 1]
        return Natural(
            (special(shape).digamma(shape) - rate.__array_namespace__().log(rate))[None], -shape / rate
        )

    def log_normaliser(self, conjugate: Conjugate) -> Float[Array, "group group"]:
        shape, rate = conjugate[..., 0], conjugate[..., 1]
        return special(shape).gammaln(shape) - shape * rate.__array_namespace__().log(rate)

    def factor(self, conjugate: Numbers, symmetric: bool) -> factors.Factor:
        return factors.Gamma(conjugate[..., 0], conjugate[..., 1], symmetric)

    def mean(self, parameter: Numbers) -> Numbers:
        return parameter

    def draw(self, parameter: Numbers, rng: np.random.Generator) -> Numbers:
        return rng.poisson(parameter)

    def check(self, store: Store, model: str) -> None:
        super().check(store, model)
        if (odd := (store.values % 1 != 0) | (store.values > _LARGEST_COUNT)).any():
            raise NetModelsError(
                f"Poisson links are counts under 2³¹, and this network has values such as {store.values[odd][0]:g}. "
                "Use net.signs() to count each link once, or round the values."
            )

    def chance(self, parameter: Numbers) -> Numbers:
        return -np.expm1(-parameter)

    def draw_blocks(self, blank: Store, blocks: Blocks, rng: np.random.Generator) -> Store:
        # An undirected pair collects the counts of both its orders.
        rates = blocks.matrix / (1 if blank.directed else 2)
        pairs = Pairs.of(*sparse_draws.poisson(blocks.labels, rates, blocks.sending, blocks.receiving, rng))
        return blank.with_links(pairs, np.ones(len(pairs.source), np.int64))
