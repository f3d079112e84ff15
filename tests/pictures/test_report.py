import base64
from dataclasses import replace
from html.parser import HTMLParser
from types import SimpleNamespace
from xml.etree import ElementTree

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import ppl_netmodels as pn
from ppl_netmodels.network.network import store_of
from ppl_netmodels.reports import chapters, figures, scripts, sections

from cases import CASES, every_model, standard_fit

ODD = ["<script>x</script>", "$5 and $6", r"$\frac{$", "東京", "Ωμέγα", "مريم", 'a & "b"', "{{ 7 * 7 }}"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.addresses, self.images = set(), [], [], {}
        self.scripts = 0
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.tags.add(tag)
        self.scripts += tag == "script"
        self.addresses += [attributes[name] for name in ("src", "href") if name in attributes]
        if tag == "img":
            svg = ElementTree.fromstring(base64.b64decode(attributes["src"].partition(",")[2]))
            self.images[attributes["alt"]] = svg
            self.addresses += [v for part in svg.iter() for k, v in part.items() if k.endswith("href")]

    def handle_data(self, data):
        if self.lasttag not in ("script", "style"):
            self.text.append(data.strip())


@pytest.fixture
def fit():
    return standard_fit(CASES[0], "cavi")


def only(monkeypatch, *titles):
    """Drawing takes most of a report's time."""
    monkeypatch.setattr(figures, "FIGURES", [entry for entry in figures.FIGURES if entry.title in titles])


@every_model
def test_every_model_has_a_self_contained_page_with_every_plot_that_applies(case, tmp_path):
    fit, mine, settings = standard_fit(case, case.methods[0]), plt.figure(), dict(mpl.rcParams)
    path = pn.report(fit, str(tmp_path / "report.html"))
    page = Page(path)
    assert set(page.images) == {e.title for e in figures.FIGURES if e.applies(fit)} | {
        "Network",
        "Goodness of fit",
    }
    assert {"Network", "Adjacency matrix"} < set(page.images)
    assert ("Coefficients" in page.images) == ("coefficients" in fit.variables)
    assert all(address.startswith(("data:", "#")) for address in page.addresses)
    assert not page.tags & {"link", "iframe"} and page.scripts == 3
    assert list(tmp_path.iterdir()) == [path]
    assert path.stat().st_size < 3e6
    assert plt.get_fignums() == [mine.number]
    assert dict(mpl.rcParams) == settings


def test_labels_stay_text_in_tables_and_figures(fit, tmp_path, monkeypatch):
    only(monkeypatch)
    ids = [*ODD, "bell\a", *fit.network.nodes.index[len(ODD) + 1 :]]
    nodes = pd.DataFrame({"<i>kind</i>": "<u>", "group": 1, "node": 2}, pd.Index(ids, name="<s>"))
    odd = replace(fit, network=pn.Network(store_of(fit.network), nodes, None))
    page = Page(pn.report({"<b>mine</b>": odd}, tmp_path / "report.html"))
    assert not page.tags & {"b", "u", "s"} and page.scripts == 3
    assert {*ODD, "<i>kind</i>", "Fit: <b>mine</b>"} <= set(page.text)
    assert set(ODD) <= set(page.images["Network"].itertext())


def test_only_fits_of_one_model_are_compared_and_checks_are_added(fit, tmp_path, monkeypatch):
    only(monkeypatch)
    other, path = standard_fit(CASES[1], "cavi"), tmp_path / "report.html"
    assert "Comparison" not in Page(pn.report([fit, other], path)).text
    stopped = replace(fit, converged=False)
    text = " ".join(Page(pn.report({"a": fit, "b": other, "c": stopped}, path)).text)
    assert "a, c compared" in text
    assert "c. Do not rely on this fit yet" in text

    comparison = pn.compare({"a": fit, "c": stopped}, level=0.5)
    monkeypatch.setattr(chapters, "compare", None)
    text = " ".join(Page(pn.report(comparison, path, checks=[pn.goodness_of_fit(fit, 3)])).text)
    assert "50% intervals" in text
    assert text.count("against 3 simulated") == text.count("against 40 simulated") == 1


def test_the_findings_quote_a_held_out_score_that_was_given(fit, tmp_path, monkeypatch):
    only(monkeypatch)
    scores = pn.compare_models({"own": fit.model, "none": pn.SBM(1)}, fit.network, folds=2, restarts=2)
    text = " ".join(Page(pn.report(fit, tmp_path / "report.html", checks=[scores])).text)
    assert f"had not seen, the model ranks a link above a non-link {scores.results['own'].auc:.1%}" in text


def test_fits_are_compared_by_their_targets_and_not_by_how_they_print(fit, tmp_path, monkeypatch):
    only(monkeypatch)
    typed = replace(fit, model=pn.MMSB(2, block_matrix_prior=dist.Beta(1, 1)), _departures=("a shortcut",))
    text = " ".join(Page(pn.report({"a": fit, "b": typed}, tmp_path / "report.html")).text)
    assert "a, b compared" in text
    assert "b does not aim at the model's exact posterior: it has a shortcut" in text


def test_the_findings_say_what_was_planted(tmp_path, monkeypatch):
    only(monkeypatch)
    labels = np.arange(40) // 25
    nodes = pd.DataFrame({"id": range(40), "team": np.array(["red", "blue"])[labels]})
    for inside, words in ((0.9, "a node's own group"), (0.05, "other groups than")):
        blocks = np.where(np.eye(2), inside, 0.95 - inside)
        net = pn.SBM(2).simulate(40, directed=False, nodes=nodes, labels=labels, block_matrix=blocks)[0]
        text = " ".join(Page(pn.report(pn.SBM(2).fit(net), tmp_path / "report.html")).text)
        share = (labels[net.links.source] == labels[net.links.target]).mean()
        assert "40 nodes fall into 2 groups: of 25 and 15 nodes" in text
        assert f"Links favour {words}" in text and f"{share:.0%} of them stay inside" in text
        assert "line up with team (1.00)" in text and "CAVI's intervals are too narrow" in text


def test_bokehs_script_is_the_same_by_its_own_interface(monkeypatch):
    direct = scripts._bokeh()
    monkeypatch.setattr(scripts, "util", SimpleNamespace(find_spec=lambda name: None))
    assert all(script.strip() in own for script, own in zip(direct, scripts._bokeh(), strict=False))


def test_bad_arguments_are_refused_before_any_work(fit, tmp_path, monkeypatch):
    monkeypatch.setattr(sections, "pictures", None)
    for fits, path, checks, cure in [
        (fit, tmp_path / "missing" / "report.html", (), "folder exists"),
        (fit, tmp_path, (), "Name a file"),
        (fit, None, (), "must name a file"),
        ([], tmp_path / "report.html", (), "at least one fit"),
        (fit.network, tmp_path / "report.html", (), "model.fit"),
        (fit, tmp_path / "report.html", [fit], "pn.cross_validate"),
    ]:
        with pytest.raises(pn.NetModelsError, match=cure):
            pn.report(fits, path, checks=checks)
    assert not list(tmp_path.iterdir())


def test_a_failure_leaves_the_old_page(fit, tmp_path, monkeypatch):
    path = tmp_path / "report.html"
    path.write_text("old")
    monkeypatch.setattr(sections, "pictures", lambda result: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        pn.report(fit, path)
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]
