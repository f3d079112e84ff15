"""Merge and split moves, and the limit on BLAS's threads under which a fit makes them."""

import numpy as np
import pytest

from ppl_netmodels.inference import moves
from ppl_netmodels.numerics import blas

from support import planted, random_matrix


def test_the_totals_after_a_split_are_those_of_its_labels():
    adjacency, labels = np.nan_to_num(random_matrix(30)), np.arange(30) % 3
    half = (labels == 1) & (np.arange(30) < 14)
    before, after = np.eye(3)[labels], np.eye(4)[np.where(half, 3, labels)]
    sent, received = half @ adjacency, adjacency @ half
    totals = moves._split_off(before.T @ adjacency @ before, 1, sent @ before, received @ before, sent @ half)
    np.testing.assert_array_equal(totals, after.T @ adjacency @ after)


def test_only_hopeless_moves_are_dropped():
    net, labels = planted(1000)

    def proposed(labels, repeats):
        memberships, rng = np.eye(labels.max() + 1)[labels], np.random.default_rng(0)
        return moves.merge_and_split(
            net.adjacency().tocsr(), {"memberships": memberships}, np.ones(1000), 2, rng, repeats
        )

    assert len(proposed(labels, None)) == 3
    assert not proposed(labels, 2)
    one_too_many = np.where((labels == 0) & (np.arange(1000) < 500), 5, labels)
    np.testing.assert_array_equal(proposed(one_too_many, 2)[-1]["memberships"].argmax(1), labels)


def test_the_last_to_leave_gives_blas_its_threads_back():
    threadpoolctl = pytest.importorskip("threadpoolctl")

    def threads():
        return {library["num_threads"] for library in blas._libraries().info()}

    with threadpoolctl.threadpool_limits(2, "blas"):
        before, first, second = threads(), blas.one_thread(), blas.one_thread()
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert threads() <= {1}
        assert threads() == before
