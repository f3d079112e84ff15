"""Mixed-membership block models with Dirichlet memberships."""

from .corrected.program import corrected_mmesbm, corrected_mmsb
from .model import MMESBM, MMSB
from .program import mmesbm, mmsb

__all__ = ["MMESBM", "MMSB", "corrected_mmesbm", "corrected_mmsb", "mmesbm", "mmsb"]
