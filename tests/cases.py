"""The models of the contract test. A new model adds a line to CASES."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import pytest

import ppl_netmodels as pn

from support import quietly

N = 24
SIDES = np.arange(N) < 14
SHORT = {
    "cavi": {"restarts": 4},
    "svi": {"restarts": 4, "draws": 200},
    "gibbs": {"restarts": 4, "chains": 2, "warmup": 100, "draws": 100},
    "nuts": {"restarts": 4, "chains": 2, "warmup": 100, "draws": 100},
}


@dataclass(frozen=True)
class Case:
    name: str
    model: Callable
    methods: tuple[str, ...] = ("cavi", "svi", "nuts")
    #: Whether it takes negative links, and whether it reads links as counts.
    signed: bool = False
    counts: bool = False
    series: bool = False
    #: Whether the quick run has it. Each model that it lacks has quick tests in its own folder.
    quick: bool = True

    def network(self, matrix, directed=True):
        """The matrix with text ids that are not in order, and with covariates on wild scales."""
        n, rng = len(matrix), np.random.default_rng(1)
        ids = pd.Index([f"n{(7 * i + 3) % 101}" for i in range(n)], name="id")
        nodes = pd.DataFrame({"salary": rng.normal(90_000, 20_000, n)}, ids)
        return pn.Network.from_adjacency(
            np.stack([matrix] * 2) if self.series else matrix, directed=directed, nodes=nodes
        )

    def fit(self, matrix, method, groups=2, directed=True, **options):
        with quietly():
            return self.model(groups).fit(self.network(matrix, directed), method, **SHORT[method] | options)


ALL = ("cavi", "svi", "nuts", "gibbs")
CASES = [
    Case("mmsb", pn.MMSB),
    Case("mmesbm", lambda groups: pn.MMESBM(groups, "salary")),
    Case("sbm", pn.SBM, ALL),
    Case("corrected_sbm", lambda groups: pn.SBM(groups, degree_corrected=True), ALL, counts=True),
    Case("dyad_sbm", pn.DyadSBM, ALL, signed=True),
    Case("lpcm", lambda groups: pn.LPCM(groups, node_effects=True)),
    Case("logistic_normal", pn.LogisticNormalMMSB),
    Case("dynamic", pn.DynamicMMSB, series=True),
    Case("copula", pn.CopulaMMSB, ("svi", "nuts", "gibbs"), quick=False),
    Case("corrected_mmsb", lambda groups: pn.MMSB(groups, degree_corrected=True), ALL, quick=False),
]


def two_sides(directed=True, inside=0.8, across=0.03):
    rng = np.random.default_rng(0)
    matrix = (rng.random((N, N)) < np.where(SIDES[:, None] == SIDES, inside, across)).astype(float)
    np.fill_diagonal(matrix, 0)
    return matrix if directed else np.triu(matrix) + np.triu(matrix).T


@cache
def standard_fit(case, method):
    return case.fit(two_sides(), method)


def _every(quick):
    rows = [pytest.param(case, id=case.name, marks=[] if quick(case) else pytest.mark.slow) for case in CASES]
    return pytest.mark.parametrize("case", rows)


every_model = _every(lambda case: case.quick)
#: For a test that fits new shapes, each of which compiles.
every_refit = _every(lambda case: case in CASES[:3])


def every_method(new_shape=False, arviz=False):
    """Compiling takes most of the time, so the quick run has CAVI, and all the MMSB's methods."""
    rows = []
    for case in CASES:
        for method in case.methods:
            quick = case.quick and (method == "cavi" or (not new_shape and case is CASES[0]))
            # The other generation of ArviZ gets the quick ones, which have MCMC's draws as well as q's.
            marks = [pytest.mark.arviz] * arviz if quick else [pytest.mark.slow]
            rows.append(pytest.param(case, method, id=f"{case.name}-{method}", marks=marks))
    return pytest.mark.parametrize(("case", "method"), rows)
