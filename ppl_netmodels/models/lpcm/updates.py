"""CAVI for the latent position cluster model: closed forms for the mixture, and a quasi-Newton step for the rest."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...inference import cavi, factors
from ...inference.compiled import static
from ...inference.quasi_newton import QuasiNewton, Search, Slope
from ...inference.starts import soften
from ...numerics.precision import Held
from ...numerics.spectral import cluster
from .approximations import Predictor, quadrature, taylor
from .mixture import Gaussian, Mixture, Spread
from .pairs import Slots

#: Under equation (10) no position's variance may pass this. Uncapped, the clusters dissolve into one.
VARIANCE_CAP = 0.5
_LAYOUT_SWEEPS, _MIXTURE_ROUNDS, _KMEANS_TRIES = 30, 2, 5


class Free(NamedTuple):
    """The Gaussian factors: positions (N, d), with one variance a node; node effects (N, 0 to 2); and β."""

    positions: Gaussian
    effects: Gaussian
    coefficients: Gaussian


class Closed(NamedTuple):
    mixture: Mixture
    memberships: Array
    effect_variances: Spread


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class PositionUpdates(QuasiNewton):
    """The search's point is a `Free` with its variances on a log scale. `degrees` only guess the first ones.

    While `rigid`, the nodes move only by a stretch of the whole map. It is an array, so that nothing compiles anew.
    """

    slots: Slots
    degrees: Held
    scaling: Held
    prior: Mixture
    coefficients_prior: Gaussian
    effects_prior: Spread
    effects: tuple[str, ...] = static()
    paper: bool = static()
    rigid: Held = field(default_factory=lambda: np.array(False))

    def prepare(self, guess: Any) -> Any:
        """Section 2.4: let the likelihood's forces lay out the nodes, and then cluster them.

        Clusters that start alike stay alike, so the layout needs no code of its own.
        """
        if "memberships" in guess:
            return self._filled(guess)
        groups, rng = len(self.prior.proportions), np.random.default_rng(int(guess["seed"]))
        alike = self._filled(guess | {"memberships": np.full((len(self.degrees), groups), 1 / groups)})
        point = cavi.climb(self, alike, _LAYOUT_SWEEPS, 1e-5).state.point
        labels = cluster(point.positions.mean, groups, rng, _KMEANS_TRIES)
        return {"point": point, "memberships": soften(labels, groups, 0.01)}

    def _filled(self, guess: Any) -> Any:
        if "point" in guess:
            return guess
        n, logs = len(self.degrees), -np.log(1 + self.degrees / 4)[:, None]
        effects = np.reshape(
            [guess.get(name, np.zeros(n)) for name in self.effects], (len(self.effects), n)
        ).T
        scaled = np.linalg.solve(self.scaling, guess.get("coefficients", np.zeros(len(self.scaling))))
        of_coefficients = Gaussian(scaled, np.full(len(scaled), -np.log(1 + self.degrees.sum() / 4)))
        point = Free(
            Gaussian(guess["positions"], logs), Gaussian(effects, logs + 0 * effects), of_coefficients
        )
        return {"point": point, "memberships": guess["memberships"]}

    def init(self, values: Any) -> Search:
        mixture = self.prior.updated(
            self.prior, self.natural(values["point"]).positions, values["memberships"]
        )
        return self.search_from(values["point"], Closed(mixture, values["memberships"], self.effects_prior))

    def natural(self, point: Free) -> Free:
        xp = point.positions.mean.__array_namespace__()
        q = Free(*(Gaussian(mean, xp.exp(logs)) for mean, logs in point))
        if not self.paper:
            return q
        return q._replace(
            positions=q.positions._replace(variance=1 / (1 / q.positions.variance + 1 / VARIANCE_CAP))
        )

    def slope(self, point: Free, rest: Closed) -> Slope:
        q, pull_back = jax.vjp(self.natural, point)
        mixture = rest.mixture.settled(self.prior, q.positions, _MIXTURE_ROUNDS)
        spreads = self.effects_prior.given(len(self.degrees), _squares(q.effects))
        rest = Closed(mixture, jax.nn.softmax(mixture.logits(q.positions)), spreads)
        bound, gradient = jax.value_and_grad(self.without_links)(q, rest)
        likelihood, of_links = self.likelihood(q)
        # A factor's variance is one over the curvature that its mean feels.
        scale = Free(*(Gaussian(v + 0 * m, jnp.full_like(v, 2 * v.size / max(m.size, 1))) for m, v in q))
        if self.paper:
            # Towards the cap the bound flattens as fast as the room that is left.
            room = jnp.maximum(1 - q.positions.variance / VARIANCE_CAP, 1e-6)
            scale = scale._replace(
                positions=scale.positions._replace(variance=scale.positions.variance / room)
            )
        (total,) = pull_back(jax.tree.map(jnp.add, gradient, of_links))
        total, scale = jax.tree.map(
            partial(jnp.where, self.rigid), _of_stretch(q.positions, total, scale), (total, scale)
        )
        return Slope(bound + likelihood, total, scale, rest)

    def without_links(self, q: Free, rest: Closed) -> Array:
        spreads = rest.effect_variances
        of_effects = (
            spreads.expected_density(len(self.degrees), _squares(q.effects)).sum() + q.effects.entropy()
        )
        divergence = spreads.divergence(self.effects_prior) + q.coefficients.divergence(
            self.coefficients_prior
        )
        return rest.mixture.bound(self.prior, q.positions, rest.memberships) + of_effects - divergence

    def likelihood(self, q: Free) -> tuple[Array, Free]:
        """The expected log-likelihood and its gradient. If pairs appear twice, a node's rows hold all of its."""
        nodes, slots = jax.tree.map(jnp.transpose, q[:2]), self.slots

        def visit(block: Slots) -> tuple[Array, Any]:
            own = jax.tree.map(lambda a: a.at[:, block.owner].get(mode="clip"), nodes)
            others = jax.tree.map(lambda a: a.at[:, block.others].get(mode="clip"), nodes)
            moving = (0, 1, 2) if slots.once else (0, 1)
            value, (rows, shared, *ends) = jax.value_and_grad(self.of_block, moving)(
                own, q.coefficients, others, block
            )
            if slots.once:
                rows = jax.tree.map(lambda a, b: jnp.hstack([a, b[..., 0]]), rows, *ends)
            return value, (rows, shared)

        values, (rows, shared) = jax.lax.map(visit, slots)
        owner = jnp.hstack([slots.owner, slots.others[..., 0]]) if slots.once else slots.owner

        def by_node(array: Array) -> Array:
            flat = array.swapaxes(1, 2).reshape(owner.size, array.shape[1])
            return jax.ops.segment_sum(flat, owner.ravel(), len(self.degrees))

        (positions, effects), share = jax.tree.map(by_node, rows), 1.0 if slots.once else 0.5
        return share * values.sum(), Free(
            positions, effects, jax.tree.map(lambda a: share * a.sum(0), shared)
        )

    def of_block(self, own: Any, coefficients: Gaussian, others: Any, block: Slots) -> Array:
        (here, mine), (there, theirs), total = own, others, jnp.zeros(())
        squared = sum(jnp.square(a - b) for a, b in zip(here.mean, there.mean, strict=True))
        for side, design in enumerate(block.covariates):
            linear, variance = coefficients.mean[0], coefficients.variance[0]
            for index, column in enumerate(design, 1):
                linear, variance = (
                    linear + column * coefficients.mean[index],
                    variance + column**2 * coefficients.variance[index],
                )
            if self.effects:
                linear += mine.mean[-side] + theirs.mean[side - 1]
                variance += mine.variance[-side] + theirs.variance[side - 1]
            eta = Predictor(linear, variance, squared, here.variance[0] + there.variance[0], len(here.mean))
            mean, softplus = (taylor if self.paper else quadrature)(eta)
            total += (block.links[side] * mean - block.weights[side] * softplus).sum()
        return total

    def posterior(self, state: Search) -> factors.Posterior:
        q, (mixture, memberships, spreads) = self.natural(state.point), state.rest
        posterior: factors.Posterior = {
            "memberships": factors.Point(memberships),
            "positions": factors.Normal(
                q.positions.mean, np.sqrt(q.positions.variance) + 0 * q.positions.mean
            ),
            "coefficients": factors.Correlated(
                self.scaling @ q.coefficients.mean, self.scaling * np.sqrt(q.coefficients.variance)
            ),
            "proportions": factors.Dirichlet(mixture.proportions),
            "cluster_means": factors.Normal(mixture.means.mean, np.sqrt(mixture.means.variance)),
            "cluster_variances": factors.InverseGamma(*mixture.variances),
        }
        for name, mean, variance in zip(self.effects, q.effects.mean.T, q.effects.variance.T, strict=True):
            posterior |= {
                name: factors.Normal(mean, np.sqrt(variance)),
                "effect_variances": factors.InverseGamma(*spreads),
            }
        return posterior


def _of_stretch(positions: Gaussian, gradient: Free, scale: Free) -> tuple[Free, Free]:
    """The gradient in the coefficients and in the size of the map alone, and a scale that keeps a step to those."""
    means = positions.mean
    size = jnp.square(means).sum() + 1e-300
    still = jax.tree.map(jnp.zeros_like, gradient)
    along = still.positions._replace(mean=means * (means * gradient.positions.mean).sum() / size)
    even = jnp.full_like(means, size / ((jnp.square(means) / positions.variance).sum() + 1e-300))
    return (
        Free(along, still.effects, gradient.coefficients),
        scale._replace(positions=scale.positions._replace(mean=even)),
    )


def _squares(effects: Gaussian) -> Array:
    return (jnp.square(effects.mean) + effects.variance).sum(0)
