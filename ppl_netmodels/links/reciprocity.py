"""Reciprocity: the two directions of a pair depend on each other, through whether each is a link.

    P(y, y′) = P(y) P(y′) (1 + κ l l′) / (1 + κ p p′),    κ = exp(ρ) − 1

Here l is 1 for a link and p is its chance without reciprocity, so ρ is the log odds ratio of the two links, as in the
p₁ model (Holland and Leinhardt, 1981). An unobserved direction is summed out, which puts p in place of its l.
"""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Bool, Float, Real

from ..errors import NetModelsError
from ..inference.factors import Values
from ..inference.priors import Prior
from ..network.store import Pairs, Store
from ..numerics.precision import Held
from ..results.interface import ByPair, Data, Links, Variable
from .marks import Hurdle
from .pairwise import Derived, by_rows
from .poisson import after_first

RECIPROCITY = "reciprocity"
VARIABLE = {RECIPROCITY: Variable(())}
PRIOR = Prior(dist.Normal, {"loc": 0.0, "scale": 5.0}, "real")


def require_directions(store: Store) -> None:
    if not (store.directed and store.one_mode):
        raise NetModelsError(
            "reciprocity=True is for a directed network of one mode, in which a link can be returned. Leave it out."
        )


def coupling(rho: Held, linked: Held, chances: Held) -> Held:
    """Returns log (1 + κ l l′) / (1 + κ p p′), given those two products, in NumPy or JAX."""
    xp = chances.__array_namespace__()
    return xp.log1p(xp.expm1(rho) * linked) - xp.log1p(xp.expm1(rho) * chances)


def given_reverse(rho: Held, chance: Held, reverse: Held) -> Held:
    """Returns a link's probability, given the l of its reverse."""
    return chance * chance.__array_namespace__().exp(coupling(rho, reverse, chance * reverse))


def extra_chance(rho: Held, chances: Held) -> Held:
    """For ρ > 0 a dyad is mutual with this chance, given p p′, and otherwise has independent directions."""
    return -np.expm1(coupling(rho, 0.0, chances))


@dataclass(frozen=True)
class Reciprocal(Derived):
    """A pair's likelihood is given its reverse. So is its prediction, if the reverse is observed and the pair is not.

    Any `candidates` spare a draw the visit to every dyad. They are a sample of the dyads, and the chance that each had.
    """

    inner: Links
    candidates: Callable[[Values, np.random.Generator], tuple[Pairs, ByPair]] | None = None

    def _both(self, values: Values, data: Data, pairs: Pairs) -> tuple[ByPair, ByPair]:
        turned = Pairs(pairs.target.T, pairs.source.T, pairs.time)
        return self.inner.probability(values, data, pairs), self.inner.probability(values, data, turned).T

    def _ratio(self, values: Values, data: Data, pairs: Pairs) -> tuple[ByPair, ByPair]:
        """Returns p, and what reciprocity multiplies it by."""
        (chance, back), store = self._both(values, data, pairs), data.store
        if store.n_unobserved:
            known = store.is_unobserved(pairs) & ~store.is_unobserved(pairs.turned())
            back = np.where(known, store.is_link(pairs.turned()), back)
        return chance, np.exp(coupling(values[RECIPROCITY], back, chance * back))

    def probability(self, values: Values, data: Data, pairs: Pairs) -> ByPair:
        return np.minimum(np.multiply(*self._ratio(values, data, pairs)), 1.0)

    def mean(self, values: Values, data: Data, pairs: Pairs) -> ByPair:
        return self.inner.mean(values, data, pairs) * self._ratio(values, data, pairs)[1]

    def log_likelihood(self, values: Values, data: Data, pairs: Pairs, observed: ByPair) -> ByPair:
        (chance, back), store = self._both(values, data, pairs), data.store
        back = np.where(store.is_unobserved(pairs.turned()), back, store.is_link(pairs.turned()))
        shared = coupling(values[RECIPROCITY], back * (observed != 0), chance * back)
        return self.inner.log_likelihood(values, data, pairs, observed) + shared

    def draw(self, values: Values, data: Data, rng: np.random.Generator) -> Store:
        """Draws the directions independently, and then some dyads anew: for ρ > 0 as mutual, and else mutual ones."""
        drawn, rho = self.inner.draw(values, data, rng), values[RECIPROCITY]
        if rho > 0:
            dyads = self._extra(values, data, rng)
            new = Pairs.joined(dyads, dyads.turned())
        else:
            links = drawn.links
            dyads = links.take((links.source < links.target) & drawn.is_link(links.turned()))
            dyads = dyads.take(rng.random(len(dyads.source)) > np.exp(rho))
            chance, back = self._both(values, data, dyads)
            sent = rng.random(len(chance)) < given_reverse(rho, chance, back)
            returned = rng.random(len(chance)) < given_reverse(rho, back, sent)
            new = Pairs.joined(dyads.take(sent), dyads.turned().take(returned))
        kept = drawn.hide(Pairs.joined(dyads, dyads.turned()))
        every = np.append(kept.values, self.inner.draw_linked(values, data, new, rng))
        return drawn.with_links(Pairs.joined(kept.links, new), every)

    def _extra(self, values: Values, data: Data, rng: np.random.Generator) -> Pairs:
        def taken(pairs: Pairs, before: ByPair | float = 1.0) -> ByPair:
            chances = extra_chance(values[RECIPROCITY], np.multiply(*self._both(values, data, pairs)))
            return before * rng.random(chances.shape) < chances

        if self.candidates is None:
            return by_rows(Store.empty(data.store.n_nodes, False), taken).links
        pairs, chances = self.candidates(values, rng)
        return pairs.take(taken(pairs, chances))


