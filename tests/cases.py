"""The models of the contract test. A new model adds a line to CASES."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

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
    #: Whether the network's columns are other nodes, whether it has two layers, and whether every pair has a value.
    two_mode: bool = False
    layers: bool = False
    dense: bool = False
    #: The methods that get the tests which fit again. The others get only those that share the standard fit.
    thorough: tuple[str, ...] = ("cavi", "svi", "nuts", "gibbs")
    #: The methods, beside its first, for whose engine it takes the degenerate inputs. Other models share that code.
    engines: tuple[str, ...] = ()
    #: Whether its SVI ends in the default MCMC steps, which take most of the time.
    refined: bool = True

    def network(self, matrix, directed=True):
        """The matrix with text ids that are not in order, and with covariates on wild scales."""
        n, rng = len(matrix), np.random.default_rng(1)
        ids = pd.Index([f"n{(7 * i + 3) % 101}" for i in range(n)], name="id")
        nodes = pd.DataFrame({"salary": rng.normal(90_000, 20_000, n)}, ids)
        if self.two_mode or self.layers:
            return self._from_cells(np.stack([matrix] * (1 + self.layers)), nodes, directed)
        return pn.Network.from_adjacency(
            np.stack([matrix] * 2) if self.series else matrix, directed=directed, nodes=nodes
        )

    def _from_cells(self, matrices, nodes, directed):
        """In a two-mode network the diagonal is unobserved."""
        own = np.eye(len(nodes), dtype=bool)
        cells = np.ones_like(own) if self.two_mode else ~own if directed else np.triu(~own)
        layer, source, target = np.nonzero(np.broadcast_to(cells, matrices.shape))
        table = {
            "source": nodes.index[source],
            "target": nodes.index[target],
            "layer": np.array(["a", "b"])[layer],
        }
        return pn.Network.from_edges(
            pd.DataFrame(table).assign(value=np.where(own, np.nan, matrices)[layer, source, target]),
            value="value",
            nodes=nodes,
            directed=directed,
            layer="layer" if self.layers else None,
            two_mode=self.two_mode,
            columns=nodes if self.two_mode else None,
        )

    def simulate(self, model, nodes, seed, directed=True, **given):
        given |= {"columns": nodes} if self.two_mode else {}
        given |= {"times": 2} if self.series and isinstance(model, pn.SBM) else {}
        given |= {"layers": ["a", "b"]} if self.layers else {}
        return model.simulate(
            (len(nodes),) * 2 if self.two_mode else len(nodes), seed, directed=directed, nodes=nodes, **given
        )

    def fit(self, matrix, method, groups=2, directed=True, **options):
        if method == "svi" and not self.refined:
            options = {"refine": 0} | options
        with quietly():
            return self.model(groups).fit(self.network(matrix, directed), method, **SHORT[method] | options)


ALL = ("cavi", "svi", "nuts", "gibbs")
CASES = [
    Case("mmsb", pn.MMSB, ALL, engines=("svi", "nuts", "gibbs")),
    Case("mmesbm", lambda groups: pn.MMESBM(groups, "salary"), ALL),
    Case("sbm", pn.SBM, ALL, engines=("svi", "nuts", "gibbs")),
    Case(
        "corrected_sbm",
        lambda groups: pn.SBM(groups, degree_corrected=True, links="poisson"),
        ALL,
        counts=True,
        engines=("gibbs",),
    ),
    Case("dyad_sbm", pn.DyadSBM, ALL, signed=True, quick=False, engines=("gibbs",)),
    Case("lpcm", lambda groups: pn.LPCM(groups, node_effects=True), ALL, quick=False, engines=("gibbs",)),
    Case("logistic_normal", pn.LogisticNormalMMSB, ALL, quick=False),
    Case("dynamic", pn.DynamicMMSB, ALL, series=True, quick=False, engines=("gibbs",)),
    Case("copula", pn.CopulaMMSB, ("svi", "nuts", "gibbs"), quick=False, engines=("gibbs",), refined=False),
    Case(
        "corrected_mmsb",
        lambda groups: pn.MMSB(groups, degree_corrected=True),
        ALL,
        quick=False,
        engines=("gibbs",),
    ),
]


def _sbm(name, methods=("cavi", "gibbs"), arguments=None, **more):
    return Case(name, partial(pn.SBM, **arguments or {}), methods, thorough=("cavi",), **more)


def _mixed(name, model, methods=("cavi",), arguments=None, **more):
    return Case(name, partial(model, **arguments or {}), methods, quick=False, thorough=("cavi",), **more)


_GAP, _HUBS = {"pair_covariates": "absdiff(salary)"}, {"degree_corrected": True}
#: Other kinds of network and of link, for the contract test alone. Between them they have every method.
VARIANTS = [
    _sbm("two_mode_sbm", ALL, two_mode=True),
    _sbm("two_mode_corrected_sbm", arguments=_HUBS | {"links": "poisson"}, two_mode=True, counts=True),
    _sbm("layered_sbm", layers=True),
    _sbm("gaussian_sbm", ALL, {"links": "gaussian"}, signed=True, dense=True),
    _sbm("lognormal_sbm", ("cavi", "svi", "gibbs"), {"links": "lognormal"}),
    _sbm("binary_corrected_sbm", arguments=_HUBS | {"links": "bernoulli"}),
    _sbm("counts_sbm", arguments=_HUBS | {"links": "counts"}, quick=False),
    _sbm("signs_sbm", arguments={"links": "signs"}, signed=True, quick=False),
    _sbm("covariate_sbm", ("cavi", "svi", "nuts"), _GAP),
    _sbm("series_sbm", arguments={"pair_covariates": "lag()"}, series=True, quick=False),
    _sbm("explained_sbm", arguments=_HUBS | {"covariates": "salary", "links": "bernoulli"}, quick=False),
    _mixed("two_mode_mmsb", pn.MMSB, ALL, two_mode=True),
    _mixed("two_mode_corrected_mmsb", pn.MMSB, ("cavi", "gibbs"), _HUBS, two_mode=True),
    _mixed(
        "two_mode_mmesbm",
        pn.MMESBM,
        arguments={"covariates": "salary", "column_covariates": "salary"},
        two_mode=True,
    ),
    _mixed("layered_mmsb", pn.MMSB, layers=True),
    _mixed("covariate_mmsb", pn.MMSB, ("cavi", "nuts", "gibbs"), _GAP),
]


def two_sides(directed=True, inside=0.8, across=0.03):
    rng = np.random.default_rng(0)
    matrix = (rng.random((N, N)) < np.where(SIDES[:, None] == SIDES, inside, across)).astype(float)
    np.fill_diagonal(matrix, 0)
    return matrix if directed else np.triu(matrix) + np.triu(matrix).T


@cache
def standard_fit(case, method):
    return case.fit(two_sides(), method)


def _every(quick, cases=CASES):
    rows = [pytest.param(case, id=case.name, marks=[] if quick(case) else pytest.mark.slow) for case in cases]
    return pytest.mark.parametrize("case", rows)


every_model = _every(lambda case: case.quick)
every_variant = _every(lambda case: case.quick, CASES + VARIANTS)
#: For a test that compiles the program.
every_program = _every(lambda case: case.quick and case in CASES, CASES + VARIANTS)
#: For a test that fits new shapes, each of which compiles.
every_refit = _every(lambda case: case in CASES[:3])
#: For such a test of code that all models share.
some_models = _every(lambda case: True, CASES[:3])


def one_model(name):
    """Gives a test this model as its `case`, so that it runs in the process that has the model's standard fits."""
    return _every(lambda case: case.quick, [case for case in CASES if case.name == name])


def every_method(new_shape=False, arviz=False, cases=CASES, refits=False, degenerate=False):
    """Compiling takes most of the time, so the quick run has CAVI, and the MMSB's SVI and NUTS.

    A `new_shape` compiles again. Like other `degenerate` inputs, it goes to each model once and to each engine once.
    """
    rows = []
    for case in cases:
        methods = [method for method in case.methods if method in case.thorough or not refits]
        for method in (methods[0], *case.engines) if new_shape or degenerate else methods:
            quick = case.quick and (
                method == "cavi" or (not new_shape and case is CASES[0] and method != "gibbs")
            )
            # The other generation of ArviZ gets the quick ones, which have MCMC's draws as well as q's.
            marks = [pytest.mark.arviz] * arviz if quick else [pytest.mark.slow]
            rows.append(pytest.param(case, method, id=f"{case.name}-{method}", marks=marks))
    return pytest.mark.parametrize(("case", "method"), rows)
