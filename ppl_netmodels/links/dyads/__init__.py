"""The link families whose unit is a dyad (y_ij, y_ji), and not a single link."""

from .family import DyadFamily
from .pairs import DyadLinks
from .states import Dyads

__all__ = ["DyadFamily", "DyadLinks", "Dyads"]
