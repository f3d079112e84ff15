"""What the user said about a file. The command gives every option as text."""

from dataclasses import dataclass
from typing import Any

from ..errors import NetModelsError, one_of

_TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


@dataclass
class Options:
    """The keyword arguments of `read_network`, checked."""

    source: str | int | None = None
    target: str | int | None = None
    value: str | int | None = None
    time: str | int | None = None
    layout: str | None = None
    header: Any = None
    missing: Any = None
    separator: str | None = None
    decimal: str | None = None
    day_first: Any = None
    encoding: str | None = None
    sheet: str | None = None
    two_mode: Any = None
    columns: Any = None
    layer: Any = None
    #: Whether a matrix's blank cells are non-links, as `missing=False` says.
    complete: bool | None = None

    def __post_init__(self) -> None:
        for name in ("layout", "separator", "decimal", "encoding"):
            if not isinstance(given := getattr(self, name), str | None):
                raise NetModelsError(f"{name} must be text, not {type(given).__name__}. Or leave it out.")
        one_of("layout", self.layout or "edges", ["edges", "matrix", "lists", "siena"])
        one_of("decimal", self.decimal or ".", [".", ","])
        self.header, self.day_first = _truth("header", self.header), _truth("day_first", self.day_first)
        self.two_mode = _truth("two_mode", self.two_mode)
        if isinstance(self.layer, list | tuple | set):
            raise NetModelsError("layer= takes one name, of a column or a relation. For all, pass True.")
        if self.layer is not None:
            self.layer = {"true": True, "false": False}.get(str(self.layer).lower(), str(self.layer))
        codes = self.missing
        if str(codes).lower() == "false":
            codes, self.complete = None, True
        if not isinstance(codes, list | tuple | set):
            codes = [] if codes is None else str(codes).split(",")
        self.missing = tuple(str(code).strip() for code in codes)
        if self.separator is not None:
            self.separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(self.separator, self.separator)
            one_of("separator", self.separator, [",", ";", "\t", "|", " ", ":"])

    @property
    def named(self) -> dict[str, str]:
        """The columns that the user named, by their part."""
        parts = {"source": self.source, "target": self.target, "value": self.value, "time": self.time}
        wanted = {part: name for part, name in parts.items() if part not in self.unwanted}
        return {part: str(name) for part, name in wanted.items() if name is not None}

    @property
    def unwanted(self) -> set[str]:
        """The parts that the user switched off with False."""
        return {part for part in ("value", "time") if str(getattr(self, part)).lower() == "false"}


def _truth(name: str, value: Any) -> bool | None:
    if value is not None and str(value).lower() not in _TRUTHS:
        raise NetModelsError(f"{name} must be True or False, not {value!r}.")
    return _TRUTHS.get(str(value).lower())
