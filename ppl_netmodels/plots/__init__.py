"""Figures. Each takes `ax=None`, returns Matplotlib objects, and never calls `show`."""

from .blocks import adjacency, block_diagram, block_matrix
from .choices import bounds, selection
from .groups import extent_of_membership, memberships, simplex
from .methods import comparison
from .networks import network, pies
from .parameters import bootstrap, coefficients
from .positions import positions
from .predictions import goodness_of_fit, link_probabilities, roc
from .style import group_colours

__all__ = [
    "adjacency",
    "block_diagram",
    "block_matrix",
    "bootstrap",
    "bounds",
    "coefficients",
    "comparison",
    "extent_of_membership",
    "goodness_of_fit",
    "group_colours",
    "link_probabilities",
    "memberships",
    "network",
    "pies",
    "positions",
    "roc",
    "selection",
    "simplex",
]
