"""The copula MMSB."""

from .model import CopulaMMSB
from .program import copula_mmsb

__all__ = ["CopulaMMSB", "copula_mmsb"]
