import re

import jupytext
import nbformat
import pytest

from course.claims import CLAIMS
from course.execution import SOURCES, errors, execute, solutions

FOLDED = "<details><summary>Solution</summary>\n\nSo.\n\n```python\n{}\n```\n\n</details>"


def with_exercises(code, *answers):
    exercises = [f"**{number}.** Why?\n\n{answer}" for number, answer in enumerate(answers, 1)]
    prose = "\n\n".join(["## Exercises", *exercises])
    return nbformat.v4.new_notebook(
        cells=[nbformat.v4.new_code_cell(code), nbformat.v4.new_markdown_cell(prose)]
    )


def each_notebook():
    for source in SOURCES:
        marks = [pytest.mark.arviz] * ("import arviz" in source.read_text("utf-8"))
        yield pytest.param(source, id=source.stem, marks=marks)


def test_every_notebook_has_its_claims():
    assert [int(source.name[:2]) for source in SOURCES] == list(CLAIMS)


@pytest.mark.parametrize("source", list(each_notebook()))
def test_the_stored_notebook_is_its_source_after_a_run(source):
    stored, written = nbformat.read(source.with_suffix(".ipynb"), 4), jupytext.read(source)
    assert [cell.source for cell in stored.cells] == [cell.source for cell in written.cells]
    outputs = [output for cell in stored.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not any(map(errors, stored.cells))
    text = [output.get("text") or output.get("data", {}).get("text/plain", "") for output in outputs]
    assert not re.search(r"site-packages|ipykernel_\d|/(tmp|home|root|Users)/", "\n".join(text))
    assert source.with_suffix(".ipynb").stat().st_size < 300_000


@pytest.mark.parametrize("source", SOURCES, ids=lambda source: source.stem)
def test_every_exercise_has_a_solution_and_every_solution_a_claim(source):
    solved, claims = solutions(jupytext.read(source)), CLAIMS[int(source.name[:2])]
    assert 2 <= len(solved) <= 3
    assert [number for number, code in solved.items() if not code] == []
    assert source.read_text("utf-8").count("<details>") == len(solved)
    assert list(claims) == ["prose", *solved] and all(claims.values())


def test_only_folded_code_counts_as_a_solution():
    notebook = with_exercises("", "", FOLDED.format("x = 1"), "```python\nx = 2\n```")
    assert solutions(notebook) == {1: "", 2: "x = 1\n", 3: ""}


@pytest.mark.slow
def test_one_run_reports_every_fault(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = with_exercises("x = 1; {}[0]", FOLDED.format("x += 1; print(x)"), FOLDED.format("[][0]"))
    faults, printed = execute(
        notebook, tmp_path, {"prose": ["x == 1", "x == 2"], 1: ["x == 2"], 2: ["x < 0"]}
    )
    assert [fault.split(":")[0] for fault in faults] == ["Cell 0", "x == 2", "Solution 2", "x < 0"]
    assert printed == "2\n"


@pytest.mark.slow
@pytest.mark.parametrize("source", list(each_notebook()))
def test_the_prose_holds_when_the_notebook_and_its_solutions_run(source, dataset, tmp_path, monkeypatch):
    for name in set(re.findall(r'load\("(\w+)"', source.read_text("utf-8"))):
        dataset(name)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    faults, _ = execute(jupytext.read(source), tmp_path, CLAIMS[int(source.name[:2])])
    assert not faults, "\n".join(faults)
