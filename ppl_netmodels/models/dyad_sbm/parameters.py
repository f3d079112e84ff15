"""The M-step for the coefficients: in closed form (3.12), by Newton's method (appendix C), or for their Gaussian q."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Float

from ...inference.compiled import static
from ...links.dyads import DyadFamily, normaliser
from ...links.dyads.family import ByDyad, Counts
from ...numerics.precision import Held

_MOST_ROUNDS, _HALVINGS, _LONGEST_STEP = 100, 30, 5.0


class Estimate(NamedTuple):
    """The free coefficients and, under variational Bayes, an upper triangular R with their covariance R Rᵀ."""

    mean: Float[Array, " free"]
    root: Float[Array, "free free"] | None


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Parameters:
    """`design` is None where no two blocks share a coefficient. Without `bayesian` the estimate is the posterior mode.

    With `closed_form` it is the maximum likelihood of (3.12), and the prior has no part.
    """

    family: DyadFamily
    design: Held
    prior_mean: Held
    prior_sd: Held
    bayesian: bool = static()
    closed_form: bool = static()

    def start(self) -> Estimate:
        root = jnp.diag(jnp.minimum(self.prior_sd, 0.1)) if self.bayesian else None
        return Estimate(jnp.asarray(self.prior_mean), root)

    def _logits(self, mean: Float[Array, " free"]) -> ByDyad:
        return self.family.logits(mean) if self.design is None else self.design @ mean

    def _tilted(self, estimate: Estimate) -> ByDyad:
        """Logits whose log-normaliser bounds the expected one under q."""
        if estimate.root is None:
            return self._logits(estimate.mean)
        roots = self.design @ estimate.root
        return normaliser.tilted(self._logits(estimate.mean), roots @ roots.swapaxes(-1, -2))

    def log_probabilities(self, estimate: Estimate) -> ByDyad:
        """log π, or a lower bound on its expectation."""
        return self._logits(estimate.mean) - jax.nn.logsumexp(self._tilted(estimate), -1, keepdims=True)

    def objective(self, estimate: Estimate, counts: Counts) -> Float[Array, ""]:
        """The terms of the bound that hold θ: Σ counts · log π, less the prior's penalty or KL(q ‖ prior)."""
        likelihood = self.family.log_likelihood_of_counts(self.log_probabilities(estimate), counts)
        if self.closed_form:
            return likelihood
        penalty = jnp.square((estimate.mean - self.prior_mean) / self.prior_sd)
        if estimate.root is not None:
            ratio = jnp.square(estimate.root / self.prior_sd[:, None])
            penalty += ratio.sum(1) - 1 - jnp.log(jnp.diag(ratio))
        return likelihood - penalty.sum() / 2

    def _proposal(self, estimate: Estimate, counts: Counts) -> Estimate:
        filled = self.family.filled(self._logits(estimate.mean), counts)
        if self.closed_form:
            return estimate._replace(mean=self.family.log_odds(filled))
        return (self._newton_by_block if self.design is None else self._newton)(estimate, filled)

    def _newton_by_block(self, estimate: Estimate, filled: ByDyad) -> Estimate:
        """Newton's step where each block's information is a diagonal less n π πᵀ, by Sherman and Morrison's formula."""
        slots, (mean, _) = self.family.slots, estimate
        chances, seen = (jnp.moveaxis(x[0], -1, 0) for x in (jax.nn.softmax(self._logits(mean)), filled))
        # A coefficient stands in a block and in its mirror image, which share its prior.
        precision = (self.prior_sd**-2 / jnp.zeros_like(mean).at[slots].add(1.0))[slots]
        expected = seen.sum(0) * chances[1:]
        diagonal = expected + precision
        step = (seen[1:] - expected - precision * (mean - self.prior_mean)[slots]) / diagonal
        remainder = chances[0] + (chances[1:] * precision / diagonal).sum(0)
        step += expected / diagonal * (chances[1:] * step).sum(0) / remainder
        step /= jnp.maximum(jnp.abs(step).max(0) / _LONGEST_STEP, 1.0)
        return estimate._replace(mean=mean.at[slots].set(mean[slots] + step))

    def _newton(self, estimate: Estimate, filled: ByDyad) -> Estimate:
        """θ + information⁻¹ · slope. With the prior's terms aside, and n dyads in a block:

        slope = Σ filled · (g* − E g*),    information = Σ n · Cov g*.
        """
        chances = jax.nn.softmax(self._tilted(estimate))
        expected = (filled.sum(-1, keepdims=True) * chances).ravel()
        # The Hessian is minus the statistics' covariance, where (C.6) prints their second moment.
        centred = (self.design - (self.design * chances[..., None]).sum(-2, keepdims=True)).reshape(
            len(expected), -1
        )
        information = centred.T @ (centred * expected[:, None]) + jnp.diag(self.prior_sd**-2)
        slope = filled.ravel() @ centred - (estimate.mean - self.prior_mean) / self.prior_sd**2
        lower = jnp.linalg.cholesky(information)
        step = cho_solve((lower, True), slope)
        step *= jnp.minimum(1.0, _LONGEST_STEP / (jnp.abs(step).max() + 1e-300))
        # The bound is stationary in q's covariance where that is the inverse of the information.
        root = solve_triangular(lower.T, jnp.eye(len(lower))) if self.bayesian else None
        return Estimate(estimate.mean + step, root)

    def maximise(self, estimate: Estimate, counts: Counts) -> tuple[Estimate, Float[Array, ""]]:
        """The best estimate, by steps that are halved until they gain, and its objective."""

        def attempt(carry: tuple) -> tuple:
            best, level, size, _, rounds = carry
            tried = jax.tree.map(lambda a, b: a + size * (b - a), best, self._proposal(best, counts))
            value = self.objective(tried, counts)
            gained = value >= level
            best = jax.tree.map(lambda a, b: jnp.where(gained, a, b), tried, best)
            moving = ~(jnp.abs(value - level) <= 1e-12 * jnp.abs(level)) & (size > 2.0**-_HALVINGS)
            return best, jnp.where(gained, value, level), jnp.where(gained, 1.0, size / 2), moving, rounds + 1

        if estimate.root is not None:
            # An extrapolation may flip a column, which keeps the covariance but would make the steps cross zero.
            estimate = estimate._replace(root=estimate.root * jnp.sign(jnp.diag(estimate.root)))
        first = (estimate, self.objective(estimate, counts), jnp.ones(()), jnp.array(True), 0)
        return jax.lax.while_loop(lambda carry: carry[3] & (carry[4] < _MOST_ROUNDS), attempt, first)[:2]
