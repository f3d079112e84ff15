"""Mixed membership with logistic-normal roles, at one time or over many."""

from .model import DynamicMMSB, LogisticNormalMMSB
from .program import dynamic_mmsb, logistic_normal_mmsb

__all__ = ["DynamicMMSB", "LogisticNormalMMSB", "dynamic_mmsb", "logistic_normal_mmsb"]
