"""Pair covariates, against NumPy, and in the models that hold their effects among other coefficients."""

import datetime

import numpy as np
import pandas as pd
import pytest
from kinds import COLUMNS, ROWS, truth_as_fit
from scipy.special import expit

import ppl_netmodels as pn
from ppl_netmodels.covariates.pair_design import PairDesign, pair_constants
from ppl_netmodels.fitting.requests import data_of
from ppl_netmodels.fitting.simulation import shaped
from ppl_netmodels.models.lpcm import pairs as lpcm_pairs
from ppl_netmodels.network.network import store_of
from ppl_netmodels.results.interface import Data

from support import quietly


def blank(form, nodes=ROWS):
    columns = COLUMNS if form == "two_mode" else None
    return shaped((9, 7) if form == "two_mode" else 9, form != "undirected", nodes, columns, None)


def long(matrix, name="x"):
    source, target = np.indices(matrix.shape).reshape(2, -1)
    return pd.DataFrame({"source": source, "target": target, name: matrix.ravel()}).sample(
        frac=1, random_state=0
    )


@pytest.mark.parametrize("form", ["directed", "undirected", "two_mode"])
def test_the_terms_are_what_they_say(form):
    net, others = blank(form), COLUMNS if form == "two_mode" else ROWS
    (age, team), (ages, teams) = (ROWS[[c]].to_numpy() for c in ROWS), (others[c].to_numpy() for c in ROWS)
    matrix = np.random.default_rng(0).normal(size=(9, len(others)))
    wanted = {"match(team)": team == teams, "absdiff(age)": abs(age - ages)}
    if form == "undirected":
        matrix = matrix + matrix.T
        wanted |= {"sender(age)": age + ages}
        wanted |= {f"receiver(team={level})": 1 * (team == level) + (teams == level) for level in "bc"}
    else:
        wanted |= {"sender(age)": age} | {f"receiver(team={level})": teams == level for level in "bc"}
    frame = long(matrix).query("source < target") if form == "undirected" else long(matrix)
    terms = ["match(team) + absdiff(age) + sender(age)", "receiver(team)", frame]
    store = store_of(net)
    design, grid = PairDesign.of(Data(store, pair_constants(terms, net))), store.grid(0)
    assert [term.name for term in design.terms] == [*wanted, "x"]
    for index, values in enumerate([*wanted.values(), matrix]):
        values = np.broadcast_to(values, matrix.shape)[store.has(grid)]
        slope = {"pair_coefficients": np.eye(6)[index]}
        np.testing.assert_allclose(
            design.offsets(slope, grid)[store.has(grid)], values - values.mean(), 0, 1e-9
        )


@pytest.mark.parametrize(
    ("covariates", "words"),
    [
        ("sender(day)", "dates or durations"),
        ("sender(age) + sender(age)", "twice"),
        ("sendr(age)", "Did you mean 'sender'"),
        (long(np.arange(81.0).reshape(9, 9)).query("target != 3"), "missing or infinite for the pair 0, 3"),
        (long(np.arange(81.0).reshape(9, 9)).astype({"source": str}), "of the same type"),
        (pd.concat([long(np.arange(81.0).reshape(9, 9)), long(np.eye(9))]), "two values"),
    ],
    ids=lambda value: value if isinstance(value, str) else "frame",
)
def test_a_fault_is_named(covariates, words):
    days = [datetime.date(2020, 1, day + 1) for day in range(9)]
    with pytest.raises(pn.NetModelsError, match=words):
        pair_constants(covariates, blank("directed", ROWS.assign(day=days)))


def test_the_lpcms_sweep_tells_a_sender_from_a_receiver():
    model = pn.LPCM(2, pair_covariates="sender(age)")
    net = model.simulate(9, nodes=ROWS)[0]
    store, constants = data_of(model, net)
    slots = lpcm_pairs.lay_out(store, constants, None, False)
    ages = (slots.covariates[:, :, 0] - constants["scaling"][0, 1]) / constants["scaling"][1, 1]
    assert (slots.links * ages).sum() == pytest.approx(ROWS.age[net.links.source].sum())


