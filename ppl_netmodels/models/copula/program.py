"""The generative story of the copula MMSB (Fan, Cao and Xu)."""

from collections.abc import Mapping

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Bool, Float, Int, Real

from ...fitting.blocks import sample_block_matrix
from ...links import Bernoulli
from ...numerics import copulas
from ...numerics.copulas import Either

# Added to every concentration, since the last pieces of a broken stick can underflow.
_LEAST_CONCENTRATION = 1e-8


def copula_mmsb(
    links: Real[Array, "node node"],
    observed: Bool[Array, "node node"],
    subgroups: Int[Array, "node node"],
    *,
    groups: int,
    copula: str,
    priors: Mapping[str, dist.Distribution],
    block_matrix_prior: dist.Distribution,
    directed: bool = True,
) -> None:
    """A pair's two indicators are the intervals of τ_i and τ_j that hold one draw (u, v) from a copula.

    τ_i ~ Dirichlet(α β), and Y_ij ~ Bernoulli(B[s_ij, r_ij]). The indicators s and r are summed out by
    equation (5). The order of the groups matters, and `rank` records it.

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

    Examples:
        >>> from numpyro.infer.inspect import get_model_relations
        >>> program = pn.CopulaMMSB(2).program(pn.datasets.load("karate"))
        >>> "copula_parameter" in get_model_relations(program)["sample_dist"]
        True
    """
    drawn = {name: numpyro.sample(name, prior) for name, prior in priors.items()}  # α, β and θ
    if "proportions" not in drawn:
        drawn["proportions"] = numpyro.deterministic("proportions", broken(drawn["sticks"]))
    block_matrix = sample_block_matrix(block_matrix_prior, groups, directed)
    with numpyro.plate("node", len(links)):
        memberships = numpyro.sample("memberships", dist.Dirichlet(concentration(drawn)))
    theta = parameters(copula, drawn, subgroups)
    probability = link_probabilities(copula, memberships, block_matrix, theta)
    numpyro.sample("links", Bernoulli().distribution(probability).mask(observed), obs=links)

    numpyro.deterministic("rank", jnp.arange(groups, dtype=memberships.dtype))
    numpyro.deterministic("groups_used", groups_used(memberships))


def link_probabilities(
    copula: str,
    memberships: Float[Array, "node group"],
    block_matrix: Float[Array, "group group"],
    theta: Float[Array, "node node"],
) -> Float[Array, "node node"]:
    """P(Y_ij = 1) = Σ_gh p_ij(g, h) B_gh, as the MMSB's τ_i B τ_jᵀ and what the copula C adds to it.

    With c_ig = τ_i1 + … + τ_ig, equation (5) is
    p_ij(g, h) = C(c_ig, c_jh) − C(c_i,g−1, c_jh) − C(c_ig, c_j,h−1) + C(c_i,g−1, c_j,h−1).
    """
    independent = memberships @ block_matrix @ memberships.T
    if copula == "independence":
        return independent
    senders, receivers = memberships.T[:, :, None], memberships.T[:, None, :]
    return jnp.clip(independent + copulas.excess(copula, senders, receivers, block_matrix, theta), 0, 1)


def broken(sticks: Float[Either, "*draw stick"]) -> Float[Either, "*draw group"]:
    """β_k = u_k Π_{l<k} (1 − u_l), and the last group takes what is left."""
    xp = sticks.__array_namespace__()
    one = xp.ones((*sticks.shape[:-1], 1), sticks.dtype)
    return xp.concatenate([sticks, one], -1) * xp.concatenate([one, xp.cumprod(1 - sticks, -1)], -1)


def concentration(values: Mapping[str, Either]) -> Float[Either, " group"]:
    """α β, the parameter of the memberships' Dirichlet."""
    return values["total_concentration"] * values["proportions"] + _LEAST_CONCENTRATION


def parameters(
    copula: str, values: Mapping[str, Either], subgroups: Int[Either, "*pair"]
) -> Float[Either, "*pair"]:
    """Each pair's θ: that of its subgroup, or for −1 the one that makes the copula independence."""
    if copula == "independence":
        return 0.0 * subgroups
    theta = values["copula_parameter"]
    return theta.__array_namespace__().append(theta, copulas.COPULAS[copula].neutral)[subgroups]


def groups_used(memberships: Float[Either, "*draw node group"]) -> Float[Either, "*draw"]:
    """How many groups hold at least one node's worth of membership."""
    return 1.0 * (memberships.sum(-2) >= 1 - 1e-9).sum(-1)
