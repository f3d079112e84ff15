"""A table with one link a row becomes a network."""

from os import PathLike

import pandas as pd

from ..errors import NetModelsError, listing, suggestion, warn
from ..network import Network
from ..network.labels import node_table
from . import cells
from .tables import Table, read_table


def to_network(
    links: Table, nodes: Table | pd.DataFrame | None, directed: bool, given: dict[str, str | None]
) -> Network:
    """`given` maps source, target, value and time to the column that the user named, or None."""
    names = _find_columns(links, given)
    ends = [links.cells[names["source"]], links.cells[names["target"]]]
    if isinstance(nodes, Table):
        id_column, attributes = _split_nodes(nodes)
        *ends, ids = cells.ids([*ends, id_column])
        table = attributes.set_axis(pd.Index(ids, name=id_column.name or "node"))
    else:
        table = None if nodes is None else node_table(nodes)
        ends = cells.ids(ends, None if table is None else table.index)
    columns = {names["source"]: ends[0], names["target"]: ends[1]}
    if "value" in names:
        columns[names["value"]] = cells.values(links.cells[names["value"]])
    else:
        _mention_unused_numbers(links, list(names.values()))
    if "time" in names:
        columns[names["time"]] = cells.times(links.cells[names["time"]])
    roles = names["source"], names["target"], names.get("value"), names.get("time")
    try:
        return Network.from_edges(pd.DataFrame(columns), *roles, nodes=table, directed=directed)
    except NetModelsError as error:
        files = f"{links.origin} with {nodes.origin}" if isinstance(nodes, Table) else links.origin
        raise NetModelsError(f"Cannot read {files}. {error}") from None


def read_nodes(path: str | PathLike[str]) -> pd.DataFrame:
    """A node table on its own."""
    id_column, attributes = _split_nodes(read_table(path))
    return attributes.set_axis(pd.Index(cells.ids([id_column])[0], name=id_column.name or "node"))


def _find_columns(links: Table, given: dict[str, str | None]) -> dict[str, str]:
    header = [name for name in links.cells.columns if name]
    names = {role: name for role, name in given.items() if name is not None}
    for role, name in names.items():
        if name not in header:
            raise NetModelsError(f"{links.origin} has no {role} column {name!r}. {suggestion(name, header)}")
    if len(set(names.values())) < len(names):
        raise NetModelsError(f"One column cannot play two parts, as in {names}. Name different columns.")
    free = [name for name in header if name not in names.values()]
    for role in [role for role in given if role not in names]:
        found = [role] if role in free else [name for name in free if name.lower() == role]
        if found:
            names[role] = found[0]
        elif role in ("source", "target"):
            present = listing(header, 10) or "no name"
            raise NetModelsError(
                f"{links.origin} has no column {role!r}: its first line holds {present}. "
                f"Start the file with a header such as source,target, or name the column with {role}=."
            )
    return names


def _split_nodes(nodes: Table) -> tuple[pd.Series, pd.DataFrame]:
    """The ids, still as text, and the attributes."""
    header = list(nodes.cells.columns)
    # R and pandas write row numbers in a first column without a name.
    first = 1 if len(header) > 1 and not header[0] and header[1].lower() in ("node", "id") else 0
    attributes = {name: cells.values(nodes.cells[name]) for name in header[first + 1 :] if name}
    return nodes.cells.iloc[:, first], pd.DataFrame(attributes, index=nodes.cells.index)


def _mention_unused_numbers(links: Table, used: list[str]) -> None:
    """Ignoring a column of weights in silence would turn its zeros and negative values into links."""
    for name in [name for name in links.cells.columns if name and name not in used]:
        column = cells.values(links.cells[name])
        if column.dtype.kind in "iuf" and column.notna().any():
            warn(
                f"Ignored the column {name!r} of {links.origin}, so every row is a link of value 1. "
                f"To use it, pass value={name!r} or time={name!r}."
            )
            return
