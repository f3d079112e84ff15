"""The subcommands' flags. Each is declared once, as a parameter that `takes` puts in a subcommand's signature."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

from typer import Argument, Context, Option

Command = TypeVar("Command", bound=Callable[..., None])
_REQUIRED = inspect.Parameter.empty


def takes(*flags: inspect.Parameter) -> Callable[[Command], Command]:
    """Gives a subcommand these flags, in this order. Typer passes them all by name, after the `context`."""

    def signed(command: Command) -> Command:
        context = inspect.Parameter("context", inspect.Parameter.KEYWORD_ONLY, annotation=Context)
        vars(command)["__signature__"] = inspect.Signature([context, *flags])
        command.__annotations__ = {flag.name: flag.annotation for flag in (context, *flags)}
        return command

    return signed


def _parameter(name: str, kind: Any, about: Any, default: object = _REQUIRED) -> inspect.Parameter:
    annotation: Any = Annotated[kind, about]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _panel(panel: str | None) -> Callable[..., inspect.Parameter]:
    """Returns the function that declares a flag of this panel of --help."""

    def flag(name: str, kind: Any, text: str, *spellings: str, default: object = None, **more: Any) -> Any:
        option = Option(*spellings, help=text, rich_help_panel=panel, **more)
        return _parameter(name, kind | None if default is None else kind, option, default)

    return flag


_network, _model, _fitting, _general = map(_panel, ("Network", "Model", "Fitting", None))

SOURCE = _parameter(
    "network", str, Argument(metavar="NETWORK", help="A data set's name, or a file.", show_default=False)
)
SOURCES = _parameter(
    "sources",
    list[str],
    Argument(
        metavar="NETWORK | FITS...", help="A data set's name or a file; or saved fits.", show_default=False
    ),
)

NODES = _network("nodes", Path, "A table of node attributes, with the ids first.")
DIRECTED = _network("directed", bool, "How to read a file's links.", "--directed/--undirected")
COLUMNS = _network("columns", Path, "As --nodes, for the columns of a two-mode network.")
READING = (
    NODES,
    DIRECTED,
    _network(
        "two_mode", bool, "Whether a file's sources and targets are different nodes.", "--two-mode/--one-mode"
    ),
    COLUMNS,
    _network(
        "layer",
        str,
        "The column that names each link's layer, or one relation to read alone.",
        metavar="NAME",
    ),
    _network(
        "read",
        list[str],
        "An option of read_network or of the data set, such as source=from or relation=advice. Repeatable.",
        "--read",
        metavar="NAME=VALUE",
    ),
)
SIZE = _network(
    "n_nodes",
    str,
    "The number of nodes, or for two modes such as 50x30. The default is 100, or those of --nodes.",
    metavar="N",
)
LAYERS = _network("layers", str, "The number of layers, or their names with commas between.")

GROUPS = _model(
    "groups",
    str,
    "The number of groups, or for two modes such as 2x4.",
    default=_REQUIRED,
    show_default=False,
    metavar="K",
)
GROUPS_OR_AUTO = _model(
    "groups",
    str,
    "The number of groups, for two modes such as 2x4, or auto, which is the default.",
    metavar="K",
)
CANDIDATES = _model(
    "groups",
    str,
    "The numbers of groups to try, such as 1-9 or 2,4,8, or for two modes 1-3x2-4.",
    default="1-9",
)
MODEL = _model(
    "model",
    str,
    "The model's name in lower case, such as sbm or mmsb. The default is a degree-corrected sbm, unless "
    "another flag needs another model.",
)
MODEL_TO_DRAW = _model(
    "model",
    str,
    "The model's name in lower case. The default is mmsb, unless another flag needs another model.",
)
MODEL_ARGUMENTS = (
    _model(
        "links", str, "bernoulli, counts, poisson, lognormal, normal, signs or gaussian.", metavar="FAMILY"
    ),
    _model("covariates", str, "A formula over the node table, such as 'age + gender'."),
    _model("column_covariates", str, "As --covariates, over the table of columns."),
    _model(
        "pair_covariates",
        list[str],
        "Terms such as 'match(team) + sender(age)', or a file of source, target and covariates. Repeatable.",
        metavar="TERMS|FILE",
    ),
    _model("concentration", float, "Fix the Dirichlet concentration, and do not learn it."),
    _model(
        "settings",
        list[str],
        "Another argument of the model, such as sparsity=0.5. Repeatable.",
        "--set",
        metavar="NAME=VALUE",
    ),
)
GIVEN = _model(
    "given",
    list[str],
    "A true value, such as 'block_matrix=[[.5,.1],[.1,.5]]'. Repeatable.",
    metavar="NAME=VALUE",
)
#: What every subcommand that fits needs to know.
PROBLEM = (*READING, MODEL, *MODEL_ARGUMENTS)

METHOD = _fitting("method", str, "cavi, svi, nuts or gibbs. The default is the model's fastest.")
METHODS = _fitting(
    "methods", str, "The methods, with commas between. By default all, but for the copula's gibbs."
)
EVIDENCE = _fitting(
    "evidence",
    bool,
    "Also estimate the log evidence, and each bound's gap from it.",
    "--evidence",
    default=False,
)
CRITERION = _fitting("criterion", str, "cv, elbo, evidence, or the model's own icl or bic.")
FOLDS = _fitting("folds", int, "The number of folds. Giving it implies --criterion cv.", default=10)
VARIATIONAL = (
    _fitting("updates", str, "'paper' runs the published CAVI updates. dyadsbm also has 'fixed_point'."),
    _fitting("path", str, "For mixed memberships, 'dense' or 'sparse' sweeps. The default goes by size."),
    _fitting("restarts", int, "The number of CAVI starts."),
    _fitting("max_iter", int, "The most sweeps of CAVI or steps of SVI."),
)
SAMPLING = (
    _fitting("chains", int, "The number of Markov chains."),
    _fitting("warmup", int, "Discarded steps a chain."),
    _fitting("draws", int, "Kept draws a chain."),
    _fitting("init", str, "Start the chains 'apart', at the best 'cavi' solution, or 'dispersed'."),
    _fitting("refine", int, "Leapfrog steps between SVI's MCMC draws. 0 keeps its Gaussian."),
)
SCHEDULER = _fitting("scheduler", str, "The address of a Dask scheduler.", metavar="ADDRESS")

GENERAL = (
    _general("seed", int, "The same seed gives the same result.", default=0),
    _general("out", Path, "The folder for results.", default=Path("netmodels-output"), metavar="DIR"),
    _general("excel", bool, "Write CSV files that Excel opens with their accents.", "--excel", default=False),
)
LIKELY_LINKS = _general(
    "likely_links",
    int,
    "Also write likely_links.csv: this many pairs with no link, the likeliest first.",
    metavar="N",
    min=1,
)
