"""Programs that follow the manual keep working.

interface.json was made from the last release. It differs from that only by the breaks that the changelog explains.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import ppl_netmodels as pn

from released import freeze_interface as interface
from released.outside_model import Assortative, FastAssortative
from support import quietly

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "interface.json").read_text("utf-8"))
OPTIONS = json.loads((HERE / "version_1" / "mmsb-cavi.json").read_text())["facts"]["options"]


def breaks(old, new):
    """The ways in which a call that suited the `old` parameters could fail, or mean something else."""
    found, by_name = [], {name: (kind, default) for name, kind, default in new}
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR_"):
            found += [f"*{name} is gone"] * all(other != kind for _, other, _ in new)
        elif name not in by_name:
            found.append(f"{name} is gone")
        elif kind != "KEYWORD_ONLY" and [row[:2] for row in new[place : place + 1]] != [[name, kind]]:
            found.append(f"{name} has moved")
        elif default not in ("required", by_name[name][1]):
            found.append(f"{name} has another default")
    known = {name for name, _, _ in old}
    needed = [n for n, kind, default in new if default == "required" and not kind.startswith("VAR_")]
    return found + [f"{name} is newly required" for name in needed if name not in known]


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda a, b=1, c=2, *, d=3, e=4: None, []),
        (lambda a, c=2, b=1, *, d=3: None, ["b has moved"]),
        (lambda a, *, b=1, d=3: None, ["b has moved"]),
        (lambda a, b=2: None, ["b has another default", "d is gone"]),
        (lambda a, b=1, *, d=3, e: None, ["e is newly required"]),
    ],
)
def test_a_break_is_noticed(function, expected):
    assert (
        breaks(interface.parameters(lambda a, b=1, *, d=3: None), interface.parameters(function)) == expected
    )


def test_every_name_and_signature_holds():
    faults = {}
    for path, old in RELEASED["names"].items():
        owner, _, name = path.rpartition(".")
        home = interface.resolved(owner) if owner else pn
        if not hasattr(home, name) and name not in getattr(home, "__dataclass_fields__", ()):
            faults[path] = ["is gone"]
        elif old != "attribute":
            faults[path] = breaks(old, interface.parameters(getattr(home, name)))
        elif isinstance(home, type) and interface.shape(getattr(home, name, None)) != "attribute":
            faults[path] = ["must now be called"]
    assert len(RELEASED["names"]) > 200
    assert {path: found for path, found in faults.items() if found} == {}


def test_the_errors_keep_their_bases():
    assert issubclass(pn.NetModelsError, ValueError)
    assert issubclass(pn.ConvergenceWarning, pn.NetModelsWarning)
    assert issubclass(pn.NetModelsWarning, UserWarning)


def test_fit_takes_and_reports_every_option():
    with quietly():
        fit = pn.MMSB(2).fit(pn.datasets.load("karate"), **OPTIONS)
    assert OPTIONS.items() <= fit.options.items()


def test_every_flag_holds():
    now = interface.flags()
    for command, flags in RELEASED["flags"].items():
        optional = {flag: default for flag, default in flags.items() if default != "required"}
        assert set(flags) <= set(now[command]), command
        assert optional.items() <= now[command].items(), command
        assert {flag for flag, default in now[command].items() if default == "required"} <= set(flags), (
            command
        )


@pytest.mark.slow
@pytest.mark.parametrize("command", RELEASED["outputs"], ids=lambda command: command.split()[0])
def test_the_command_writes_the_same_files_and_columns(command, tmp_path):
    written = interface.outputs(command, tmp_path / "out")
    for name, columns in RELEASED["outputs"][command].items():
        assert written[name][: len(columns)] == columns, name


@pytest.mark.slow
def test_a_model_written_for_the_first_release_works():
    net, truth = Assortative(2).simulate(40, within=[0.8, 0.6], between=0.02)
    with quietly():
        fits = {
            "svi": Assortative(2).fit(net),
            "cavi": FastAssortative(2).fit(net),
            "nuts": FastAssortative(2).fit(net, "nuts", chains=2, warmup=200, draws=200),
        }
        table = pn.compare(fits).table
        # As 3637a2e gives. The true probabilities score 0.751.
        assert pn.cross_validate(FastAssortative(2), net, 3).auc == pytest.approx(0.731, abs=0.005)
        assert len(pn.bootstrap(fits["cavi"], 5).table) == 3
    for name, fit in fits.items():
        assert fit.method == name
        assert abs(np.corrcoef(fit.memberships[0], truth["memberships"][:, 0])[0, 1]) > 0.9
    assert set(table.loc["cavi"].index) == {"memberships", "within", "between"}
