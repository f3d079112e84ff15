"""Pairs as rows × columns × slices, against a dense array."""

import numpy as np

from ppl_netmodels.network.store import LINK, UNOBSERVED, Pairs, Store


def test_a_rectangle_keeps_its_diagonal_its_slices_and_its_values():
    rng = np.random.default_rng(0)
    cells, hidden = rng.integers(3, size=(2, 3, 5)), rng.random((2, 3, 5)) < 0.2
    cells[0, 1, 1], hidden[0, 1, 1], hidden[1, 2, 2] = 2, False, True
    time, row, column = np.indices(cells.shape).reshape(3, -1)
    pairs, seen = Pairs.of(row, column, time), np.where(hidden, 0, cells)
    store = Store(3, 5, 2).hide(pairs.take(hidden.ravel())).with_links(pairs, cells.ravel())
    assert (store.n_pairs, store.n_links, store.n_unobserved) == (30, (seen > 0).sum(), hidden.sum())
    np.testing.assert_array_equal(store.value_at(pairs), seen.ravel())
    np.testing.assert_array_equal(store.is_unobserved(pairs), hidden.ravel())
    np.testing.assert_array_equal(store.codes(), np.where(hidden, UNOBSERVED, LINK * (cells > 0)))
    np.testing.assert_array_equal(store.matrix(store.links, store.values).toarray(), seen.sum(0))
    last = store.between(1, 2)
    np.testing.assert_array_equal(last.matrix(last.links, last.values).toarray(), seen[1])
    row, column, time = store.non_links(100, rng)
    assert sorted(zip(time, row, column, strict=True)) == list(
        map(tuple, np.argwhere((cells == 0) & ~hidden))
    )
