"""Paragraphs and tables that print well in a terminal and in a notebook."""

import html
import textwrap
from dataclasses import dataclass

import pandas as pd

_WIDTH, _MOST_ROWS, _MOST_COLUMNS = 100, 60, 20


def number(value: float) -> str:
    """Three decimals, or three significant digits where those would hide the value."""
    return f"{value:.2e}" if 0 < abs(value) < 5e-4 else f"{value:,.{0 if abs(value) >= 1e5 else 3}f}"


@dataclass(frozen=True, repr=False)
class Summary:
    """A title, then paragraphs and captioned tables. `str(summary)` is the text."""

    title: str
    parts: list[str | tuple[str, pd.DataFrame]]

    def __repr__(self) -> str:
        blocks = [self.title]
        for part in self.parts:
            if isinstance(part, str):
                blocks.append(textwrap.fill(part, _WIDTH, break_on_hyphens=False))
            else:
                table = part[1].to_string(float_format=number, max_rows=_MOST_ROWS, max_cols=_MOST_COLUMNS)
                blocks.append(f"{part[0]}\n{table}")
        return "\n\n".join(blocks)

    def __contains__(self, text: str) -> bool:
        return " ".join(text.split()) in " ".join(repr(self).split())

    def _repr_html_(self) -> str:
        blocks = [f"<p><strong>{html.escape(self.title)}</strong></p>"]
        for part in self.parts:
            if isinstance(part, str):
                blocks.append(f"<p>{html.escape(part)}</p>")
            else:
                table = part[1].to_html(
                    float_format=number, max_rows=_MOST_ROWS, max_cols=_MOST_COLUMNS, border=0
                )
                blocks.append(f"<p><em>{html.escape(part[0])}</em></p>{table}")
        # These classes keep notebooks from reading dollar signs in the user's labels as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(blocks)}</div>'


class Summarised:
    """A result that shows itself as its `summary()`."""

    def summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
