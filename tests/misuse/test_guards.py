"""Work that could never end is refused at once, and a refusal names its true cause."""

import json
import multiprocessing
import subprocess
import sys
import tracemalloc
import uuid
from pathlib import Path

import jax
import numpy as np
import pytest
from misuse.calls import NODES, fit_of, network
from numpyro import handlers
from numpyro.infer import Predictive

import ppl_netmodels as pn
from ppl_netmodels.numerics import memory

pytestmark = pytest.mark.filterwarnings("ignore::ppl_netmodels.NetModelsWarning")

# So many numbers would fit in memory, and show if they were made before the check.
MANY = 30_000_000
TOO_LARGE = {
    "draws for ArviZ": lambda: fit_of().to_arviz(draws=MANY),
    "pointwise draws": lambda: fit_of().to_arviz(log_likelihood=True, draws=MANY),
    "restarts": lambda: pn.SBM(2).fit(network(), restarts=MANY),
    "chains": lambda: pn.SBM(2).fit(network(), "gibbs", chains=MANY),
    "runs of SVI": lambda: pn.SBM(2).fit(network(), "svi", chains=MANY, init="dispersed"),
    "draws of NUTS": lambda: pn.MMSB(2).fit(network(), "nuts", draws=MANY),
    "draws of CAVI": lambda: pn.SBM(2).fit(network(), draws=MANY),
    "replicates": lambda: pn.bootstrap(fit_of(), MANY),
    "simulations": lambda: pn.goodness_of_fit(fit_of(), MANY),
    "steps": lambda: fit_of("DynamicMMSB").forecast(MANY),
    "draws of a likelihood": lambda: pn.LPCM(2).expected_log_likelihood(fit_of("LPCM"), MANY),
    "nodes": lambda: pn.SBM(2).simulate(MANY),
    "columns": lambda: pn.SBM(2).simulate((5, MANY)),
    "layers": lambda: pn.SBM(2).simulate(5, layers=MANY),
    "times": lambda: pn.DynamicMMSB(2).simulate(5, times=MANY),
    "nodes by times": lambda: pn.DynamicMMSB(2).simulate(10_000, times=3000),
    "nodes by groups": lambda: pn.MMSB(1000).simulate(30_000),
    "groups to simulate": lambda: pn.SBM(6000).simulate(5),
    "groups of a program": lambda: pn.DyadSBM(6000).program(network()),
    "roles": lambda: pn.DynamicMMSB(6000),
    "dimensions": lambda: pn.LPCM(2, dimensions=MANY),
    "colours": lambda: pn.plots.group_colours(MANY),
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_memory_is_checked_before_it_is_taken(name, monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 5e8)
    # The first call loads modules and fits, which are not to be counted.
    for measured in (False, True):
        if measured:
            tracemalloc.start()
        try:
            with pytest.raises(pn.NetModelsError, match="of memory"):
                TOO_LARGE[name]()
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    assert 0 < peak < 20e6


def test_a_count_beyond_what_there_is_gives_all_that_there_is():
    assert fit_of().likely_links(10**30).equals(fit_of().likely_links(64))
    net = pn.Network.from_adjacency(np.eye(3, 2), two_mode=True)
    assert len(pn.select(pn.SBM(), net, range(1, 10**12), "elbo", restarts=1).table) == 2


TAGGED = NODES.assign(tags=[["a"], ["b"]] * 4)
MATRIX = np.eye(8, k=1)


def tagged():
    return pn.Network.from_adjacency(MATRIX, nodes=TAGGED)


CAUSES = {
    "Unknown init of type ndarray": lambda: pn.SBM(2).fit(network(), init=np.arange(8) % 2),
    "Unknown links of type ndarray": lambda: pn.SBM(2, links=MATRIX),
    "'tags' of subgroups holds lists": lambda: pn.CopulaMMSB(2, subgroups="tags").program(tagged()),
    "'Y'": lambda: pn.MMESBM(2, "C(team, contr.treatment(base='Y'))").program(network()),
    "too large": lambda: pn.LPCM(2, pair_covariates=MATRIX * 1e200).program(network()),
    "'tags'.* list": lambda: pn.LPCM(2, pair_covariates="match(tags)").program(tagged()),
    "directed must be True or False": lambda: pn.SBM(2).simulate(5, directed="no"),
    "more groups": lambda: pn.SBM(10**12).fit(network()),
    "warmup=.* would never end": lambda: pn.SBM(2).fit(network(), "nuts", warmup=10**12),
    "path must name a file": lambda: pn.load(None),
    "no fits": lambda: pn.plots.positions([]),
}


@pytest.mark.parametrize("cause", CAUSES)
def test_a_refusal_names_its_cause(cause):
    with pytest.raises(pn.NetModelsError, match=cause):
        CAUSES[cause]()


@pytest.mark.parametrize("node", [uuid.UUID(int=1), (1, 2)])
def test_one_odd_id_is_one_node(node):
    net = pn.Network.from_adjacency(MATRIX, nodes=[node, *"abcdefg"])
    assert net.hide_nodes(node).unobserved.equals(net.hide_nodes([node]).unobserved)


@pytest.mark.slow
def test_numpyro_can_draw_new_dyads():
    program = handlers.uncondition(pn.DyadSBM(2).program(network()))
    assert Predictive(program, num_samples=2)(jax.random.PRNGKey(0))["links"].size


@pytest.mark.slow
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="this system cannot fork")
def test_a_forked_worker_ends_or_is_told_to_spawn():
    script = Path(__file__).with_name("forking.py")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=600, check=False)
    assert not done.returncode, done.stderr
    found = json.loads(done.stdout)
    assert set(found["safe"].values()) == {"ended"}, found
    assert all("get_context('spawn')" in said for said in found["unsafe"].values()), found
