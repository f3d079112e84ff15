"""The Gaussian part of the model: the nodes' chains around the population's, and the M-steps for Σ, Φ, A and ρ.

The links enter as Gaussian pseudo-observations of the logits, so that a Kalman smoother gives q (section 4.3).
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from ...inference.compiled import static
from ...numerics import kalman
from ...numerics.batched import invert, outer, times
from ...numerics.kalman import Chain, Information
from ...numerics.precision import Held

_BISECTIONS, _MOST_AUTOCORRELATION = 40, 0.9999

_LONGEST_STEP = 2.0


class PseudoObservations(NamedTuple):
    """What the links say of each time's logits x, as the Gaussian factor exp(shift·x − x·precision·x / 2)."""

    shift: Float[Array, "time chain size"]
    precision: Float[Array, "time chain size size"]

    def towards(self, chain: Chain, slope: Array, curvature: Array, share: float) -> "PseudoObservations":
        """The factor moved by this share towards a new slope and curvature at the chain's mean.

        A full step would overshoot.
        """
        old = self.shift - times(self.precision, chain.mean)
        length = jnp.abs(times(chain.covariance, slope - old)).max(-1, keepdims=True)
        slope = old + (slope - old) * jnp.minimum(share, _LONGEST_STEP / (length + 1e-300))
        precision = self.precision + share * (curvature - self.precision)
        return PseudoObservations(slope + times(precision, chain.mean), precision)


def laplace(
    chain: Chain, plane: Float[Array, "group size"], counts: Float[Array, "time chain group"]
) -> tuple[Float[Array, "time chain size"], Float[Array, "time chain size size"]]:
    """The slope m − n·g and the curvature n·(diag g − g gᵀ) of section 4.1's Laplace step, at the chain's mean.

    m is the expected count of each indicator, n their total, and g the softmax of the logits.
    """
    shares, total = jax.nn.softmax(chain.mean @ plane.T), counts.sum(-1, keepdims=True)
    hessian = (shares @ outer(plane, plane).reshape(len(plane), -1)).reshape(chain.covariance.shape)
    curvature = total[..., None] * (hessian - outer(shares @ plane, shares @ plane))
    return (counts - total * shares) @ plane, curvature


class InverseWishart(NamedTuple):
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
        prior = weight * (size * (1 + jnp.log(self.rate / weight)) - log_determinant)
        prior -= self.rate * jnp.trace(precision, 0, -2, -1)
        squares = (precision * scatter).sum((-1, -2))
        return (prior - (count * (log_determinant + size * np.log(2 * np.pi)) + squares) / 2).sum()


class Clock(NamedTuple):
    """How many steps each time is after the last. Times that are not `live` only pad a series to a compiled length."""

    gaps: Float[Held, " time"]
    live: Bool[Held, " time"]

    @property
    def follows(self) -> Float[Array, "time 1 1"]:
        """1 where a live time follows another, and else 0."""
        return jnp.asarray(self.live, float).at[0].set(0.0)[:, None, None]


class Moments(NamedTuple):
    """The second moments Σ E[x_t x_tᵀ] and Σ E[x_{t−1} x_tᵀ] at each time, summed over a batch of chains."""

    square: Float[Array, "time size size"]
    lagged: Float[Array, "time size size"]

    @classmethod
    def of(cls, chain: Chain, centre: Array) -> "Moments":
        mean = chain.mean - centre
        lagged = (outer(mean, jnp.roll(mean, -1, 0)) + chain.cross).sum(1)
        return cls((outer(mean, mean) + chain.covariance).sum(1), jnp.roll(lagged, 1, 0))

    def innovations(self, matrix: Array) -> Float[Array, "time size size"]:
        """The expected outer product of x_t − A x_{t−1}, with all the terms that equation (19) lacks.

        The first time has no step, so its entry must be given no weight.
        """
        carried = matrix @ self.lagged
        before = matrix @ jnp.roll(self.square, 1, 0) @ matrix.swapaxes(-1, -2)
        return self.square - carried - carried.swapaxes(1, 2) + before


class Steps(NamedTuple):
    """x_t ~ Normal(matrix · x_{t−1}, gap · covariance): Φ and A of equation (4), or ψ and b."""

    covariance: Float[Array, "size size"]
    matrix: Float[Array, "size size"]


class Walk(NamedTuple):
    """A chain that starts from Normal(mean, variance · I), with the priors of its `Steps`.

    The entries of their matrix are Normal around `matrix` with the sd `matrix_sd`, or without one are fixed there.
    """

    mean: Held
    variance: Held
    steps: InverseWishart
    matrix: Float[Held, "size size"]
    matrix_sd: Float[Held, ""] | None
    clock: Clock

    def information(self, steps: Steps) -> Information:
        """The prior in information form, for chains of shape (time, batch, size)."""
        first = jnp.eye(len(steps.matrix)) / self.variance[:, None, None]
        later = invert(steps.covariance)[0] / self.clock.gaps[:, None, None, None] + 0 * first
        prior = kalman.autoregression(later.at[0].set(first), self.clock.follows[:, None] * steps.matrix)
        return prior._replace(shift=prior.shift.at[0].set((self.mean / self.variance)[:, None]))

    def update(self, chain: Chain, steps: Steps) -> tuple[Array, Steps]:
        """The chain's terms of the bound, and the M-step: first the matrix A, and then Φ by equation (19)."""
        (_, batch, size), variance = chain.mean.shape, self.variance[:, None]
        squares = jnp.square(chain.mean[0] - self.mean[:, None])
        squares += jnp.diagonal(chain.covariance[0], 0, -2, -1)
        moments = Moments.of(chain, jnp.zeros(()))
        weights = self.clock.follows / self.clock.gaps[:, None, None]
        count, matrix = batch * self.clock.follows.sum(), jnp.asarray(self.matrix)
        bound = chain.entropy - (squares / variance + jnp.log(2 * np.pi * variance)).sum() / 2
        scatter = (weights * moments.innovations(steps.matrix)).sum(0)
        bound += self.steps.objective(steps.covariance, count, scatter)
        bound -= batch * size * self.clock.follows.ravel() @ jnp.log(self.clock.gaps) / 2
        if self.matrix_sd is not None:
            bound -= jnp.square((steps.matrix - matrix) / self.matrix_sd).sum() / 2
            precision, pull = invert(steps.covariance)[0], self.matrix_sd**-2
            before, lagged = (
                (weights * jnp.roll(moments.square, 1, 0)).sum(0),
                (weights * moments.lagged).sum(0),
            )
            system = jnp.kron(precision, before) + pull * jnp.eye(size**2)
            target = (precision @ lagged.T + pull * matrix).ravel()
            matrix = jnp.linalg.solve(system, target).reshape(size, size)
        return bound, Steps(self.steps.mode(count, (weights * moments.innovations(matrix)).sum(0)), matrix)


