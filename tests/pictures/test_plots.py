from dataclasses import dataclass, replace

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

import ppl_netmodels as pn
from ppl_netmodels.inference.factors import Point
from ppl_netmodels.network.store import Pairs, Store
from ppl_netmodels.plots import layout
from ppl_netmodels.results.interface import Variable
from ppl_netmodels.results.record import result_of

from cases import CASES, N, standard_fit
from support import quietly


@dataclass(frozen=True, eq=False, repr=False)
class Toy(pn.extend.Model):
    """Stands for any model: rates above 1, coefficients with no group, and perhaps a series."""

    series: bool = False

    def _story(self):
        return replace(super()._story(), multilinear=True)

    @property
    def _variables(self):
        return {
            "memberships": Variable(("time",) * self.series + ("node", "group"), "simplex"),
            "block_matrix": Variable(("from_group", "to_group"), "positive"),
            "coefficients": Variable(("statistic",)),
        }

    def _link_probability(self, values, data, pairs):
        return np.where(pairs.source % self.groups == pairs.target % self.groups, 0.02, 0.001)


def toy(n=12, groups=3, times=1, directed=True, degree=3):
    """A made-up fit, with signed links and a node that has none."""
    rng, size = np.random.default_rng(0), degree * n * times
    source = rng.integers(n - 1, size=size)
    target = (source + groups * rng.integers(1, n, size) + (rng.random(size) < 0.1)) % n
    pairs = Pairs.of(source, target, rng.integers(times, size=size)).take(
        (source != target) & (target < n - 1)
    )
    store = Store.empty(n, directed, times).with_links(pairs, rng.choice([-1, 1, 1, 1], len(pairs.source)))
    labels = pd.Index(2000 + np.arange(times), name="time") if times > 1 else None
    net = pn.Network(store, pd.DataFrame(index=pd.RangeIndex(n)), labels)
    shares = rng.gamma(0.2, size=(times, n, groups)) + groups * np.eye(groups)[np.arange(n) % groups] / 2
    shares /= shares.sum(-1, keepdims=True)
    blocks = rng.random((groups, groups)) + 12 * np.eye(groups)
    values = {
        "memberships": shares if times > 1 else shares[0],
        "block_matrix": blocks if directed else blocks + blocks.T,
        "coefficients": np.array([-1.0, 2.0]),
    }
    posterior = {name: Point(value) for name, value in values.items()}
    return pn.Fit(
        Toy(groups, times > 1),
        net,
        "cavi",
        0,
        {"draws": 10},
        True,
        0.0,
        posterior,
        {"statistic": ["$a$", "_b"]},
    )


OF_A_FIT = [
    getattr(pn.plots, name)
    for name in (
        "network",
        "adjacency",
        "block_matrix",
        "block_diagram",
        "memberships",
        "simplex",
        "extent_of_membership",
        "coefficients",
        "link_probabilities",
    )
]


@pytest.fixture
def fit():
    return standard_fit(CASES[1], "cavi")


def wedges(ax):
    return next(c for c in ax.collections if c.get_label() == "_pies")


def centres(ax):
    return pd.DataFrame([path.vertices[0] for path in wedges(ax).get_paths()]).drop_duplicates().to_numpy()


def test_pies_have_the_areas_and_colours_of_the_memberships(fit):
    points = pd.DataFrame({"x": np.arange(N), "y": np.arange(N) % 5}, fit.memberships.index)
    drawn, areas = wedges(pn.plots.network(fit, positions=points[::-1])), np.zeros((N, 2))
    for path, colour in zip(drawn.get_paths(), drawn.get_facecolors(), strict=True):
        x, y = (path.vertices - path.vertices[0]).T
        group = (pn.plots.group_colours(2) == colour).all(1).argmax()
        areas[int(path.vertices[0, 0]), group] = abs(x[:-1] @ y[1:] - x[1:] @ y[:-1])
    np.testing.assert_allclose(areas / areas.sum(1, keepdims=True), fit.memberships, atol=0.005)


