"""The pairs' covariates, the pairs laid out for a sweep, and sums over them."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Bool, Float, Int, Real
from scipy import sparse
from scipy.linalg import block_diag

from ...covariates.design import standardised
from ...covariates.pair_terms import Term, as_constants, between, from_constants
from ...inference import priors
from ...inference.factors import Values
from ...links.reciprocity import RECIPROCITY
from ...network.store import Pairs, Store
from ...numerics import neighbours
from ...numerics.precision import Held
from .controls import Sample
from .variational import Free, Gaussian, Scalar

_BLOCK_CELLS, _SAMPLED_PAIRS, _WIDEST_ROW = 2**15, 200_000, 256
_MIXER = 2654435761
_SYMMETRIC = ("match", "absdiff", "sum")

#: The positions and the effects at one end of a block's pairs, with the nodes along the last axes.
Ends = tuple[Gaussian, Gaussian]


class Law(NamedTuple):
    """Whether the links are counts, and whether they have reciprocity. The engines hold its ρ as a last coefficient."""

    counts: bool = False
    reciprocity: bool = False

    @classmethod
    def of(cls, constants: Values) -> "Law":
        return cls(*map(bool, constants.get("law", ())))

    def as_constants(self) -> Values:
        return {"law": np.array(self, float)} if any(self) else {}

    def scaling(self, constants: Values) -> Float[np.ndarray, "coefficient coefficient"]:
        return block_diag(constants["scaling"], np.eye(int(self.reciprocity)))

    def prior(
        self, given: Mapping[str, tuple[dist.Distribution, tuple[int, ...]]]
    ) -> Float[np.ndarray, "2 coefficient"]:
        """Returns the coefficients' means and variances."""
        names = ("coefficients", RECIPROCITY)[: 1 + self.reciprocity]
        mean, sd = np.hstack(
            [np.reshape(priors.parameters(*given[name], "loc", "scale"), (2, -1)) for name in names]
        )
        return np.array([mean, sd**2])

    def joined(
        self, coefficients: Float[np.ndarray, " covariate"], values: Values
    ) -> Float[np.ndarray, " coefficient"]:
        return np.append(coefficients, [values.get(RECIPROCITY, 0.0)] * self.reciprocity)


class Slots(NamedTuple):
    """The pairs in padded blocks for JAX. Each row holds pairs of its `owner` with some `others`.

    A sampled pair appears at both its ends, so that no sum is scattered. Without sampling a pair appears once: each
    node sees the half of a ring that follows it, and a block's rows share their `others`.

    There are two directions, sent and received, if they can differ in probability. Otherwise one holds their
    totals.
    """

    owner: Int[Held, "block row"]
    others: Int[Held, "block width #row"]
    links: Int[Held, "block direction width row"]
    weights: Real[Held, "block direction width row"]
    covariates: Float[Held, "block direction covariate-1 width row"]  # standardised

    @property
    def once(self) -> bool:
        """Whether each pair appears at only one of its ends."""
        return self.others.shape[-1] == 1


class PairList(NamedTuple):
    """The pairs as a CSR list for Numba: each at one of its ends, or with a part of its weight at each.

    If it is `whole`, each node has all the later ones, in order.
    """

    whole: bool
    starts: Int[np.ndarray, " source+1"]
    targets: Int[np.ndarray, " pair"]
    links: Int[np.ndarray, "direction pair"]
    weights: Real[np.ndarray, "direction pair"]
    covariates: Float[np.ndarray, "direction covariate-1 pair"]


