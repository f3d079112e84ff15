"""The latent position cluster model."""

from .model import LPCM
from .program import lpcm

__all__ = ["LPCM", "lpcm"]
