"""A link family from outside the package: counts y with p(y) = (1 − θ) θ^y, and θ ~ Beta."""

import numpyro.distributions as dist

from ppl_netmodels import extend


class Geometric(extend.LinkFamily):
    conjugate = dist.Beta

    def distribution(self, parameter):
        return dist.GeometricProbs(1 - parameter)

    def increments(self, total, pairs):
        return total, pairs

    def mean(self, parameter):
        return parameter / (1 - parameter)

    def draw(self, parameter, rng):
        return rng.geometric(1 - parameter) - 1
