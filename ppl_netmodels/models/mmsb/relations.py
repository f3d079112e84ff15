"""A network as every method of these models reads it: rows × columns × layers, with any pair covariates."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np
from jaxtyping import Float
from scipy import sparse

from ...links import LinkFamily
from ...network.store import Pairs, Store
from ...numerics.sizes import size_class
from .offsets import Coefficients, Offsets
from .sums import ByPair, Listed, Packed, Sums
from .symmetry import Blocks, Ends, Partners, Symmetry

_CELLS = 2**16


@dataclass(frozen=True, eq=False)
class Relations:
    """The store's values are the ones to fit. Compiled code never sees this object."""

    store: Store
    offsets: Offsets

    @property
    def symmetry(self) -> Symmetry:
        return Symmetry(self.store.one_mode, self.store.directed)

    @property
    def sizes(self) -> tuple[int, ...]:
        """The number of nodes in each mode."""
        return (self.store.n_rows, self.store.n_columns)[: 2 - self.store.one_mode]

    @property
    def padded_sizes(self) -> tuple[int, ...]:
        """The same for CAVI, which adds nodes with no observed pair so that near sizes share compiled code."""
        return tuple(map(size_class, self.sizes))

    @cached_property
    def links(self) -> Pairs:
        return self.store.links

    @cached_property
    def sums(self) -> Sums:
        """For NumPy."""
        hidden = self.listed(self.store.unobserved, self.sizes) if self.store.n_unobserved else ()
        return Sums(self.listed(self.links, self.sizes), hidden, self.offsets, self.symmetry)

    @cached_property
    def degrees(self) -> list[Float[np.ndarray, " node"]]:
        """By direction, the sum of each node's values."""
        ones = self.symmetry.by_direction([np.ones((size, 1)) for size in self.sizes])
        return [sums.sum((0, 2)) for sums in self.linked(ones, self.store.values)]

    def packed(self, sizes: Sequence[int], counted: bool = False, hiding: bool = False) -> Sums:
        """Returns the sums for JAX. With `hiding` there is room for unobserved pairs, so folds share compiled code."""
        store, values = self.store, self.store.values if counted else None
        links = tuple(Packed.of(listed, values) for listed in self.listed(self.links, sizes))
        hidden = self.listed(store.unobserved, sizes) if hiding or store.n_unobserved else ()
        offsets = self.offsets.padded(sizes[0], sizes[-1])
        return Sums(links, tuple(Packed.of(listed, None) for listed in hidden), offsets, self.symmetry)

    def listed(self, pairs: Pairs, sizes: Sequence[int]) -> tuple[Listed, ...]:
        """Returns these pairs by direction, among so many nodes."""
        layers, covariates, numbers = (
            self.store.n_slices,
            self.offsets.at(pairs),
            np.arange(len(pairs.source)),
        )
        if not self.store.directed:
            pairs, numbers = Pairs.joined(pairs, pairs.turned()), np.tile(numbers, 2)
        views = [(pairs, sizes[0], sizes[-1]), (pairs.turned(), sizes[-1], sizes[0])][
            : 1 + self.store.directed
        ]
        return tuple(
            Listed(sparse.csr_array((numbers, (layer * n + near, far)), (layers * n, m)), covariates, layers)
            for (near, far, layer), n, m in views
        )

    def log_base(self, family: LinkFamily) -> float:
        """Returns the part of the log-likelihood that holds no variable."""
        return float(family.log_base(self.store.values).sum())

    def factors(self, pairs: Pairs, coefficients: Coefficients) -> ByPair:
        """Returns exp(offset)."""
        return (
            np.exp(self.offsets.at(pairs) @ coefficients)
            if len(coefficients)
            else np.ones(pairs.source.shape)
        )

    def linked(self, ends: Ends, weights: ByPair) -> Partners:
        """Returns the sums over each node's links, with these weights."""
        return [
            links.weighted(theirs, weights) for links, theirs in zip(self.sums.links, ends[::-1], strict=True)
        ]

    def ratios(self, ends: Ends, blocks: Blocks) -> Partners:
        """Returns the same with each link's value over its rate, which gives the expected indicators."""
        return self.linked(ends, self.store.values / (products(ends, blocks, self.links) + 1e-300))


jax.tree_util.register_pytree_node(Relations, lambda _: ((), None), lambda *_: None)  # type: ignore[arg-type, return-value]


def products(ends: Ends, blocks: Blocks, pairs: Pairs) -> Float[np.ndarray, "*pair"]:
    """Returns source · blocks[layer] · target, for a list of pairs or a grid in one layer."""
    left, right = ends[0], ends[-1]
    if pairs.source.ndim == 2:
        return left[pairs.source[:, 0]] @ blocks[int(pairs.time.flat[0])] @ right[pairs.target[0]].T
    sent = (left @ blocks).reshape(-1, right.shape[1])
    places = pairs.time * len(left) + pairs.source if len(blocks) > 1 else pairs.source
    values, step = np.empty(len(places)), max(_CELLS // right.shape[1], 1)
    for part in (slice(start, start + step) for start in range(0, len(places), step)):
        values[part] = np.einsum("pk,pk->p", sent.take(places[part], 0), right.take(pairs.target[part], 0))
    return values
