"""The code in the README and the manual, run as it is printed."""

import ast
import gzip
import pkgutil
import re
import shlex
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

import ppl_netmodels as pn
from ppl_netmodels.cli import main
from ppl_netmodels.results.record import result_of

import getting_started
from support import monte_carlo_error, quietly

ROOT = Path(__file__).parents[2]
GUIDE = ROOT / "docs" / "adding-a-model.md"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def run(page):
    names = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    return names


def pages():
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]:
        if page not in (GUIDE, getting_started.PAGE) and (code := "".join(blocks(page, "python"))):
            yield pytest.param(page, id=page.stem, marks=[pytest.mark.arviz] * ("arviz" in code))


@pytest.fixture
def own_files(tmp_path, monkeypatch):
    """A folder with the files that the pages suppose the reader to have."""
    monkeypatch.chdir(tmp_path)
    net = pn.datasets.load("karate")
    links = net.links[["source", "target"]]
    people = pd.DataFrame(
        {"id": net.nodes.index, "age": 20 + np.arange(34) % 9, "team": list(net.nodes.club)}
    )
    links.to_csv("links.csv", index=False)
    people.to_csv("people.csv", index=False)
    Path("links.csv.gz").write_bytes(gzip.compress(Path("links.csv").read_bytes()))
    Path("calls.csv").write_text("caller,called,minutes\nann,bo,3\nbo,cy,12\n")
    Path("friends.dat").write_text("0 1 9 0\n1 0 1 0\n0 99 0 1\n0 0 1 0\n")
    with pd.ExcelWriter("study.xlsx") as book:
        links.to_excel(book, sheet_name="Edges", index=False)
        people.to_excel(book, sheet_name="Nodes", index=False)


@pytest.mark.slow
@pytest.mark.parametrize("page", list(pages()))
def test_a_page_runs_and_makes_a_network_or_a_fit(page, dataset, own_files):
    for name in re.findall(r'datasets\.load\("(\w+)"', "".join(blocks(page, "python"))):
        dataset(name)
    with quietly():
        names = run(page)
    assert any(isinstance(value, pn.Network | pn.Fit) for value in names.values())


@pytest.mark.slow
def test_getting_started_shows_what_its_code_prints(tmp_path):
    """`python tests/getting_started.py` rewrites the page's output."""
    steps = getting_started.run(tmp_path)
    assert sum(bool(step.printed) for step in steps) >= 4
    for step in steps:
        assert getting_started.alike(step.shown, step.printed), step.printed
        assert bool(step.picture) == bool(step.figure)


def test_printed_output_may_differ_only_in_times_and_last_digits():
    shown = "Group 1 has 12 members, at a bound of -1,515.23, in 0.4 s."
    assert getting_started.alike(shown, shown.replace("0.4 s", "12.9 s").replace(".23", ".24"))
    for old, new in [("12", "13"), ("1,515", "1,615"), ("members", "nodes"), (" s.", " s. More.")]:
        assert not getting_started.alike(shown, shown.replace(old, new))


@pytest.mark.parametrize("page", sorted((ROOT / "docs/models").glob("*.md")), ids=lambda page: page.stem)
def test_the_functions_in_a_table_of_symbols_exist(page):
    section = page.read_text("utf-8").split("\n## Symbols\n")[1].split("\n## ")[0]
    package, *functions = re.findall(r"`(\w+(?:\.\w+)+)`", section)
    assert functions
    for name in functions:
        assert callable(pkgutil.resolve_name(name if "ppl_netmodels" in name else f"{package}.{name}")), name


def test_the_page_of_warnings_quotes_the_source():
    trees = [ast.parse(path.read_text("utf-8")) for path in (ROOT / "ppl_netmodels").rglob("*.py")]
    texts = "\n".join(
        node.value
        for tree in trees
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    )
    cells = re.findall(r'^\| (".*?) \|', (ROOT / "docs/warnings.md").read_text("utf-8"), re.MULTILINE)
    quoted = [part.strip() for words in re.findall('"(.*?)"', " ".join(cells)) for part in words.split("…")]
    assert len(quoted) > 100
    assert [words for words in quoted if words not in texts] == []


