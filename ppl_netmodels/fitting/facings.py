"""New nodes' pairs with the known ones, for models with two modes, layers or pair covariates."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int, Real
from scipy import sparse

from ..covariates import pair_terms
from ..covariates.pair_design import PairDesign
from ..inference.factors import Values
from ..network.network import store_of
from ..network.store import Pairs
from ..results.interface import Arrivals, ByPair, Data, Ties
from ..results.record import Record, result_of
from .newcomers import by_node

Nodes = Int[np.ndarray, "..."]
_NUMBERS = 2**20


@dataclass(frozen=True, eq=False)
class Facing:
    """The pairs of one layer in which the new nodes are the sources, or those in which they are the targets.

    New nodes are counted from 0. `values` are the fit's means.
    """

    ties: Ties
    layer: int
    sends: bool
    values: Values
    #: The offsets of pairs of new and known nodes, if the model has pair covariates.
    shift: Callable[[Nodes, Nodes], ByPair] | None

    @property
    def effect(self) -> str:
        """With degree correction, the name of a new node's own."""
        return "activity" if self.sends else "popularity"

    @property
    def theirs(self) -> Float[np.ndarray, "known their_group"]:
        """The known nodes' memberships."""
        rows = self.values["memberships"]
        return self.values.get("column_memberships", rows) if self.sends else rows

    def blocks(self, name: str = "block_matrix") -> Float[np.ndarray, "group their_group"]:
        matrix = self.values[name].reshape(-1, *self.values[name].shape[-2:])[self.layer]
        return matrix if self.sends else matrix.T

    def offsets(self, new: Nodes, known: Nodes) -> ByPair:
        return np.zeros(known.shape) if self.shift is None else self.shift(new, known)

    def rows(
        self, new: Nodes
    ) -> tuple[Real[np.ndarray, "node known"], Bool[np.ndarray, "node known"], ByPair]:
        """For all the pairs of these new nodes: the values, whether they were observed, and the offsets."""
        links, unseen = (own[new].toarray() for own in self.ties)
        return links, unseen == 0, self.offsets(new[:, None], np.arange(links.shape[1])[None])

    def rates(self) -> tuple[Float[np.ndarray, "link group"], Float[np.ndarray, "node group"]]:
        """With degree correction, for a new node whose effect is 1: each link's rate, and its total over its pairs."""
        activity = self.values["activity"]
        effects = self.values.get("popularity", activity) if self.sends else activity
        theirs, (links, unseen) = (effects[:, None] * self.theirs) @ self.blocks().T, self.ties
        if self.shift is None:
            return theirs[links.indices] + 1e-300, np.maximum(theirs.sum(0) - unseen @ theirs, 0.0)
        rows = map(self.rows, batches(links.shape[0], links.shape[1]))
        totals = np.vstack([(observed * _factors(offsets)) @ theirs for _, observed, offsets in rows])
        factors = _factors(self.shift(owners(links), links.indices))
        return factors[:, None] * theirs[links.indices] + 1e-300, totals

    def summed(self, terms: Float[np.ndarray, "link k"]) -> Float[np.ndarray, "node k"]:
        return by_node(self.ties.links, terms)


def of(fit: Record, arrivals: Arrivals) -> list[Facing]:
    """One for each of `arrivals.sides`."""
    result, store = result_of(fit), store_of(arrivals.joined)
    terms = pair_terms.with_new_nodes(fit, arrivals)
    design = PairDesign.of(result.data)._replace(terms=terms, data=Data(store, {}))

    def shift(sends: bool) -> Callable[[Nodes, Nodes], ByPair]:
        def offsets(new: Nodes, known: Nodes) -> ByPair:
            ends = (arrivals.known + new, known) if sends else (known, arrivals.known + new)
            return np.asarray(design.offsets(result.means, Pairs.of(*ends)))

        return offsets

    kinds = [(layer, sends) for sends in arrivals.directions for layer in range(store.n_slices)]
    return [
        Facing(ties, layer, sends, result.means, shift(sends) if terms else None)
        for ties, (layer, sends) in zip(arrivals.sides, kinds, strict=True)
    ]


def owners(matrix: sparse.csr_array) -> Int[np.ndarray, " entry"]:
    """The new node of each entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def batches(size: int, numbers_each: int) -> Iterator[Int[np.ndarray, " entry"]]:
    """The positions below `size`, a few at a time."""
    yield from np.array_split(np.arange(size), max(min(size, 1 + size * numbers_each // _NUMBERS), 1))


def _factors(offsets: ByPair) -> ByPair:
    return np.exp(np.clip(offsets, -50, 50))
