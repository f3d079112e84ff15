"""A file of pair covariates, as the long frame that the models take."""

from os import PathLike

import pandas as pd

from ..errors import NetModelsError, listing
from ..io import cells
from ..io.nodes import read_node_file
from ..io.options import Options
from ..network import Network, words
from ..network.ends import ENDS
from ..network.names import find_columns
from ..network.network import ids_of, target_ids_of


def read_pair_table(path: str | PathLike[str], net: Network, options: Options) -> pd.DataFrame:
    """The ids take the types of the network's. As for a node table, only the options about spelling hold.

    The ends are the columns with the usual names, such as source and target, or else the first two.
    """
    table, origin = (
        read_node_file(path, Options(decimal=options.decimal, encoding=options.encoding)),
        str(path),
    )
    # R and pandas write row numbers in a column without a name.
    columns = {str(name): column for name, column in table.checked(True).items() if name}
    named = find_columns(columns)
    ends = [str(named[end]) for end in ENDS] if set(ENDS) <= set(named) else list(columns)[:2]
    if len(columns) < 3 or any(map(words.is_number, columns)):
        raise NetModelsError(
            f"{origin} begins with {listing(table.first)}. A file of pair covariates needs a header, and the columns "
            "source, target and one for each covariate."
        )
    sides = zip(ENDS, ends, (ids_of(net), target_ids_of(net)), strict=True)
    found = {end: cells.ids([columns.pop(name)], known)[0] for end, name, known in sides}
    if twice := found.keys() & columns.keys():
        raise NetModelsError(f"{origin} has a column {min(twice)!r}. Call the pair's ends source and target.")
    return pd.DataFrame(found | {name: cells.values(own, table.options) for name, own in columns.items()})
