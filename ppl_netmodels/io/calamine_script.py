"""Turns an xls, xlsb or ods workbook on standard input into JSON on standard output.

It runs as a process of its own, and imports nothing of the package: on a damaged file calamine can ask for any
amount of memory, and then aborts the process that it is in.
"""

import datetime
import io
import json
import sys
from contextlib import suppress

_MOST_MEMORY = 2 * 2**30


def _text(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if type(value) is datetime.date:  # Midnight comes without its time, and a column needs one spelling.
        value = datetime.datetime.combine(value, datetime.time())
    return str(value)


def _main() -> None:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with suppress(ImportError, ValueError, OSError):  # Not every system has such limits.
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (_MOST_MEMORY, _MOST_MEMORY))
    book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    sheets = {}
    for sheet in book.sheets_metadata:
        if sheet.typ == SheetTypeEnum.WorkSheet:
            rows = book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
            sheets[sheet.name] = (sheet.visible == SheetVisibleEnum.Visible, [[*map(_text, r)] for r in rows])
    sys.stdout.write(json.dumps(sheets))


if __name__ == "__main__":
    _main()
