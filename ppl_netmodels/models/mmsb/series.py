"""The MMSB's log-likelihood in time that grows with the links, for NUTS and SVI.

log(1 − p) = −Σ_m pᵐ / m, and the sum of p_ijᵐ = (τ_i Θ · τ_j)ᵐ over all pairs is an inner product of the degree-m
moments of τΘ and of τ. The links, the unobserved pairs and the diagonal are then taken out one by one. What M terms
leave out of a non-link is at most p^(M + 1) / ((M + 1)(1 − p)), and the sum of that is the site `series_error`.
"""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from itertools import combinations_with_replacement
from math import comb, factorial, prod

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from jaxtyping import Float

from ...inference.compiled import Compiled
from ...inference.factors import Values
from ...inference.nuts import LEFT_OUT
from ...inference.program import Program
from ...numerics.precision import float64, to_device, to_host
from .full_program import sample_variables
from .priors import PREFIXES, Priors
from .sums import LEAST_CHANCE, Slots, Sums, log_chance
from .symmetry import Blocks, ByNode

_TERMS = (2, 3, 4, 6, 8, 12, 16, 24)
# In nats, at the start. Draws are more mixed than CAVI's means, so their error is seldom much greater.
_TOLERANCE, _HARMLESS = 0.1, 1.0
_ROWS = 16
#: A gradient in the memberships and the blocks.
Slopes = tuple[list[ByNode], Blocks]


def _monomials(rows: ByNode, degree: int) -> Float[Array, "monomial node"]:
    """Scaled so that the inner product of two nodes' columns is that of their rows, to this power."""
    if not degree:
        return jnp.ones((1, len(rows)))
    factors = np.array(list(combinations_with_replacement(range(rows.shape[1]), degree)), int)
    ways = [factorial(degree) / prod(map(factorial, Counter(row).values())) for row in factors.tolist()]
    return jnp.sqrt(np.array(ways))[:, None] * prod(rows.T[column] for column in factors.T)


