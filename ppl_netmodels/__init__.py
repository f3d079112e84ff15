"""Bayesian network models in NumPyro, with a fast variational engine and MCMC to check it against."""

import lazy_loader as _lazy_loader

from .numerics import forks as _forks

_forks.watch()
# The names are in __init__.pyi. Each is loaded on first use, so that the command's --help does not wait for JAX.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
