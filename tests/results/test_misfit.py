"""A fit's check of itself, against sums over all pairs, and what is said of a gross misfit."""

from dataclasses import replace

import numpy as np
import pytest
from kinds import truth_as_fit

import ppl_netmodels as pn
from ppl_netmodels.network.network import store_of
from ppl_netmodels.reports import figures
from ppl_netmodels.results import misfit
from ppl_netmodels.results.record import result_of

from support import quietly

BLOCKS = np.array([[0.4, 0.05], [0.1, 0.3]])
MUTUAL = (BLOCKS + BLOCKS.T) / 2
SIDES = np.eye(2)[np.arange(60) % 2]
LEAD = "The model does not fit this network"
KINDS = {
    "directed": (pn.SBM(2), 60, {"block_matrix": BLOCKS}),
    "undirected": (pn.MMSB(2), 60, {"block_matrix": MUTUAL, "directed": False, "memberships": SIDES}),
    "two modes": (pn.SBM((2, 2)), (60, 25), {"block_matrix": BLOCKS}),
    "layers": (pn.SBM(2), 60, {"block_matrix": [BLOCKS, BLOCKS / 4], "layers": 2}),
    "series": (pn.DynamicMMSB(2), 30, {"block_matrix": BLOCKS, "times": 3}),
    "positions": (pn.LPCM(2), 60, {"coefficients": [1.0]}),
}


def planted(name):
    model, size, given = KINDS[name]
    return model, *model.simulate(size, **given)


def returned_too_often():
    """A network that is mostly symmetric, and the truth that it had before it was made so."""
    model, net, truth = planted("directed")
    links = net.adjacency().toarray()
    mutual = np.where(np.arange(60)[:, None] < 5, links, np.triu(links) + np.triu(links).T)
    return model, pn.Network.from_adjacency(mutual), truth | {"block_matrix": MUTUAL}


@pytest.mark.parametrize("name", KINDS)
def test_the_expected_links_are_the_sum_over_the_observed_pairs(name):
    model, net, truth = planted(name)
    fit = truth_as_fit(model, net := net.hide_nodes(range(12)), truth)
    store, (links, returned) = store_of(net), misfit.check(fit)
    chances = fit.model._link_probability(truth, result_of(fit).data, store.observed_pairs())
    assert links.actual == net.n_links
    assert links.expected == pytest.approx(chances.sum(), rel=0.05)
    assert (returned is None) == (name in ("undirected", "two modes"))
    if returned:
        back = store.links.turned()
        assert returned.actual == pytest.approx(store.is_link(back).mean(), abs=0.015)
        expected = fit.model._link_probability(truth, result_of(fit).data, back).mean()
        assert returned.expected == pytest.approx(expected, abs=0.015)
    assert not misfit.remarks(fit)


def test_a_large_network_with_hubs_and_many_groups_is_checked_on_a_small_sample(monkeypatch):
    rng, n, groups = np.random.default_rng(0), 20_000, 50
    activity, blocks = rng.pareto(2.0, n) + 0.1, np.eye(groups) / 100 + 1e-5
    model = pn.SBM(groups, links="poisson", degree_corrected=True)
    given = {"block_matrix": blocks, "activity": activity, "proportions": 1 / groups}
    net, truth = model.simulate(n, directed=False, **given)
    sizes, probability = [], pn.SBM._link_probability

    def counting(self, values, data, pairs):
        sizes.append(np.broadcast(*pairs).size)
        return probability(self, values, data, pairs)

    monkeypatch.setattr(pn.SBM, "_link_probability", counting)
    fit = truth_as_fit(model, net, truth)
    assert misfit.check(fit).links.expected == pytest.approx(net.n_links, rel=0.05)
    assert not misfit.remarks(fit) and sum(sizes) < net.n_links


def test_a_gap_is_gross_only_beyond_both_chance_and_the_margin():
    def is_gross(size, factor):
        net, truth = pn.SBM(1).simulate(size, directed=False, block_matrix=0.2)
        chance = factor * net.n_links / store_of(net).n_pairs
        return bool(
            misfit.remarks(truth_as_fit(pn.SBM(1), net, truth | {"block_matrix": np.array([[chance]])}))
        )

    assert [is_gross(400, factor) for factor in (0.75, 0.9, 1.1, 1.25)] == [True, False, False, True]
    assert not is_gross(15, 1.4)


def test_a_poisson_of_uneven_counts_heads_the_summary_also_when_loaded(tmp_path):
    rng = np.random.default_rng(0)
    counts = np.triu((rng.random((40, 40)) < 0.15) * rng.geometric(0.2, (40, 40)), 1)
    fit = pn.SBM(1, links="poisson").fit(net := pn.Network.from_adjacency(counts + counts.T))
    first = fit.summary().parts[0]
    assert first.startswith(LEAD) and f"there are {net.n_links}." in first and "links='counts'" in first
    pn.save(fit, tmp_path / "fit.nc")
    assert pn.load(tmp_path / "fit.nc").summary().parts[0] == first


def test_the_cure_for_returned_links_works():
    model, net, _ = returned_too_often()
    first = model.fit(net, restarts=2).summary().parts[0]
    assert first.startswith(LEAD) and "to be returned" in first and "pass reciprocity=True" in first
    cured = pn.SBM(2, reciprocity=True).fit(net, restarts=2)
    returned = misfit.check(cured).returned
    assert returned.expected == pytest.approx(returned.actual, abs=0.05)
    assert LEAD not in cured.summary()


def test_a_link_whose_reverse_is_unobserved_does_not_count_as_one_way():
    model, net, truth = returned_too_often()
    hidden = [(high, low) for high in range(60) for low in range(high) if low % 3]
    shares = [
        misfit.check(truth_as_fit(model, own, truth)).returned.actual for own in (net, net.hide(hidden))
    ]
    assert shares[1] == pytest.approx(shares[0], abs=0.05)


def test_nothing_calls_a_misfit_trustworthy_though_its_chains_agree(tmp_path, monkeypatch):
    monkeypatch.setattr(figures, "FIGURES", [])
    model, net, _ = returned_too_often()
    with quietly():
        fits = {"cavi": model.fit(net, restarts=2), "gibbs": model.fit(net, "gibbs", restarts=2)}
    comparison = pn.compare(fits, evidence=False)
    assert (
        comparison.verdict == "trusted" and "its chains agree from different starts" in comparison.summary()
    )
    pages = [
        pn.report(own, tmp_path / "report.html").read_text("utf-8") for own in (fits["gibbs"], comparison)
    ]
    for result in (fits["gibbs"], comparison):
        assert result.summary().parts[0].startswith(LEAD)
    for text in (*pages, " ".join(str(comparison).split())):
        assert LEAD in text and "can be trusted" not in text and "right width" not in text


def test_a_run_that_the_bounds_guard_ended_is_not_told_to_run_longer():
    model, net, _ = planted("directed")
    with quietly():
        short = model.fit(net, restarts=1, max_iter=1)
    assert "Raise max_iter" in short.summary()
    ended = replace(short, options=short.options | {"max_iter": 500})
    assert "max_iter" not in ended.summary() and "a bound that is impossible" in ended.summary()
