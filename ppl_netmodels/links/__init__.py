"""Link families: how a pair's value arises from its nodes' groups."""

from .bernoulli import Bernoulli
from .family import LinkFamily
from .poisson import Poisson

__all__ = ["Bernoulli", "LinkFamily", "Poisson"]
