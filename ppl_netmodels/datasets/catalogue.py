"""The list of data sets, and loading one by name."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from os import PathLike

import pandas as pd

from ..errors import NetModelsError, file_path, one_of, suggestion
from ..network import Network, direction
from ..network.network import with_parts
from . import bundled, r_files, text_files
from .fetch import fetch
from .sources import FILES, LAZEGA_RELATIONS


@dataclass(frozen=True)
class DataSet:
    """`read` takes the paths of the set's files. The first choice of each option is its default."""

    read: Callable[..., Network]
    description: str
    citation: str
    options: Mapping[str, tuple[str, ...]] = field(default_factory=dict)


_SAMPSON = "S. F. Sampson (1968). A novitiate in a period of change. PhD thesis, Cornell University."

CATALOGUE = {
    "karate": DataSet(
        bundled.karate,
        "34 members of a karate club that split",
        "W. Zachary (1977). An information flow model for conflict and fission in small groups. "
        "Journal of Anthropological Research 33, 452-473.",
    ),
    "les_miserables": DataSet(
        bundled.les_miserables,
        "77 characters who appear together in the novel",
        "D. E. Knuth (1993). The Stanford GraphBase: A Platform for Combinatorial Computing. ACM Press.",
    ),
    "southern_women": DataSet(
        bundled.southern_women,
        "18 women and the 14 events that they attended, two-mode",
        "A. Davis, B. B. Gardner and M. R. Gardner (1941). Deep South. University of Chicago Press.",
    ),
    "lazega": DataSet(
        text_files.lazega,
        "71 lawyers of one firm, with covariates",
        "E. Lazega (2001). The Collegial Phenomenon. Oxford University Press.",
        {"relation": (*LAZEGA_RELATIONS, "all")},
    ),
    "sampson": DataSet(r_files.sampson, "18 monks and whom they liked", _SAMPSON),
    "sampson_over_time": DataSet(
        r_files.sampson_over_time, "18 monks and whom they liked, at 3 times", _SAMPSON
    ),
    "football": DataSet(
        text_files.football,
        "115 college teams and their games in 2000",
        "M. Girvan and M. Newman (2002). Community structure in social and biological networks. "
        "PNAS 99, 7821-7826.",
    ),
    "polblogs": DataSet(
        text_files.polblogs,
        "1,490 political blogs and their hyperlinks",
        "L. Adamic and N. Glance (2005). The political blogosphere and the 2004 U.S. election. LinkKDD.",
    ),
    "enron": DataSet(
        r_files.enron,
        "184 addresses and their email in each month of 2001",
        "C. Priebe, J. Conroy, D. Marchette and Y. Park (2005). Scan statistics on Enron graphs. "
        "Computational and Mathematical Organization Theory 11, 229-247.",
    ),
    "epinions": DataSet(
        text_files.epinions,
        "131,828 reviewers who trust or distrust each other",
        "J. Leskovec, D. Huttenlocher and J. Kleinberg (2010). Signed networks in social media. CHI. "
        "The data are due to P. Massa and P. Avesani.",
    ),
    "bitcoin_otc": DataSet(
        text_files.bitcoin_otc,
        "5,881 traders who rate each other from -10 to 10",
        "S. Kumar, F. Spezzano, V. S. Subrahmanian and C. Faloutsos (2016). "
        "Edge weight prediction in weighted signed networks. ICDM.",
    ),
}


def load(name: str, *, cache: str | PathLike[str] | None = None, **options: str) -> Network:
    """An example network, with its source in `net.citation`.

    Files are kept in the folder that the environment variable PPL_NETMODELS_DATA names, or else in the
    user's cache folder, and are downloaded if they are not there.

    Args:
        name: One of the names in `available()`.
        cache: A folder to download to in place of the user's cache folder, which is still read. If
            PPL_NETMODELS_DATA is set, `cache` is written to only when that folder cannot be.
        **options: For "lazega", `relation`: "friendship" (the default), "advice", "cowork", or "all" for
            the three as layers.

    Returns:
        The network.

    Raises:
        NetModelsError: If the name or an option is unknown, or a file is not at hand and cannot be downloaded.

    Examples:
        >>> pn.datasets.load("southern_women")
        <Network: 18 rows by 14 columns, 89 links, two-mode>
    """
    one_of("data set", name, CATALOGUE)
    entry, cache = CATALOGUE[name], None if cache is None else file_path("cache", cache)
    for option, choice in options.items():
        if option not in entry.options:
            cure = suggestion(option, entry.options) if entry.options else "It takes none: leave it out."
            raise NetModelsError(f"The data set {name!r} has no option {option!r}. {cure}")
        one_of(option, choice, entry.options[option])
    files = _files(name, {option: choices[0] for option, choices in entry.options.items()} | options)
    net = entry.read(*(fetch(*files, cache=cache) if files else []))
    note = direction.stated(net.directed, "the data set's source").note
    return with_parts(net, citation=entry.citation, direction_note=note)


def available() -> pd.DataFrame:
    """The example networks that `load` knows.

    Returns:
        A row for each data set, with its `name`, `description` and `options`, and whether its first use needs a
            `download`.

    Examples:
        >>> table = pn.datasets.available()
        >>> table.name[~table.download].tolist()
        ['karate', 'les_miserables', 'southern_women']
    """
    rows = []
    for name, entry in CATALOGUE.items():
        options = "; ".join(f"{option}={'|'.join(choices)}" for option, choices in entry.options.items())
        rows.append((name, entry.description, options, bool(FILES[name])))
    return pd.DataFrame(rows, columns=["name", "description", "options", "download"])


def _files(name: str, options: dict[str, str]) -> tuple[str, ...]:
    """Only the files that these options need."""
    if name != "lazega" or options["relation"] == "all":
        return FILES[name]
    return LAZEGA_RELATIONS[options["relation"]], "ELattr.dat"
