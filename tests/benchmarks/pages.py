"""Writing measured tables and figures into the docs."""

import re
from pathlib import Path

import pandas as pd

DOCS = Path(__file__).parents[2] / "docs"


def write_table(page: str, name: str, rows) -> None:
    """Replace what stands between `<!-- name -->` and `<!-- end -->`. Cells are written as they are given."""
    frame = pd.DataFrame(rows).fillna("")
    lines = [list(frame.columns), ["---"] * frame.shape[1], *frame.astype(str).to_numpy().tolist()]
    table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    print(table, end="\n\n", flush=True)
    path = DOCS / page
    marked = re.compile(rf"(<!-- {re.escape(name)} -->\n).*?(<!-- end -->)", re.DOTALL)
    text, found = marked.subn(lambda match: f"{match[1]}\n{table}\n\n{match[2]}", path.read_text("utf-8"))
    if found != 1:
        raise ValueError(f"{page} must have the marks <!-- {name} --> and <!-- end --> once.")
    path.write_text(text, "utf-8")


def span(scores, digits: int = 2) -> str:
    """The range of the scores over seeds."""
    low, high = (f"{end(scores):.{digits}f}" for end in (min, max))
    return low if low == high else f"{low} to {high}"


def save_figure(figure, name: str) -> None:
    figure.savefig(DOCS / "figures" / f"{name}.png", dpi=100)
