"""CAVI for the latent position cluster model (Salter-Townshend and Murphy, 2013, section 2.3).

The letters are defined in `variational.py`. Given the positions, the mixture has closed-form updates. They are derived
from the model, so they differ from the equations of appendix B that they cite. The positions, the node effects and β
have none, and take one quasi-Newton step together in each sweep.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import entr
from jaxtyping import Bool, Float

from ...inference import factors
from ...inference.cavi import Ascent
from ...inference.compiled import static
from ...inference.quasi_newton import QuasiNewton, Search, Slope
from ...links.reciprocity import RECIPROCITY
from ...numerics.precision import Held
from . import isolates, starts
from .approximations import Predictor, of_counts, of_reciprocity, quadrature, taylor
from .pairs import Ends, Law, Slots, summed
from .variational import (
    VARIANCE_CAP,
    Closed,
    Free,
    Gaussian,
    InverseGamma,
    Memberships,
    Mixture,
    Scalar,
    expected_squares,
    factors_at,
)

_MIXTURE_ROUNDS = 2
_PARKED = 1e4
_PUBLISHED = Law()
PositionState = Search[Free, Closed]


def update_memberships(mixture: Mixture, positions: Gaussian) -> Memberships:
    """λ̃_ik ∝ exp(E log λ_k + E log N(z_i | μ_k, σ_k² I)). Compare (B.25)."""
    return jax.nn.softmax(mixture.logits(positions), 0)


def update_proportions(prior: Float[Array, " group"], memberships: Memberships) -> Float[Array, " group"]:
    """ν̃_k = ν_k + Σ_i λ̃_ik. Compare (B.29)."""
    return prior + memberships.sum(1)


def update_means(
    prior: Gaussian, positions: Gaussian, memberships: Memberships, variances: InverseGamma
) -> Gaussian:
    """1/ω̃_k² = 1/ω² + E[1/σ_k²] Σ_i λ̃_ik, and η̃_k = ω̃_k² (η/ω² + E[1/σ_k²] Σ_i λ̃_ik z̃_i). Compare (B.26), (B.27)."""
    sizes, precision = memberships.sum(1)[:, None], variances.precision[:, None]
    variance = 1 / (1 / prior.variance + sizes * precision)
    mean = variance * (prior.mean / prior.variance + precision * (memberships @ positions.mean))
    return Gaussian(mean, variance)


def update_variances(
    prior: InverseGamma, positions: Gaussian, memberships: Memberships, means: Gaussian
) -> InverseGamma:
    """ã_k = a + d Σ_i λ̃_ik / 2, and b̃_k = b + Σ_i λ̃_ik E |z_i − μ_k|² / 2. Compare (B.28)."""
    count, squares = (
        memberships.sum(1) * means.mean.shape[1],
        (memberships * expected_squares(positions, means)).sum(1),
    )
    return InverseGamma(prior.shape + count / 2, prior.rate + squares / 2)


def update_mixture(
    prior: Mixture, positions: Gaussian, memberships: Memberships, variances: InverseGamma
) -> Mixture:
    """Update the clusters' shares, then their means given the last `variances`, and then their variances."""
    proportions = update_proportions(prior.proportions, memberships)
    means = update_means(prior.means, positions, memberships, variances)
    return Mixture(proportions, means, update_variances(prior.variances, positions, memberships, means))


def update_effect_variances(
    prior: InverseGamma, effects: Gaussian, present: Bool[Array, "node 1"]
) -> InverseGamma:
    """ã = a + N / 2, and b̃ = b + Σ_i E s_i² / 2, for each kind of node effect s. The paper has none."""
    return InverseGamma(prior.shape + present.sum() / 2, prior.rate + effects.squares(present) / 2)


