"""The Dirichlet concentrations δ_i = exp(W_i β), and two steps for β: White and Murphy's (3.1), and ours."""

from collections.abc import Iterable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_solve
from jaxtyping import Float

from ...inference.compiled import static
from ...inference.factors import JointNormal, Posterior
from ...numerics import dirichlet
from ...numerics.precision import Held
from . import response
from .program import LOG_LIMIT

Coefficients = Float[np.ndarray, "covariate group"]
_HALVINGS = 12


def regressed(design: Float[Held, "node covariate"], coefficients: Held) -> Float[Held, "node group"]:
    """Returns δ = exp(W β), in NumPy or JAX."""
    logs = design @ coefficients
    return logs.__array_namespace__().exp(logs.clip(-LOG_LIMIT, LOG_LIMIT))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Concentration:
    """A regression with a Gaussian prior on β. The MMSB's has an intercept alone.

    `kind` is "coefficients", "learned" (the MMSB's own δ), or "fixed" (β stays at `prior_mean`).
    `design` is standardised, and `scaling` takes β back to the user's scale. `present` marks the nodes that are
    no padding. The padding's rows of the design are zero.
    """

    design: Held
    present: Held
    scaling: Held
    prior_mean: Held
    prior_sd: Held
    kind: str = static()

    def divergence(self, q: dirichlet.Terms, prior: dirichlet.Terms) -> Float[Array, ""]:
        """KL(q(τ) ‖ p) over all the nodes."""
        return jnp.where(self.present, q.divergence(prior).ravel(), 0.0).sum()

    def at(self, coefficients: Array) -> Array:
        return regressed(self.design, coefficients)

    def start(self, values: dict[str, Array]) -> Array:
        """β from given values, or else a δ that matches the first two moments of the guessed memberships."""
        if self.kind == "fixed":
            return self.prior_mean
        if "coefficients" in values:
            return jnp.linalg.solve(self.scaling, values["coefficients"])
        if "concentration" in values:
            return jnp.log(values["concentration"])[None]
        first, second = (
            self.present @ values["memberships"] ** power / self.present.sum() for power in (1, 2)
        )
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
        weighted = self.design[:, :, None] * diagonal[:, None, :]
        within = (
            jnp.einsum("npg,nq->pgq", weighted, self.design)[..., None] * jnp.eye(delta.shape[1])[:, None, :]
        )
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

    def posterior(
        self, coefficients: Coefficients, memberships: response.Rows, nodes: Iterable[response.Local]
    ) -> Posterior:
        """A Gaussian about β, from the bound's curvature when q(τ) = Dirichlet(memberships) follows β."""
        if self.kind == "fixed":
            return {}
        roots = self._roots(coefficients, memberships, nodes)
        if self.kind == "learned":
            return {"concentration": JointNormal(coefficients[0], roots[:, 0], logarithmic=True)}
        scaling = np.asarray(self.scaling)
        return {"coefficients": JointNormal(scaling @ coefficients, scaling @ roots)}

    def _roots(
        self, coefficients: Coefficients, memberships: response.Rows, nodes: Iterable[response.Local]
    ) -> Float[np.ndarray, "root covariate group"]:
        design, sd = np.asarray(self.design), np.ravel(self.prior_sd)
        total = np.zeros(coefficients.shape * 2)
        for local in nodes:
            rows = design[local.rows]
            free, delta = np.abs(rows @ coefficients) < LOG_LIMIT, regressed(rows, coefficients)
            each = response.information(delta, memberships[local.rows], local)
            each *= free[:, :, None] & free[:, None, :]
            for column, covariate in enumerate(rows.T):
                weighted = (rows * covariate[:, None]).T @ each.reshape(len(rows), -1)
                total[column] += weighted.reshape(-1, *each.shape[1:]).swapaxes(0, 1)
        gains, axes = np.linalg.eigh(np.nan_to_num(total.reshape(len(sd), -1)) * np.outer(sd, sd))
        # Where the bound is convex, as it may be short of the top, the prior's width stands.
        return (sd * (axes / np.sqrt(1 + np.maximum(gains, 0.0))).T).reshape(-1, *coefficients.shape)
