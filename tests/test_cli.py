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
    assert Path("o/network.graphml").exists()
    likely = pd.read_csv("o/likely_links.csv")
    assert list(likely.columns) == ["source", "target", "probability"]
    assert likely.probability.tolist() == pytest.approx(
        pn.load("o/fit.nc").likely_links(5).probability.tolist()
    )
    shutil.copy("o/fit.nc", "fit.nc")
    assert run("compare o/fit.nc fit.nc --out c")[0] == 0
    assert set(pd.read_csv("c/comparison.csv").fit) == {"o/fit.nc", "fit.nc"}


@pytest.mark.slow
def test_a_file_is_all_that_fit_needs(run):
    assert run("fit links.csv --out o")[0] == 0
    assert pd.read_csv("o/group_scores.csv").query("chosen").groups.tolist() == [2]
    assert "Number of groups" in Path("o/report.html").read_text(encoding="utf-8")


def test_compare_writes_a_table_and_a_figure(run, tmp_path):
    status, out, _ = run(
        "compare links.csv --groups 2 --methods cavi,nuts --chains 2 --warmup 100 --draws 100 --out o"
    )
    assert status == 0
    assert "too narrow" in out
    assert set(pd.read_csv("o/comparison.csv").fit) == {"cavi", "nuts"}
    assert (tmp_path / "o/comparison.png").read_bytes().startswith(b"\x89PNG")
    assert run("compare o/cavi.nc o/nuts.nc --out again")[0] == 0
    pd.testing.assert_frame_equal(pd.read_csv("again/comparison.csv"), pd.read_csv("o/comparison.csv"))


@pytest.mark.slow
def test_compare_gives_the_gap_to_the_evidence_on_request(run, monkeypatch):
    monkeypatch.setattr(annealing, "_BUDGET", 2e9)
    with quietly():
        assert run("compare links.csv --model sbm --groups 2 --methods cavi,svi --out o")[0] == 0
        plain, asked = (run(f"compare o/cavi.nc o/svi.nc {flag}")[1] for flag in ("", "--evidence"))
    assert "--evidence" in plain
    assert "log_evidence" in asked


@pytest.mark.slow
def test_compare_shows_svis_gaussian_beside_its_mcmc_steps(run, monkeypatch):
    monkeypatch.setattr(figures, "FIGURES", [])
    with quietly():
        assert run("compare links.csv --groups 2 --methods svi,cavi --restarts 4 --out o")[0] == 0
    methods = pd.read_csv("o/comparison.csv").groupby("fit").method.first().to_dict()
    assert methods == {"svi": "SVI + MCMC steps", "gaussian": "SVI alone", "cavi": "CAVI"}
    assert pn.load("o/gaussian.nc").elbo == pn.load("o/svi.nc").elbo
    assert "The reference, svi, which ends in MCMC steps" in Path("o/summary.txt").read_text("utf-8")
    assert "This SVI ends in MCMC steps" in Path("o/report.html").read_text("utf-8")


def test_select_finds_the_two_sides(run, tmp_path):
    assert run("select links.csv --groups 1-2 --folds 3 --out o")[0] == 0
    assert list(pd.read_csv("o/selection.csv").chosen) == [False, True]
    assert {"fit.nc", "selection.png", "memberships.csv", "report.html"} <= {
        p.name for p in (tmp_path / "o").iterdir()
    }


def test_what_simulate_writes_can_be_fitted(run):
    given = "--given block_matrix=[[.9,0],[0,.9]] --concentration 0.01"
    assert run(f"simulate --groups 2 --n-nodes 24 {given} --out s")[0] == 0
    assert run("fit s/links.csv --nodes s/nodes.csv --groups 2 --out o")[0] == 0
    truth, found = (pd.read_csv(path)["0"] for path in ("s/true_memberships.csv", "o/memberships.csv"))
    assert abs(truth.corr(found)) > 0.95
    assert run("simulate --groups 2 --model mmesbm --covariates salary --nodes nodes.csv --out s")[0] == 0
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
    assert pd.read_csv("o/column_memberships.csv", dtype=str).film.tolist() == films
    for name in ("o/block_variance.csv", "s/true_block_variance.csv"):
        assert pd.read_csv(name).layer.tolist() == list("aabb")
    assert Path("o/network.graphml").exists()


@pytest.mark.slow
def test_two_modes_are_selected_and_compared(run):
    both = "links.csv --two-mode --model sbm"
    assert run(f"select {both} --groups 1-2x2,2x1 --out s")[0] == 0
    assert pd.read_csv("s/selection.csv").query("chosen").iloc[0, :2].tolist() == [2, 2]
    assert run(f"compare {both} --methods cavi,gibbs --chains 2 --warmup 50 --draws 50 --out c")[0] == 0
    assert "column_memberships" in set(pd.read_csv("c/comparison.csv").variable)


def test_datasets_are_listed(run):
    assert "les_miserables" in run("datasets")[1]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("fit karat --groups 2", "Did you mean 'karate'"),
        ("fit karate --groups 2 --model mmbs", "Did you mean 'mmsb'"),
        ("fit karate --groups 2 --covariates club", "--model mmesbm"),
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
        ("fit karate --model lpcm --links gaussian", "takes no links"),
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
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("XDG_", "MPL", "PPL_"))}
    words = ["compare", "karate", "--model", "sbm", "--groups", "2", "--out", "out"]
    done = subprocess.run(
        COMMAND + words,
        cwd=tmp_path,
        env=kept | {"HOME": str(home), "PPL_NETMODELS_CACHE": "off"},
        capture_output=True,
        text=True,
        check=True,
    )
    assert "The reference, gibbs, can be trusted: its chains agree" in " ".join(done.stdout.split())
    assert {path.stem for path in (tmp_path / "out").glob("*.nc")} == {"cavi", "svi", "nuts", "gibbs"}
    assert done.stderr == ""
    assert not list(home.iterdir())
    assert sorted(path.name for path in tmp_path.iterdir()) == ["home", "out"]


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