@pytest.mark.slow
def test_the_commands_run(own_files):
    for line in blocks(ROOT / "docs" / "command.md", "sh")[0].splitlines():
        with pytest.raises(SystemExit) as ending:
            main(shlex.split(line)[1:])
        assert not ending.value.code, line


def test_the_reference_lists_every_public_name():
    listed = set(
        re.findall(r"^::: ppl_netmodels\.(\S+)", (ROOT / "docs/reference.md").read_text(), re.MULTILINE)
    )
    public = set(pn.__all__) - {"__version__", "datasets", "extend"}
    public |= {f"{part}.{name}" for part in ("datasets", "extend") for name in getattr(pn, part).__all__}
    assert public <= listed


@pytest.mark.slow
class TestAModelFromOutsideThePackage:
    @pytest.fixture(scope="class")
    @staticmethod
    def guide(tmp_path_factory):
        with chdir(tmp_path_factory.mktemp("guide")):
            return run(GUIDE)

    def test_every_method_finds_what_was_planted(self, guide):
        truth = guide["truth"]["memberships"]
        assert [guide[name].method for name in ("fit", "vb", "mcmc")] == ["svi", "cavi", "nuts"]
        for name in ("fit", "vb", "mcmc"):
            assert abs(np.corrcoef(guide[name].memberships[0], truth[:, 0])[0, 1]) > 0.9

    def test_the_program_alone_gives_the_same_posterior(self, guide):
        alone, started = guide["Assortative"](2).fit(guide["net"], "nuts", seed=1), guide["mcmc"]
        draws = [result_of(fit).posterior["between"].values for fit in (alone, started)]
        assert abs(draws[0].mean() - draws[1].mean()) < 4 * np.hypot(*map(monte_carlo_error, draws))
        assert "one guess" not in str(alone)
        assert "one guess" in str(guide["Assortative"](2).fit(guide["net"], "nuts", init="cavi"))

    def test_it_is_cross_validated_and_compared(self, guide):
        scores, table = guide["scores"].table, guide["comparison"].table
        assert (
            scores.log_likelihood_difference["no groups"]
            < -4 * scores.log_likelihood_difference_se["no groups"]
        )
        assert table.sd_ratio["cavi", "memberships"] < 0.8
        assert set(table.loc["cavi"].index) == {"memberships", "within", "between"}

    def test_the_other_checks_work(self, guide, tmp_path):
        assert pn.select(guide["model"], guide["net"], [1, 2], folds=5).best.model.groups == 2
        assert pn.bootstrap(guide["vb"], 10).table.variable.tolist() == ["within", "within", "between"]
        assert pn.goodness_of_fit(guide["vb"], 20).table.p_value.median() > 0.05
        assert "Between" in pn.report(guide["vb"], tmp_path / "report.html").read_text("utf-8")

    def test_its_bound_is_under_the_evidence(self, guide):
        matrix, rng = np.array([[0, 1, 0], [1, 0, 0], [0, 1, 0]]), np.random.default_rng(0)
        nodes, within, between = (
            rng.dirichlet([0.3, 0.3], (10**5, 3)),
            *np.split(rng.random((10**5, 1, 3)), [2], 2),
        )
        chances = between + (nodes * (within - between)) @ nodes.swapaxes(1, 2)
        logs = np.log(np.where(matrix, chances, 1 - chances))[:, ~np.eye(3, dtype=bool)].sum(1)
        with quietly():
            bound = guide["model"].fit(pn.Network.from_adjacency(matrix)).elbo
        assert bound < logsumexp(logs) - np.log(len(logs))

    def test_a_model_of_counts_reads_and_predicts_counts(self, guide):
        fit, counts = guide["counted"], guide["calls"].adjacency()
        assert counts.max() > 5
        assert np.nansum(fit.predict_mean()) == pytest.approx(counts.sum(), abs=4 * np.sqrt(counts.sum()))
        assert 0 < np.nanmin(fit.predict()) < np.nanmax(fit.predict()) <= 1

    def test_what_it_lacks_is_refused_by_name(self, guide):
        with pytest.raises(pn.NetModelsError, match=r"Assortative.*svi"):
            guide["Assortative"](2).fit(guide["net"], "cavi")
