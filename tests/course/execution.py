"""Running the course.

`python tests/course/execution.py [NUMBER ...]` rewrites the .ipynb files. From the same run it prints what the
solutions print, and every error and false claim.
"""

import base64
import io
import re
import sys
import time
from pathlib import Path

import jupytext
import nbformat
from nbclient import NotebookClient
from PIL import Image

SOURCES = sorted((Path(__file__).parents[2] / "notebooks").glob("[0-9]*.py"))
# A stored notebook needs its figures whatever MPLBACKEND says, and no progress bars or paths in warnings.
QUIET = """
%matplotlib inline
import warnings
from ppl_netmodels.inference import parallel
parallel._watched = lambda: False
warnings.formatwarning = lambda message, category, *_, **__: f"{category.__name__}: {message}\\n"
warnings.filterwarnings("ignore", "IProgress not found|\\\\s*ArviZ is undergoing")
"""

PACE = re.compile(r"(.* (at this pace|left)\.\n)+")


def solutions(notebook):
    """By each exercise's number, the code inside its folded solution, which is empty if it has none."""
    prose = "\n\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    _, *parts = re.split(r"^\*\*(\d+)\.\*\* ", prose.partition("## Exercises\n")[2], flags=re.MULTILINE)
    found = {}
    for number, text in zip(map(int, parts[::2]), parts[1::2], strict=True):
        if number != len(found) + 1:
            raise ValueError(f"Exercise {number} should be number {len(found) + 1}.")
        folded = re.findall(r"<details><summary>Solution</summary>\n\n(.*?)\n\n</details>", text, re.DOTALL)
        found[number] = "".join(re.findall(r"```python\n(.*?)```", "\n".join(folded), re.DOTALL))
    return found


def execute(notebook, folder, claims):
    """Run it in a new kernel, then the claims of its prose, then each solution and its claims.

    It goes on after an error, and returns all the faults, and what the solutions printed.
    """

    def checks(part):
        return [(claim, nbformat.v4.new_code_cell(f"assert {claim}")) for claim in claims[part]]

    own, solved, after = notebook.cells, solutions(notebook), checks("prose")
    for number, code in solved.items():
        after += [(f"Solution {number}", nbformat.v4.new_code_cell(code)), *checks(number)]
    quiet = nbformat.v4.new_code_cell(QUIET)
    notebook.cells = [quiet, *own, *(cell for _, cell in after)]
    NotebookClient(notebook, timeout=900, record_timing=False, allow_errors=True).execute(cwd=folder)
    notebook.cells = own
    named = [("Set-up", quiet), *((f"Cell {index}", cell) for index, cell in enumerate(own)), *after]
    faults = [
        f"{name}: {error.ename} {error.evalue}".strip() for name, cell in named for error in errors(cell)
    ]
    return faults, "".join(output.get("text", "") for _, cell in after for output in cell.outputs)


def errors(cell):
    return [output for output in cell.get("outputs", []) if output.output_type == "error"]


def smaller(png):
    buffer = io.BytesIO()
    image = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB")
    image.quantize(256, Image.Quantize.MAXCOVERAGE).save(buffer, "png", optimize=True)
    return base64.b64encode(buffer.getvalue()).decode()


def store(notebook, source):
    for index, cell in enumerate(notebook.cells):
        cell.id = f"cell-{index}"
        if cell.cell_type == "code":
            # How long the work had left says only how busy this machine was.
            cell.outputs = [output for output in cell.outputs if not PACE.fullmatch(output.get("text", ""))]
        for output in cell.get("outputs", []):
            if "image/png" in output.get("data", {}):
                output.data["image/png"] = smaller(output.data["image/png"])
    notebook.metadata = {"kernelspec": notebook.metadata.kernelspec, "language_info": {"name": "python"}}
    nbformat.write(notebook, source.with_suffix(".ipynb"))


if __name__ == "__main__":
    from claims import CLAIMS

    wanted, failed = [int(number) for number in sys.argv[1:]], False
    for source in SOURCES:
        if (number := int(source.name[:2])) in wanted or not wanted:
            began, notebook = time.perf_counter(), jupytext.read(source)
            faults, printed = execute(notebook, source.parent, CLAIMS[number])
            if not any(map(errors, notebook.cells)):
                store(notebook, source)
            print(f"== {source.stem} took {time.perf_counter() - began:.0f} s\n{printed}", flush=True)
            for fault in faults:
                print("FAILED", fault, flush=True)
            failed |= bool(faults)
    sys.exit(failed)
