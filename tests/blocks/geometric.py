"""A link family from outside the package: counts y with p(y) = (1 − θ) θ^y, and θ ~ Beta."""

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from ppl_netmodels.inference import factors
from ppl_netmodels.inference.priors import Prior
from ppl_netmodels.links.family import LinkFamily, Natural
from ppl_netmodels.numerics import dirichlet


class Geometric(LinkFamily):
    prior = Prior(dist.Beta, {"concentration1": 1.0, "concentration0": 1.0}, "probability")

    def distribution(self, parameter):
        return dist.GeometricProbs(1 - parameter)

    def natural(self, parameter):
        xp = parameter.__array_namespace__()
        return Natural(xp.log(parameter)[None], xp.log1p(-parameter))

    def updated(self, prior, statistics, pairs):
        return prior + jnp.stack([statistics[0], pairs], -1)

    def expected_natural(self, conjugate):
        logs = dirichlet.expected_log(conjugate)
        return Natural(logs[None, ..., 0], logs[..., 1])

    def log_normaliser(self, conjugate):
        return dirichlet.log_beta(conjugate)

    def factor(self, conjugate, symmetric):
        return factors.Beta(conjugate[..., 0], conjugate[..., 1], symmetric)

    def mean(self, parameter):
        return parameter / (1 - parameter)

    def draw(self, parameter, rng):
        return rng.geometric(1 - np.asarray(parameter)) - 1
