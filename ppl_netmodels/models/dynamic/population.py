"""The Gaussian part of the model: the nodes' chains around the population's, and the M-steps for Σ, Φ and ρ."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ...inference.compiled import static
from ...numerics import kalman
from ...numerics.batched import invert, outer
from ...numerics.kalman import Chain, Information
from ...numerics.precision import Held

_BISECTIONS, _MOST_AUTOCORRELATION = 40, 0.9999


class Wishart(NamedTuple):
    """The inverse Wishart prior whose variances are InverseGamma(shape, rate)."""

    shape: Held
    rate: Held

    def mode(self, count: Held, scatter: Array) -> Array:
        """The most probable covariance after `count` vectors with this total outer product."""
        size = scatter.shape[-1]
        return (2 * self.rate * jnp.eye(size) + scatter) / (2 * self.shape + 2 * size + count)

    def objective(self, covariance: Array, count: Held, scatter: Array) -> Array:
        """The vectors' log density, and the prior's relative to its own mode."""
        (precision, log_determinant), size = invert(covariance), scatter.shape[-1]
        weight = self.shape + size
        prior = weight * (size * (1 + jnp.log(self.rate / weight)) - log_determinant) - self.rate * jnp.trace(
            precision, 0, -2, -1
        )
        return (
            prior
            - (count * (log_determinant + size * np.log(2 * np.pi)) + (precision * scatter).sum((-1, -2))) / 2
        ).sum()


class Moments(NamedTuple):
    """Over a batch of chains: Σ E[x_t x_tᵀ] for each time, and Σ E[x_t x_{t+1}ᵀ + its transpose]."""

    own: Float[Array, "time size size"]
    lagged: Float[Array, "step size size"]

    @classmethod
    def of(cls, chain: Chain, centre: Array) -> "Moments":
        mean = chain.mean - centre
        lagged = (outer(mean[:-1], mean[1:]) + chain.cross[:-1]).sum(1)
        return cls((outer(mean, mean) + chain.covariance).sum(1), lagged + lagged.swapaxes(1, 2))

    def innovations(self, coefficient: Array | float) -> Array:
        """Σ_t E[(x_{t+1} − ρ x_t)(…)ᵀ], with all the terms that equation (19) lacks."""
        return (self.own[1:] - coefficient * self.lagged + coefficient**2 * self.own[:-1]).sum(0)


class Walk(NamedTuple):
    """A random walk that starts from Normal(mean, variance · I), with the prior of its steps' covariance."""

    mean: Held
    variance: Held
    steps: Wishart

    def information(self, covariance: Array, n_times: int) -> Information:
        """For chains of shape (T, batch, D)."""
        first = jnp.eye(len(covariance)) / self.variance[:, None, None]
        precisions = jnp.broadcast_to(invert(covariance)[0], (n_times, *first.shape)).at[0].set(first)
        prior = kalman.autoregression(precisions, 1.0)
        return prior._replace(shift=prior.shift.at[0].set((self.mean / self.variance)[:, None]))

    def update(self, chain: Chain, covariance: Array) -> tuple[Array, Array]:
        """The chain's terms of the bound, and the best covariance of the steps."""
        (n_times, batch, _), variance = chain.mean.shape, self.variance[:, None]
        squares = jnp.square(chain.mean[0] - self.mean[:, None]) + jnp.diagonal(
            chain.covariance[0], 0, -2, -1
        )
        count, scatter = (n_times - 1) * batch, Moments.of(chain, jnp.zeros(())).innovations(1.0)
        first = -(squares / variance + jnp.log(2 * np.pi * variance)).sum() / 2
        return first + self.steps.objective(covariance, count, scatter) + chain.entropy, self.steps.mode(
            count, scatter
        )


class Hyper(NamedTuple):
    """The mean of q(μ); Σ, one for each time or for all; Φ; and the logit of ρ."""

    mean: Float[Array, "time 1 size"]
    covariance: Float[Array, "#time size size"]
    drift: Float[Array, "size size"]
    memory: Float[Array, ""]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Population:
    """`memory_prior` has the two parameters of ρ's Beta prior."""

    walk: Walk
    spread: Wishart
    memory_prior: Held
    persistence: bool = static()

    def start(self, logits: Array) -> Hyper:
        identity = jnp.eye(logits.shape[-1])
        covariance = jnp.broadcast_to(4 * identity, (1 if self.persistence else len(logits), *identity.shape))
        return Hyper(logits.mean(1, keepdims=True), covariance, 0.2 * identity, jnp.ones(()))

    def deviations(self, hyper: Hyper) -> Information:
        """The prior of a node's deviations from μ, with a batch axis of 1."""
        rho, n_times = self.persistence * jax.nn.sigmoid(hyper.memory), len(hyper.mean)
        shares = jnp.where(np.arange(n_times) > 0, 1 - rho**2, 1.0)
        return kalman.autoregression((invert(hyper.covariance)[0] / shares[:, None, None])[:, None], rho)

    def nodes(self, hyper: Hyper, shift: Array, precision: Array) -> Chain:
        return kalman.observe(self.deviations(hyper).centred_on(hyper.mean), shift, precision)

    def update(self, hyper: Hyper, nodes: Chain) -> tuple[Array, Hyper]:
        """All the Gaussian terms of the bound, with the best q(μ) for these nodes; and the next M-step."""
        n_times, n, _ = nodes.mean.shape
        seen = self.deviations(hyper).centred_on(nodes.mean.mean(1, keepdims=True))
        path = kalman.smooth(
            jax.tree.map(lambda a, b: a + n * b, self.walk.information(hyper.drift, n_times), seen)
        )
        of_path, drift = self.walk.update(path, hyper.drift)
        spread = nodes._replace(covariance=nodes.covariance + path.covariance, cross=nodes.cross + path.cross)
        moments = Moments.of(spread, path.mean)
        if not self.persistence:
            bound = self.spread.objective(hyper.covariance, n, moments.own)
            return bound + of_path + nodes.entropy, Hyper(
                path.mean, self.spread.mode(n, moments.own), drift, hyper.memory
            )

        def scatter(rho: Array) -> Array:
            return (moments.own[0] + moments.innovations(rho) / (1 - rho**2))[None]

        def objective(rho: Array, covariance: Array) -> Array:
            # The prior is that of ρ's logit, so that its mode is never at an end.
            prior = self.memory_prior @ jnp.log(
                jnp.stack([rho, 1 - rho]) * self.memory_prior.sum() / self.memory_prior
            )
            shrinkage = nodes.mean[1:].size * jnp.log1p(-(rho**2)) / 2
            return self.spread.objective(covariance, n * n_times, scatter(rho)) - shrinkage + prior

        def bisect(_: Array, ends: Array) -> Array:
            rho = ends.mean()
            rising = jax.grad(objective)(rho, self.spread.mode(n * n_times, scatter(rho))) > 0
            return ends.at[jnp.where(rising, 0, 1)].set(rho)

        rho = jax.lax.fori_loop(0, _BISECTIONS, bisect, jnp.array([0.0, _MOST_AUTOCORRELATION])).mean()
        new = Hyper(path.mean, self.spread.mode(n * n_times, scatter(rho)), drift, jnp.log(rho / (1 - rho)))
        return objective(jax.nn.sigmoid(hyper.memory), hyper.covariance) + of_path + nodes.entropy, new
