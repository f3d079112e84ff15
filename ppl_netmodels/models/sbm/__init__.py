"""The stochastic block model.

`program` has the generative story, and `updates` the published CAVI sweep, which reads the conjugate algebra in
`blocks`. `regression` adds pair covariates and hidden counts to that sweep, and `stepwise` runs the same algebra one
node at a time. `model` chooses among them.
"""

from .model import SBM
from .program import block_regression, poisson_sbm, sbm

__all__ = ["SBM", "block_regression", "poisson_sbm", "sbm"]