def test_the_layout_repeats_and_keeps_pies_apart_with_the_unlinked_beneath():
    made = toy(120)
    points = centres(pn.plots.network(made))
    np.testing.assert_array_equal(points, centres(pn.plots.network(made)))
    assert pdist(points).min() > 2 * layout.pie_radius(120)
    assert points[-1, 1] == points[:, 1].min()
    assert pdist(points[:-1:3]).mean() < 0.8 * pdist(points).mean()


@pytest.mark.parametrize("directed", [True, False])
def test_the_adjacency_matrix_is_sorted_and_keeps_signs_and_unobserved_pairs(directed):
    made = toy(directed=directed)
    made = replace(made, network=made.network.hide([(0, 5)]))
    expected = np.sign(made.network.adjacency().toarray()).astype(float)
    expected[0, 5] = np.nan
    expected[5, 0] = expected[5, 0] if directed else np.nan
    ax = pn.plots.adjacency(made)
    order = [int(label.get_text()) for label in ax.get_yticklabels()]
    assert made.labels[order].is_monotonic_increasing
    np.testing.assert_array_equal(ax.images[0].get_array().filled(np.nan), expected[np.ix_(order, order)])


def test_a_large_network_is_binned_or_sampled_and_says_so():
    made = toy(50_000)
    shares = pn.plots.adjacency(made).images[0].get_array()
    assert (shares * (200**2 - 200 * np.eye(250))).sum() == pytest.approx(made.network.n_links)
    for plot in (pn.plots.network, pn.plots.memberships, pn.plots.simplex, pn.plots.link_probabilities):
        assert "a sample of" in plot(made).get_title("right")


def test_the_plotted_values_are_the_fits(fit):
    np.testing.assert_array_equal(pn.plots.block_matrix(fit).images[0].get_array(), fit.block_matrix)
    assert f"{fit.block_matrix.iloc[0, 0]:.2f}" in [
        text.get_text() for text in pn.plots.block_diagram(fit).texts
    ]
    np.testing.assert_allclose(
        pn.plots.simplex(fit).collections[0].get_offsets()[:, 0], fit.memberships @ [-1, 1]
    )
    tops, edges, _ = pn.plots.extent_of_membership(fit).patches[-1].get_data()
    np.testing.assert_array_equal(tops, np.histogram(fit.extent_of_membership, edges)[0])
    np.testing.assert_array_equal(pn.plots.bounds(fit).lines[-1].get_ydata(), fit.elbo_trace)

    ax = pn.plots.memberships(fit)
    first = ax.collections[0].get_paths()[0]
    for place, label in enumerate(ax.get_xticklabels()):
        height = fit.memberships.loc[label.get_text(), 0]
        assert first.contains_point((place + 0.5, 0.999 * height))
        assert not first.contains_point((place + 0.5, 1.001 * height))

    linked = fit.network.adjacency().toarray() > 0
    shares, edges, _ = pn.plots.link_probabilities(fit).patches[1].get_data()
    np.testing.assert_allclose(shares, np.histogram(fit.predict()[linked], edges)[0] / linked.sum())

    lines, points = pn.plots.coefficients(fit).collections
    np.testing.assert_allclose(points.get_offsets()[:, 0], np.ravel(fit.coefficients))
    widths = np.ptp(np.array(lines.get_segments())[..., 0], axis=1)
    np.testing.assert_allclose(widths, 2 * 1.96 * np.ravel(fit.standard_error("coefficients")), rtol=1e-3)


def test_a_series_shows_its_last_time_unless_told():
    made = toy(times=3)
    for time, shown in ((None, 2002), (2000, 2000)):
        ax = pn.plots.simplex(made, time=time)
        np.testing.assert_allclose(
            ax.collections[0].get_offsets(), made.memberships.loc[shown] @ layout.corners(3)
        )
        assert f"time {shown}" in ax.get_title("right")
        cells = pn.plots.adjacency(made, time=time).images[0].get_array()
        assert np.count_nonzero(cells) == made.network.at(shown).n_links


