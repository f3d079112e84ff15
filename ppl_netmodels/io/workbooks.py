"""The sheets of a workbook become CSV, so that one set of rules reads both."""

import fnmatch
import io
import json
import re
import subprocess
import sys
import zipfile
from contextlib import suppress
from pathlib import Path

from ..errors import NetModelsError, listing, suggestion, warn
from ..network import names
from . import separators

_LINKS, _NODES = r"(edge|link|tie)s?( ?list)?|matrix", r"nodes?( ?list)?|vertices|attributes"
_SECONDS, _SECONDS_A_BYTE = 20, 2e-5
_NO_RESULT = re.compile(rb'<c r="(\w+)"(?![^>]*t="str")[^>]*+><f[^<]*+(?:</f>)?(?:<v ?/>|<v></v>)?</c>')


class Workbook:
    """`sheets` has each sheet's text, and `tables` the names of the visible ones that hold anything."""

    def __init__(self, data: bytes, origin: str) -> None:
        command = [sys.executable, "-P", str(Path(__file__).with_name("calamine_script.py"))]
        seconds, self.origin = _SECONDS + _SECONDS_A_BYTE * len(data), origin
        try:
            done = subprocess.run(command, input=data, capture_output=True, timeout=seconds, check=True)
        except subprocess.SubprocessError as error:
            said = re.findall(rb"(?m)^[\w.]*(?:Error|Protected): (.+)", getattr(error, "stderr", None) or b"")
            cause = said[-1].decode(errors="replace") if said else "it is damaged"
            cure = "If a sheet is nearly all empty, delete the cells beyond its table. Or save it as CSV."
            raise NetModelsError(f"{origin} is not a readable workbook ({cause}). {cure}") from None
        sheets = json.loads(done.stdout)
        self.sheets = {name: text.encode(errors="replace") for name, (_, text) in sheets.items()}
        self.tables = [name for name, (visible, text) in sheets.items() if visible and text.strip(',"\n')]
        self._refuse_bare_formulas(data)

    def _refuse_bare_formulas(self, data: bytes) -> None:
        """Calamine gives an empty cell for a formula that was never worked out, which would be an unobserved pair."""
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(io.BytesIO(data)) as archive:
            for part in fnmatch.filter(archive.namelist(), "xl/worksheets/*.xml"):
                if cell := _NO_RESULT.search(archive.read(part)):
                    raise NetModelsError(
                        f"The formula in cell {cell[1].decode()} of {self.origin} has no saved result. "
                        "Open the workbook in a spreadsheet and save it."
                    )

    def _called(self, pattern: str) -> list[str]:
        return [name for name in self.tables if re.fullmatch(pattern, name.strip().lower())]

    def _top(self, name: str) -> list[list[str]]:
        return [separators.cells_of(line, ",") for line in separators.sample(self.sheets[name])]

    def of_links(self) -> list[str]:
        """The sheet that is called Edges or the like, or else all but those of nodes and of notes."""
        wide = [name for name in self.tables if any(sum(map(bool, row)) > 1 for row in self._top(name))]
        usual, others = self._called(_LINKS), self._called(f"{_NODES}|rows|columns")
        return usual if len(usual) == 1 else [name for name in wide if name not in others] or self.tables

    def links(self, name: str | None) -> bytes:
        """The sheet of this name, or else the only one that can hold the links."""
        if name is not None and name not in self.sheets:
            raise NetModelsError(f"{self.origin} has no sheet {name!r}. {suggestion(name, self.sheets)}")
        likely = self.of_links() if name is None else [name]
        likely = [name for name in likely if any(map(names.is_link_header, self._top(name)))] or likely
        if len(likely) > 1:
            raise NetModelsError(
                f"{self.origin} has the tables {listing(likely, 20)}. Pass sheet={likely[0]!r} for that one, or "
                "layer=True for a layer of each."
            )
        return self.sheets[likely[0]] if likely else b""

    def nodes(self, mode: str | None) -> bytes:
        """The sheet that is called as the `mode`, "rows" or "columns", or Nodes, or else the first with no links."""
        others = [name for name in self.tables if not any(map(names.is_link_header, self._top(name)))]
        likely = self._called(mode or _NODES)[:1] or self._called(_NODES)[:1] or others or self.tables
        if len(likely) > 1:
            warn(f"Read the sheet {likely[0]!r} of {self.origin} as the nodes. For another, call it Nodes.")
        return self.sheets[likely[0]] if likely else b""