class Hyper(NamedTuple):
    """The population's parameters: the mean of q(μ); Σ, one for each time or for all; Φ and A; and the logit of ρ."""

    mean: Float[Array, "time 1 size"]
    covariance: Float[Array, "#time size size"]
    drift: Steps
    logit_rho: Float[Array, ""]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Population:
    """The prior of the nodes' logits: the `walk` of their mean μ, and deviations from it with covariance Σ.

    `spread` is Σ's prior. With `persistence` the deviations are AR(1), and `rho_prior` has ρ's two Beta parameters.
    """

    walk: Walk
    spread: InverseWishart
    rho_prior: Held
    persistence: bool = static()

    def start(self, logits: Array, spread: Array, drift: float, logit_rho: Array) -> Hyper:
        covariance = jnp.broadcast_to(spread, (1 if self.persistence else len(logits), *spread.shape))
        steps = Steps(drift * jnp.eye(len(spread)), jnp.asarray(self.walk.matrix))
        return Hyper(logits.mean(1, keepdims=True), covariance, steps, logit_rho)

    def kept(self, rho: Array) -> Float[Array, "time 1 1"]:
        """The share of a node's deviation that each time keeps of the last."""
        clock = self.walk.clock
        return self.persistence * clock.follows * rho ** clock.gaps[:, None, None]

    def deviations(self, hyper: Hyper) -> Information:
        """The prior of a node's deviations from μ, with a batch axis of 1."""
        kept, identity = self.kept(jax.nn.sigmoid(hyper.logit_rho)), jnp.eye(hyper.mean.shape[-1])
        precision = invert(hyper.covariance)[0] / (1 - kept**2)
        return kalman.autoregression(precision[:, None], (kept * identity)[:, None])

    def nodes(self, hyper: Hyper, shift: Array, precision: Array) -> Chain:
        """Each node's q, smoothed from its pseudo-observations."""
        prior = self.deviations(hyper).centred_on(hyper.mean)
        return kalman.observe(prior, shift, precision, self.walk.clock.live)

    def update(self, hyper: Hyper, nodes: Chain) -> tuple[Array, Hyper]:
        """The Gaussian terms of the bound, with the best q(μ) for these nodes, and the M-step.

        Without persistence Σ is that of equation (20). With it, Σ is profiled out and ρ is found by bisection.
        """
        (_, n, size), live = nodes.mean.shape, self.walk.clock.live
        seen = self.deviations(hyper).centred_on(nodes.mean.mean(1, keepdims=True))
        information = jax.tree.map(lambda a, b: a + n * b, self.walk.information(hyper.drift), seen)
        path = kalman.smooth(information.cut(live))
        of_path, drift = self.walk.update(path, hyper.drift)
        spread = nodes._replace(covariance=nodes.covariance + path.covariance, cross=nodes.cross + path.cross)
        moments, weights = Moments.of(spread, path.mean), 1.0 * live[:, None, None]
        if not self.persistence:
            bound = self.spread.objective(hyper.covariance, n * live, weights * moments.square)
            covariance = self.spread.mode(n * weights, weights * moments.square)
            return bound + of_path + nodes.entropy, Hyper(path.mean, covariance, drift, hyper.logit_rho)
        count = n * live.sum()

        def scatter(rho: Array) -> Array:
            kept = self.kept(rho)
            return (weights * moments.innovations(kept * jnp.eye(size)) / (1 - kept**2)).sum(0, keepdims=True)

        def objective(rho: Array, covariance: Array) -> Array:
            # The prior is that of ρ's logit, so that its mode is never at an end.
            relative = jnp.stack([rho, 1 - rho]) * self.rho_prior.sum() / self.rho_prior
            prior = self.rho_prior @ jnp.log(relative)
            shrinkage = n * size * jnp.log1p(-(self.kept(rho) ** 2)).sum() / 2
            return self.spread.objective(covariance, count, scatter(rho)) - shrinkage + prior

        def bisect(_: Array, ends: Array) -> Array:
            rho = ends.mean()
            rising = jax.grad(objective)(rho, self.spread.mode(count, scatter(rho))) > 0
            return ends.at[jnp.where(rising, 0, 1)].set(rho)

        rho = jax.lax.fori_loop(0, _BISECTIONS, bisect, jnp.array([0.0, _MOST_AUTOCORRELATION])).mean()
        new = Hyper(path.mean, self.spread.mode(count, scatter(rho)), drift, jnp.log(rho / (1 - rho)))
        return objective(jax.nn.sigmoid(hyper.logit_rho), hyper.covariance) + of_path + nodes.entropy, new
