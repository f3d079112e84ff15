"""Link families in which a pair's covariates shift its block's parameter, and those with several parameters."""

from .family import Regression
from .normal import Gaussian, LogNormal
from .single import HiddenCounts, Logistic, Rate, Unshifted

__all__ = ["Gaussian", "HiddenCounts", "LogNormal", "Logistic", "Rate", "Regression", "Unshifted"]
