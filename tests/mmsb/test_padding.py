"""Nodes that are added to fill a class of sizes change nothing."""

import numpy as np
import pandas as pd
import pytest
from mmsb.tiny_cases import tiny

import ppl_netmodels as pn
from ppl_netmodels.fitting.requests import data_of
from ppl_netmodels.inference import cavi
from ppl_netmodels.numerics.sizes import size_class

from support import counting_compilations, quietly, random_matrix, unpadded

N, K = 17, 3
slow = pytest.mark.slow


def test_the_classes_are_few_and_waste_under_a_third():
    classes = np.array([size_class(size) for size in range(16, 2**14)])
    assert (classes >= np.arange(16, 2**14)).all()
    assert (classes < 4 / 3 * np.arange(16, 2**14)).all()
    assert len(set(classes)) == 31


@pytest.mark.parametrize(
    ("model", "directed", "sparse"),
    [
        (pn.MMSB(K), True, False),
        pytest.param(pn.MMESBM(K, "x"), False, False, marks=slow),
        pytest.param(pn.MMESBM(K, "x"), True, True, marks=slow),
        pytest.param(pn.MMSB(K, degree_corrected=True), True, False, marks=slow),
    ],
    ids=["dense", "covariates", "sparse", "corrected"],
)
def test_the_bounds_and_the_posterior_are_those_of_the_nodes_alone(model, directed, sparse):
    rng = np.random.default_rng(0)
    nodes = pd.DataFrame({"id": range(N), "x": rng.normal(size=N)})
    data = data_of(model, pn.Network.from_adjacency(random_matrix(N, directed), directed, nodes))
    guess = {"memberships": rng.dirichlet(np.ones(K), N)}

    assert_padding_changes_nothing(
        lambda: model._sparse.ascent(data) if sparse else model._ascent(data, "default"), guess
    )


@slow
@pytest.mark.parametrize("name", ["logit", "counts"])
def test_the_same_holds_with_two_modes_layers_and_pair_covariates(name):
    model, net, truth = tiny(name)
    assert_padding_changes_nothing(lambda: model._ascent(data_of(model, net), "default"), truth)


@slow
def test_a_two_mode_network_of_a_near_size_compiles_nothing():
    model, rng = pn.MMSB((2, 2)), np.random.default_rng(0)
    nets = [model.simulate(size, block_matrix=0.1 + 0.7 * np.eye(2))[0] for size in ((21, 17), (23, 19))]
    with quietly():
        model.fit(nets[0], start_from=rng.integers(2, size=21))
        with counting_compilations() as events:
            model.fit(nets[1], start_from=rng.integers(2, size=23))
    assert not events


def assert_padding_changes_nothing(build, guess):
    ascents = build(), unpadded(build)
    padded, alone = (cavi.climb(ascent, guess, 12, 0.0) for ascent in ascents)
    assert (
        len(padded.state.log_memberships[0])
        > len(alone.state.log_memberships[0])
        == len(guess["memberships"])
    )
    np.testing.assert_allclose(padded.trace, alone.trace, 1e-8)
    found, expected = ascents[0].posterior(padded.state), ascents[1].posterior(alone.state)
    assert found.keys() == expected.keys()
    for name, factor in expected.items():
        np.testing.assert_allclose(found[name].mean(), factor.mean(), 1e-5, 1e-8)
