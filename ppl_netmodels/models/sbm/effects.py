"""Degree correction in CAVI: a node's effect θ_i, its activity or its popularity, multiplies its Poisson rates.

Under q it depends on the node's label: q(θ_i | z_i = k) = Gamma(a + d_i, r_ik), for the prior Gamma(a, b) and the
degree d_i. A node can then change group freely, which it could not with an effect tuned to its old group.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from scipy.special import gammaln

from ...inference.factors import Gamma
from ...numerics.precision import Held
from ...numerics.sizes import padded

Memberships = Float[Held, "node group"]
LogRates = Float[Held, "node group"]


class Effects(NamedTuple):
    """For one side of the network, each node's a, b and d."""

    shape: Held
    rate: Held
    degree: Held

    def constant(self) -> float:
        """Σ_i log Γ(a + d_i) − log Γ(a) + a log b: the terms of the bound that no update changes."""
        return (
            gammaln(self.shape + self.degree) - gammaln(self.shape) + self.shape * np.log(self.rate)
        ).sum()

    def padded(self, nodes: int) -> "Effects":
        """With effects that are 0 for certain."""
        return Effects(padded(self.shape, nodes), padded(self.rate, nodes, 1), padded(self.degree, nodes))

    def start(self, groups: int, present: Float[Array, "node 1"]) -> LogRates:
        return jnp.log(self.rate + self.degree.sum() / present.sum())[:, None] * present + jnp.zeros(groups)

    def expected(self, memberships: Memberships, log_rates: LogRates) -> Memberships:
        """w_ik = E[θ_i · 1(z_i = k)] = τ_ik (a + d_i) / r_ik."""
        return (
            memberships
            * (self.shape + self.degree)[:, None]
            * log_rates.__array_namespace__().exp(-log_rates)
        )

    def bound(self, memberships: Memberships, log_rates: LogRates) -> Float[Array, ""]:
        """Σ_i (a + d_i)(1 − Σ_k τ_ik log r_ik) − b Σ_k w_ik: E[d log θ] less KL(q(θ) ‖ p), but for `constant`."""
        level = (self.shape + self.degree) * (1 - (memberships * log_rates).sum(1))
        return (level - self.rate * self.expected(memberships, log_rates).sum(1)).sum()

    def update(self, exposure: Memberships) -> tuple[LogRates, Memberships]:
        """r_ik = b + Σ_j E[Θ_{k z_j} θ_j], the exposure; and the label's field, −(a + d_i) log r_ik."""
        xp = exposure.__array_namespace__()
        log_rates = xp.log(self.rate[:, None] + xp.maximum(exposure, 0))
        return log_rates, -(self.shape + self.degree)[:, None] * log_rates

    def rescaled(
        self,
        log_rates: LogRates,
        memberships: Memberships,
        shapes: Float[Array | np.ndarray, " group"],
        costs: Float[Array, " group"],
    ) -> LogRates:
        """With the `best_factor` moved from each group's block rates, whose prior gives the costs, to its effects."""
        xp = log_rates.__array_namespace__()
        up = (self.rate * (self.shape + self.degree)) @ (memberships * xp.exp(-log_rates))
        return log_rates - xp.log(best_factor(self.shape @ memberships - shapes, up, costs))

    def factor(self, memberships: np.ndarray, log_rates: np.ndarray) -> Gamma:
        """The Gamma with the mean and variance of the mixture over labels."""
        shape, scale = self.shape + self.degree, np.exp(-log_rates)
        mean = shape * (memberships * scale).sum(1)
        variance = shape * (shape + 1) * (memberships * scale**2).sum(1) - mean**2
        return Gamma(mean**2 / variance, mean / variance)


def best_factor(power: Held, up: Held, costs: Held) -> Held:
    """For each group, the c that maximises power · log c − up · c − costs / c.

    The likelihood is the same whatever factor moves between a group's block rates and its nodes' effects, so plain
    sweeps would creep towards the best for hundreds of steps.
    """
    xp, up = power.__array_namespace__(), up + 1e-12
    root = xp.sqrt(power**2 + 4 * up * costs)
    return xp.where(power > 0, (power + root) / (2 * up), 2 * costs / (root + xp.abs(power)))
