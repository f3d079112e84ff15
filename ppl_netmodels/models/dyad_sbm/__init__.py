"""Mixtures of dyads, for large networks with signed or otherwise discrete links."""

from .model import DyadSBM
from .program import dyad_sbm

__all__ = ["DyadSBM", "dyad_sbm"]
