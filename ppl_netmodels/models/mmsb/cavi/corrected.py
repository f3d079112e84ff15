"""CAVI with degree correction: q is Dirichlet for the memberships, and Gamma for Λ and the effects.

Each link's hidden count, split over the blocks, keeps its best q. It adds y · η(r̃) to the bound, where r̃ is the
rate with exp E log in place of every factor. Nothing else is approximated.
"""

from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, PyTree

from ....inference.compiled import static
from ....inference.factors import Gamma, Posterior, Values
from ....links import LinkFamily
from ....numerics.dirichlet import gamma_functions
from ..offsets import Coefficients
from ..priors import EFFECTS
from ..sums import Sums, natural
from ..symmetry import Blocks, Ends, by_node, expected_indicators
from . import response
from .updates import State, Updates

#: A prior's shapes and rates, or the logs of q's shapes and means.
Gammas = Float[Array, "2 ..."]


def _gamma_terms(q: Gammas, prior: Gammas) -> tuple[Array, Array, Array]:
    """Returns E x, exp E log x, and KL(q ‖ prior)."""
    (shape, mean), (first, second) = jnp.exp(q), prior
    log_gamma, digamma, _ = gamma_functions(shape)
    log_rate = q[0] - q[1]
    divergence = (shape - first) * digamma - log_gamma + gamma_functions(first)[0]
    divergence += first * (log_rate - jnp.log(second)) + second * mean - shape
    return mean, jnp.exp(digamma - log_rate), divergence