def summed(
    term: Callable[[Ends, Gaussian, Ends, Slots], Scalar], q: Free, slots: Slots
) -> tuple[Scalar, Free]:
    """The sum of term(owners, coefficients, others, block) over the blocks, and its gradient in q.

    If pairs appear at both ends, the rows that a node owns hold all of its gradient.
    """
    nodes = jax.tree.map(jnp.transpose, q[:2])

    def visit(block: Slots) -> tuple[Scalar, Ends, Gaussian]:
        owners = jax.tree.map(lambda a: a.at[:, block.owner].get(mode="clip"), nodes)
        others = jax.tree.map(lambda a: a.at[:, block.others].get(mode="clip"), nodes)
        moving = (0, 1, 2) if slots.once else (0, 1)
        value, (rows, shared, *ends) = jax.value_and_grad(term, moving)(owners, q.coefficients, others, block)
        if slots.once:
            rows = jax.tree.map(lambda a, b: jnp.hstack([a, b[..., 0]]), rows, *ends)
        return value, rows, shared

    def visit_if_used(block: Slots) -> tuple[Scalar, Ends, Gaussian]:
        # Traced once, for both the branch and the shapes of its results.
        once = jax.jit(visit)
        nothing = jax.tree.map(jnp.zeros_like, once.eval_shape(block))
        return jax.lax.cond(block.weights.any(), once, lambda _: nothing, block)

    values, rows, shared = jax.lax.map(visit_if_used, slots)
    owner = jnp.hstack([slots.owner, slots.others[..., 0]]) if slots.once else slots.owner

    def by_node(array: Float[Array, "block column row"]) -> Float[Array, "node column"]:
        flat = array.swapaxes(1, 2).reshape(owner.size, array.shape[1])
        return jax.ops.segment_sum(flat, owner.ravel(), len(q.positions.mean))

    (positions, effects), share = jax.tree.map(by_node, rows), 1.0 if slots.once else 0.5
    return share * values.sum(), Free(positions, effects, jax.tree.map(lambda a: share * a.sum(0), shared))


def tabulate(terms: list[Term], n_nodes: int) -> Values:
    """The constants for these terms, with the `scaling` that standardises them."""
    constants = {"covariate": np.array(["Intercept", *(term.name for term in terms)])}
    constants |= as_constants(terms)
    if n_nodes**2 <= _SAMPLED_PAIRS:
        source, target = np.nonzero(~np.eye(n_nodes, dtype=bool))
    else:
        source, steps = np.random.default_rng(0).integers([[0], [1]], n_nodes, (2, _SAMPLED_PAIRS))
        target = (source + steps) % n_nodes
    design = np.column_stack([np.ones(len(source)), covariates(constants, source, target)])
    scaling = standardised(design, constants["covariate"].tolist()) if terms else np.eye(1)
    return constants | {"scaling": scaling}


def _terms(constants: Values) -> list[Term]:
    return from_constants(constants, constants["covariate"][1:])


def covariates(constants: Values, source: np.ndarray, target: np.ndarray) -> Float[np.ndarray, "*pair term"]:
    """The pairs' covariates along a last axis, without the intercept."""
    columns = [between(term.kind, term.values, source, target) for term in _terms(constants)]
    shape = np.broadcast_shapes(source.shape, target.shape)
    return np.stack(columns, -1) if columns else np.empty((*shape, 0))


