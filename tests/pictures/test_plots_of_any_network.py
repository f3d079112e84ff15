"""Plots and the report for two modes, layers, real values and pair covariates."""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import LogNorm

import ppl_netmodels as pn
from ppl_netmodels.plots import inputs
from ppl_netmodels.reports import figures

from .test_report import Page, only
from support import quietly

ROWS, COLUMNS, LAYERS = [f"r{i}" for i in range(18)], [f"c{j}" for j in range(12)], ["$a$", "b"]


@cache
def made(links):
    """Two modes, two layers, a pair covariate and unobserved pairs at once. Returns the fit and its table."""
    rng = np.random.default_rng(0)
    table = pd.MultiIndex.from_product([ROWS, COLUMNS, LAYERS], names=["source", "target", "layer"])
    table, (row, column, layer) = table.to_frame(index=False), np.indices((18, 12, 2)).reshape(3, -1)
    x = rng.normal(size=(18, 12))
    value = (2 * (row % 2) - 1) * (1 + column % 3) * (1 + layer) + x[row, column] + rng.normal(size=len(row))
    if links != "gaussian":
        value = np.exp(value / 2) * (rng.random(len(row)) < 0.7)
    table["value"] = np.where(rng.random(len(row)) < 0.05, np.nan, value)
    sides = {
        "nodes": pd.DataFrame({"id": ROWS, "age": range(18)}),
        "columns": pd.DataFrame({"id": COLUMNS, "price": range(12)}),
    }
    with quietly():
        net = pn.Network.from_edges(table, value="value", layer="layer", two_mode=True, **sides)
        return pn.SBM((2, 3), links=links, pair_covariates={"x": x}).fit(net, restarts=2), table


def texts(labels):
    return [label.get_text() for label in labels]


@pytest.mark.parametrize("links", ["gaussian", "lognormal"])
def test_each_layers_values_are_sorted_by_both_sides_with_the_unobserved_marked(links):
    fit, table = made(links)
    for layer, ax in zip(LAYERS, pn.plots.adjacency(fit), strict=True):
        rows, columns = texts(ax.get_yticklabels()), texts(ax.get_xticklabels())
        assert fit.labels[rows].is_monotonic_increasing
        assert fit.column_labels[columns].is_monotonic_increasing
        expected = table[table.layer == layer].pivot(index="source", columns="target", values="value")
        expected, (values, marks) = expected.loc[rows, columns], ax.images
        np.testing.assert_allclose(values.get_array().filled(np.nan), expected.replace(0, np.nan))
        np.testing.assert_array_equal(marks.get_array().filled(0), expected.isna())
        assert values.norm(0) == 0.5 if links == "gaussian" else isinstance(values.norm, LogNorm)


def test_a_cell_of_many_columns_holds_the_mean_of_its_observed_values():
    values = np.tile([[1.0], [-2.0], [3.0], [5.0]], 600)
    values[0, ::5] = np.nan
    with quietly():
        fit = pn.SBM(1, links="gaussian").fit(pn.Network.from_adjacency(values, two_mode=True), restarts=1)
    ax = pn.plots.adjacency(fit)
    np.testing.assert_allclose(ax.images[0].get_array(), np.tile([[1], [-2], [3], [5]], 200))
    assert "1 × 3" in ax.get_title("right")


def test_every_block_variable_of_every_layer_has_a_panel():
    fit, _ = made("lognormal")
    axes = pn.plots.block_matrix(fit).reshape(2, 3)
    for layer, row in zip(LAYERS, axes, strict=True):
        for name, ax in zip(["block_matrix", "block_mean", "block_variance"], row, strict=True):
            np.testing.assert_array_equal(ax.images[0].get_array(), fit.mean(name).loc[layer])
    _, given = plt.subplots()
    assert pn.plots.block_matrix(fit, given, layer="b", variable="block_mean") is given
    np.testing.assert_array_equal(given.images[0].get_array(), fit.mean("block_mean").loc["b"])
    fit, _ = made("gaussian")
    written = texts(pn.plots.block_diagram(fit, layer="b").texts)
    assert {f"{value:.2f}" for value in np.ravel(fit.block_matrix.loc["b"])} <= set(written)


def test_the_two_sides_have_their_own_shapes_and_colours_and_each_layer_its_links():
    fit, table = made("lognormal")
    places = np.c_[np.zeros(18), range(18)], np.c_[np.full(12, 9), range(12)]
    ax = pn.plots.network(fit, positions=places, layer="b")
    lines, discs, squares = ax.collections
    drawn = {(f"r{a[1]:.0f}", f"c{b[1]:.0f}") for a, b in lines.get_segments()}
    links = table[(table.layer == "b") & (table.value > 0)]
    assert drawn == set(zip(links.source, links.target, strict=True))
    assert not set(map(tuple, discs.get_facecolors())) & set(map(tuple, squares.get_facecolors()))
    for pies, norm in ((discs, 2), (squares, np.inf)):
        rim = np.vstack([path.vertices[1:-1] - path.vertices[0] for path in pies.get_paths()])
        assert np.ptp(np.linalg.norm(rim, norm, axis=1)) < 1e-9


