"""Fits as files: to load again, and to hand to other programs."""

from .exports import export
from .netcdf import load, save

__all__ = ["export", "load", "save"]
