import re

import jupytext
import nbformat
import pytest

from course.claims import CLAIMS
from course.execution import SOURCES, execute, solutions

EMBEDDED = {"karate", "les_miserables", "southern_women"}
DOWNLOADS = {4: "lazega", 5: "lazega", 6: "sampson", 7: "enron", 8: "sampson", 9: "epinions", 10: "lazega"}


def each_notebook():
    for source in SOURCES:
        marks = [pytest.mark.arviz] * ("arviz" in source.read_text("utf-8"))
        yield pytest.param(source, id=source.stem, marks=marks)


def test_every_notebook_has_its_claims():
    assert [int(source.name[:2]) for source in SOURCES] == list(CLAIMS)


@pytest.mark.parametrize("source", list(each_notebook()))
def test_the_stored_notebook_is_its_source_after_a_run(source):
    stored, written = nbformat.read(source.with_suffix(".ipynb"), 4), jupytext.read(source)
    assert [cell.source for cell in stored.cells] == [cell.source for cell in written.cells]
    outputs = [output for cell in stored.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [output for output in outputs if output.output_type == "error"]
    assert not re.search(r"site-packages|ipykernel_\d", nbformat.writes(stored))
    assert source.with_suffix(".ipynb").stat().st_size < 300_000
    assert 2 <= len(solutions(written)) <= 3


@pytest.mark.slow
@pytest.mark.parametrize("source", list(each_notebook()))
def test_the_prose_holds_when_the_notebook_and_its_solutions_run(source, dataset, tmp_path, monkeypatch):
    number, notebook = int(source.name[:2]), jupytext.read(source)
    if number in DOWNLOADS:
        dataset(DOWNLOADS[number])
    else:
        assert set(re.findall(r'load\("(\w+)"', source.read_text("utf-8"))) <= EMBEDDED
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    verdict = f"[claim for claim in {CLAIMS[number]!r} if not eval(claim, globals())]"
    cells = execute(notebook, tmp_path, [*solutions(notebook), verdict])
    assert cells[-1].outputs[-1].data["text/plain"] == "[]"
