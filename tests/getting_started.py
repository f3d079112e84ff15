"""`python tests/getting_started.py` runs docs/index.md, and rewrites its printed output and its pictures.

What a block of Python prints stands in the `text` block right after it, and what it draws in the picture after that.
"""

import io
import re
import tempfile
import warnings
from contextlib import chdir, redirect_stdout
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

import ppl_netmodels as pn

PAGE = Path(__file__).resolve().parents[1] / "docs" / "index.md"
STEP = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```\n)?(\n!\[[^\]]*\]\((\S+)\))?", re.DOTALL)
DECIMAL = re.compile(r"(-?[\d,]+\.\d+)")


class Step(NamedTuple):
    code: str
    shown: str
    picture: str
    printed: str
    figure: Figure | None


def run(folder):
    names, steps = {}, []
    with chdir(folder), warnings.catch_warnings():
        # The page shows no warning, so a reader should get none.
        warnings.simplefilter("error", pn.NetModelsWarning)
        plt.close("all")
        for code, shown, _, picture in STEP.findall(PAGE.read_text("utf-8")):
            with redirect_stdout(io.StringIO()) as output:
                exec(compile(code, PAGE.name, "exec"), names)
            printed = "".join(f"{line.rstrip()}\n" for line in output.getvalue().splitlines())
            steps.append(Step(code, shown, picture, printed, plt.gcf() if plt.get_fignums() else None))
            plt.close("all")
    return steps


def alike(shown, printed):
    """The same words and whole numbers. Times may differ, and decimals by 2 in their last digit or by 1%."""
    ours, theirs = (
        DECIMAL.split(" ".join(re.sub(r"[\d,.]+ s\b", "", text).split())) for text in (shown, printed)
    )
    if ours[::2] != theirs[::2]:
        return False
    for old, new in zip(ours[1::2], theirs[1::2], strict=True):
        before, now = (float(number.replace(",", "")) for number in (old, new))
        if abs(before - now) > max(2.5 * 10.0 ** -len(old.split(".")[1]), 0.01 * abs(before)):
            return False
    return True


def rewrite():
    with tempfile.TemporaryDirectory() as folder:
        steps = iter(run(folder))

    def filled(match):
        step = next(steps)
        if step.picture:
            step.figure.savefig(PAGE.parent / step.picture, dpi=100, bbox_inches="tight")
        output = f"\n```text\n{step.printed}```\n" if step.printed else ""
        return f"```python\n{step.code}```\n{output}{match[3] or ''}"

    PAGE.write_text(STEP.sub(filled, PAGE.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    plt.switch_backend("agg")
    rewrite()
