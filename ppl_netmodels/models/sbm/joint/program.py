"""The generative story of the SBM with reciprocity, with node covariates, or over time (Matias and Miele, 2017)."""

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Bool, Float, Real

from ....covariates.pair_design import sample_coefficients
from ....fitting.blocks import sample_blocks
from ....inference.layout import EFFECTS
from ....links import reciprocity
from ....links.composed import BlockFamily
from ....links.marks import TIES
from ..program import Priors

#: The scale of the logistic steps that a node's log effects take from one time to the next.
EFFECT_STEP = 0.3


def joint_sbm(
    links: Real[Array, "*time node node"],
    observed: Bool[Array, "*time node node"],
    covariates: Float[Array, "*time node node shift"],
    scale: Float[Array, " covariate"],
    priors: Priors,
    design: Float[Array, "node attribute"] | None = None,
    scaling: Float[Array, "attribute attribute"] | None = None,
    ties: Float[Array, ""] | None = None,
    *,
    family: BlockFamily,
    groups: int,
    lags: tuple[bool, ...],
    directed: bool = True,
) -> None:
    """Labels follow a Markov chain from z_i ~ softmax(w_i B), and links follow `block_regression` at each time.

    `priors` names the variables that the model has, and `lags` says which of the covariates read the time before.
    """
    n_nodes, later = links.shape[-1], len(links) - 1 if links.ndim == 3 else 0
    if design is None or scaling is None:
        first = numpyro.sample("proportions", priors["proportions"])
    else:
        weights = numpyro.sample(
            "scaled_coefficients", priors["coefficients"].expand((len(scaling), groups)).to_event(2)
        )
        coefficients = numpyro.deterministic(
            "coefficients", scaling @ (weights - weights.mean(1, keepdims=True))
        )
        first = jax.nn.softmax(design @ coefficients)
        numpyro.deterministic("proportions", first.mean(0))
    if "transitions" in priors:
        transitions = numpyro.sample("transitions", priors["transitions"].to_event(1))
    with numpyro.plate("node", n_nodes):
        path = [numpyro.sample("labels", dist.Categorical(first))]
        for time in range(later):
            path.append(numpyro.sample(f"labels_{time + 1}", dist.Categorical(transitions[path[-1]])))
    labels = jnp.stack(path).reshape(links.shape[:-1])
    numpyro.deterministic("memberships", jax.nn.one_hot(labels, groups))

    blocks = {name: sample_blocks(name, priors[name], (groups, groups), directed) for name in family.priors}
    parameters = {name: table[labels[..., None], labels[..., None, :]] for name, table in blocks.items()}
    if effects := [_effect(name, priors[name], labels.shape) for name in EFFECTS if name in priors]:
        parameters["block_matrix"] *= effects[0][..., None] * effects[-1][..., None, :]
    shifts = (
        sample_coefficients(priors["pair_coefficients"], scale, any(lags)) if len(scale) else jnp.zeros(0)
    )
    if family.mark and any(lags):
        parameters = family.with_lags(parameters, covariates @ (shifts * jnp.array(lags)))
        shifts *= ~jnp.array(lags)
    cells = family.distribution(parameters | ({} if ties is None else {TIES: ties}), covariates @ shifts)
    reciprocity.observe(cells, links, observed, priors.get(reciprocity.RECIPROCITY))


def _effect(name: str, prior: dist.Distribution, shape: tuple[int, ...]) -> Float[Array, "*time node"]:
    """Returns the nodes' effects. In a series the prior is that of the first time, and their logs then walk."""
    if len(shape) == 1:
        return numpyro.sample(name, prior.expand(shape).to_event(1))
    first = numpyro.sample(f"first_{name}", prior.expand(shape[1:]).to_event(1))
    steps = numpyro.sample(
        f"{name}_steps", dist.Logistic(0, EFFECT_STEP).expand((shape[0] - 1, shape[1])).to_event(2)
    )
    return numpyro.deterministic(name, first * jnp.exp(jnp.pad(steps, ((1, 0), (0, 0))).cumsum(0)))