def observe(
    cells: dist.Distribution,
    links: Real[Array, "*time node node"],
    observed: Bool[Array, "*time node node"],
    prior: dist.Distribution | None,
) -> None:
    """The site `links`, whose pairs follow `cells`. With a prior for the site `reciprocity` they come in dyads."""
    if prior is not None:
        cells = DyadCells(cells, numpyro.sample(RECIPROCITY, prior), observed)
    numpyro.sample("links", cells.mask(observed), obs=links)


class DyadCells(dist.Distribution):
    """Square matrices with reciprocity. A dyad's coupling is shared out among its `observed` cells."""

    pytree_data_fields = ("cells", "rho", "observed")
    support = dist.constraints.real

    def __init__(self, cells: dist.Distribution, rho: Float[Array, ""], observed: Bool[Array, "..."]) -> None:
        self.cells, self.rho, self.observed = cells, rho, observed
        super().__init__(jnp.broadcast_shapes(cells.batch_shape, observed.shape), validate_args=False)

    def _chances(self) -> Float[Array, "*time node node"]:
        return -jnp.expm1(self.cells.log_prob(jnp.zeros(self.batch_shape, int)))

    def log_prob(self, value: Array) -> Array:  # type: ignore[override]
        linked = jnp.where(self.observed, value != 0, chances := self._chances())
        shared = coupling(self.rho, linked * linked.mT, chances * chances.mT)
        return self.cells.log_prob(value) + shared / (1 + self.observed.mT)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:  # type: ignore[override]
        (first, second), shape, chances = jax.random.split(key), self.shape(sample_shape), self._chances()
        uniform = jax.random.uniform(first, shape)
        sent = jnp.triu(uniform < given_reverse(self.rho, chances, chances.mT), 1)
        linked = sent | jnp.tril(uniform < given_reverse(self.rho, chances, 1.0 * sent.mT), -1)
        if isinstance(self.cells, Hurdle):
            return linked * self.cells.mark.expand(shape).sample(second)
        if isinstance(self.cells, dist.Poisson):
            further = after_first(self.cells.rate, jax.random.uniform(jax.random.fold_in(second, 1), shape))
            return linked * (1 + jax.random.poisson(second, further))
        return 1 * linked