def _gamma_updated(prior: Gammas, count: Array, exposure: Array) -> Gammas:
    shape = jnp.log(prior[0] + count)
    return jnp.stack([shape, shape - jnp.log(prior[1] + exposure)])


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class CorrectedUpdates(Updates):
    """`log_base` is Σ log h(y), the part of the likelihood that holds no variable."""

    sums: Sums
    log_base: float
    family: LinkFamily = static()

    def prepare(self, guess: Values) -> PyTree:
        relations, symmetry, fit = self.relations, self.symmetry, self.factorised(guess, True)
        ends = symmetry.ends(fit.memberships, fit.effects)
        ratios, observed = relations.ratios(ends, fit.blocks), relations.sums.observed(ends, fit.coefficients)
        shape = self.priors.blocks[0] + fit.blocks * symmetry.by_block(ends, ratios)
        blocks = np.log([shape, shape / (self.priors.blocks[1] + symmetry.by_block(ends, observed))])
        effects, shares = [], symmetry.by_direction(fit.memberships)
        for direction, cost in enumerate(by_node(observed, fit.blocks)):
            totals = relations.degrees[direction], (shares[direction] * cost).sum(1)
            shape, rate = self.priors.effects[direction][:, : len(cost)] + totals
            effects.append(np.log([shape, shape / rate]))
        return self.prepared(guess, fit, expected_indicators(ends, ratios, fit.blocks), blocks, effects)

    def sweep(self, state: State, number: Array) -> tuple[Array, State]:
        symmetry, sums, priors, dirichlets = self.symmetry, self.sums, self.priors, self.dirichlets(state)
        effects, typical, of_effects = zip(*map(_gamma_terms, state.effects, priors.effects), strict=True)
        effects = tuple(map(jnp.multiply, self.present, effects))
        matrix, weights, of_blocks = _gamma_terms(state.blocks, priors.blocks)
        shares = symmetry.ends([jnp.exp(jnp.maximum(q.expected_log, -200.0)) for q in dirichlets.q], typical)
        ends = symmetry.ends([q.each / q.total for q in dirichlets.q], effects)
        of_links, ratios, slope = sums.visit(
            sums.links, shares, weights, state.pair, partial(natural, self.family)
        )
        observed = sums.observed(ends, state.pair)
        exposure = symmetry.by_block(ends, observed)
        bound = (
            self.log_base + of_links - symmetry.total(matrix * exposure + of_blocks) - dirichlets.divergence
        )
        bound -= sum(
            jnp.where(real, terms, 0.0).sum() for real, terms in zip(self.present, of_effects, strict=True)
        )

        counts, linked = (
            expected_indicators(shares, ratios, weights),
            weights * symmetry.by_block(shares, ratios),
        )
        of_marks, state, acted, linked = self.marked(
            state, dirichlets, weights, symmetry.by_mode(counts), linked
        )
        # Λ goes first. Moved together, it and the nodes would each correct the same error.
        state = state._replace(blocks=_gamma_updated(priors.blocks, linked, exposure))
        if len(state.pair):
            state = self._regressed(state, ends, slope)
            observed = sums.observed(ends, state.pair)
        costs = by_node(observed, jnp.exp(state.blocks[1]))
        by_mode = symmetry.by_mode(
            [effect[:, None] * cost for effect, cost in zip(effects, costs, strict=True)]
        )
        state = self.moved(state, number, dirichlets, acted, [(c, 0.0) for c in by_mode])
        gammas = symmetry.by_direction([jnp.exp(logs) for logs in state.log_memberships])
        after = [
            _gamma_updated(prior, count.sum(1), (gamma * cost).sum(1) / gamma.sum(1))
            for prior, count, gamma, cost in zip(priors.effects, counts, gammas, costs, strict=True)
        ]
        state = self._rescaled(state._replace(effects=tuple(after)))
        return bound + of_marks, self._shifted(state) if len(state.pair) else state

    def posterior(self, state: State) -> Posterior:
        sizes = self.symmetry.by_direction(self.relations.sizes)
        logs = (state.blocks, *(q[:, :size] for q, size in zip(state.effects, sizes, strict=True)))
        blocks, *effects = (Gamma(np.exp(q[0]), np.exp(q[0] - q[1])) for q in logs)
        of_pairs = partial(response.of_corrected, self.relations, effects, blocks, state.pair, self.family)
        q = self.factors(state, Gamma(blocks.shape, blocks.rate, not self.symmetry.directed), of_pairs)
        return q | dict(zip(EFFECTS, effects, strict=False))

    def _regressed(self, state: State, ends: Ends, linked: Coefficients) -> State:
        """Takes a Newton step for the pair coefficients, which Λ follows."""
        symmetry, (shape, matrix) = self.symmetry, jnp.exp(state.blocks)

        def rates(pair: Coefficients) -> tuple[Array, Blocks]:
            by_block = matrix * symmetry.by_block(ends, self.sums.exposed(ends, pair))
            return symmetry.total(by_block), by_block

        def slopes(pair: Coefficients) -> tuple[tuple[Coefficients, Blocks], Coefficients]:
            both = jax.grad(rates, has_aux=True)(pair)
            return both, both[0]

        (curvature, with_blocks), expected = jax.jacfwd(slopes, has_aux=True)(state.pair)
        following = with_blocks / shape[..., None]
        curvature -= jnp.einsum("lgh,lghp,lghq->pq", symmetry.free(matrix), following, with_blocks)
        step, covariance = self.pair_step(state.pair, linked - expected, curvature)
        blocks = state.blocks.at[1].add(-following @ step)
        return state._replace(blocks=blocks, pair=state.pair + step, covariance=covariance)

    def _rescaled(self, state: State) -> State:
        """Moves a factor between each effect and Λ. Only the priors set it, so sweeps would creep there."""
        power, total, blocks, effects = 1 / self.symmetry.share, self.symmetry.total, state.blocks, []
        for real, prior, q in zip(self.present, self.priors.effects, state.effects, strict=True):
            shape, rate = real * prior
            up, down = (rate * jnp.exp(q[1])).sum(), power * total(self.priors.blocks[1] * jnp.exp(blocks[1]))
            gap = shape.sum() - power * total(self.priors.blocks[0])
            # Newton's step for gap · x − up · exp(x) − down · exp(−power · x) / power.
            step = jnp.clip((gap - up + down) / (up + power * down), -0.5, 0.5)
            blocks = blocks.at[1].add(-power * step)
            effects.append(q.at[1].add(step))
        return state._replace(blocks=blocks, effects=tuple(effects))

    def _shifted(self, state: State) -> State:
        """Does the same between the effects and the covariates of one end, whose spread is then mostly the priors'."""
        offsets = self.sums.offsets
        held = list(zip(offsets.designs, self.priors.effects, state.effects, strict=False))
        slope = sum(design.T @ (rate * jnp.exp(q[1]) - shape) for design, (shape, rate), q in held)
        curvature = sum(design.T * (rate * jnp.exp(q[1])) @ design for design, (_, rate), q in held)
        centred = jnp.where(offsets.separable, state.pair, self.priors.pair[0])
        step, covariance = self.pair_step(centred, jnp.asarray(slope), jnp.asarray(curvature))
        return state._replace(
            effects=tuple(q.at[1].add(-design @ step) for design, _, q in held),
            pair=state.pair + step,
            covariance=state.covariance + covariance * jnp.outer(offsets.separable, offsets.separable),
        )
