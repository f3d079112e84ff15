"""Mixed-membership block models with Dirichlet memberships."""

from .model import MMESBM, MMSB
from .program import mmesbm, mmsb

__all__ = ["MMESBM", "MMSB", "mmesbm", "mmsb"]
