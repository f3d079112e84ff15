"""Linear response: how each node's q(τ) and indicators follow its δ, while the other nodes and Θ stay.

What it leaves out changes a standard error by up to about a tenth, and would tie all the nodes into one system.
This is NumPy, so that it compiles nothing, and it goes by a block of nodes at a time.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse, special

from ...inference.factors import Gamma
from ...links import LinkFamily
from ...links.at_least_one import AtLeastOne
from ...network.store import LINK, NON_LINK, UNOBSERVED
from ...numerics.neighbours import Neighbours
from .sparse_pairs import SparsePairs

Rows = Float[np.ndarray, "node group"]
Squares = Float[np.ndarray, "node group group"]
#: B, for links and then for non-links.
Blocks = Float[np.ndarray, "group group 2"]

_CELLS = 2**18
# Its square must not underflow.
_LEAST_NORMALISER = 1e-100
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


def expected_log(concentration: Float[np.ndarray, "... group"]) -> Float[np.ndarray, "... group"]:
    return special.digamma(concentration) - special.digamma(concentration.sum(-1, keepdims=True))


def block_weights(log_blocks: Blocks, sparsity: float) -> Blocks:
    """B, as in the sweeps."""
    return (1 - sparsity) * np.exp(expected_log(np.exp(log_blocks))) + np.array([0.0, sparsity]) + 1e-300


def of_joint(codes: Int[np.ndarray, "node node"], memberships: Rows, blocks: Blocks) -> Iterator[Local]:
    """For the dense path, where a pair's two indicators share a table."""
    weights = scaled_weights(memberships)
    kinds = [
        (side, code, weights @ table[..., y].T)
        for side, table in ((codes, blocks), (codes.T, blocks.swapaxes(0, 1)))
        for y, code in enumerate((LINK, NON_LINK))
    ]
    yield from of_tables(weights, kinds)


def of_tables(weights: Rows, kinds: list[tuple[Int[np.ndarray, "node other"], int, Rows]]) -> Iterator[Local]:
    """A kind of pair has the cells with one code, and the other ends' weights for each of this side's groups."""
    n, groups = weights.shape
    products = [_outer(theirs).reshape(len(theirs), -1) for *_, theirs in kinds]
    for rows in row_slices(n, max(len(products[0]), groups**2)):
        own = weights[rows]
        first, second = np.zeros(own.shape), np.zeros((len(own), groups**2))
        for (side, code, theirs), squares in zip(kinds, products, strict=True):
            inverse = (side[rows] == code) / (own @ theirs.T + _LEAST_NORMALISER)
            first += inverse @ theirs
            second += np.square(inverse) @ squares
        yield local_of(rows, own * first, _outer(own) * second.reshape(-1, groups, groups))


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