def lay_out(
    store: Store, constants: Values, sample: Sample | None, node_effects: bool, room: int = 0
) -> Slots:
    """All the pairs, or those with a weight in `sample`, in shapes that would serve for `room` nodes too."""
    n, room = store.n_nodes, max(room, store.n_nodes)
    if sample is None:
        # Fewer rows waste fewer cells, and more spread a block's fixed cost.
        blocks = -(-room // min(max(2 * _BLOCK_CELLS // room, 16), max(room // 12, 8)))
        owner = np.minimum(np.arange(blocks * -(-room // blocks)), n).reshape(blocks, -1)
        ahead = owner[:, :1, None] + np.arange(1, owner.shape[1] + room // 2)[:, None]
        steps, others = ahead - owner[:, None], ahead % n
        first, second = np.broadcast_arrays(owner[:, None], others)
        nearer = (2 * steps < n) | ((2 * steps == n) & (first < second))
        weights = ((first < n) & (steps > 0) & nearer).astype(np.int8)
    else:
        both = sample.symmetric()
        numbered = sparse.csr_array((np.arange(1, both.nnz + 1), both.indices, both.indptr), both.shape)
        packed = neighbours.pack(numbered, weighted=True, width=16, nodes=room)
        owner, others = packed.owner, np.minimum(packed.others.swapaxes(0, 1), n - 1)
        weights = np.append(0.0, both.data)[packed.weights.swapaxes(0, 1)]
    return _filled(store, constants, owner, others, weights, node_effects)


def listed(store: Store, constants: Values, sample: Sample | None, node_effects: bool) -> PairList:
    """List all the pairs, or those with a weight in `sample`, for Numba."""
    n = store.n_nodes
    if sample is None:
        source, target = np.triu_indices(n, 1)
        weights = np.ones(len(source), np.int8)
    else:
        upper, drawn = sparse.triu(sample.linked, format="csr"), sample.drawn
        ahead = np.repeat(drawn.indptr[:-1], np.diff(upper.indptr))
        source = np.repeat(np.arange(n), np.diff(upper.indptr + drawn.indptr))
        target = np.insert(drawn.indices, ahead, upper.indices)
        weights = np.insert(drawn.data / 2, ahead, 1.0)
    arrays = _by_direction(store, constants, source[None], target[None], weights[None], node_effects)
    starts = np.searchsorted(source, np.arange(n + 1))
    links, weights, design = (np.ascontiguousarray(array[0]) for array in arrays)
    return PairList(sample is None, starts, target.astype(np.uint32), links, weights, design)


def by_node(
    store: Store, constants: Values, sample: Sample | None, node_effects: bool
) -> tuple[Slots, Int[np.ndarray, " node+1"]]:
    """Each pair at both its ends, in blocks of one row, and where each node's blocks begin."""
    n = store.n_nodes
    both = sparse.csr_array(1 - np.eye(n, dtype=np.int8)) if sample is None else sample.symmetric()
    lengths = np.diff(both.indptr)
    width = int(np.clip(lengths.mean(), 1, _WIDEST_ROW))
    first = np.append(0, np.cumsum(-(-lengths // width)))
    place = np.arange(both.nnz) + np.repeat(width * first[:-1] - both.indptr[:-1], lengths)
    others, weights = np.zeros((first[-1], width, 1), np.int32), np.zeros((first[-1], width, 1), both.dtype)
    others.flat[place], weights.flat[place] = both.indices, both.data
    owner = np.repeat(np.arange(n), np.diff(first))[:, None]
    return _filled(store, constants, owner, others, weights, node_effects), first


def _filled(
    store: Store,
    constants: Values,
    owner: np.ndarray,
    others: np.ndarray,
    weights: np.ndarray,
    node_effects: bool,
) -> Slots:
    first, second = np.broadcast_arrays(np.minimum(owner, store.n_nodes - 1)[:, None], others)
    return Slots(owner, others, *_by_direction(store, constants, first, second, weights, node_effects))


def _by_direction(
    store: Store,
    constants: Values,
    first: np.ndarray,
    second: np.ndarray,
    weights: np.ndarray,
    node_effects: bool,
) -> tuple[np.ndarray, ...]:
    """The links, weights and covariates of blocks of pairs."""
    ends = [(first, second), (second, first)][: 1 + store.directed]
    directions = [_one_direction(store, constants, source, target, weights) for source, target in ends]
    links, weights, design = (np.stack(arrays, 1) for arrays in zip(*directions, strict=True))
    if not (node_effects or Law.of(constants).reciprocity) and all(
        term.kind in _SYMMETRIC for term in _terms(constants)
    ):
        links, weights = (array.sum(1, keepdims=True, dtype=array.dtype) for array in (links, weights))
        design = design[:, :1]
    return links, weights, design


def _one_direction(
    store: Store, constants: Values, source: np.ndarray, target: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The links, weights and standardised covariates of the pairs from `source` to `target`."""
    scaling = constants["scaling"]
    linked = _among(store.is_link, store.links, store.directed, source, target)
    hidden = _among(store.is_unobserved, store.unobserved, store.directed, source, target)
    design = covariates(constants, source, target) * np.diag(scaling)[1:] + scaling[0, 1:]
    links = (linked & (weights > 0)).astype(float if Law.of(constants).counts else np.int8)
    if Law.of(constants).counts:
        links[linked] *= store.value_at(Pairs.of(source[linked], target[linked]))
    return links, weights * ~hidden, np.moveaxis(design, -1, 1)


def _among(
    search: Callable[[Pairs], np.ndarray], few: Pairs, directed: bool, source: np.ndarray, target: np.ndarray
) -> Bool[np.ndarray, "*pair"]:
    """Whether each pair is one of the `few`. A table of hashes spares most pairs the slow exact `search`."""
    table = np.zeros(1 << (16 * len(few.source)).bit_length(), bool)

    def hashed(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return (first * np.int64(_MIXER) + second) & (len(table) - 1)

    table[hashed(few.source, few.target)] = True
    table[hashed(few.target, few.source)] |= not directed
    among = table[hashed(source, target)]
    among[among] = search(Pairs.of(source[among], target[among]))
    return among
