"""Figures. Each takes `ax=None`, returns Matplotlib objects, and never calls `show`."""

from .methods import comparison

__all__ = ["comparison"]
