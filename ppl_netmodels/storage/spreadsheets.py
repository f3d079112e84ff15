"""Results as files that other programs read."""

from os import PathLike
from typing import Any

import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(
    table: pd.DataFrame, path: str | PathLike[str], index: bool = True, excel: bool = False
) -> None:
    """A UTF-8 CSV file. Text that a spreadsheet would run as a formula gets a leading apostrophe.

    With `excel` it starts with a byte-order mark, without which Excel takes it for the system's code page.
    """
    flat = table.reset_index(allow_duplicates=True) if index else table.copy()
    for place, kind in enumerate(flat.dtypes):
        if kind.kind == "O":
            flat.isetitem(place, flat.iloc[:, place].astype(object).map(_as_text))
    encoding = "utf-8-sig" if excel else "utf-8"
    flat.rename(columns=_as_text).to_csv(path, index=False, lineterminator="\n", encoding=encoding)


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell
