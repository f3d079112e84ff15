"""New rows, new columns, layers, real values and pair covariates, against sums of the model's own likelihood."""

from dataclasses import replace
from itertools import product

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from kinds import COLUMNS, LAYERS, ROWS, truth_as_fit, two_mode_layers
from scipy import special, stats

import ppl_netmodels as pn
from ppl_netmodels.covariates.pair_design import pair_constants
from ppl_netmodels.network.network import store_of
from ppl_netmodels.results.interface import Data
from ppl_netmodels.results.record import result_of

TERMS = "match(team) + absdiff(age)"
EFFECT = dist.Gamma(2.0, 3.0)
CORRECTED = {"degree_corrected": True, "activity_prior": EFFECT, "popularity_prior": EFFECT}
#: Even steps in the log of an effect, narrower than its posterior, on which a sum converges exponentially.
GRID = np.exp(np.linspace(-5, 2, 21))
#: The table's last node is new.
PLACES = {"rows": 8, "columns": 6, "directed": 8, "undirected": 8}


def fitted(kind, arguments, where, layers):
    """Few nodes, so that the new one's posterior is wide and a wrong weight shows."""
    two_mode = where in ("rows", "columns")
    model, rng = kind((2, 2) if two_mode else 2, **arguments), np.random.default_rng(0)
    rows = ROWS if where == "columns" else ROWS[:-1]
    columns = (COLUMNS[:-1] if where == "columns" else COLUMNS) if two_mode else None
    blocks = rng.uniform(0.2, 0.6, (2,) * (2 + bool(layers)))
    given = {"block_matrix": (blocks + blocks.swapaxes(-1, -2)) / 2 if where == "undirected" else blocks}
    if "pair_covariates" in arguments:
        given["pair_coefficients"] = [0.8, -0.04]
    if kind is pn.SBM:
        given |= {"proportions": [0.3, 0.7]} | ({"column_proportions": [0.6, 0.4]} if two_mode else {})
    if kind is pn.MMESBM:
        given |= {"coefficients": [[1, 0.2], [-0.02, 0.01]], "column_coefficients": [[-1, 1], [0.03, 0]]}
    given |= {"block_mean": given["block_matrix"]} if arguments.get("links") == "lognormal" else {}
    if arguments.get("links") in ("gaussian", "lognormal"):
        given["block_variance"] = 0.5 + given["block_matrix"]
    size = (len(rows), len(columns)) if two_mode else len(rows)
    shape = {"nodes": rows, "columns": columns, "layers": layers, "directed": where != "undirected"}
    return truth_as_fit(model, *model.simulate(size, 1, **shape, **given))


def new_links(where, layers, new):
    """One is a count, one is 0, and one is unobserved."""
    frame = pd.DataFrame({"source": new, "target": [0, 1, 3, 5, 4, 2], "value": [1, 2, 1, np.nan, 1, 0]})
    turned = {"columns": frame.index, "directed": [2, 4]}.get(where, [])
    frame.loc[turned, ["source", "target"]] = frame.loc[turned, ["target", "source"]].to_numpy()
    return frame.assign(layer=np.resize(layers, 6)) if layers else frame


def placed(fit, where, layers, copies=1):
    ids, table = 100 + np.arange(copies), COLUMNS if where == "columns" else ROWS
    links = pd.concat(new_links(where, layers, new) for new in ids)
    nodes = table.iloc[[-1] * copies].set_axis(pd.Index(ids, name="node"))
    return fit.place(links, nodes, variable="column_" * (where == "columns") + "memberships")


def expected(fit, where, layers, rows, log_priors):
    """The mean of these memberships of the new node, with its effects summed over a grid."""
    model, result, new, two_mode = fit.model, result_of(fit), PLACES[where], fit.network.columns
    links = new_links(where, layers, new)
    links = links.assign(layer=pd.Categorical(links.layer, layers)) if layers else links
    sides = {} if two_mode is None else {"two_mode": True, "columns": COLUMNS}
    net = pn.Network.from_edges(
        links, value="value", nodes=ROWS, directed=fit.network.directed, layer=layers and "layer", **sides
    )
    terms = {k: v for k, v in pair_constants(fit.model.pair_covariates, net).items() if k.startswith("term_")}
    data = Data(store_of(net), result.constants | terms)
    pairs = data.store.observed_pairs()
    own = {"rows": pairs.source == new, "columns": pairs.target == new}
    pairs = pairs.take(own.get(where, own["rows"] | own["columns"]))
    if model._links.complete_graph:
        listed = pn.Network.from_edges(
            links.dropna(), value=False, nodes=ROWS, directed=net.directed, layer=layers and "layer", **sides
        )
        pairs = store_of(listed).links
    effects = {"rows": ["activity"], "columns": ["popularity"]}.get(where, ["activity", "popularity"])
    effects = [name for name in effects if name in result.means]
    observed = []
    for row, *levels in product(rows, *[GRID] * len(effects)):
        added = {"column_" * (where == "columns") + "memberships": row} | dict(
            zip(effects, levels, strict=True)
        )
        values = result.means | {n: np.concatenate([result.means[n], [v]]) for n, v in added.items()}
        observed.append(
            model._links.log_likelihood(values, data, pairs, model._links.observed(data.store, pairs))
        )
    weights = np.sum(
        list(product(*[stats.gamma(2, scale=1 / 3).logpdf(GRID) + np.log(GRID)] * len(effects))), 1
    )
    levels = special.logsumexp(np.sum(observed, 1).reshape(len(rows), -1) + weights, 1)
    return special.softmax(levels + log_priors) @ rows


FORMS = [("rows", None), ("columns", LAYERS), ("directed", LAYERS), ("undirected", LAYERS)]


@pytest.mark.parametrize(("where", "layers"), FORMS)
@pytest.mark.parametrize("terms", [{}, {"pair_covariates": TERMS}], ids=["plain", "covariates"])
@pytest.mark.parametrize("links", ["bernoulli", "poisson", "gaussian", "lognormal"])
def test_a_block_model_is_placed_exactly(links, terms, where, layers):
    fit = fitted(pn.SBM, {"links": links} | terms, where, layers)
    prior = np.log(fit.mean("column_" * (where == "columns") + "proportions").to_numpy())
    found = placed(fit, where, layers, 2).to_numpy()
    np.testing.assert_allclose(found, [expected(fit, where, layers, np.eye(2), prior)] * 2, 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(("where", "layers"), FORMS)
@pytest.mark.parametrize(
    "arguments", [{"links": "poisson", "pair_covariates": TERMS}, {"links": "bernoulli"}]
)
def test_a_new_nodes_effects_are_integrated_out(arguments, where, layers):
    fit = fitted(pn.SBM, CORRECTED | arguments, where, layers)
    prior = np.log(fit.mean("column_" * (where == "columns") + "proportions").to_numpy())
    wanted = expected(fit, where, layers, np.eye(2), prior)
    np.testing.assert_allclose(placed(fit, where, layers).iloc[0], wanted, 0, 2e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "arguments", "where", "layers"),
    [
        (pn.MMSB, {"concentration": 1.0}, "directed", LAYERS),
        (pn.MMSB, {"concentration": 1.0, "sparsity": 0.2, "pair_covariates": TERMS}, "directed", None),
        (pn.MMSB, {"concentration": 1.0, "pair_covariates": TERMS} | CORRECTED, "columns", LAYERS),
        (pn.MMSB, {"concentration": 1.0, "links": "poisson"} | CORRECTED, "rows", None),
        (pn.MMESBM, {"covariates": "age", "column_covariates": "age"}, "rows", None),
        (pn.MMESBM, {"covariates": "age", "column_covariates": "age"}, "columns", None),
    ],
)
def test_mixed_memberships_are_their_posterior_means(kind, arguments, where, layers):
    fit, delta = fitted(kind, arguments, where, layers), np.ones(2)
    if kind is pn.MMESBM:
        name, table = ("column_coefficients", COLUMNS) if where == "columns" else ("coefficients", ROWS)
        delta = np.exp([1, table.age.iloc[-1]] @ fit.mean(name).to_numpy())
    first = stats.beta(*delta).ppf((np.arange(30) + 0.5) / 30)
    wanted = expected(fit, where, layers, np.column_stack([first, 1 - first]), 0.0)[0]
    found = placed(fit, where, layers, 12)[0]
    # Copies of the node give the Monte Carlo error, and the rest is for the grid.
    assert found.mean() == pytest.approx(wanted, abs=4 * found.sem() + 0.003)


def test_a_known_node_is_put_back_where_it_was():
    fit = two_mode_layers()
    links = fit.network.links
    rows, columns = links.assign(source=links.source + 100), links.assign(target=links.target + 100)
    assert fit.place(rows).idxmax(axis=1).tolist() == fit.labels.tolist()
    found = fit.place(columns, variable="column_memberships")
    assert found.idxmax(axis=1).tolist() == fit.column_labels.tolist()
    assert (found.index.tolist(), found.columns.name) == (list(range(100, 107)), "column_group")
    prior = fit.place(None, ["new"], variable="column_memberships")
    np.testing.assert_allclose(prior.loc["new"], fit.mean("column_proportions"))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"source": 1, "target": 50}, "variable='column_memberships'"),
        ({"target": "0"}, "No link joins a new row to a known column"),
        ({"layer": "rest"}, "Unknown layers: 'rest'"),
        ({"layer": None}, "source, target, layer"),
        ({"value": None}, "column named 'value'"),
        ({"value": -1}, "Log-normal weights are positive"),
    ],
)
def test_a_mistake_is_named(change, words):
    link = {"source": 50, "target": 0, "layer": "work", "value": 2.0} | change
    with pytest.raises(pn.NetModelsError, match=words):
        two_mode_layers().place(pd.DataFrame([{k: v for k, v in link.items() if v is not None}]))


def test_a_link_to_an_unknown_column_is_left_out():
    links = pd.DataFrame({"source": 50, "target": [0, 70], "layer": "work", "value": 2.0})
    with pytest.warns(pn.NetModelsWarning, match="Left out 1 link that"):
        found = two_mode_layers().place(links)
    pd.testing.assert_frame_equal(found, two_mode_layers().place(links[:1]))


def test_a_senders_categories_are_the_fits():
    ranked = ROWS.assign(team=pd.Categorical(ROWS.team, list("cba")))
    model = pn.SBM(2, pair_covariates="sender(team)")
    fit = truth_as_fit(model, *model.simulate(8, nodes=ranked[:-1], block_matrix=[[0.6, 0.2], [0.3, 0.4]]))
    pd.testing.assert_frame_equal(fit.place([(8, 0)], ROWS[-1:]), fit.place([(8, 0)], ranked[-1:]))
    with pytest.raises(pn.NetModelsError, match="category that the fit never saw"):
        fit.place([(8, 0)], ROWS[-1:].assign(team="z"))
    with pytest.raises(pn.NetModelsError, match="Pass their table"):
        fit.place([(8, 0)])


def test_a_long_frame_needs_only_the_pairs_that_count():
    pairs = pd.DataFrame(list(product(range(10), repeat=2)), columns=["source", "target"])
    pairs = pairs.assign(x=np.random.default_rng(0).normal(size=100))
    model = pn.SBM(2, pair_covariates=pairs)
    net, truth = model.simulate(8, block_matrix=[[0.6, 0.2], [0.3, 0.4]], pair_coefficients=[1.0])
    fit, links = truth_as_fit(model, net.hide([(0, 1)]), truth), [(8, 0), (2, 9)]
    fewer = pairs.query("(source < 8 or target < 8) and not (source == 0 and target == 1)")
    found = replace(fit, model=replace(model, pair_covariates=fewer)).place(links)
    pd.testing.assert_frame_equal(found, fit.place(links))
    with pytest.raises(pn.NetModelsError, match="must have listed their pairs"):
        fit.place([(10, 0)])
