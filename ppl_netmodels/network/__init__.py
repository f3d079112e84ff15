"""The network data type."""

from .network import Network

__all__ = ["Network"]
