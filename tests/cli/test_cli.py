import errno
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ppl_netmodels as pn
from ppl_netmodels.cli import main
from ppl_netmodels.inference import annealing
from ppl_netmodels.models import default
from ppl_netmodels.reports import figures

from cases import CASES, SIDES, two_sides
from support import quietly

COMMAND = [sys.executable, "-m", "ppl_netmodels"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    net = CASES[0].network(two_sides())
    rename = {net.nodes.index[0]: "=1+1"}
    net.links.replace(rename).to_csv("links.csv", index=False)
    net.nodes.rename(rename).to_csv("nodes.csv")

    def command(words):
        with pytest.raises(SystemExit) as stop:
            main(words.split())
        return stop.value.code, *capsys.readouterr()

    return command


@pytest.fixture
def quick(run, monkeypatch):
    """The command with an empty report, since drawing one takes far longer than a small fit."""
    monkeypatch.setattr(pn, "report", lambda result, path, checks=(): Path(path).write_text("<html>"))
    return run


def test_fit_writes_memberships_by_id(run):
    status, out, _ = run(
        "fit links.csv --nodes nodes.csv --model mmesbm --groups 2 --covariates salary --likely-links 5 --out o"
    )
    assert status == 0
    assert "24 nodes" in out
    assert "<html" in Path("o/report.html").read_text(encoding="utf-8")
    table = pd.read_csv("o/memberships.csv", index_col=0)
    assert list(table.index[:2]) == ["'=1+1", "n10"]
    assert ((table["0"] > 0.5) == SIDES).all()
    assert ((table["group"] == 0) == SIDES).all()
    assert Path("o/network.graphml").exists()
    likely = pd.read_csv("o/likely_links.csv")
    assert list(likely.columns) == ["source", "target", "probability"]
    assert likely.probability.tolist() == pytest.approx(
        pn.load("o/fit.nc").likely_links(5).probability.tolist()
    )


def test_saved_fits_of_one_name_are_told_apart_by_their_folders(quick):
    assert quick("fit links.csv --model mmsb --groups 2 --out o")[0] == 0
    shutil.copy("o/fit.nc", "fit.nc")
    assert quick("compare o/fit.nc fit.nc --out c")[0] == 0
    assert set(pd.read_csv("c/comparison.csv").fit) == {"o/fit.nc", "fit.nc"}


@pytest.mark.slow
def test_a_file_is_all_that_fit_needs(run):
    assert run("fit links.csv --out o")[0] == 0
    assert pd.read_csv("o/group_scores.csv").query("chosen").groups.tolist() == [2]
    assert "Number of groups" in Path("o/report.html").read_text(encoding="utf-8")


@pytest.mark.xdist_group("mmsb")
def test_compare_writes_a_table_and_a_figure(quick, tmp_path):
    status, out, _ = quick(
        "compare links.csv --model mmsb --groups 2 --methods cavi,nuts --chains 2 --warmup 100 --draws 100 --out o"
    )
    assert status == 0
    assert "too narrow" in out
    assert set(pd.read_csv("o/comparison.csv").fit) == {"cavi", "nuts"}
    assert (tmp_path / "o/comparison.png").read_bytes().startswith(b"\x89PNG")
    assert quick("compare o/cavi.nc o/nuts.nc --out again")[0] == 0
    pd.testing.assert_frame_equal(pd.read_csv("again/comparison.csv"), pd.read_csv("o/comparison.csv"))


@pytest.mark.slow
def test_compare_gives_the_gap_to_the_evidence_on_request(quick, monkeypatch):
    monkeypatch.setattr(annealing, "_BUDGET", 2e9)
    with quietly():
        assert quick("compare links.csv --model sbm --groups 2 --methods cavi,svi --out o")[0] == 0
        plain, asked = (quick(f"compare o/cavi.nc o/svi.nc {flag}")[1] for flag in ("", "--evidence"))
    assert "--evidence" in plain
    assert "log_evidence" in asked


@pytest.mark.slow
def test_compare_shows_svis_gaussian_beside_its_mcmc_steps(run, monkeypatch):
    monkeypatch.setattr(figures, "FIGURES", [])
    with quietly():
        assert (
            run("compare links.csv --model mmsb --groups 2 --methods svi,cavi --restarts 4 --out o")[0] == 0
        )
    methods = pd.read_csv("o/comparison.csv").groupby("fit").method.first().to_dict()
    assert methods == {"svi": "SVI + MCMC steps", "gaussian": "SVI alone", "cavi": "CAVI"}
    assert pn.load("o/gaussian.nc").elbo == pn.load("o/svi.nc").elbo
    assert "The reference, svi, which ends in MCMC steps" in Path("o/summary.txt").read_text("utf-8")
    assert "This SVI ends in MCMC steps" in Path("o/report.html").read_text("utf-8")


def test_folds_imply_cross_validation_or_say_that_they_have_no_effect(quick):
    words = "select links.csv --model sbm --groups 1-2 --restarts 1 --folds 2 --out o"
    assert quick(words)[0] == 0
    assert "auc" in pd.read_csv("o/selection.csv")
    status, _, said = quick(f"{words} --criterion icl")
    assert status == 0 and "--folds is for --criterion cv" in said
    assert "auc" not in pd.read_csv("o/selection.csv")


def test_select_finds_the_two_sides(run, tmp_path, monkeypatch):
    monkeypatch.setattr(figures, "FIGURES", [])
    assert run("select links.csv --groups 1-2 --criterion cv --folds 3 --out o")[0] == 0
    assert list(pd.read_csv("o/selection.csv").chosen) == [False, True]
    assert {"fit.nc", "selection.png", "memberships.csv", "report.html"} <= {
        p.name for p in (tmp_path / "o").iterdir()
    }


def test_what_simulate_writes_can_be_fitted(quick):
    given = "--given block_matrix=[[.9,0],[0,.9]] --concentration 0.01"
    assert quick(f"simulate --groups 2 --n-nodes 24 {given} --out s")[0] == 0
    assert quick("fit s/links.csv --nodes s/nodes.csv --groups 2 --out o")[0] == 0
    truth, found = (pd.read_csv(path)["0"] for path in ("s/true_memberships.csv", "o/memberships.csv"))
    assert abs(truth.corr(found)) > 0.95
    assert quick("simulate --groups 2 --model mmesbm --covariates salary --nodes nodes.csv --out s")[0] == 0
    assert list(pd.read_csv("s/true_coefficients.csv").covariate) == ["Intercept", "salary"]


def test_tables_for_excel_start_with_its_mark(run):
    for flags in ("--out plain", "--out marked --excel"):
        assert run(f"simulate --groups 2 --n-nodes 24 {flags}")[0] == 0
    for name in ("links.csv", "nodes.csv", "true_memberships.csv"):
        assert Path("marked", name).read_bytes() == b"\xef\xbb\xbf" + Path("plain", name).read_bytes()


def test_two_modes_layers_and_a_file_of_pairs_go_from_simulate_to_fit(run, monkeypatch):
    monkeypatch.setattr(figures, "FIGURES", [])
    films = ["007", *map(str, range(1, 12))]
    pd.DataFrame({"film": films}).to_csv("films.csv", index=False)
    pairs = pd.MultiIndex.from_product([range(20), films], names=["who", "what"]).to_frame(index=False)
    pairs.assign(far=np.sin(pairs.index)).to_csv("pairs.csv")
    model = "--model sbm --links gaussian --pair-covariates pairs.csv --out"
    given = "--given pair_coefficients=2 --given block_variance=0.01 --given proportions=0.5"
    assert (
        run(f"simulate --groups 2x3 --n-nodes 20 --columns films.csv --layers a,b {given} {model} s")[0] == 0
    )
    status, out, _ = run(f"fit s/links.csv --columns s/columns.csv --layer layer --groups 2,3 {model} o")
    assert (status, "20 rows by 12 columns, 480 links, two-mode, 2 layers" in out) == (0, True)
    # The effect's standard error is 0.1 / √240.
    assert pd.read_csv("o/pair_coefficients.csv", index_col=0).loc["far"].item() == pytest.approx(2, abs=0.03)
    columns = pd.read_csv("o/column_memberships.csv", dtype=str)
    assert columns.film.tolist() == films
    assert columns.group.tolist() == columns[["0", "1", "2"]].astype(float).idxmax(axis=1).tolist()
    for name in ("o/block_variance.csv", "s/true_block_variance.csv"):
        assert pd.read_csv(name).layer.tolist() == list("aabb")
    assert Path("o/network.graphml").exists()


@pytest.mark.slow
def test_two_modes_are_selected_and_compared(run, monkeypatch):
    monkeypatch.setattr(figures, "FIGURES", [])
    both = "links.csv --two-mode --model sbm"
    assert run(f"select {both} --groups 1-2x2,2x1 --out s")[0] == 0
    assert pd.read_csv("s/selection.csv").query("chosen").iloc[0, :2].tolist() == [2, 2]
    assert run(f"compare {both} --methods cavi,gibbs --chains 2 --warmup 50 --draws 50 --out c")[0] == 0
    assert "column_memberships" in set(pd.read_csv("c/comparison.csv").variable)


@pytest.mark.slow
def test_the_default_model_finds_the_football_conferences(quick, dataset):
    net = dataset("football")
    net.links[["source", "target"]].to_csv("games.csv", index=False)
    assert quick("fit games.csv --undirected")[0] == 0
    assert 10 <= pd.read_csv("netmodels-output/memberships.csv").group.nunique() <= 13


CORRECTED = "SBM(groups=2, degree_corrected='auto')"


@pytest.mark.parametrize(
    ("flags", "model"),
    [
        ("", "SBM(groups=2, degree_corrected='auto', reciprocity='auto')"),
        ("--path auto --updates default", "SBM(groups=2, degree_corrected='auto', reciprocity='auto')"),
        ("--method nuts", CORRECTED),
        (
            "--covariates salary --set reciprocity=true",
            "SBM(groups=2, degree_corrected='auto', reciprocity=True, covariates='salary')",
        ),
        (
            "--links bernoulli",
            "SBM(groups=2, degree_corrected='auto', links='bernoulli', reciprocity='auto')",
        ),
        (
            "--links lognormal",
            "SBM(groups=2, degree_corrected='auto', links='lognormal', reciprocity='auto')",
        ),
        ("--set degree_corrected=false --set reciprocity=false", "SBM(groups=2)"),
        ("--model sbm", "SBM(groups=2)"),
        ("--concentration 0.5", "MMSB(groups=2, concentration=0.5)"),
        ("--set sparsity=0.5", "MMSB(groups=2, sparsity=0.5)"),
        ("--path sparse", "MMSB(groups=2)"),
        ("--updates paper", "MMSB(groups=2)"),
        ("--method svi --refine 2", "MMSB(groups=2)"),
        ("--covariates salary", "MMESBM(groups=2, covariates='salary')"),
    ],
)
def test_the_default_model_yields_to_a_flag_that_needs_another(run, monkeypatch, flags, model):
    def name_it(model, *arguments, **options):
        raise pn.NetModelsError(repr(model))

    monkeypatch.setattr(pn.extend.Model, "fit", name_it)
    monkeypatch.setattr(default, "surely", name_it)
    assert run(f"fit links.csv --nodes nodes.csv --groups 2 {flags}")[2] == f"Error: {model}\n"


@pytest.mark.parametrize(
    ("column", "values", "flags"),
    [
        ("value", [0.5, 2.5], ""),
        ("value", [1, 1], "--two-mode"),
        ("layer", ["work", "play"], "--layer layer"),
    ],
)
def test_the_default_model_takes_weights_two_modes_and_layers(quick, column, values, flags):
    links = pd.read_csv("links.csv")
    links.assign(**{column: np.resize(values, len(links))}).to_csv("links.csv", index=False)
    assert quick(f"fit links.csv {flags} --out o")[0] == 0
    assert pn.load("o/fit.nc").model.links == ("lognormal" if 0.5 in values else "bernoulli")
    assert pd.read_csv("o/memberships.csv").group.nunique() == 2


@pytest.mark.parametrize(
    ("column", "values", "model"), [("value", [1, -1], "links='signs'"), ("time", [1, 2], "lag()")]
)
def test_signs_and_series_need_no_flag_and_another_model_names_one(run, column, values, model):
    links = pd.read_csv("links.csv")
    links.assign(**{column: np.resize(values, len(links))}).to_csv("links.csv", index=False)
    assert run("fit links.csv --groups 2 --restarts 1")[0] == 0
    assert model in repr(pn.load("netmodels-output/fit.nc").model)
    assert os.path.exists("netmodels-output/changes.csv") == (column == "time")
    status, _, err = run("fit links.csv --model mmsb")
    assert (status, "use --model dy" in err) == (2, True)


def contents(folder):
    return {str(path): path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


def visible(folder):
    return {name for name in os.listdir(folder) if not name.startswith(".")}


@pytest.fixture
def refused(quick, monkeypatch):
    """Checks that a run stops before it fits anything, names the file, and changes nothing."""

    def check(words, name):
        before = contents(".")
        with monkeypatch.context() as patch:
            for owner, work in (
                (pn.extend.Model, "fit"),
                (default, "surely"),
                (pn, "select"),
                (pn, "compare"),
            ):
                patch.setattr(owner, work, lambda *_, **__: pytest.fail("The work began."))
            status, _, err = quick(words)
        assert (status, name in err, "--out" in err) == (2, True, True)
        assert contents(".") == before

    return check


@pytest.mark.parametrize(
    "words",
    [
        "fit links.csv --likely-links 3",
        "fit links.csv --two-mode --links lognormal --groups 2",
        "select links.csv --groups 1-2",
        "simulate --groups 2",
        pytest.param(
            "compare links.csv --groups 2 --methods cavi,gibbs --warmup 20 --draws 20", marks=pytest.mark.slow
        ),
    ],
)
def test_a_users_file_with_the_name_of_any_output_is_kept(quick, refused, words):
    assert quick(f"{words} --out first")[0] == 0
    Path("o").mkdir()
    for name in visible("first"):
        Path("o", name).write_text("mine")
        refused(f"{words} --out o", name)
        Path("o", name).unlink()


@pytest.mark.parametrize(
    "words",
    [
        "fit o/links.csv",
        "fit o/../o/links.csv",
        "select alias/links.csv",
        "fit links.csv --nodes shortcut.csv",
        "fit o/links.csv --two-mode --read columns=o/nodes.csv",
        "simulate --groups 2 --nodes o/nodes.csv",
    ],
)
@pytest.mark.skipif(os.name == "nt", reason="symbolic links")
def test_an_earlier_result_that_the_run_reads_is_kept(quick, refused, words):
    assert quick("simulate --groups 2 --n-nodes 24 --out o")[0] == 0
    shutil.copy("o/links.csv", "links.csv")
    Path("alias").symlink_to("o")
    Path("shortcut.csv").symlink_to("o/nodes.csv")
    refused(f"{words} --out o", "nodes.csv" if "nodes" in words else "links.csv")


def test_a_graph_or_a_saved_fit_that_the_run_reads_is_kept(quick, refused):
    assert quick("fit links.csv --out o")[0] == 0
    shutil.copy("o/fit.nc", "other.nc")
    shutil.copy("o/network.graphml", "network.graphml")
    refused("compare o/fit.nc other.nc --out o", "fit.nc")
    refused("fit o/network.graphml --out o", "network.graphml")
    refused("fit network.graphml --out .", "network.graphml")


@pytest.mark.parametrize("name", ["memberships.csv", "likely_links.csv"])
def test_a_result_that_the_user_has_edited_is_kept(quick, refused, name):
    assert quick("fit links.csv --likely-links 3 --out o")[0] == 0
    with Path("o", name).open("a") as file:
        file.write("a note\n")
    refused("fit links.csv --out o", name)


def test_a_second_run_leaves_itself_alone_beside_the_users_files(quick):
    second = "fit links.csv --model sbm --groups 2 --out"
    assert quick("fit links.csv --likely-links 3 --out .")[0] == 0
    Path("summary.txt").unlink()
    assert quick(f"{second} .")[0] == quick(f"{second} fresh")[0] == 0
    assert visible(".") == visible("fresh") | {"links.csv", "nodes.csv", "fresh"}
    assert not pn.load("fit.nc").model.degree_corrected


@pytest.mark.parametrize("stage", ["report", "move"])
def test_a_run_that_fails_keeps_the_earlier_run_and_its_own_fit(quick, monkeypatch, stage):
    assert quick("fit links.csv --out o")[0] == 0
    before, rename = contents("o"), Path.rename

    def fail(*_):
        raise OSError(errno.EIO, "Input/output error")

    def fail_at_the_last_file(source, target):
        is_new = source.name == "report.html" and source.parent != Path("o")
        return fail() if is_new else rename(source, target)

    monkeypatch.setattr(
        *((pn, "report", fail) if stage == "report" else (Path, "rename", fail_at_the_last_file))
    )
    status, _, err = quick("fit links.csv --groups 3 --out o")
    (kept,) = Path("o").glob("*/*")
    assert (status, kept.parent.name in err, pn.load(kept).groups) == (2, True, 3)
    shutil.rmtree(kept.parent)
    assert contents("o") == before


def test_a_file_that_appears_during_the_fit_is_kept(quick, monkeypatch):
    report = pn.report
    monkeypatch.setattr(
        pn, "report", lambda *given: (Path("o/summary.txt").write_text("mine"), report(*given))
    )
    assert quick("fit links.csv --out o")[0] == 2
    assert Path("o/summary.txt").read_text() == "mine"


def test_datasets_are_listed(run):
    assert "les_miserables" in run("datasets")[1]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("fit karat --groups 2", "Did you mean 'karate'"),
        ("fit karate --groups 2 --model mmbs", "Did you mean 'mmsb'"),
        ("fit karate --groups 2 --model lpcm --covariates club", "--model mmesbm"),
        ("fit karate --set dimensions=3", "--model lpcm"),
        ("fit karate --groups 2 --model mmesbm", "needs covariates"),
        ("fit karate --groups 50", "more groups"),
        ("fit karate --groups 2 --set sparsity=2", "sparsity must be"),
        ("fit karate --groups 2 --nodes nodes.csv", "its own nodes"),
        ("fit links.csv --groups 2 --nodes absent.csv", "absent.csv"),
        ("fit links.csv --groups 2 --read sorce=a", "Did you mean 'source'"),
        ("fit karate --groups 2 --out links.csv", "another folder"),
        ("select karate --groups 1-x", "numbers and ranges"),
        ("select karate --groups 1x2,3", "rows by columns"),
        ("fit karate --groups 2x3", "with --two-mode"),
        ("fit karate --groups 2,3,4", "such as 2x4"),
        ("fit karate --model sbm --links gaussian --likely-links 3", "Leave out --likely-links"),
        ("fit karate --two-mode", "its own modes and layers"),
        ("fit karate --model dyadsbm --links gaussian", "takes no links"),
        ("fit karate --pair-covariates absent.csv", "absent.csv"),
        ("fit karate --groups 2 --pair-covariates links.csv", "Use the same ids"),
        ("simulate --groups 2 --given blocks=1", "Unknown parameter"),
        ("compare karate --groups 2 --draws 0", "draws must be"),
        ("compare karate --groups 2 --model sbm --refine 5", "refine needs continuous variables"),
        ("compare karate --groups some", "whole number or auto"),
        ("compare a.nc", "two saved fits"),
        ("compare a.nc b.nc --groups 2", "no --groups"),
        ("compare links.csv nodes.csv", "not a saved fit"),
    ],
)
def test_a_mistake_is_one_message_and_status_2(run, tmp_path, words, message):
    status, _, err = run(words)
    assert status == 2
    assert message in err
    assert err.count("\n") == 1
    assert sorted(path.name for path in tmp_path.iterdir()) == ["links.csv", "nodes.csv"]


