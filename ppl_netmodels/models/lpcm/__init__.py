"""The latent position cluster model. Sections and equations are those of Salter-Townshend and Murphy (2013).

Read these first:

- `program` is the generative model.
- `variational` has the factors of q, equation (9), and `approximations` the expected log-likelihood, equation (10).
- `updates` has the closed forms (B.25) to (B.29), the bound, and our default sweep.
- `paper_updates` has the published sweep of section 2.3, with (B.23), (B.24), (B.30) and (B.31).
- `starts` is section 2.4, and `controls` is the case-control sample of section 2.5.
- `isolates` keeps the nodes with no link out of the clusters.

`model` joins them into the class `LPCM`. For speed, `pairs` lays the pairs out, `listed`, `forces` and `two_steps` do
large networks in Numba, and `redrawing` ends a fit. `sampler` adds a move to NUTS. After a fit, `links`
predicts, `bic` chooses the number of clusters, and `placing` places new nodes.
"""

from .model import LPCM
from .program import lpcm

__all__ = ["LPCM", "lpcm"]
