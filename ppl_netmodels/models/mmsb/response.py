"""Linear response: how each node's q(τ) and indicators follow its δ, while the other nodes and Θ stay.

What it leaves out changes a standard error by up to about a tenth, and would tie all the nodes into one system.
This is NumPy, so that it compiles nothing, and it goes by a block of nodes at a time.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from ...network.store import UNOBSERVED
from ...numerics.dirichlet import expected_log

Rows = Float[np.ndarray, "node group"]
Squares = Float[np.ndarray, "node group group"]

_CELLS = 2**18
# A node is between two optima if its log τ responds as if with this many times its prior's variance.
_MOST_SPREAD = 20.0


class Local(NamedTuple):
    """What the pairs add to the bound's curvature for some nodes.

    `counts` are their expected indicators, and `covariance` is that of the counts. `exposure` is what the
    sparse path charges for each unit of E τ and of E τ².
    """

    rows: slice
    counts: Rows
    covariance: Squares
    exposure: tuple[Rows, Rows] | None = None


#: Given a mode and every mode's γ, what the pairs add to that mode's linear response.
Response = Callable[[int, list[Rows]], Iterator[Local]]


def of_independent(
    codes: Int[np.ndarray, "node node"],
    sender: Float[np.ndarray, "group node node"],
    receiver: Float[np.ndarray, "group node node"],
) -> Iterator[Local]:
    """For the published updates. The other end's indicator stays too."""
    for rows in row_slices(len(codes), len(codes) * len(sender)):
        sent, received = sender[:, rows] * (codes[rows] != UNOBSERVED), receiver[:, :, rows].swapaxes(1, 2)
        own = np.concatenate([sent, received * (codes.T[rows] != UNOBSERVED)], 2).swapaxes(0, 1)
        yield local_of(rows, own.sum(2), own @ own.swapaxes(1, 2))


def information(delta: Rows, memberships: Rows, local: Local) -> Squares:
    """Minus the second derivative in log δ of each node's terms of the bound, with its q(τ) kept at the top."""
    prior, q = _fisher(delta), _fisher(memberships)
    # In log γ. The trace of a ridge is for one group, whose information is zero.
    curvature = q - q @ (local.covariance / outer(memberships)) @ q + _diagonal(1e-12 * (1 + memberships))
    if local.exposure is not None:
        gap = delta + local.counts - memberships
        curvature += outer(memberships) * _of_exposure(memberships, gap, *local.exposure)
    scale = outer(delta / memberships)
    held, response = scale * q, scale * (q @ np.linalg.solve(curvature, q))
    # Between two optima there is no derivative to speak of, so such a node's indicators stay.
    spread, most = (
        np.einsum("ngg->ng", response),
        _MOST_SPREAD * np.einsum("ngg->ng", np.maximum(prior, held)),
    )
    settled = ((spread >= 0) & (spread <= most)).all(1)
    slope = delta * (expected_log(memberships) - expected_log(delta))
    return prior - np.where(settled[:, None, None], response, held) - _diagonal(slope)


def _of_exposure(memberships: Rows, gap: Rows, first: Rows, second: Rows) -> Squares:
    """The Hessian in γ of first · E τ + second · E τ² − gap · E log τ."""
    total = memberships.sum(1, keepdims=True)
    inverse, growth = 1 / (total * (total + 1)), 2 * total + 1
    cross = -first / total**2 - second * (2 * memberships + 1) * growth * inverse**2
    shared = 2 * (
        first * memberships / total**3
        + second * memberships * (memberships + 1) * inverse**2 * (growth**2 * inverse - 1)
        - gap * special.zeta(3, total)
    )
    own = 2 * (second * inverse + gap * special.zeta(3, memberships))
    return _diagonal(own) + cross[:, :, None] + cross[:, None, :] + shared.sum(1)[:, None, None]


def _fisher(concentration: Rows) -> Squares:
    """A Dirichlet's information in the logs of its parameters."""
    shared = special.zeta(2, concentration.sum(1))[:, None, None]
    return _diagonal(concentration**2 * special.zeta(2, concentration)) - shared * outer(concentration)


def scaled_weights(memberships: Rows) -> Rows:
    """A, with each row scaled so that its largest entry is 1."""
    logs = special.digamma(memberships)
    return np.exp(logs - logs.max(1, keepdims=True))


def local_of(rows: slice, counts: Rows, products: Squares) -> Local:
    return Local(rows, counts, _diagonal(counts) - products)


def row_slices(n: int, cells_a_node: int) -> Iterator[slice]:
    step = max(_CELLS // cells_a_node, 16)
    return (slice(start, start + step) for start in range(0, n, step))


def outer(rows: Rows) -> Squares:
    return rows[:, :, None] * rows[:, None, :]


def _diagonal(rows: Rows) -> Squares:
    return rows[:, :, None] * np.eye(rows.shape[1])
