"""Faults in covariates are named by column and node."""

import numpy as np
import pandas as pd
import pytest

import ppl_netmodels as pn

LINKS = pd.DataFrame({"source": ["ann", "bo", "cy"], "target": ["bo", "cy", "di"]})
NODES = pd.DataFrame(
    {
        "name": ["ann", "bo", "cy", "di"],
        "age": [31.0, 45.0, 28.0, 52.0],
        "born": [1990.0, 1976.0, 1993.0, 1969.0],
        "pay": [1.0, np.nan, 3.0, 0.0],
        "team": ["x", "y", None, "x"],
        "debt": [0.0, 1.0, 2.0, 3.0],
        "firm": "ours",
    }
)
NET = pn.Network.from_edges(LINKS, nodes=NODES)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (pn.MMESBM(2, "scale(pay)"), "'pay' is missing for the nodes 'bo'"),
        (pn.MMESBM(2, "age + team"), "'team' is missing for the nodes 'cy'"),
        (pn.MMESBM(2, "log(debt)"), r"'log\(debt\)' is not finite for the nodes 'ann'"),
        (pn.MMESBM(2, "scale(agee)"), "'agee'.*Did you mean 'age'"),
        (pn.MMESBM(2, "age + firm"), "'firm' is constant"),
        (pn.MMESBM(2, "age + born"), "'born' is collinear with 'age'"),
        (pn.LPCM(2, pair_covariates="match(team)"), "'team' is missing for the nodes 'cy'"),
        (pn.LPCM(2, pair_covariates="absdiff(age) + absdiff(born)"), r"'absdiff\(born\)' is collinear"),
        (pn.DyadSBM(2, pair_covariates="match(firm)"), "'firm' is constant"),
        (
            pn.LPCM(2, pair_covariates={"calls": pd.DataFrame(1, ["ann"], ["ann"])}),
            "'calls' has no row.*'bo'",
        ),
    ],
)
def test_a_fault_is_named(model, words):
    with pytest.raises(pn.NetModelsError, match=words):
        model.fit(NET)


def test_an_id_absent_from_the_node_table_is_named():
    with pytest.raises(pn.NetModelsError, match="'di'"):
        pn.Network.from_edges(LINKS, nodes=NODES.iloc[:3])


def test_formulas_may_use_numpy_quoted_names_and_categories():
    net = pn.Network.from_edges(LINKS, nodes=NODES.rename(columns={"debt": "net debt"}).fillna({"team": "y"}))
    formula = "scale(`net debt`) + np.log(age) + C(team, contr.treatment('y'))"
    assert pn.MMESBM(2, formula)._constants(net)["design"].shape == (4, 4)
