"""The Dirichlet concentrations δ_i = exp(W_i β), and two steps for β: White and Murphy's (3.1), and ours."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_solve
from scipy import special

from ...inference.compiled import static
from ...inference.factors import Point, Posterior
from ...numerics import dirichlet
from ...numerics.precision import Held
from .program import LOG_LIMIT

_HALVINGS = 12


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Concentration:
    """A regression with a Gaussian prior on β. The MMSB's has an intercept alone.

    `kind` is "coefficients", "learned" (the MMSB's own δ), or "fixed" (β stays at `prior_mean`).
    `design` is standardised, and `scaling` takes β back to the user's scale.
    """

    design: Held
    scaling: Held
    prior_mean: Held
    prior_sd: Held
    kind: str = static()

    def at(self, coefficients: Array) -> Array:
        return jnp.exp(jnp.clip(self.design @ coefficients, -LOG_LIMIT, LOG_LIMIT))

    def start(self, values: dict[str, Array]) -> Array:
        """β from given values, or else a δ that matches the first two moments of the guessed memberships."""
        if self.kind == "fixed":
            return self.prior_mean
        if "coefficients" in values:
            return jnp.linalg.solve(self.scaling, values["coefficients"])
        if "concentration" in values:
            return jnp.log(values["concentration"])[None]
        first, second = values["memberships"].mean(0), jnp.square(values["memberships"]).mean(0)
        precision = (first - second).sum() / ((second - first**2).sum() + 1e-12)
        # The weights of the design's columns that come nearest to a column of ones.
        gram = jnp.linalg.cholesky(self.design.T @ self.design)
        intercept = cho_solve((gram, True), self.design.sum(0))
        return jnp.outer(intercept, jnp.log(jnp.clip(precision * first, 0.05, 2.0)))

    def penalty(self, coefficients: Array) -> Array:
        """Minus the log prior, up to its constant, so that the bound stays under the evidence at β."""
        return jnp.square((coefficients - self.prior_mean) / self.prior_sd).sum() / 2

    def objective(self, coefficients: Array, expected_log: Array) -> Array:
        """The terms of the bound that hold β."""
        delta = self.at(coefficients)
        return (delta * expected_log).sum() - dirichlet.log_beta(delta).sum() - self.penalty(coefficients)

    def information(self, delta: Array) -> Array:
        """Minus the expected Hessian, (P·K, P·K). Unlike the observed one it is always positive definite."""
        return self._curvature(delta, delta**2 * dirichlet.trigamma(delta), dirichlet.trigamma(delta.sum(1)))

    def _curvature(self, delta: Array, diagonal: Array, shared: Array) -> Array:
        """In β, with the prior's, given each node's diag(diagonal) − shared · δδᵀ in log δ."""
        own = self.design[:, :, None] * diagonal[:, None, :]
        within = jnp.einsum("npg,nq->pgq", own, self.design)[..., None] * jnp.eye(delta.shape[1])[:, None, :]
        spread = (self.design[:, :, None] * delta[:, None, :]).reshape(len(delta), -1)
        between = spread.T @ (spread * shared[:, None])
        return within.reshape(between.shape) - between + jnp.diag(self.prior_sd.ravel() ** -2)

    def improve(self, coefficients: Array, expected_log: Array) -> Array:
        """One step of Fisher scoring, halved until the bound does not fall. Plain Newton steps diverge."""
        if self.kind == "fixed":
            return coefficients
        delta = self.at(coefficients)
        free = jnp.abs(self.design @ coefficients) < LOG_LIMIT
        slope = self.design.T @ (free * delta * (expected_log - dirichlet.expected_log(delta)))
        slope -= (coefficients - self.prior_mean) / self.prior_sd**2
        factor = jnp.linalg.cholesky(self.information(delta))
        step = cho_solve((factor, True), slope.ravel()).reshape(slope.shape)
        level = self.objective(coefficients, expected_log)

        def falls(halvings: Array) -> Array:
            tried = self.objective(coefficients + step / 2.0**halvings, expected_log)
            return (halvings < _HALVINGS) & ~(tried >= level)

        halvings = jax.lax.while_loop(falls, lambda count: count + 1, jnp.array(0))
        return jnp.where(halvings < _HALVINGS, coefficients + step / 2.0**halvings, coefficients)

    def distinct(self, coefficients: Array) -> Array:
        """δ, in a single row if all nodes have the same."""
        return self.at(coefficients) if self.kind == "coefficients" else self.at(coefficients)[:1]

    def leap(
        self, coefficients: Array, prior: dirichlet.Terms, q: dirichlet.Terms, pull: Array | float = 0.0
    ) -> Array:
        """A Newton step for β in which γ moves with δ. With γ held, a δ that belongs near 0 creeps there.

        `pull` is what γ's moving adds to the slope in log δ. The curvature is that of the concave part of the
        Dirichlet-multinomial likelihood, log Γ(Σδ) − log Γ(Σδ + n), for a node with n indicators.
        """
        if self.kind == "fixed":
            return coefficients
        delta = jnp.broadcast_to(prior.each, q.each.shape)
        free = jnp.abs(self.design @ coefficients) < LOG_LIMIT
        slope = self.design.T @ (free * (delta * (q.expected_log - prior.expected_log) + pull))
        slope -= (coefficients - self.prior_mean) / self.prior_sd**2
        _, first, second = dirichlet.gamma_functions(jnp.maximum(q.total, prior.total + 1))
        curvature = self._curvature(
            delta, delta * (first - prior.digamma_total), (prior.trigamma_total - second)[:, 0]
        )
        step = cho_solve((jnp.linalg.cholesky(curvature), True), slope.ravel()).reshape(slope.shape)
        return coefficients + step / jnp.maximum(jnp.abs(self.design @ step).max(), 1.0)

    def posterior(self, coefficients: np.ndarray, memberships: np.ndarray) -> Posterior:
        """The point estimate, with standard errors from the Hessian at q(τ) = Dirichlet(memberships)."""
        if self.kind == "fixed":
            return {}
        errors = self._standard_errors(coefficients, memberships)
        if self.kind == "learned":
            return {"concentration": Point(np.exp(coefficients[0]), np.exp(coefficients[0]) * errors[0])}
        return {"coefficients": Point(np.asarray(self.scaling) @ coefficients, errors)}

    def _standard_errors(self, coefficients: np.ndarray, memberships: np.ndarray) -> np.ndarray:
        design, groups = np.asarray(self.design), coefficients.shape[1]
        delta = np.exp(np.clip(design @ coefficients, -LOG_LIMIT, LOG_LIMIT))
        total = delta.sum(1, keepdims=True)
        surprise = special.digamma(memberships) - special.digamma(memberships.sum(1, keepdims=True))
        surprise -= special.digamma(delta) - special.digamma(total)
        spread = (design[:, :, None] * delta[:, None, :]).reshape(len(delta), -1)
        rest = np.diag(np.ravel(self.prior_sd) ** -2.0) - spread.T @ (spread * special.polygamma(1, total))
        expected = delta**2 * special.polygamma(1, delta)
        # Short of the optimum the observed Hessian may be indefinite. The expected one then stands in.
        for weights in (expected - delta * surprise, expected):
            hessian = rest.copy()
            for group in range(groups):
                hessian[group::groups, group::groups] += design.T @ (design * weights[:, [group]])
            if np.linalg.eigvalsh(hessian)[0] > 0:
                break
        back = np.kron(np.asarray(self.scaling), np.eye(groups))
        return np.sqrt(np.abs(np.diag(back @ np.linalg.solve(hessian, back.T)))).reshape(coefficients.shape)
