"""Figures. Each takes `ax=None`, returns Matplotlib objects, and never calls `show`."""

from .blocks import block_diagram, block_matrix
from .cells import adjacency
from .choices import bounds, selection, traces
from .copulas import copula_parameter, indicator_table
from .groups import extent_of_membership, memberships, simplex
from .methods import comparison
from .modes import modes, together
from .networks import network, pies
from .parameters import bootstrap, coefficients
from .positions import positions
from .predictions import goodness_of_fit, link_probabilities, roc
from .quantities import by_group
from .series import flows, forecasts, group_sizes, paths, roles
from .style import group_colours
from .trees import hierarchy
from .values import predicted_values

__all__ = [
    "adjacency",
    "block_diagram",
    "block_matrix",
    "bootstrap",
    "bounds",
    "by_group",
    "coefficients",
    "comparison",
    "copula_parameter",
    "extent_of_membership",
    "flows",
    "forecasts",
    "goodness_of_fit",
    "group_colours",
    "group_sizes",
    "hierarchy",
    "indicator_table",
    "link_probabilities",
    "memberships",
    "modes",
    "network",
    "paths",
    "pies",
    "positions",
    "predicted_values",
    "roc",
    "roles",
    "selection",
    "simplex",
    "together",
    "traces",
]
