"""The stochastic block model."""

from .model import SBM
from .program import poisson_sbm, sbm

__all__ = ["SBM", "poisson_sbm", "sbm"]