@pytest.mark.parametrize(
    "shape", [{"groups": 1, "degree": 0}, {"n": 90, "groups": 20, "directed": False, "times": 2}]
)
def test_odd_fits_draw_on_the_given_axes_and_change_no_setting(shape):
    made, settings = toy(**shape), dict(mpl.rcParams)
    figure, axes = plt.subplots(3, 3)
    for plot, ax in zip(OF_A_FIT, axes.flat, strict=True):
        assert plot(made, ax=ax) is ax
    figure.canvas.draw()
    assert axes[2, 1].get_title("right") == "point estimates only"
    assert plt.get_fignums() == [figure.number]
    assert dict(mpl.rcParams) == settings


def test_twenty_groups_have_twenty_colours_whatever_the_number_of_groups():
    assert len(np.unique(pn.plots.group_colours(20), axis=0)) == 20
    np.testing.assert_array_equal(pn.plots.group_colours(3), pn.plots.group_colours(25)[:3])


def test_the_results_of_checks_are_drawn_as_they_are(fit):
    with quietly():
        held_out = pn.cross_validate(fit.model, fit.network, 2, restarts=4)
        chosen = pn.select(fit.model, fit.network, [2], "elbo", restarts=4)
        booted = pn.bootstrap(fit, 5)
    goodness = pn.goodness_of_fit(fit, 5)
    np.testing.assert_array_equal(pn.plots.roc(held_out).lines[-1].get_xydata(), held_out.roc.iloc[:, :2])
    assert pn.plots.link_probabilities(held_out).get_title("right") == "held-out pairs"
    assert pn.plots.selection(chosen).collections[-1].get_offsets().tolist() == [[2, chosen.table.score[2]]]

    own = booted.table[booted.table.variable == "coefficients"]
    segments = np.array(pn.plots.coefficients(booted).collections[0].get_segments())
    np.testing.assert_allclose(segments[..., 0], own[["lower", "upper"]])
    boxes = pn.plots.bootstrap(booted, variable="block_matrix").containers[0]
    np.testing.assert_allclose(
        [box.get_x() for box in boxes], booted.replicates.filter(like="block").quantile(0.25)
    )

    axes = pn.plots.goodness_of_fit(goodness)
    observed = axes[0].lines[0].get_ydata()
    assert len(axes) == 5
    assert sum(observed) == pytest.approx(1)
    np.testing.assert_array_equal(observed, goodness.table.observed["in_degree"][: len(observed)])


@pytest.mark.parametrize(
    ("call", "cure"),
    [
        (lambda made: pn.plots.network(made.network), "model.fit"),
        (lambda made: pn.plots.network(made, ax="left"), "plt.subplots"),
        (lambda made: pn.plots.network(made, positions=np.zeros((3, 2))), "each of 12 nodes"),
        (lambda made: pn.plots.network(made, positions={0: (0, 0)}), "lacks the nodes 1, 2"),
        (lambda made: pn.plots.memberships(made, time=3), "single network"),
        (lambda made: pn.plots.coefficients(made, level=95), "between 0 and 1"),
        (
            lambda made: pn.plots.block_matrix(
                replace(made, _posterior={"memberships": result_of(made).posterior["memberships"]})
            ),
            "has no block_matrix",
        ),
        (pn.plots.bounds, "plot_trace"),
        (pn.plots.roc, "pn.cross_validate"),
        (pn.plots.selection, "pn.select"),
        (pn.plots.bootstrap, "pn.bootstrap"),
        (pn.plots.goodness_of_fit, "pn.goodness_of_fit"),
    ],
)
def test_a_wrong_argument_is_refused_before_a_figure_opens(call, cure):
    with pytest.raises(pn.NetModelsError, match=cure):
        call(toy())
    assert not plt.get_fignums()
