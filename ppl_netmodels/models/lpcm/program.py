"""The generative story of the latent position cluster model (Handcock, Raftery and Tantrum, 2007)."""

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Bool, Float, Real

from ...covariates.pair_design import sample_scaled
from ...links import Bernoulli, Poisson, reciprocity
from . import isolates


def lpcm(
    links: Real[Array, "node node"],
    observed: Bool[Array, "node node"],
    covariates: Float[Array, "node node covariate-1"],
    scaling: Float[Array, "covariate covariate"],
    *,
    dimensions: int,
    proportions_prior: dist.Distribution,
    cluster_means_prior: dist.Distribution,
    cluster_variances_prior: dist.Distribution,
    coefficients_prior: dist.Distribution,
    effect_variances_prior: dist.Distribution | None = None,
    directed: bool = True,
    isolated: Bool[Array, " node"] | None = None,
    counts: bool = False,
    reciprocity_prior: dist.Distribution | None = None,
) -> None:
    """Positions come from a mixture of spherical Gaussians, and logit p_ij = β·x_ij + s_i + r_j − |z_i − z_j|.

    The cluster labels are summed out, and `memberships` holds their probabilities given the positions.

    Args:
        links: The (N, N) matrix of 0 and 1.
        observed: Which of its cells count. The diagonal never does, nor the lower triangle if undirected.
        covariates: (N, N, P − 1): the pairs' covariates, without the intercept.
        scaling: The (P, P) matrix from the coefficients of standardised covariates to β.
        dimensions: The number of latent dimensions.
        proportions_prior: The prior of the K clusters' shares.
        cluster_means_prior: The prior of each coordinate of each cluster's mean.
        cluster_variances_prior: The prior of each cluster's variance.
        coefficients_prior: The prior of the intercept and of each standardised covariate's coefficient.
        effect_variances_prior: The prior of the variances of s and r. Without it there are no node effects.
        directed: If not, a node has one effect, its `sociality`.
        isolated: Any nodes that stand outside the mixture, with a wide Gaussian prior in its place.
        counts: Whether the links are Poisson counts, with the logit as the log of their mean.
        reciprocity_prior: The prior of the log odds ratio of a pair's two directions. Without it they are independent.

    Examples:
        `LPCM` scales the priors to the network.

        >>> from numpyro.infer.inspect import get_model_relations
        >>> program = pn.LPCM(2).program(pn.datasets.load("karate"))
        >>> list(get_model_relations(program)["sample_dist"])
        ['proportions', 'cluster_means', 'cluster_variances', 'positions', 'memberships', 'scaled_coefficients',
         'coefficients', 'links']
    """
    n_nodes, groups = len(links), proportions_prior.event_shape[0]
    proportions = numpyro.sample("proportions", proportions_prior)
    means = numpyro.sample("cluster_means", cluster_means_prior.expand((groups, dimensions)).to_event(2))
    variances = numpyro.sample("cluster_variances", cluster_variances_prior.expand((groups,)).to_event(1))
    clusters = dist.Normal(means, jnp.sqrt(variances)[:, None]).to_event(1)
    mixture = dist.MixtureSameFamily(dist.Categorical(proportions), clusters)
    with numpyro.plate("node", n_nodes):
        positions = numpyro.sample("positions", mixture)
    memberships = jax.nn.softmax(jnp.log(proportions) + clusters.log_prob(positions[:, None]))
    if isolated is not None:
        sd = isolates.variance(isolated.sum(), n_nodes, dimensions) ** 0.5
        wide = dist.Normal(0, sd).log_prob(positions).sum(1)
        numpyro.factor("isolates", jnp.where(isolated, wide - mixture.log_prob(positions), 0).sum())
        memberships = jnp.where(isolated[:, None], proportions, memberships)
    numpyro.deterministic("memberships", memberships)

    scaled = sample_scaled("scaled_coefficients", coefficients_prior, len(scaling))
    coefficients = numpyro.deterministic("coefficients", scaling @ scaled)
    # The small constant keeps the root's gradient finite on the diagonal.
    distances = jnp.sqrt(sum(jnp.square(axis[:, None] - axis) for axis in positions.T) + 1e-20)
    logits = coefficients[0] + covariates @ coefficients[1:] - distances
    if effect_variances_prior is not None:
        names = ("sender", "receiver") if directed else ("sociality",)
        spreads = numpyro.sample("effect_variances", effect_variances_prior.expand((len(names),)).to_event(1))
        with numpyro.plate("node", n_nodes):
            effects = [
                numpyro.sample(name, dist.Normal(0, jnp.sqrt(spreads[i]))) for i, name in enumerate(names)
            ]
        logits += effects[0][:, None] + effects[-1]
    cells = Poisson().distribution(jnp.exp(logits)) if counts else Bernoulli().from_logits(logits)
    reciprocity.observe(cells, links, observed, reciprocity_prior)
