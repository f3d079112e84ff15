"""The sparse form in which inference reads a block model is the density of its program."""

from fractions import Fraction
from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro import handlers
from numpyro.infer.util import log_density
from scipy.linalg import block_diag
from scipy.special import softmax

import ppl_netmodels as pn
from ppl_netmodels.fitting.requests import data_of
from ppl_netmodels.inference.cluster_moves import Clusters, flip
from ppl_netmodels.inference.label_sweep import Lists, sweep, turned
from ppl_netmodels.numerics.precision import float64, to_device, to_host

from support import random_matrix

N, K = 7, 3
NODES = pd.DataFrame({"id": range(N), "team": list("aabbcab")})
MODELS = [pn.SBM(K), pn.SBM(K, links="poisson"), pn.SBM(K, True), pn.DyadSBM(K)]
MODELS.append(pn.DyadSBM(K, "p1", "match(team)"))


class Quantiles:
    """Stands in for the generator, so that each node's label is a known quantile of its conditional."""

    def __init__(self, levels):
        self.levels = levels

    def random(self, size):
        return self.levels


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_the_density_and_the_sweep_are_the_programs(model, directed):
    rng, sums = np.random.default_rng(0), np.add.outer(np.arange(N), np.arange(N))
    matrix = random_matrix(N, directed, density=0.5) * (1 + sums % 2)
    data = data_of(model, pn.Network.from_adjacency(matrix, directed, NODES))
    effects = ("activity", "popularity")[: (1 + directed) * getattr(model, "degree_corrected", False)]
    moderate = {name: rng.gamma(2, 0.5, N) for name in effects}
    values = model._site_values(model._complete(moderate, data, rng), data)
    values = {name: v for name, v in values.items() if name not in ("memberships", "coefficients")}
    # Both are built outside float64(), as in a fit: NumPyro's Beta rounds its parameters to the precision in force.
    program, tabulated = model._program(data), model._tabulated(data)
    layout, lists = tabulated.layout, Lists.of(tabulated.layout)

    @jax.jit
    def densities(program, sparse, values, labels):
        ours, trace = log_density(
            sparse.function, (), sparse.data | dict(sparse.options, labels=labels), values
        )
        exact = log_density(handlers.condition(program, {"labels": labels}), (), {}, values)[0]
        return ours, exact, trace["tables"]["value"]

    with float64():
        fixed = to_device((program, tabulated.with_labels(), values))
        start, levels = rng.integers(K, size=N), rng.random(N)
        labels = start.copy()
        for node in range(N):
            rows = [to_host(densities(*fixed, np.where(np.arange(N) == node, k, labels))) for k in range(K)]
            ours, exact, tables = zip(*rows, strict=True)
            np.testing.assert_allclose(ours, exact, 1e-9)
            # Just either side of a boundary between two labels, so that a slight error shows.
            edges = np.cumsum(softmax(exact))
            levels[node] = np.clip(edges[rng.integers(K - 1)] + rng.choice([-1e-7, 1e-7]), 1e-7, 1 - 1e-7)
            labels[node] = np.searchsorted(edges, levels[node])
    np.testing.assert_array_equal(sweep(start, layout, lists, tables[0], 1.0, Quantiles(levels)), labels)

    # A cluster's exchange is taken just below the program's ratio of densities, and undone just above it.
    cluster, (logs, *of_pairs, sending, receiving) = [1, 2, 4, 5], tables[0][:5]
    one, two, exchanged = start[1], (start[1] + 1) % K, start.copy()
    exchanged[cluster] = [{one: two, two: one}.get(label, label) for label in start[cluster]]
    with float64():
        gain = float(densities(*fixed, exchanged)[1] - densities(*fixed, start)[1])
    low, high = (exchanged, start) if gain < 0 else (start, exchanged)
    given = (
        logs,
        *(turned(table.reshape(-1, K, K), len(layout.listed)) for table in of_pairs),
        np.stack([sending, receiving]),
    )
    for factor, expected in ((0.999, low), (1.001, high)):
        labels, clusters = high.copy(), Clusters(np.array([0, 4]), np.array(cluster), 1)
        partner = (one + two - 2 * labels[1] - 1) % K / (K - 1)
        uniforms = iter([0.0, 0.0, partner, 1 - Fraction(factor * np.exp(-abs(gain))), 0.5])
        flip(labels, lists, clusters, *given, SimpleNamespace(random=uniforms.__next__))
        np.testing.assert_array_equal(labels, expected)


def test_a_clique_that_hangs_by_one_link_is_a_cluster():
    matrix = block_diag(random_matrix(60, False, density=0.3) > 0, 1 - np.eye(4))
    matrix[0, 60] = matrix[60, 0] = 1
    model = pn.SBM(2)
    layout = model._tabulated(data_of(model, pn.Network.from_adjacency(matrix))).layout
    starts, nodes, tries = Clusters.of(Lists.of(layout))
    assert tries and {60, 61, 62, 63} in [set(cluster) for cluster in np.split(nodes, starts[1:-1])]
