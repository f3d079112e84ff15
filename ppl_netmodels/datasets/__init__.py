"""Example networks. Three come with NetworkX; the rest are downloaded once, and checked by hash."""

from .catalogue import available, load

__all__ = ["available", "load"]
