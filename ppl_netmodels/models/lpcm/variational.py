"""The factors of q, equation (9) of Salter-Townshend and Murphy (2013), and the expectations under them.

The letters are theirs, with k for a cluster. The prior has the same form, without the tildes. The gamma functions
are our own, since JAX's make the compiled sweep longer to load.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from ...numerics.dirichlet import Terms, gamma_functions
from ...numerics.precision import Held

EFFECTS = ("sender", "receiver", "sociality")
Scalar = Float[Array, ""]
#: With the long axis last, sums over either are several times quicker.
Memberships = Float[Array, "group node"]
#: False for the rows that only fill up a class of sizes.
Present = Bool[Held, "node 1"] | bool

#: Under equation (10) no position's variance may pass this. Uncapped, the clusters dissolve into one.
VARIANCE_CAP = 0.5


class Gaussian(NamedTuple):
    """A Gaussian factor with independent coordinates, which may share a variance."""

    mean: Float[Held, "*variable"]
    variance: Float[Held, "*#variable"]

    def squares(self, present: Present = True) -> Float[Array, " column"]:
        """Σ_i E x_i²."""
        return (present * (jnp.square(self.mean) + self.variance)).sum(0)

    def divergence(self, prior: "Gaussian") -> Scalar:
        ratio = self.variance / prior.variance
        return (ratio - 1 - jnp.log(ratio) + jnp.square(self.mean - prior.mean) / prior.variance).sum() / 2

    def entropy(self, present: Present = True) -> Scalar:
        return jnp.broadcast_to(present * (1 + jnp.log(2 * np.pi * self.variance)), self.mean.shape).sum() / 2


class InverseGamma(NamedTuple):
    """An inverse Gamma factor, σ² ~ InverseGamma(a, b), for each cluster or each kind of node effect."""

    shape: Float[Held, " variance"]
    rate: Float[Held, " variance"]

    @property
    def precision(self) -> Float[Array, " variance"]:
        """E 1/σ² = a / b."""
        return self.shape / self.rate

    def expected_density(self, count: int | Array, squares: Float[Array, "... variance"]) -> Array:
        """E log N of `count` coordinates with this total expected squared deviation."""
        digamma = gamma_functions(self.shape)[1]
        return (count * (digamma - jnp.log(2 * np.pi * self.rate)) - self.precision * squares) / 2

    def divergence(self, prior: "InverseGamma") -> Scalar:
        (a, b), (a0, b0) = self, prior
        log_gamma, digamma, _ = gamma_functions(a)
        of_shape = (a - a0) * digamma - log_gamma + gamma_functions(a0)[0]
        return (of_shape + a0 * jnp.log(b / b0) + self.precision * b0 - a).sum()


class Mixture(NamedTuple):
    """The clusters' shares λ ~ Dirichlet(ν̃), means μ_k ~ N(η̃_k, ω̃_k²) and variances σ_k² ~ InverseGamma(ã_k, b̃_k)."""

    proportions: Float[Held, " group"]
    means: Gaussian
    variances: InverseGamma

    def logits(self, positions: Gaussian) -> Float[Array, "group node"]:
        """E log λ_k + E log N(z_i | μ_k, σ_k² I)."""
        constant = self.variances.expected_density(positions.mean.shape[1], jnp.zeros(()))
        constant += Terms.of(self.proportions).expected_log
        return constant[:, None] - self.variances.precision[:, None] / 2 * expected_squares(
            positions, self.means
        )

    def divergence(self, prior: "Mixture") -> Scalar:
        of_shares = Terms.of(self.proportions).divergence(Terms.of(prior.proportions))
        return of_shares + self.means.divergence(prior.means) + self.variances.divergence(prior.variances)


class Free(NamedTuple):
    """The factors that the links touch: z_i ~ N(z̃_i, σ̃_i² I), up to two effects a node, and β ~ N(ξ̃, ψ̃²)."""

    positions: Gaussian
    effects: Gaussian
    coefficients: Gaussian

    def tables(self) -> tuple[Float[Array, "node entry"], Float[Array, "2 covariate"]]:
        """A row for each node of z̃, σ̃², its effects' means and their variances; and the two rows ξ̃ and ψ̃²."""
        return jnp.hstack([*self.positions, *self.effects]), jnp.stack(self.coefficients)

    @classmethod
    def of_tables(
        cls, nodes: Float[Held, "... entry"], coefficients: Float[Held, "2 covariate"], d: int
    ) -> "Free":
        """The inverse of `tables`, for positions in d dimensions."""
        parts = jnp.split(nodes, [d, d + 1, (nodes.shape[-1] + d + 1) // 2], -1)
        return cls(Gaussian(*parts[:2]), Gaussian(*parts[2:]), Gaussian(*coefficients))


class Closed(NamedTuple):
    """The factors with closed-form updates. `memberships` has λ̃_ik, the chance that node i is in cluster k."""

    mixture: Mixture
    memberships: Memberships
    effect_variances: InverseGamma


def expected_squares(positions: Gaussian, means: Gaussian) -> Float[Array, "group node"]:
    """E |z_i − μ_k|² = |z̃_i − η̃_k|² + d (σ̃_i² + ω̃_k²)."""
    total = positions.mean.shape[1] * positions.variance.T + means.variance.sum(1, keepdims=True)
    squares = (jnp.square(a - b[:, None]) for a, b in zip(positions.mean.T, means.mean.T, strict=True))
    return sum(squares, total)


def factors_at(point: Free, capped: bool) -> Free:
    """The factors at a point whose variances are on a log scale, in NumPy or JAX.

    If `capped`, the positions' variances are squeezed under `VARIANCE_CAP`.
    """
    xp = point.positions.mean.__array_namespace__()
    q = Free(*(Gaussian(mean, xp.exp(logs)) for mean, logs in point))
    mean, variance = q.positions
    return q._replace(positions=Gaussian(mean, 1 / (1 / variance + 1 / VARIANCE_CAP))) if capped else q


def capped_point(q: Free) -> Free:
    """The point at which `factors_at` gives these factors under the cap."""
    mean, variance = q.positions
    q = q._replace(positions=Gaussian(mean, 1 / jnp.maximum(1 / variance - 1 / VARIANCE_CAP, 1e-9)))
    return Free(*(Gaussian(mean, jnp.log(variance)) for mean, variance in q))
