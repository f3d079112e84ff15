"""The program's density in the form of `inference.layout`, which visits only the links, for NUTS and SVI."""

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import xlogy
from jaxtyping import Float, Int
from numpyro.infer.reparam import Reparam

from ...inference import priors
from ...inference.layout import PROPORTIONS
from ...inference.sums import Tables
from ...links.composed import BlockFamily, excess, factor_of
from ...numerics.precision import Held
from .blocks import centred, spread
from .offsets import Covariates, Weights
from .program import Priors, sample_parameters


class InUnits(Reparam):
    """A site as centre + unit · the site `<name>_in_units`, so that steps of order 1 suit values of any scale."""

    def __init__(self, centre: Array, unit: Array) -> None:
        self.centre, self.unit = centre, unit

    def __call__(
        self, name: str, fn: dist.Distribution, obs: Array | None
    ) -> tuple[dist.Distribution | None, Array | None]:  # type: ignore[override]
        # A bounded site moves as a logit or a log, which is free of the units already.
        if priors.bare(fn).support is not dist.constraints.real:
            return fn, obs
        inverse = dist.transforms.AffineTransform(-self.centre / self.unit, 1 / self.unit)
        return None, self.centre + self.unit * numpyro.sample(
            f"{name}_in_units", dist.TransformedDistribution(fn, inverse)
        )


class Varying(NamedTuple):
    """What weights that depend on the parameters are made from. `present` is 0 for the links' padding."""

    summary: Float[Held, " link"]
    ties: Float[Held, " link"]
    present: Float[Held, " link"]
    covariates: Covariates
    links: Int[Held, "3 link"]


def tabulation(
    priors: Priors,
    units: Mapping[str, tuple[Held, Held]],
    scale: Float[Array, " covariate"],
    centre: Float[Array, " layer"],
    degrees: Float[Array, "direction node"],
    base: Float[Array, ""],
    varying: Varying | None,
    shape: tuple[int, ...],
    family: BlockFamily,
    directed: bool,
) -> Tables:
    """Returns the tables of `block_regression`. `units` has a centre and a unit for each site in the values' units."""
    with numpyro.handlers.reparam(config={name: InUnits(*given) for name, given in units.items()}):
        values = sample_parameters(shape, scale, priors, family, directed)
    two_mode, ends = "column_proportions" in values, [values["activity"], values["popularity"]]
    effects = jnp.stack([jnp.concatenate(ends)] * 2 if two_mode else ends)
    parameters = {name: values[name].reshape(len(centre), *values[name].shape[-2:]) for name in family.priors}
    natural = spread(family.natural(centred(family, parameters, centre)), two_mode)
    logs = jnp.log(jnp.concatenate([values[name] for name in PROPORTIONS[: 1 + two_mode]]))
    base += xlogy(degrees, effects[: len(degrees)]).sum()
    tables = Tables(logs, natural[:-1], natural[-1:], effects[0], effects[1], base)
    if varying is None:
        return tables
    offsets = varying.covariates.times(values["coefficients"])
    statistics, by_class, factors, rest = Weights.of(family, varying.summary, varying.ties, offsets)
    sending, receiving = effects * factors
    tables = Tables(*tables[:3], sending, receiving, tables.rest + rest, statistics, by_class)
    if family.is_logistic:
        # Each block's excess has weights by class of its own, and a table that picks the block out.
        chances = parameters["block_matrix"]
        picks = spread(np.eye(chances.size).reshape(-1, *chances.shape), two_mode)
        by_class = jnp.concatenate([by_class, excess(chances.reshape(-1, 1, 1), offsets.of_classes)])
        return tables._replace(baseline=jnp.concatenate([tables.baseline, picks]), by_class=by_class)
    if family.hides_counts:
        of_nodes = effects[0, varying.links[0]] * effects[1, varying.links[1]]
        of_pairs = factor_of(offsets.of_links * family.multiplies)
        return tables._replace(link_factors=varying.present * of_nodes * of_pairs)
    return tables