def expected_log_likelihood(
    owners: Ends, coefficients: Gaussian, others: Ends, block: Slots, paper: bool, law: Law = _PUBLISHED
) -> Scalar:
    """Σ_ij y_ij E ℓ_ij − E log(1 + exp ℓ_ij) over a block of pairs, where ℓ_ij = β·x_ij + s_i + r_j − |z_i − z_j|.

    The expectations are by quadrature, or by the paper's equation (10). A sampled non-link has a weight. Counts have
    exp ℓ in place of the logarithm.
    """
    (here, effects), (there, other_effects), total = owners, others, jnp.zeros(())
    squared = sum((jnp.square(a - b) for a, b in zip(here.mean, there.mean, strict=True)), jnp.zeros(()))
    logits = []
    for direction, design in enumerate(block.covariates):
        linear, variance = coefficients.mean[0], coefficients.variance[0]
        for index, column in enumerate(design, 1):
            linear += column * coefficients.mean[index]
            variance += column**2 * coefficients.variance[index]
        if len(effects.mean):
            # In direction 0 the row's node sends, and in direction 1 it receives.
            linear += effects.mean[-direction] + other_effects.mean[direction - 1]
            variance += effects.variance[-direction] + other_effects.variance[direction - 1]
        logits.append(
            Predictor(linear, variance, squared, here.variance[0] + there.variance[0], len(here.mean))
        )
        mean, softplus = (taylor if paper else of_counts if law.counts else quadrature)(logits[-1])
        total += (block.links[direction] * mean - block.weights[direction] * softplus).sum()
    if law.reciprocity:
        rho = jnp.stack([coefficients.mean[-1], coefficients.variance[-1]])
        coupled = of_reciprocity(logits, block.links > 0, block.weights > 0, rho, law.counts)
        total += (block.weights.max(0) * coupled).sum()
    return total


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class PositionUpdates(QuasiNewton[Free, Closed]):
    """The default sweep: the mixture's closed forms, and one L-BFGS step on the positions, the effects and β.

    `effects` names the node effects, and `degrees` only set the first variances. Without `slots`, the pairs are
    left to `ListedUpdates`.

    While `rigid`, the nodes move only by a stretch of the whole map. It is an array, so that nothing compiles anew.
    For the same reason there may be nodes that are not `present`. They stay at 0, and have no part in the bound.
    Nor have those that are `isolated`, until they alone move while `placing`.
    """

    slots: Slots | None
    present: Bool[Held, "node 1"]
    isolated: Bool[Held, "node 1"]
    degrees: Float[Held, " node"]
    scaling: Float[Held, "covariate covariate"]
    prior: Mixture
    coefficients_prior: Gaussian
    effects_prior: InverseGamma
    #: The part of the log-likelihood that holds only the counts.
    log_base: Float[Held, ""]
    effects: tuple[str, ...] = static()
    paper: bool = static()
    sampled: bool = static()
    law: Law = static()
    rigid: Bool[Held, ""] = field(default_factory=lambda: np.array(False))
    placing: Bool[Held, ""] = field(default_factory=lambda: np.array(False))

    @property
    def dimensions(self) -> int:
        return self.prior.means.mean.shape[1]

    @property
    def clustered(self) -> Bool[Held, "1 node"]:
        return (self.present & ~self.isolated).T

    @property
    def counted(self) -> Bool[Held, "node 1"]:
        return self.present & (self.placing | ~self.isolated)

    @property
    def isolate_variance(self) -> Float[Held, ""]:
        return isolates.variance(self.isolated.sum(), self.present.sum(), self.dimensions)

    def slope(self, point: Free, rest: Closed) -> Slope:
        return self.slope_with(self.likelihood, point, rest)

    def slope_with(
        self, likelihood: Callable[[Free], tuple[Scalar, Free]], point: Free, rest: Closed
    ) -> Slope:
        """Update the closed forms, and return the bound and its gradient, with the pairs' part from `likelihood`."""
        q, pull_back = jax.vjp(partial(factors_at, capped=self.paper), point)
        rest = self.closed_forms(q, rest.mixture)
        of_rest, gradient = jax.value_and_grad(self.without_links)(q, rest)
        of_links, forces = likelihood(q)
        (gradient,) = pull_back(jax.tree.map(jnp.add, gradient, forces))
        moving = Free(*(Gaussian(one, one) for one in (self.isolated, self.isolated, False)))
        gradient = jax.tree.map(lambda slope, moves: slope * (moves | ~self.placing), gradient, moving)

        free = gradient, _preconditioner(q, self.paper)
        rigid = _stretch(q.positions._replace(mean=self.clustered.T * q.positions.mean), *free)
        gradient, scale = jax.tree.map(partial(jnp.where, self.rigid), rigid, free)
        return Slope(of_rest + of_links, gradient, scale, rest)

    def longest_move(self, scale: Float[Array, " entry"]) -> Float[Array, " entry"] | float:
        """How far each entry may go in one step.

        Isolates can drift far away, so a wide factor's mean may move by its own sd. On a case-control sample, such
        moves of the other nodes would only flee the controls that were drawn.
        """
        wide = self.placing | (not (self.paper or self.sampled))
        return jnp.maximum(super().longest_move(scale), wide * jnp.sqrt(scale))

    def parked(self, q: Free) -> Free:
        """q as the pairs see it. Until they are placed, the isolates are too far away to have any part."""
        waiting = self.isolated[: len(q.positions.mean)] & ~self.placing
        offsets = _PARKED * waiting * jnp.cumsum(waiting, 0)
        return q._replace(positions=q.positions._replace(mean=q.positions.mean + offsets))

    def closed_forms(self, q: Free, mixture: Mixture) -> Closed:
        """The memberships, the mixture and the effects' variances after a few rounds of their updates."""

        def again(_: Array, mixture: Mixture) -> Mixture:
            memberships = self.clustered * update_memberships(mixture, q.positions)
            return update_mixture(self.prior, q.positions, memberships, mixture.variances)

        mixture = jax.lax.fori_loop(0, _MIXTURE_ROUNDS, again, mixture)
        memberships = self.clustered * update_memberships(mixture, q.positions)
        spreads = update_effect_variances(self.effects_prior, q.effects, self.counted)
        return Closed(mixture, memberships, spreads)

    def likelihood(self, q: Free) -> tuple[Scalar, Free]:
        """E log p(Y | Z, β, effects), and its gradient."""
        assert self.slots is not None
        return summed(
            partial(expected_log_likelihood, paper=self.paper, law=self.law), self.parked(q), self.slots
        )

    def without_links(self, q: Free, rest: Closed) -> Scalar:
        """The bound's other terms: E log(p / q) of the labels, positions and effects, less the rest's KL(q ‖ p)."""
        mixture, memberships, spreads = rest
        of_positions = (memberships * mixture.logits(q.positions) + entr(memberships)).sum()
        wide, squares = self.isolate_variance, q.positions.squares(self.isolated)
        of_positions -= (
            self.placing * (squares / wide + self.isolated.sum() * jnp.log(2 * np.pi * wide)).sum() / 2
        )
        of_effects = spreads.expected_density(self.counted.sum(), q.effects.squares(self.counted)).sum()
        return (
            (of_positions + q.positions.entropy(self.counted) - mixture.divergence(self.prior))
            + (of_effects + q.effects.entropy(self.counted) - spreads.divergence(self.effects_prior))
            + (self.log_base - q.coefficients.divergence(self.coefficients_prior))
        )

    def prepare(self, guess: factors.Values, by: Ascent | None = None) -> starts.Start:
        """The start at a guess. One with no memberships is first laid out by these updates, or `by` others."""
        if "memberships" in guess:
            degrees = self.degrees[: len(guess["positions"])]
            given = guess.get("coefficients", np.zeros(len(self.scaling) - self.law.reciprocity))
            guess = guess | {"coefficients": self.law.joined(given, guess)}
            start = starts.filled(guess, degrees, self.scaling, self.effects, self.coefficients_prior)
            return start.with_room(len(self.present))
        return starts.laid_out(by or self, guess, len(self.prior.proportions), self.clustered[0])

    def init(self, values: starts.Start) -> PositionState:
        positions = factors_at(values.point, self.paper).positions
        memberships = self.clustered * values.memberships.T
        mixture = update_mixture(self.prior, positions, memberships, self.prior.variances)
        return self.search_from(values.point, Closed(mixture, memberships, self.effects_prior))

    def posterior(self, state: PositionState) -> factors.Posterior:
        q, (mixture, memberships, spreads) = factors_at(state.point, self.paper), state.rest
        n = int(self.present.sum())
        positions, effects = (Gaussian(mean[:n], variance[:n]) for mean, variance in q[:2])
        shares = mixture.proportions / mixture.proportions.sum()
        loc, root = self.scaling @ q.coefficients.mean, self.scaling * np.sqrt(q.coefficients.variance)
        size = len(loc) - self.law.reciprocity
        posterior: factors.Posterior = {
            "memberships": factors.Point(np.where(self.isolated, shares, memberships.T)[:n]),
            "positions": factors.Normal(positions.mean, np.sqrt(positions.variance) + 0 * positions.mean),
            "coefficients": factors.Correlated(loc[:size], root[:size, :size]),
            "proportions": factors.Dirichlet(mixture.proportions),
            "cluster_means": factors.Normal(mixture.means.mean, np.sqrt(mixture.means.variance)),
            "cluster_variances": factors.InverseGamma(*mixture.variances),
        }
        for name, mean, variance in zip(self.effects, effects.mean.T, effects.variance.T, strict=True):
            posterior[name] = factors.Normal(mean, np.sqrt(variance))
            posterior["effect_variances"] = factors.InverseGamma(*spreads)
        if self.law.reciprocity:
            posterior[RECIPROCITY] = factors.Normal(np.asarray(loc[-1]), np.asarray(root[-1, -1]))
        return posterior


def _preconditioner(q: Free, capped: bool) -> Free:
    """A guess at the bound's inverse curvature. A factor's variance is one over the curvature that its mean feels."""
    scale = Free(*(Gaussian(v + 0 * m, jnp.full_like(v, 2 * v.size / max(m.size, 1))) for m, v in q))
    if not capped:
        return scale
    # Towards the cap the bound flattens as fast as the room that is left.
    room = jnp.maximum(1 - q.positions.variance / VARIANCE_CAP, 1e-6)
    return scale._replace(positions=Gaussian(scale.positions.mean, scale.positions.variance / room))


def _stretch(positions: Gaussian, gradient: Free, scale: Free) -> tuple[Free, Free]:
    """The gradient in the coefficients and in the size of the map alone, and a scale that keeps a step to those."""
    means = positions.mean
    size = jnp.square(means).sum() + 1e-300
    still = jax.tree.map(jnp.zeros_like, gradient)
    along = still.positions._replace(mean=means * (means * gradient.positions.mean).sum() / size)
    even = jnp.full_like(means, size / ((jnp.square(means) / positions.variance).sum() + 1e-300))
    scale = scale._replace(positions=scale.positions._replace(mean=even))
    return Free(along, still.effects, gradient.coefficients), scale
