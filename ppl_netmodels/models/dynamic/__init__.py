"""Mixed membership with logistic-normal roles, at one time or over many, after Xing, Fu and Song (2010).

Read these first:

- `program` has the two generative models, equations (1), (2) and (4).
- `paper_updates` has the published variational EM of sections 4.1 to 4.4, and `updates` our default sweep.
- `population` has the Laplace step of section 4.1, the smoother of section 4.3, and the M-steps (19) and (20).
- `blocks` has the M-step (18) of the block matrix, and its random walk.
- `importance` has the log-likelihood of section 5.1.2.

`model` and `roles` join them into the two classes. The default sweep takes its expected log-likelihood from
`likelihood` or `sparse`, which both use `links` and `quadrature`. `logits` has the coordinates, `noncentred` the
programs' Gaussian sites, `paths` simulation and forecasts, `timing` the user's gaps, and `placing` new nodes.
"""

from .model import DynamicMMSB, LogisticNormalMMSB
from .program import dynamic_mmsb, logistic_normal_mmsb

__all__ = ["DynamicMMSB", "LogisticNormalMMSB", "dynamic_mmsb", "logistic_normal_mmsb"]
