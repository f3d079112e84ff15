"""Turns a workbook on standard input into JSON on standard output: for each sheet, whether it shows, and its CSV.

It runs as a process of its own, and imports nothing of the package: on a damaged file calamine can ask for any
amount of memory, and then aborts the process that it is in.
"""

import csv
import datetime
import io
import json
import sys
from contextlib import suppress

_MOST_MEMORY, _MOST_CELLS = 2 * 2**30, 20_000_000


def _text(value: object) -> object:
    if type(value) is datetime.date:  # Midnight comes without its time, and a column needs one spelling.
        return datetime.datetime.combine(value, datetime.time())
    return int(value) if isinstance(value, float) and value.is_integer() else value


if __name__ == "__main__":
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with suppress(ImportError, ValueError, OSError):  # Not every system has such limits.
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (_MOST_MEMORY, _MOST_MEMORY))
    book, sheets = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read())), {}
    for name, kind, visible in ((each.name, each.typ, each.visible) for each in book.sheets_metadata):
        if kind == SheetTypeEnum.WorkSheet:
            sheet, text = book.get_sheet_by_name(name), io.StringIO()
            if sheet.height * sheet.width > _MOST_CELLS:
                raise ValueError(f"the sheet {name!r} spans more than the limit of {_MOST_CELLS:,} cells")
            csv.writer(text, lineterminator="\n").writerows(map(_text, row) for row in sheet.to_python())
            sheets[name] = (visible == SheetVisibleEnum.Visible, text.getvalue().replace("\r", ""))
    sys.stdout.write(json.dumps(sheets))
