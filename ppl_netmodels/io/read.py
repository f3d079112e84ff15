"""The one entry point for every kind of file."""

from os import PathLike

import pandas as pd

from ..network import Network
from . import edge_list
from .tables import read_table


def read_network(
    path: str | PathLike[str],
    nodes: str | PathLike[str] | pd.DataFrame | None = None,
    directed: bool | None = None,
    *,
    source: str | None = None,
    target: str | None = None,
    value: str | None = None,
    time: str | None = None,
) -> Network:
    """A network from a UTF-8 CSV file with a header and one link a row. It may be gzipped.

    Ids become integers only if every one, in both files, is written as a plain integer. So 007 and NA
    stay text.

    Args:
        path: The file of links.
        nodes: A CSV file or a frame of node attributes, with the ids in the first column (or in a
            frame's named index). It sets the order of the nodes, and may list some with no link.
        directed: Whether a link has a direction. By default an edge list is directed.
        source: The column of senders, if it is not called "source".
        target: The column of receivers, if it is not called "target".
        value: The column of values, if it is not called "value". 0 is a non-link, and an empty cell or
            NA an unobserved pair.
        time: The column of times, if it is not called "time". It makes a series.
    """
    links = read_table(path)
    columns = {"source": source, "target": target, "value": value, "time": time}
    node_table = read_table(nodes) if isinstance(nodes, str | PathLike) else nodes
    return edge_list.to_network(links, node_table, True if directed is None else directed, columns)
