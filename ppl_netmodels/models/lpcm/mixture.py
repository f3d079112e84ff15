"""The closed-form part of q: the mixture given the positions, and the variances of the node effects."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import digamma, entr, gammaln

from ...numerics import dirichlet
from ...numerics.precision import Held


class Gaussian(NamedTuple):
    mean: Held
    variance: Held

    def divergence(self, prior: "Gaussian") -> Array:
        ratio = self.variance / prior.variance
        return (ratio - 1 - jnp.log(ratio) + jnp.square(self.mean - prior.mean) / prior.variance).sum() / 2

    def entropy(self) -> Array:
        return jnp.broadcast_to(1 + jnp.log(2 * np.pi * self.variance), self.mean.shape).sum() / 2


class Spread(NamedTuple):
    """An inverse Gamma distribution of a variance."""

    shape: Held
    rate: Held

    @property
    def precision(self) -> Array:
        return self.shape / self.rate

    def given(self, count: Held, squares: Array) -> "Spread":
        return Spread(self.shape + count / 2, self.rate + squares / 2)

    def expected_density(self, count: Held, squares: Array) -> Array:
        """E log N of `count` coordinates with this total expected squared deviation."""
        return (count * (digamma(self.shape) - jnp.log(2 * np.pi * self.rate)) - self.precision * squares) / 2

    def divergence(self, prior: "Spread") -> Array:
        of_shape = (
            (self.shape - prior.shape) * digamma(self.shape) - gammaln(self.shape) + gammaln(prior.shape)
        )
        return (
            of_shape
            + prior.shape * jnp.log(self.rate / prior.rate)
            + self.precision * prior.rate
            - self.shape
        ).sum()


class Mixture(NamedTuple):
    """The prior or q: a Dirichlet's concentrations, (K, d) means, and K variances."""

    proportions: Held
    means: Gaussian
    variances: Spread

    def squares(self, positions: Gaussian) -> Array:
        """(N, K) expected squared distances from each node to each mean."""
        apart = (
            jnp.square(positions.mean[:, None] - self.means.mean)
            + positions.variance[:, None]
            + self.means.variance
        )
        return apart.sum(-1)

    def logits(self, positions: Gaussian) -> Array:
        density = self.variances.expected_density(positions.mean.shape[1], self.squares(positions))
        return dirichlet.expected_log(self.proportions) + density

    def updated(self, prior: "Mixture", positions: Gaussian, memberships: Array) -> "Mixture":
        """The best weights and means for these memberships, and then the best variances."""
        sizes, precision = memberships.sum(0), self.variances.precision[:, None]
        variance = 1 / (1 / prior.means.variance + sizes[:, None] * precision)
        mean = variance * (
            prior.means.mean / prior.means.variance + precision * (memberships.T @ positions.mean)
        )
        new = Mixture(prior.proportions + sizes, Gaussian(mean, variance), self.variances)
        return new._replace(
            variances=prior.variances.given(
                sizes * mean.shape[1], (memberships * new.squares(positions)).sum(0)
            )
        )

    def settled(self, prior: "Mixture", positions: Gaussian, rounds: int) -> "Mixture":
        def again(_: Array, q: Mixture) -> Mixture:
            return q.updated(prior, positions, jax.nn.softmax(q.logits(positions)))

        return jax.lax.fori_loop(0, rounds, again, self)

    def bound(self, prior: "Mixture", positions: Gaussian, memberships: Array) -> Array:
        """All the terms of the bound but the links', the coefficients' and the node effects'."""
        weights = dirichlet.divergence(
            self.proportions, prior.proportions, dirichlet.expected_log(self.proportions)
        )
        divergence = weights + self.means.divergence(prior.means) + self.variances.divergence(prior.variances)
        return (
            (memberships * self.logits(positions) + entr(memberships)).sum()
            + positions.entropy()
            - divergence
        )
