"""Each kind of updates for a network and its priors, or a refusal if they would not fit in memory."""

import numpy as np

from ....inference.parallel import cores
from ....links import LinkFamily
from ....links.at_least_one import AtLeastOne
from ....network.store import UNOBSERVED, Store
from ....numerics import memory
from ....numerics.indicators import row_blocks
from ..marks import Marks
from ..paper_updates import PaperUpdates
from ..priors import Priors
from ..relations import Relations
from .corrected import CorrectedUpdates
from .dense import DenseUpdates
from .offset_updates import OffsetUpdates
from .sparse import SparseUpdates

# The numbers in a block of rows with offsets.
_BLOCK_NUMBERS = 2**17


def paper(store: Store, priors: Priors, sparsity: float, restarts: int) -> PaperUpdates:
    memory.require(
        8 * priors.shape[0] * store.n_nodes**2 * (12 * cores() + 2 * restarts),
        f"A dense sweep over {store.n_nodes:,} nodes with updates='paper'",
        "Use the default updates, which store far less.",
    )
    conjugate = priors.conjugate([store.n_nodes])
    return PaperUpdates(store.codes()[0], conjugate.blocks[0], sparsity, conjugate.modes[0], store.directed)


def dense(
    relations: Relations, priors: Priors, sparsity: float, marks: Marks | None
) -> DenseUpdates | OffsetUpdates:
    store, rooms, terms = relations.store, relations.padded_sizes, len(priors.pair_scale)
    cure = "degree_corrected=True" if terms else "path='sparse'"
    memory.require(
        (3 + cores()) * (store.n_slices + 8 * terms) * rooms[0] * rooms[-1],
        f"A dense sweep over {store.n_pairs:,} pairs",
        f"Use {cure}, or fit a smaller part of the network.",
    )
    padding = ((0, 0), (0, rooms[0] - store.n_rows), (0, rooms[-1] - store.n_columns))
    codes = np.pad(store.codes(), padding, constant_values=UNOBSERVED)
    conjugate, symmetry = priors.conjugate(rooms), relations.symmetry
    if not terms:
        return DenseUpdates(relations, conjugate, sparsity, row_blocks(codes), symmetry=symmetry, marks=marks)
    codes = row_blocks(codes, max(_BLOCK_NUMBERS // (priors.shape[-2] * priors.shape[-1] * rooms[-1]), 1))
    padding = ((0, codes.shape[1] * codes.shape[2] - store.n_rows), padding[2], (0, 0))
    covariates = np.pad(relations.offsets.at(store.grid(0)), padding).reshape(*codes.shape[1:], terms)
    covariates = np.moveaxis(covariates, -1, 1)
    return OffsetUpdates(relations, conjugate, sparsity, codes, covariates, symmetry=symmetry)


def sparse(relations: Relations, priors: Priors, sparsity: float) -> SparseUpdates:
    conjugate, sums = priors.conjugate(rooms := relations.padded_sizes), relations.packed(rooms)
    return SparseUpdates(relations, conjugate, sparsity, sums, symmetry=sums.symmetry)


def corrected(
    relations: Relations, priors: Priors, family: LinkFamily, marks: Marks | None
) -> CorrectedUpdates:
    conjugate, log_base = priors.conjugate(rooms := relations.padded_sizes), relations.log_base(family)
    sums = relations.packed(rooms, counted=not isinstance(family, AtLeastOne), hiding=True)
    return CorrectedUpdates(relations, conjugate, sums, log_base, family, symmetry=sums.symmetry, marks=marks)
