"""Running the course. `python tests/course/execution.py [NUMBER ...]` rewrites the .ipynb files."""

import base64
import io
import re
import sys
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


def solutions(notebook):
    """The code inside the folded solutions."""
    prose = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    return re.findall(r"```python\n(.*?)```", prose, re.DOTALL)


def execute(notebook, folder, after=()):
    """Run it in a new kernel, followed by the code in `after`, whose cells are returned."""
    own = notebook.cells
    extra = [nbformat.v4.new_code_cell(code) for code in after]
    notebook.cells = [nbformat.v4.new_code_cell(QUIET), *own, *extra]
    NotebookClient(notebook, timeout=900, record_timing=False).execute(cwd=folder)
    notebook.cells = own
    return extra


def smaller(png):
    buffer = io.BytesIO()
    image = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB")
    image.quantize(256, Image.Quantize.MAXCOVERAGE).save(buffer, "png", optimize=True)
    return base64.b64encode(buffer.getvalue()).decode()


def store(notebook, source):
    for index, cell in enumerate(notebook.cells):
        cell.id = f"cell-{index}"
        for output in cell.get("outputs", []):
            if "image/png" in output.get("data", {}):
                output.data["image/png"] = smaller(output.data["image/png"])
    notebook.metadata = {"kernelspec": notebook.metadata.kernelspec, "language_info": {"name": "python"}}
    nbformat.write(notebook, source.with_suffix(".ipynb"))


if __name__ == "__main__":
    wanted = [int(number) for number in sys.argv[1:]]
    for source in SOURCES:
        if not wanted or int(source.name[:2]) in wanted:
            execute(notebook := jupytext.read(source), source.parent)
            store(notebook, source)
