"""The report in Chromium, from a file: clicks, searches, hostile ids, paper and no script."""

import os
import shutil
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

import ppl_netmodels as pn
from ppl_netmodels.network.network import store_of
from ppl_netmodels.reports import figures
from ppl_netmodels.results.record import whole_of

from cases import CASES, standard_fit
from support import planted

pytestmark = pytest.mark.slow

HOSTILE = [
    "</script><script>window.broken = 1</script>",
    '<img src=x onerror="window.broken = 1">',
    "<!--",
    "@name{safe} $x",
    "$$x^2$$",
    "{{ 7 * 7 }}",
    "__proto__",
    "Zoë 東京",
]
QUIET = ["--disable-gpu", "--disable-background-networking", "--disable-component-update", "--disable-sync"]
DATA = "name => Bokeh.documents.map(d => d.get_model_by_name(name)).find(Boolean).data"
SPOT = """([plot, node]) => {
    const view = [...Bokeh.index].find(view => view.model.name === plot);
    const {x, y} = view.model.document.get_model_by_name(`${plot} nodes`).data, box = view.el.getBoundingClientRect();
    return [box.x + view.frame.x_scale.compute(x[node]), box.y + view.frame.y_scale.compute(y[node])];
}"""


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        (pytest.fail if os.environ.get("PPL_NETMODELS_REQUIRE_DATA") else pytest.skip)(
            "Chromium is not on the PATH"
        )
    with sync_playwright() as driver:
        yield (launched := driver.chromium.launch(executable_path=path, args=QUIET))
        launched.close()


@pytest.fixture
def opened(browser, tmp_path):
    """Writes a report and opens it. On leaving, it has logged no error and asked for no other file."""

    @contextmanager
    def open_(fits, script=True):
        path, faults = pn.report(fits, tmp_path / "report.html"), []
        with browser.new_context(java_script_enabled=script, offline=True) as context:
            page = context.new_page()
            page.on("console", lambda said: said.type in ("error", "warning") and faults.append(said.text))
            page.on("pageerror", faults.append)
            page.on(
                "request",
                lambda asked: asked.url.startswith(("data:", path.as_uri())) or faults.append(asked),
            )
            page.goto(path.as_uri())
            if script:
                page.wait_for_selector("article.drawn")
            yield page
        assert not faults

    return open_


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr(figures, "FIGURES", [])


@pytest.fixture(scope="module")
def karate():
    return pn.SBM(2, degree_corrected=True).fit(pn.datasets.load("karate"))


def column(page, place, side=0):
    return page.locator(".roster").nth(side).locator(f"tbody td:nth-child({place + 1})").all_text_contents()


def point_at(page, node, plot="map"):
    page.locator(f".{plot}").scroll_into_view_if_needed()
    page.mouse.move(*(spot := page.evaluate(SPOT, [plot, node])), steps=3)
    return spot


def test_a_reader_searches_sorts_zooms_and_picks_out_a_group(opened, karate, no_figures):
    members, status = karate.members(), ".status"
    with opened(karate) as page:
        assert len(column(page, 0)) == 34
        page.locator(".roster").get_by_role("button", name="links").click()
        page.locator(".roster").get_by_role("button", name="links").click()
        assert column(page, 4) == [str(n) for n in sorted(members.nodes.links, reverse=True)]

        page.locator("input[type=search]").last.fill(
            faction := str(karate.network.nodes.club.iloc[0]).upper()
        )
        assert len(column(page, 0)) == (karate.network.nodes.club.str.upper() == faction).sum()
        expect(page.locator("input[type=search]").first).to_have_value(faction)
        page.get_by_role("button", name="Show all").first.click()

        page.mouse.click(*point_at(page, 33))
        group = karate.labels.iloc[33]
        expect(page.locator(status)).to_have_text(f"{members.groups.nodes[group]} nodes in group {group}.")
        assert set(column(page, 0)) == set(map(str, karate.labels.index[karate.labels == group]))
        assert len(page.evaluate(DATA, "map numbers")["text"]) == members.groups.nodes[group]
        page.locator(".legend button").nth(1 - group).click()
        assert set(column(page, 1)) == {str(1 - group)}

        before = np.subtract(point_at(page, 0), point_at(page, 33))
        page.locator('.map [title^="Zoom In"]').click()
        page.wait_for_timeout(300)
        assert np.hypot(*np.subtract(point_at(page, 0), point_at(page, 33))) > 1.05 * np.hypot(*before)