def test_the_columns_have_their_own_plots():
    fit, _ = made("gaussian")
    rows, columns = pn.plots.memberships(fit)
    assert set(texts(rows.get_xticklabels())) == set(ROWS)
    assert fit.column_labels[texts(columns.get_xticklabels())].is_monotonic_increasing
    assert len(pn.plots.by_group(fit, "price").get_xticks()) == 3
    (ax,) = pn.plots.together(fit, side="columns")
    shares = fit.column_memberships.loc[texts(ax.get_yticklabels())].to_numpy()
    expected = shares @ shares.T
    np.fill_diagonal(expected, 1)
    np.testing.assert_allclose(ax.images[0].get_array(), expected)


def test_effects_and_predicted_values_are_the_fits():
    fit, table = made("gaussian")
    lines, points = pn.plots.coefficients(fit).collections
    np.testing.assert_allclose(points.get_offsets()[:, 0], fit.pair_coefficients)
    width = np.ptp(lines.get_segments()[0][:, 0])
    assert width == pytest.approx(2 * 1.96 * fit.standard_error("pair_coefficients").iloc[0], rel=0.15)
    pairs = table[table.layer == "b"].dropna().sort_values("value")
    points = pn.plots.predicted_values(fit, layer="b").collections[0].get_offsets()
    expected = np.c_[fit.predict_mean(pairs.drop(columns="value")), pairs.value]
    np.testing.assert_allclose(points[np.argsort(points[:, 1])], expected)


def test_the_results_of_checks_are_drawn():
    fit, _ = made("gaussian")
    with quietly():
        held_out = pn.cross_validate(fit.model, fit.network, 2, restarts=1)
        chosen = pn.select(fit.model, fit.network, [(1, 1), (2, 1), (2, 3)], "elbo", restarts=1)
    own = held_out.predictions.query("layer == 'b'")
    points = pn.plots.predicted_values(held_out, layer="b").collections[0].get_offsets()
    np.testing.assert_array_equal(points, own[["mean", "value"]])
    assert [entry.title for entry in figures.FIGURES if entry.applies(held_out)] == ["Predicted values"]
    with pytest.raises(pn.NetModelsError, match="predicted_values"):
        pn.plots.roc(held_out)

    gaps = chosen.table.score - chosen.table.score.max()
    cells = pn.plots.selection(chosen).images[0].get_array().filled(np.nan)
    np.testing.assert_allclose(cells, [[gaps[1, 1], np.nan], [gaps[2, 1], gaps[2, 3]]])

    goodness = pn.goodness_of_fit(fit, 3)
    axes = pn.plots.goodness_of_fit(goodness, layer="b")
    assert {ax.get_title("left") for ax in axes} == {"b", ""}
    observed = next(ax for ax in axes if ax.get_xlabel() == "value").lines[0].get_ydata()
    np.testing.assert_array_equal(observed, goodness.table.observed["value (b)"][: len(observed)])


@pytest.mark.parametrize(
    ("call", "cure"),
    [
        (pn.plots.link_probabilities, "predicted_values"),
        (pn.plots.flows, "series"),
        (lambda fit: pn.plots.adjacency(fit, layer="c"), "Use one of those"),
        (lambda fit: pn.plots.network(fit, layer=[]), "empty"),
        (lambda fit: pn.plots.network(fit, positions=np.zeros((18, 2))), "the rows' and the columns'"),
        (lambda fit: pn.plots.simplex(fit, side="left"), "columns"),
        (lambda fit: pn.plots.block_matrix(fit, variable="block_mean"), "block_variance"),
    ],
)
def test_what_can_mean_nothing_is_refused_before_a_figure_opens(call, cure):
    with pytest.raises(pn.NetModelsError, match=cure):
        call(made("gaussian")[0])
    assert not plt.get_fignums()


def test_the_report_has_both_sides_and_leaves_out_what_means_nothing(tmp_path):
    page = Page(pn.report(made("gaussian")[0], tmp_path / "report.html"))
    assert {"Block means", "Block variances", "Pair covariates", "Predicted values"} < set(page.images)
    assert not {"Link probabilities", "Flows"} & set(page.images)
    assert {"All 18 rows.", "All 12 columns.", "price", *COLUMNS} <= set(page.text)
    assert set(LAYERS) <= set(page.images["Adjacency matrix"].itertext())


def test_the_report_shows_more_layers_than_one_figure_holds(monkeypatch):
    only(monkeypatch, "Block means")
    for module in (inputs, figures):
        monkeypatch.setattr(module, "MOST_LAYERS", 1)
    fit, _ = made("gaussian")
    assert pn.plots.adjacency(fit).get_title("left").endswith("(layer 1 of 2)")
    first, second = figures.pictures(fit)
    assert second.title == "Block means, from layer 2"
    assert first.source != second.source
