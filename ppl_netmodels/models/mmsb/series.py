"""The MMSB's log-likelihood in time that grows with the links, for NUTS and SVI.

log(1 − p) = −Σ_m pᵐ / m, and the sum of p_ijᵐ = (τ_i Θ · τ_j)ᵐ over all pairs is an inner product of the degree-m
moments of τΘ and of τ. The links, the unobserved pairs and the diagonal are then taken out one by one. What M terms
leave out of a non-link is at most p^(M + 1) / ((M + 1)(1 − p)), and the sum of that is the site `series_error`.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations_with_replacement
from math import comb, factorial, prod

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from jaxtyping import Float
from numpyro import handlers

from ...inference.compiled import Compiled
from ...inference.factors import Values
from ...inference.program import Program
from ...numerics.neighbours import Neighbours
from ...numerics.precision import float64, to_device
from .sparse_pairs import SparsePairs

ByNode = Float[Array, "node group"]

_TERMS = (2, 3, 4, 6, 8, 12, 16, 24)
# In nats, at the start. Draws are more mixed than CAVI's means, so their error is seldom much greater.
_TOLERANCE = 0.1
# The product of a row's link probabilities must not underflow.
_LEAST_CHANCE = 1e-35


def _monomials(rows: ByNode, degree: int) -> Float[Array, "monomial node"]:
    """Scaled so that the inner product of two nodes' columns is that of their rows, to this power."""
    if not degree:
        return jnp.ones((1, len(rows)))
    factors = np.array(list(combinations_with_replacement(range(rows.shape[1]), degree)), int)
    ways = [factorial(degree) / prod(map(factorial, Counter(own).values())) for own in factors.tolist()]
    return jnp.sqrt(np.array(ways))[:, None] * prod(rows.T[column] for column in factors.T)


def _over_all(sent: ByNode, memberships: ByNode, power: int) -> Array:
    """Σ_ij (sent_i · τ_j)^power. A moment is a matrix product of monomials of half the degree."""
    moments = (
        _monomials(own, power // 2) @ _monomials(own, power - power // 2).T for own in (sent, memberships)
    )
    return jnp.vdot(*moments)


def _visit(
    listed: Neighbours, own: ByNode, theirs: ByNode, series: Sequence[float], logs: bool
) -> tuple[Array, ByNode]:
    """Over the listed pairs, Σ of a polynomial in p = own_i · theirs_j, and with `logs` of log p; and its slope."""
    (n, groups), padded = theirs.shape, jnp.pad(theirs, ((0, 1), (0, 0)))

    def chunk(total: Array, rows: tuple[Array, Array]) -> tuple[Array, Array]:
        mine = own.at[rows[1]].get(mode="clip")
        others = padded.at[rows[0]].get(mode="promise_in_bounds", wrap_negative_indices=False)
        chances = sum(others[..., k] * mine[:, k] for k in range(groups))
        total += sum(jnp.sum(weight * chances**power) for power, weight in enumerate(series, 1) if weight)
        slopes: Array = jnp.zeros_like(chances) + sum(
            power * weight * chances ** (power - 1) for power, weight in enumerate(series, 1) if weight
        )
        if logs:
            floored = jnp.where(rows[0] < n, chances + _LEAST_CHANCE, 1.0)
            total, slopes = total + jnp.log(prod(floored)).sum(), slopes + 1 / floored
        terms = [slot * slope[:, None] for slot, slope in zip(others, slopes, strict=True)]
        return total, sum(terms[1:], terms[0])

    total, rows = jax.lax.scan(chunk, jnp.zeros(()), (listed.others.swapaxes(0, 1), listed.owner))
    return total, listed.by_node(rows, n)


def _over_listed(
    sides: Sequence[Neighbours], sent: ByNode, memberships: ByNode, series: Sequence[float], logs: bool
) -> Array:
    """Over ordered pairs. Its gradient is gathered like its value, since autodiff would scatter once for each pair."""
    held = jax.lax.stop_gradient((sent, memberships))
    total, of_sent = _visit(sides[0], *held, series, logs)
    if len(sides) == 1:
        return total + jnp.vdot(of_sent, sent - held[0])
    of_memberships = _visit(sides[1], *held[::-1], series, logs)[1]
    return total + jnp.vdot(of_sent, sent - held[0]) + jnp.vdot(of_memberships, memberships - held[1])


def _likelihood(
    pairs: SparsePairs, memberships: ByNode, chances: Array, series: Sequence[float], logs: bool
) -> Array:
    """Minus the sum of the polynomial over the non-links, and with `logs` plus that of log p over the links."""
    sent = memberships @ chances
    own = (sent * memberships).sum(1)
    total = jnp.zeros(()) + sum(
        w * ((own**m).sum() - _over_all(sent, memberships, m)) for m, w in enumerate(series, 1) if w
    )
    if not pairs.directed:
        # p is symmetric, so the receivers' gradient is the senders' over again. This adds it, and no value.
        held = jax.lax.stop_gradient
        sent = sent + (memberships - held(memberships)) @ held(chances)
    for sides, with_logs in ((pairs.links, logs), (pairs.unobserved, False)):
        total += _over_listed(sides, sent, memberships, series, with_logs) if sides else 0.0
    return total / (1 if pairs.directed else 2)


def log_likelihood(pairs: SparsePairs, memberships: ByNode, chances: Array, terms: int) -> Array:
    """Never too low, and too high by at most `error`."""
    return _likelihood(pairs, memberships, chances, [1 / power for power in range(1, terms + 1)], True)


def error(pairs: SparsePairs, memberships: ByNode, chances: Array, terms: int) -> Array:
    following = -_likelihood(pairs, memberships, chances, [0.0] * terms + [1 / (terms + 1)], False)
    return jnp.maximum(following, 0.0) / jnp.maximum(1 - (memberships @ chances).max(), 1e-12)


def _program(story: Program, pairs: SparsePairs, kept: Array, *, terms: int) -> None:
    """The story's own priors, and the series in place of its site `links`. `kept` is 1 − ρ."""
    with handlers.trace() as sites, handlers.block(hide=["links"]):
        story()
    values = sites["memberships"]["value"], kept * sites["block_matrix"]["value"]
    numpyro.factor("summed_links", log_likelihood(pairs, *values, terms))
    numpyro.deterministic("series_error", error(pairs, *values, terms))


@Compiled
def _evaluate(program: Program) -> Array:
    return program()


def stand_ins(n_nodes: int) -> Values:
    """A story's `links` and `observed`, with no pair in them."""
    return {"links": np.zeros((n_nodes, 0)), "observed": np.array(True)}


def program(story: Program, pairs: SparsePairs, start: Values, sparsity: float) -> tuple[Program, bool]:
    """With the fewest terms that are accurate at the start; or else, and False, the most that are worth their cost."""
    n, groups = start["memberships"].shape
    at = {
        "pairs": pairs,
        "memberships": start["memberships"],
        "chances": (1 - sparsity) * start["block_matrix"],
    }
    sizes = {m: comb(groups + m // 2 - 1, m // 2) * comb(groups + (m - 1) // 2, (m + 1) // 2) for m in _TERMS}
    for terms in [m for m in _TERMS if sizes[m] <= max(4 * min(n, 5000), sizes[2])]:
        options = (("terms", terms),)
        with float64():
            if accurate := bool(_evaluate(to_device(Program(error, at, options))) <= _TOLERANCE):
                break
    return Program(_program, {"story": story, "pairs": pairs, "kept": 1 - sparsity}, options), accurate