def test_hostile_text_stays_text(opened, karate, no_figures):
    ids = [*HOSTILE, *map(str, range(len(HOSTILE), 34))]
    nodes = pd.DataFrame({HOSTILE[1]: np.array(HOSTILE[:2])[karate.labels]}, pd.Index(ids, name=HOSTILE[0]))
    odd = replace(karate, network=pn.Network(store_of(karate.network), nodes, None))
    with opened({HOSTILE[0]: odd, HOSTILE[1]: replace(odd)}) as page:
        assert set(HOSTILE) <= set(column(page, 0))
        for node, name in enumerate(HOSTILE):
            point_at(page, node)
            expect(page.locator(".bk-tooltip-row-value").first).to_have_text(name)
        page.locator("input[type=search]").first.fill("zoe")
        assert column(page, 0) == ["Zoë 東京"]
        page.locator("input[type=search]").first.fill(HOSTILE[1])
        assert HOSTILE[1] in page.locator(".status").text_content()
        assert page.evaluate("window.broken") is None
        assert page.locator("script").count() == 3


@pytest.mark.parametrize("script", [True, False])
def test_the_switch_shows_one_fit_with_its_groups_numbered_like_the_reference(
    opened, karate, no_figures, script
):
    turned = {
        name: own.map(np.flip) if name == "block_matrix" else own
        for name, own in whole_of(karate).posterior.items()
    }
    turned["memberships"] = turned["memberships"].map(lambda shares: 0.1 + 0.8 * shares[:, ::-1])
    with opened({"first": karate, "second": replace(karate, _posterior=turned)}, script) as page:
        expect(page.get_by_role("heading", name="Findings")).to_have_count(1)
        expect(page.get_by_role("heading", name="Fit: second", exact=True)).to_be_hidden()
        table = page.locator(".roster tbody" if script else ".still tbody:visible")
        assert "0.90" not in table.inner_text()
        page.get_by_label("second").check()
        expect(page.get_by_role("heading", name="Fit: second", exact=True)).to_be_visible()
        expect(page.get_by_role("heading", name="Fit: first", exact=True)).to_be_hidden()
        rows = [line.split("\t") for line in table.inner_text().strip().splitlines()]
        assert {row[0]: int(row[1]) for row in rows} == karate.labels.rename(str).to_dict()
        assert "0.90" in table.inner_text()
        expect(page.get_by_alt_text("Network", exact=True)).to_be_visible(visible=not script)


def test_paper_has_the_still_network_and_whole_tables(opened, karate, no_figures):
    with opened(karate) as page:
        page.emulate_media(media="print")
        page.set_viewport_size({"width": 700, "height": 900})
        expect(page.get_by_alt_text("Network", exact=True)).to_be_visible()
        expect(page.locator(".explorer")).to_be_hidden()
        expect(page.locator(".still tbody tr:visible")).to_have_count(34)
        cut = "all => all.filter(e => e.scrollHeight > e.clientHeight + 1 || e.scrollWidth > 700).length"
        assert page.locator(".tables").evaluate_all(cut) == 0


def test_a_series_has_a_slider(opened, no_figures):
    fit = standard_fit(next(case for case in CASES if case.name == "dynamic"), "cavi")
    with opened(fit) as page:
        for place, time in enumerate(fit.network.times):
            page.get_by_role("slider").fill(str(place))
            expect(page.locator("output")).to_have_text(str(time))
            assert len(page.evaluate(DATA, "map links")["x0"]) == fit.network.at(time).n_links
            assert page.evaluate(DATA, "map nodes")["group"] == fit.members(time=time).nodes.group.tolist()


def test_a_column_group_is_picked_out_among_the_columns(opened, no_figures):
    fit = pn.SBM((2, 3)).fit(pn.datasets.load("southern_women"))
    with opened(fit) as page:
        page.locator(".legend").get_by_role("button", name="column 1").click()
        assert set(column(page, 0, 1)) == set(map(str, fit.column_labels.index[fit.column_labels == 1]))
        assert len(column(page, 0, 0)) == 18


def test_twenty_thousand_nodes_show_their_groups_and_a_sample_in_under_5_megabytes(opened, tmp_path):
    rng, (net, _) = np.random.default_rng(0), planted(20_000)
    ids = pd.Index([rng.bytes(10).hex() for _ in range(20_000)], name="id")
    nodes = pd.DataFrame(
        {"age": rng.integers(18, 90, 20_000), "town": rng.integers(200, size=20_000).astype(str)}, ids
    )
    fit = pn.SBM(5).fit(pn.Network(store_of(net), nodes, None))
    with opened(fit) as page:
        assert (tmp_path / "report.html").stat().st_size < 5e6
        assert "a sample of 2,000 of 20,000 nodes" in page.locator(".status").text_content()
        page.mouse.click(*point_at(page, 2, "overview"))
        expect(page.locator(".count")).to_have_text(f"{(fit.labels == 2).sum():,} of 20,000 nodes.")
        page.get_by_role("button", name="Show all").first.click()
        page.locator("input[type=search]").first.fill(ids[-1])
        assert column(page, 0) == [ids[-1]]