def of_sparse(pairs: SparsePairs, memberships: Rows, blocks: Blocks) -> Iterator[Local]:
    """For the sparse path, where only the links have indicators."""
    weights, (n, groups) = scaled_weights(memberships), memberships.shape
    links = [_matrix(side, n) for side in pairs.links]
    hidden = [_matrix(side, n) for side in pairs.unobserved] or [sparse.csr_array((n, n))] * len(links)
    tables = (blocks, blocks.swapaxes(0, 1))[: len(links)]
    total = memberships.sum(1, keepdims=True)
    means = memberships / total
    squares = means * (memberships + 1) / (total + 1)
    first, second = np.zeros((2, n, groups))
    for linked, unobserved, table in zip(links, hidden, tables, strict=True):
        absent = table[..., 1].T
        for charged, moment, rate in (
            (first, means, 1 - absent),
            (second, squares, absent - 1 - np.log(absent)),
        ):
            charged += np.maximum(moment.sum(0) - moment - linked @ moment - unobserved @ moment, 0.0) @ rate
    theirs = [weights @ table[..., 0].T for table in tables]
    for rows in row_slices(n, groups * max(groups, links[0].nnz // n)):
        own = weights[rows]
        counts, products = np.zeros(own.shape), np.zeros((len(own), groups, groups))
        for linked, others in zip(links, theirs, strict=True):
            part = linked[rows]
            shares = np.repeat(own, np.diff(part.indptr), 0) * others[part.indices]
            shares /= (shares @ np.ones(groups))[:, None] + _LEAST_NORMALISER
            by_node = sparse.csr_array((part.data, np.arange(part.nnz), part.indptr), (len(own), part.nnz))
            counts += by_node @ shares
            for group in range(groups):
                by_node.data = np.ascontiguousarray(shares[:, group])
                products[:, group] += by_node @ shares
        yield local_of(rows, counts, products)._replace(exposure=(first[rows], second[rows]))


def of_corrected(
    pairs: SparsePairs, memberships: Rows, effects: list[Gamma], blocks: Gamma, family: LinkFamily
) -> Iterator[Local]:
    """With degree correction, where the indicators are the links' hidden counts. The effects stay too."""
    (n, groups), sides = memberships.shape, []
    shares, means = np.exp(expected_log(memberships)), memberships / memberships.sum(1, keepdims=True)
    typical = [np.exp(special.digamma(q.shape)) / q.rate for q in (*effects, blocks)]
    exposure = np.zeros((n, groups))
    for side, listed in enumerate(pairs.links):
        far, turned = len(effects) - 1 - side, np.asarray if side else np.transpose
        ends = effects[far].mean()[:, None] * means
        seen = ends.sum(0) - ends - (_matrix(pairs.unobserved[side], n) @ ends if pairs.unobserved else 0.0)
        exposure += effects[side].mean()[:, None] * (np.maximum(seen, 0.0) @ turned(blocks.mean()))
        theirs = (typical[far][:, None] * shares) @ turned(typical[-1])
        sides.append((_matrix(listed, n), typical[side][:, None] * shares, theirs))
    for rows in row_slices(n, groups * max(groups, sides[0][0].nnz // n)):
        size = len(shares[rows])
        counts, products = np.zeros((size, groups)), np.zeros((size, groups, groups))
        for linked, own, theirs in sides:
            part = linked[rows]
            split = np.repeat(own[rows], np.diff(part.indptr), 0) * theirs[part.indices]
            rates = split @ np.ones(groups) + _LEAST_NORMALISER
            split /= rates[:, None]
            # A hidden count's mean, and that less its variance.
            mean = rates / -np.expm1(-rates) if isinstance(family, AtLeastOne) else part.data
            spare = mean * (mean - rates) if isinstance(family, AtLeastOne) else mean
            by_node = sparse.csr_array((mean, np.arange(part.nnz), part.indptr), (size, part.nnz))
            counts += by_node @ split
            for group in range(groups):
                by_node.data = spare * split[:, group]
                products[:, group] += by_node @ split
        yield local_of(rows, counts, products)._replace(exposure=(exposure[rows], np.zeros(counts.shape)))


def information(delta: Rows, memberships: Rows, local: Local) -> Squares:
    """Minus the second derivative in log δ of each node's terms of the bound, with its q(τ) kept at the top."""
    prior, q = _fisher(delta), _fisher(memberships)
    # In log γ. The trace of a ridge is for one group, whose information is zero.
    curvature = q - q @ (local.covariance / _outer(memberships)) @ q + _diagonal(1e-12 * (1 + memberships))
    if local.exposure is not None:
        gap = delta + local.counts - memberships
        curvature += _outer(memberships) * _of_exposure(memberships, gap, *local.exposure)
    scale = _outer(delta / memberships)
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
    return _diagonal(concentration**2 * special.zeta(2, concentration)) - shared * _outer(concentration)


def scaled_weights(memberships: Rows) -> Rows:
    """A, with each row scaled so that its largest entry is 1."""
    logs = special.digamma(memberships)
    return np.exp(logs - logs.max(1, keepdims=True))


def local_of(rows: slice, counts: Rows, products: Squares) -> Local:
    return Local(rows, counts, _diagonal(counts) - products)


def _matrix(side: Neighbours, n: int) -> sparse.csr_array:
    others = np.asarray(side.others)
    real = others < n
    owners = np.broadcast_to(side.owner, others.shape)[real]
    values = np.ones(len(owners)) if side.weights is None else np.asarray(side.weights, float)[real]
    return sparse.csr_array((values, (owners, others[real])), (n, n))


def row_slices(n: int, cells_a_node: int) -> Iterator[slice]:
    step = max(_CELLS // cells_a_node, 16)
    return (slice(start, start + step) for start in range(0, n, step))


def _outer(rows: Rows) -> Squares:
    return rows[:, :, None] * rows[:, None, :]


def _diagonal(rows: Rows) -> Squares:
    return rows[:, :, None] * np.eye(rows.shape[1])
