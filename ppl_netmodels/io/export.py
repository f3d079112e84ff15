"""Results as files that other programs read."""

from os import PathLike
from typing import Any

import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(table: pd.DataFrame, path: str | PathLike[str], index: bool = True) -> None:
    """A UTF-8 CSV file. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    flat = table.reset_index(allow_duplicates=True) if index else table.copy()
    for place, kind in enumerate(flat.dtypes):
        if kind.kind == "O":
            flat.isetitem(place, flat.iloc[:, place].astype(object).map(_as_text))
    flat.rename(columns=_as_text).to_csv(path, index=False, lineterminator="\n")


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell
