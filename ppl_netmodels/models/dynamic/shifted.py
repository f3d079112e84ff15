"""The pairs whose blocks' logits pair covariates shift. They are summed one by one, by quadrature.

With lags alone they are the pairs of the first time and those that were linked the time before.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float, Int

from ...covariates.pair_design import INITIAL, PINNED, PairDesign
from ...inference.factors import Normal, Posterior, Values
from ...network.store import Pairs, Store
from ...numerics import memory
from ...numerics.batched import cholesky, positive_part
from ...numerics.kalman import Chain
from ...numerics.precision import Held
from ...numerics.sizes import padded, size_class
from .blocks import ByBlock
from .links import Expected, as_counts
from .quadrature import Rule

_CHUNK, _POINTS = 256, 32
Shifts = Float[Array, " shift"]


class ShiftedPairs(NamedTuple):
    """The pairs in chunks, as times, sources and targets. A sign is 1 for a link, −1 for none and 0 for padding."""

    places: Int[Held, "chunk 3 pair"]
    signs: Float[Held, "chunk pair"]
    covariates: Float[Held, "chunk pair shift"]
    #: The shifts' means and sds, and what the coefficients were multiplied by.
    prior: Float[Held, "2 shift"]
    scale: Float[Held, " covariate"]
    rule: Rule

    @classmethod
    def of(
        cls, design: PairDesign, prior: dist.Distribution, coordinates: int
    ) -> tuple["ShiftedPairs", Store]:
        """Returns them, and the series without them."""
        store = design.data.store
        size = (100 + 30 * design.size) * store.n_pairs
        memory.require(
            size, f"The covariates of all {store.n_pairs:,} pairs", "Use SBM, or fewer nodes or times."
        )
        covariates = design.at(pairs := store.observed_pairs())
        pairs, covariates = pairs.take(moved := covariates.any(1)), covariates[moved]
        room = _CHUNK * size_class(1 + len(covariates) // _CHUNK)
        places, signs, covariates = (
            padded(own, room).reshape(-1, _CHUNK, *own.shape[1:])
            for own in (np.column_stack([pairs.time, *pairs[:2]]), 2.0 * store.is_link(pairs) - 1, covariates)
        )
        given = design.prior(prior), design.scale, Rule.of(store.n_nodes, coordinates, _POINTS)
        return cls(places.swapaxes(1, 2), signs, covariates, *given), store.hide(Pairs(*pairs))

    def start(self, guess: Values) -> Float[np.ndarray, "2 shift"]:
        shifts = np.append(self.scale * guess.get("pair_coefficients", 0.0), guess.get(INITIAL, 0.0))
        return np.array(
            [np.where(self.prior[1] > PINNED, shifts[: self.prior.shape[1]], 1.0), 0 * self.prior[0]]
        )

    def first_counts(self, shares: Float[Array, "time node group"], shifts: Shifts) -> ByBlock:
        """The links of each block, and its non-links in proportion to their odds."""
        (time, source, target), odds = self.places.swapaxes(0, 1), jnp.exp(self.covariates @ shifts)
        kinds = jnp.stack([self.signs > 0, (self.signs < 0) * odds], -1)
        each = (
            shares[time, source][..., None, None]
            * (shares[time, target][..., None] * kinds[..., None, :])[:, :, None]
        )
        return jnp.zeros((len(shares), *each.shape[2:])).at[time].add(each)

    def summed_out(
        self, nodes: Chain, weights: ByBlock, plane: Float[Array, "group size"], shifts: Shifts
    ) -> tuple[Expected, Float[Array, "2 shift"]]:
        """Returns their part of the likelihood with the shifts' prior, and the shifts after a step of Newton's."""

        def points(mean: Array, covariance: Array) -> Array:
            return jax.vmap(self.rule.memberships)(mean @ plane.T, plane @ cholesky(covariance))

        def of_chunk(
            sender: Array, receiver: Array, block: Array, offsets: Array, signs: Array
        ) -> tuple[Array, Array]:
            odds = jnp.exp(jnp.clip(offsets, -50, 50))[:, None, None]
            chances = block * odds / (1 - block + block * odds)
            linked = (sender * (chances @ receiver)).sum(1)
            logs = jnp.log(jnp.where(signs[:, None] > 0, linked, 1 - linked) + 1e-30)
            return jnp.abs(signs) @ logs.mean(1), chances * (1 - chances)

        def visit(totals: tuple, chunk: tuple) -> tuple[tuple, None]:
            (
                ((time, source, target), signs, covariates),
                (total, of_shares, of_matrix, pairs, slope, information),
            ) = chunk, totals
            ends = shares[time, source], shares[time, target]
            (value, variances), slopes = jax.value_and_grad(of_chunk, (0, 1, 2, 3), has_aux=True)(
                *ends, weights[time, ..., 0], covariates @ shifts, signs
            )
            variances *= (
                jnp.abs(signs)[:, None, None] * ends[0].mean(-1)[:, :, None] * ends[1].mean(-1)[:, None]
            )
            return (
                total + value,
                of_shares.at[time, source].add(slopes[0]).at[time, target].add(slopes[1]),
                of_matrix.at[time].add(slopes[2]),
                pairs.at[time].add(variances),
                slope + slopes[3] @ covariates,
                information + covariates.T * variances.sum((1, 2)) @ covariates,
            ), None

        (shares, pull_back), (mean, sd) = jax.vjp(points, nodes.mean, nodes.covariance), self.prior
        blocks = jnp.zeros(weights.shape[:-1])
        start = (
            -jnp.square((shifts - mean) / sd).sum() / 2,
            0 * shares,
            blocks,
            blocks,
            (mean - shifts) / sd**2,
            jnp.diag(sd**-2),
        )
        total, of_shares, of_matrix, pairs, slope, information = jax.lax.scan(visit, start, self[:3])[0]
        (of_mean, spread), covariance = pull_back(of_shares), jnp.linalg.inv(information)
        counts = as_counts(pairs / (weights.prod(-1) + 1e-300), weights, of_matrix)
        # The blocks take their own step at the same time, so half of this one is enough.
        after = jnp.stack(
            [shifts + jnp.clip(covariance @ slope / 2, -1, 1), jnp.log(jnp.diag(covariance)) / 2]
        )
        return Expected(total, of_mean, positive_part(-2 * spread), counts), after

    def posterior(self, shifts: Float[np.ndarray, "2 shift"]) -> Posterior:
        size, mean, sd = len(self.scale), shifts[0], np.exp(shifts[1])
        initial = {INITIAL: Normal(mean[-1, ...], sd[-1, ...])} if len(mean) > size else {}
        return {"pair_coefficients": Normal(mean[:size] / self.scale, sd[:size] / self.scale), **initial}