@pytest.mark.slow
def test_a_block_model_is_compared_with_gibbs_and_nothing_is_written_elsewhere(tmp_path):
    (home := tmp_path / "home").mkdir()
    # It keeps the tests' own PPL_NETMODELS_CACHE, since compiling four methods anew would take over a minute.
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("XDG_", "MPL"))}
    words = ["compare", "karate", "--model", "sbm", "--groups", "2", "--out", "out"]
    done = subprocess.run(
        COMMAND + words,
        cwd=tmp_path,
        env=kept | {"HOME": str(home)},
        capture_output=True,
        text=True,
        check=True,
    )
    assert "The reference, gibbs, can be trusted: its chains agree" in " ".join(done.stdout.split())
    assert {path.stem for path in (tmp_path / "out").glob("*.nc")} == {"cavi", "svi", "nuts", "gibbs"}
    assert done.stderr == ""
    assert all("matplotlib" in str(path.relative_to(home)) for path in home.rglob("*") if path.is_file())
    assert sorted(path.name for path in tmp_path.iterdir()) == ["home", "out"]


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="signals")
def test_ctrl_c_ends_the_command_cleanly(tmp_path):
    words = ["fit", "karate", "--groups", "2", "--method", "nuts", "--warmup", "10000000"]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "cwd": tmp_path}
    # A shell starts background jobs with Ctrl-C ignored, and the command would inherit that.
    code = "from signal import *; signal(SIGINT, default_int_handler); import ppl_netmodels.__main__"
    with subprocess.Popen([sys.executable, "-u", "-c", code, *words], **options) as process:
        try:
            process.stdout.readline()
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(2)
            process.send_signal(signal.SIGINT)
            assert process.wait(120) == 130
            assert "Traceback" not in process.stderr.read()
        finally:
            process.kill()
