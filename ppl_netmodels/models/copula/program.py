"""The generative story of the copula MMSB (Fan, Cao and Xu)."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

from ...fitting.blocks import sample_block_matrix
from ...links.bernoulli import Link
from ...numerics import copulas

#: Added to every concentration, since the last pieces of a broken stick can underflow.
LEAST_CONCENTRATION = 1e-8


def copula_mmsb(
    links: Array,
    observed: Array,
    subgroups: Array,
    *,
    groups: int,
    copula: str,
    priors: Mapping[str, dist.Distribution],
    block_matrix_prior: dist.Distribution,
    directed: bool = True,
) -> None:
    """A pair's two indicators are the intervals of τ_i and τ_j that hold one draw (u, v) from a copula.

    They are summed out by equation (5). The order of the groups matters, and `rank` records it.

    Args:
        links: The (N, N) matrix of 0 and 1.
        observed: Which of its cells count. The diagonal never does, nor the lower triangle if undirected.
        subgroups: (N, N): which copula parameter each pair has, or −1 for independence.
        groups: K.
        copula: "gumbel", "gaussian", "frank" or "independence".
        priors: Those of `total_concentration` α; of `proportions` β, or of the K − 1 `sticks` that make it;
            and, unless the copula is independence, of the vector `copula_parameter`.
        block_matrix_prior: The prior of each entry of B.
        directed: Whether B may differ from its transpose.
    """
    values = {name: numpyro.sample(name, prior) for name, prior in priors.items()}
    proportions = (
        values["proportions"]
        if "proportions" in values
        else numpyro.deterministic("proportions", broken(values["sticks"]))
    )
    block_matrix = sample_block_matrix(block_matrix_prior, groups, directed)
    with numpyro.plate("node", len(links)):
        memberships = numpyro.sample(
            "memberships", dist.Dirichlet(values["total_concentration"] * proportions + LEAST_CONCENTRATION)
        )
    numpyro.deterministic("rank", jnp.arange(groups, dtype=memberships.dtype))
    numpyro.deterministic("groups_used", groups_used(memberships))
    probability = link_probabilities(copula, memberships, block_matrix, parameters(copula, values, subgroups))
    numpyro.sample("links", Link(probability).mask(observed), obs=links)


def broken(sticks: Any) -> Any:
    """β_k = u_k Π_{l<k} (1 − u_l), and the last group takes what is left. For NumPy or JAX."""
    xp = sticks.__array_namespace__()
    return xp.append(sticks, 1.0) * xp.append(1.0, xp.cumprod(1 - sticks))


def groups_used(memberships: Any) -> Any:
    """How many groups hold at least one node's worth of membership."""
    return 1.0 * (memberships.sum(-2) >= 1 - 1e-9).sum(-1)


def parameters(copula: str, values: Mapping[str, Any], subgroups: Any) -> Any:
    """θ for each of these pairs."""
    if copula == "independence":
        return 0.0 * subgroups
    theta = values["copula_parameter"]
    return theta.__array_namespace__().append(theta, copulas.COPULAS[copula].neutral)[subgroups]


def link_probabilities(copula: str, memberships: Array, block_matrix: Array, theta: Array) -> Array:
    independent = memberships @ block_matrix @ memberships.T
    if copula == "independence":
        return independent
    return jnp.clip(
        independent
        + copulas.excess(copula, memberships.T[..., None], memberships.T[:, None], block_matrix, theta),
        0,
        1,
    )
