"""Statistics of a two-mode network, each of which costs one pass over the links for each node that it starts from."""

import numpy as np
from jaxtyping import Int
from scipy import sparse

from ..network.store import Store

Sample = Int[np.ndarray, " item"]


def as_one_mode(store: Store) -> sparse.csr_array:
    """The adjacency among the rows and then the columns."""
    matrix = store.matrix(store.links)
    return sparse.block_array([[None, matrix], [matrix.T, None]], format="csr")


def samples(store: Store, sources: Int[np.ndarray, " source"]) -> dict[str, Sample]:
    """Of one slice. `sources` number the rows and then the columns.

    Shared partners are counted for each source with every other node of its side, and four-cycles for the links of
    the rows among the sources.
    """
    matrix = store.matrix(store.links)
    rows, columns = sources[sources < store.n_rows], sources[sources >= store.n_rows] - store.n_rows
    sent, received = matrix.sum(1), matrix.sum(0)
    found = {"row_degree": sent, "column_degree": received}
    among_rows = (matrix[rows] @ matrix.T).toarray()
    among_columns = (matrix.T.tocsr()[columns] @ matrix).toarray()
    for side, shared, own in (("row", among_rows, rows), ("column", among_columns, columns)):
        found[f"{side}_shared_partners"] = shared[np.arange(shared.shape[1]) != own[:, None]]
    # The walks of three steps from a link's row to its column, less those that use the link itself.
    place, column = matrix[rows].nonzero()
    found["four_cycles"] = (among_rows @ matrix)[place, column] - sent[rows[place]] - received[column] + 1
    return {name: np.rint(sample).astype(np.int64) for name, sample in found.items()}