def test_a_node_counts_at_both_ends_of_an_undirected_dyad():
    model = pn.DyadSBM(1, pair_covariates="sender(team)")
    fit = truth_as_fit(model, *model.simulate(9, nodes=ROWS, directed=False, coefficients=[-1.0, 0.7, -0.4]))
    assert fit.pair_coefficients.to_dict() == {"sender(team=b)": 0.7, "sender(team=c)": -0.4}
    own, apart = ROWS.team.map({"a": 0, "b": 0.7, "c": -0.4}).to_numpy(), ~np.eye(9, dtype=bool)
    np.testing.assert_allclose(fit.predict()[apart], expit(own[:, None] + own - 1)[apart])


def test_a_dyads_effects_are_in_the_covariates_own_units():
    nodes, near = ROWS.assign(pay=np.resize([10, 30], 9)), np.arange(81).reshape(9, 9) % 4 == 0
    model = pn.DyadSBM(1, "p1", {"pay": "receiver(pay)", "near": long(near)})
    fit = truth_as_fit(model, *model.simulate(9, nodes=nodes, coefficients=[0, -1.0, 0, 0.8, 0.5]))
    assert fit.pair_coefficients.to_dict() == pytest.approx({"pay": 0.04, "near": 0.5})
    logits, apart = -1 + 0.04 * (nodes.pay.to_numpy() - 10) + 0.5 * near, ~np.eye(9, dtype=bool)
    np.testing.assert_allclose(fit.predict()[apart], expit(logits)[apart])
    by_block = pn.DyadSBM(2, pair_covariates="receiver(pay)", effects_by_block=True, values=(-1, 1))
    fit = truth_as_fit(by_block, *by_block.simulate(9, nodes=nodes))
    assert len(fit.pair_coefficients) == 8
    np.testing.assert_allclose(20 * fit.pair_coefficients, fit.coefficients.filter(like="pay"))


@pytest.mark.parametrize("model", [pn.LPCM(2), pn.DyadSBM(2)], ids=repr)
def test_without_covariates_there_are_no_effects(model):
    assert not hasattr(truth_as_fit(model, *model.simulate(9)), "pair_coefficients")


@pytest.mark.slow
@pytest.mark.parametrize("kind", [pn.LPCM, pn.DyadSBM])
def test_planted_effects_are_found_saved_and_used_for_new_nodes(kind, tmp_path):
    n, rng = 60, np.random.default_rng(0)
    table = pd.DataFrame({"team": np.resize(list("abc"), n + 1), "pay": np.resize([10, 30], n + 1)})
    table, frame = table.rename_axis("node"), long(rng.random((n + 1, n + 1)) < 0.3, "near")
    own = {"bayesian": True} if kind is pn.DyadSBM else {}
    model = kind(1, pair_covariates=["sender(team) + receiver(pay)", frame], **own)
    wanted = pd.Series({"sender(team=b)": 1.0, "sender(team=c)": -1.0, "receiver(pay)": 0.05, "near": 1.5})
    steps = np.array([1, 1, 1 if kind is pn.LPCM else 20, 1])
    given = {"coefficients": [*([-1.0] if kind is pn.LPCM else [-1.0, -2.0]), *wanted * steps]}
    given |= {"cluster_variances": 0.5} if kind is pn.LPCM else {}
    with quietly():
        fit = model.fit(model.simulate(n, nodes=table[:n], **given)[0], restarts=1)
    errors = fit.standard_error("coefficients").to_numpy()[-4:] / steps
    assert list(fit.pair_coefficients.index) == list(wanted.index)
    assert (abs(fit.pair_coefficients - wanted) < 4 * errors).all()
    pn.save(fit, tmp_path / "fit.nc")
    loaded, new = pn.load(tmp_path / "fit.nc"), ([(n, 0), (3, n)], table[n:])
    pd.testing.assert_series_equal(loaded.pair_coefficients, fit.pair_coefficients)
    variable = "positions" if kind is pn.LPCM else "memberships"
    pd.testing.assert_frame_equal(loaded.place(*new, variable=variable), fit.place(*new, variable=variable))
