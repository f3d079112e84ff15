"""The sparse form in which inference reads a block model is the density of its program."""

from fractions import Fraction
from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro import handlers
from numpyro.infer.util import log_density
from ppl_netmodels.inference.clumps import Clumps, flip
from scipy.linalg import block_diag
from scipy.special import softmax

import ppl_netmodels as pn
from ppl_netmodels.fitting.recipe import recipe_of
from ppl_netmodels.fitting.requests import data_of
from ppl_netmodels.inference import discrete
from ppl_netmodels.inference.label_sweep import Lists, by_side, sweep
from ppl_netmodels.numerics.precision import float64, to_device, to_host
from ppl_netmodels.results.story import story_of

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
    moderate = (
        dict.fromkeys(model._effects(data.store), rng.gamma(2, 0.5, N)) if hasattr(model, "links") else {}
    )
    moderate = {name: rng.permutation(value) for name, value in moderate.items()}
    values = recipe_of(model).site_values(story_of(model).complete(moderate, data, rng), data)
    values = {name: v for name, v in values.items() if name not in ("memberships", "coefficients")}
    # Both are built outside float64(), as in a fit: NumPyro's Beta rounds its parameters to the precision in force.
    program, (tabulation, couplings, sides) = model._program(data), model._tabulated(data)

    @jax.jit
    def densities(program, sparse, values, labels):
        ours, trace = log_density(sparse.function, (), sparse.data | {"labels": labels}, values)
        exact = log_density(handlers.condition(program, {"labels": labels}), (), {}, values)[0]
        return ours, exact, trace["tables"]["value"]

    with float64():
        fixed = to_device((program, discrete.with_labels(tabulation, sides), values))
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
    np.testing.assert_array_equal(sweep(start, Lists.of(couplings), tables[0], Quantiles(levels)), labels)

    # A clump's exchange is taken just below the program's ratio of densities, and undone just above it.
    clump, lists, (logs, *of_pairs, sending, receiving, _) = [1, 2, 4, 5], Lists.of(couplings), tables[0]
    one, two, exchanged = start[1], (start[1] + 1) % K, start.copy()
    exchanged[clump] = [{one: two, two: one}.get(label, label) for label in start[clump]]
    with float64():
        gain = float(densities(*fixed, exchanged)[1] - densities(*fixed, start)[1])
    low, high = (exchanged, start) if gain < 0 else (start, exchanged)
    given = (logs, *(by_side(table, len(couplings)) for table in of_pairs), np.stack([sending, receiving]))
    for factor, expected in ((0.999, low), (1.001, high)):
        labels, clumps = high.copy(), Clumps(np.array([0, 4]), np.array(clump), 1)
        partner = (one + two - 2 * labels[1] - 1) % K / (K - 1)
        uniforms = iter([0.0, 0.0, partner, 1 - Fraction(factor * np.exp(-abs(gain))), 0.5])
        flip(labels, lists, clumps, *given, SimpleNamespace(random=uniforms.__next__))
        np.testing.assert_array_equal(labels, expected)


def test_a_clique_that_hangs_by_one_link_is_a_clump():
    matrix = block_diag(random_matrix(60, False, density=0.3) > 0, 1 - np.eye(4))
    matrix[0, 60] = matrix[60, 0] = 1
    model = pn.SBM(2)
    couplings = model._tabulated(data_of(model, pn.Network.from_adjacency(matrix))).couplings
    starts, nodes, tries = Clumps.of(Lists.of(couplings))
    assert tries and {60, 61, 62, 63} in [set(clump) for clump in np.split(nodes, starts[1:-1])]