def _over_all(sent: ByNode, memberships: ByNode, power: int) -> Array:
    """Σ_ij (sent_i · τ_j)^power. A moment is a matrix product of monomials of half the degree."""
    moments = (
        _monomials(row, power // 2) @ _monomials(row, power - power // 2).T for row in (sent, memberships)
    )
    return jnp.vdot(*moments)


def _polynomial(series: Sequence[float], logs: bool, chances: Slots, linked: Slots) -> tuple[Array, Slots]:
    """The `Term` Σ_m series_m pᵐ, and with `logs` plus log p."""
    total, slopes = log_chance(chances, linked) if logs else (jnp.zeros(()), jnp.zeros_like(chances))
    for power, weight in enumerate(series, 1):
        if weight:
            total, slopes = (
                total + jnp.sum(weight * chances**power),
                slopes + power * weight * chances ** (power - 1),
            )
    return total, slopes


def _likelihood(
    sums: Sums, memberships: list[ByNode], chances: Blocks, series: Sequence[float], logs: bool
) -> Array:
    """Returns minus the sum of the polynomial over the non-links, and with `logs` plus that of log p over the links."""
    symmetry, total = sums.symmetry, jnp.zeros(())
    for sent in memberships[0] @ chances:
        diagonal = (sent * memberships[0]).sum(1) if symmetry.one_mode else jnp.zeros(())
        for power, weight in enumerate(series, 1):
            if weight:
                total += (
                    symmetry.share
                    * weight
                    * ((diagonal**power).sum() - _over_all(sent, memberships[-1], power))
                )
    given = symmetry.by_direction(memberships), chances + LEAST_CHANCE, jnp.zeros(0)
    for pairs, with_logs in ((sums.links, logs), (sums.hidden, False)):
        total += sums.differentiable(pairs, *given, partial(_polynomial, series, with_logs)) if pairs else 0.0
    return total


def log_likelihood(sums: Sums, memberships: list[ByNode], chances: Blocks, terms: int) -> Array:
    """Returns a value that is never too low, and too high by at most `error`."""
    return _likelihood(sums, memberships, chances, [1 / power for power in range(1, terms + 1)], True)


def error(sums: Sums, memberships: list[ByNode], chances: Blocks, terms: int) -> Array:
    following = -_likelihood(sums, memberships, chances, [0.0] * terms + [1 / (terms + 1)], False)
    return jnp.maximum(following, 0.0) / jnp.maximum(1 - (memberships[0] @ chances).max(), 1e-12)


def _rest(terms: int, chances: Slots, linked: Slots) -> tuple[Array, Slots]:
    """The `Term` log(1 − p) + Σ_m pᵐ / m, which is what so many terms leave out of a non-link."""
    chances = jnp.minimum(chances, 1 - 1e-12)
    series = sum(chances**power / power for power in range(1, terms + 1))
    return jnp.sum(jnp.log1p(-chances) + series), -(chances**terms) / (1 - chances)


def left_out(sums: Sums, memberships: list[ByNode], chances: Blocks, terms: int) -> Array:
    """Returns the exact log-likelihood less the series, by a visit to every pair."""
    symmetry, total, rest = sums.symmetry, jnp.zeros(()), partial(_rest, terms)
    # A few rows at a time, and anew for the gradient, so that the memory does not grow as N².
    of_row = jax.checkpoint(lambda row: rest(memberships[-1] @ row, row)[0])
    for sent in memberships[0] @ chances:
        total += symmetry.share * jax.lax.map(of_row, sent, batch_size=_ROWS).sum()
        if symmetry.one_mode:
            total -= symmetry.share * rest((sent * memberships[0]).sum(1), sent)[0]
    given = symmetry.by_direction(memberships), chances, jnp.zeros(0)
    return total - sum(
        sums.differentiable(pairs, *given, rest) for pairs in (sums.links, sums.hidden) if pairs
    )


def _slopes(sums: Sums, memberships: list[ByNode], chances: Blocks, terms: int) -> Slopes:
    return jax.grad(partial(left_out, sums, terms=terms), (0, 1))(memberships, chances)


def _program(
    priors: Priors, sums: Sums, sparsity: Array, slopes: Slopes | None = None, *, terms: int
) -> None:
    """The density of `mixed_membership`, with the series in place of its site `links`.

    With `slopes` it gains a linear stand-in for what the series leaves out, and the site `left_out` has the rest.
    """
    memberships, _, block_matrix, _ = sample_variables(priors)
    chances = (1 - sparsity) * block_matrix.reshape(-1, *priors.shape[-2:])
    numpyro.factor("summed_links", log_likelihood(sums, memberships, chances, terms))
    if slopes is None:
        numpyro.deterministic("series_error", error(sums, memberships, chances, terms))
        return
    linear = sum(map(jnp.vdot, jax.tree.leaves(slopes), (*memberships, chances)))
    numpyro.factor("linear_part", linear)
    numpyro.deterministic(LEFT_OUT, left_out(sums, memberships, chances, terms) - linear)


@Compiled
def _evaluate(program: Program) -> Array:
    return program()


def program(priors: Priors, sums: Sums, start: Values, sparsity: float, exact: bool) -> tuple[Program, bool]:
    """Returns the shortest series that is accurate at the start; or else, and False, the longest worth its cost.

    If it may be `exact`, one that errs by over a nat also has the site by which NUTS judges its steps.
    """
    memberships = [start[f"{prefix}memberships"] for prefix in PREFIXES[: len(priors.modes)]]
    chances, (n, groups) = start["block_matrix"].reshape(-1, *priors.shape[-2:]), memberships[-1].shape
    at = {"sums": sums, "memberships": memberships, "chances": (1 - sparsity) * chances}
    sizes = {m: comb(groups + m // 2 - 1, m // 2) * comb(groups + (m - 1) // 2, (m + 1) // 2) for m in _TERMS}
    for terms in [m for m in _TERMS if sizes[m] <= max(4 * min(n, 5000), sizes[2])]:
        options = (("terms", terms),)
        with float64():
            if (bound := float(_evaluate(to_device(Program(error, at, options))))) <= _TOLERANCE:
                break
    given = {"priors": priors, "sums": sums, "sparsity": sparsity}
    if exact and bound > _HARMLESS:
        with float64():
            given["slopes"] = to_host(_evaluate(to_device(Program(_slopes, at, options))))
    return Program(_program, given, options), bound <= _TOLERANCE
