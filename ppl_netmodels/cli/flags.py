"""The flags that the subcommands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

DEFAULT_OUT = Path("netmodels-output")


def _flag(panel: str, text: str, *names: str, **more: Any) -> Any:
    return Option(*names, help=text, rich_help_panel=panel, **more)


Source = Annotated[str, Argument(metavar="NETWORK", help="A data set's name, or a file.", show_default=False)]
Sources = Annotated[
    list[str],
    Argument(
        metavar="NETWORK | FITS...", help="A data set's name or a file; or saved fits.", show_default=False
    ),
]
Nodes = Annotated[Path | None, _flag("Network", "A table of node attributes, with the ids first.")]
Directed = Annotated[bool | None, _flag("Network", "How to read a file's links.", "--directed/--undirected")]
TwoMode = Annotated[
    bool | None,
    _flag("Network", "Whether a file's sources and targets are different nodes.", "--two-mode/--one-mode"),
]
Columns = Annotated[Path | None, _flag("Network", "As --nodes, for the columns of a two-mode network.")]
Layer = Annotated[
    str | None,
    _flag(
        "Network", "The column that names each link's layer, or one relation to read alone.", metavar="NAME"
    ),
]
Read = Annotated[
    list[str] | None,
    _flag(
        "Network",
        "An option of read_network or of the data set, such as source=from or relation=advice. Repeatable.",
        "--read",
        metavar="NAME=VALUE",
    ),
]

Model = Annotated[
    str | None,
    _flag(
        "Model",
        "The model's name in lower case, such as sbm or mmsb. The default is a degree-corrected sbm, unless "
        "another flag needs another model.",
    ),
]
ModelToDraw = Annotated[
    str | None,
    _flag(
        "Model",
        "The model's name in lower case. The default is mmsb, unless another flag needs another model.",
    ),
]
Groups = Annotated[
    str,
    _flag("Model", "The number of groups, or for two modes such as 2x4.", show_default=False, metavar="K"),
]
GroupsOrAuto = Annotated[
    str | None,
    _flag(
        "Model",
        "The number of groups, for two modes such as 2x4, or auto, which is the default.",
        metavar="K",
    ),
]
Links = Annotated[
    str | None, _flag("Model", "bernoulli, poisson, or for sbm gaussian or lognormal.", metavar="FAMILY")
]
PairCovariates = Annotated[
    list[str] | None,
    _flag(
        "Model",
        "Terms such as 'match(team) + sender(age)', or a file of source, target and covariates. Repeatable.",
        metavar="TERMS|FILE",
    ),
]
ColumnCovariates = Annotated[str | None, _flag("Model", "As --covariates, over the table of columns.")]
Covariates = Annotated[str | None, _flag("Model", "A formula over the node table, such as 'age + gender'.")]
Concentration = Annotated[
    float | None, _flag("Model", "Fix the Dirichlet concentration, and do not learn it.")
]
Settings = Annotated[
    list[str] | None,
    _flag(
        "Model",
        "Another argument of the model, such as sparsity=0.5. Repeatable.",
        "--set",
        metavar="NAME=VALUE",
    ),
]

Method = Annotated[
    str | None, _flag("Fitting", "cavi, svi, nuts or gibbs. The default is the model's fastest.")
]
Methods = Annotated[
    str | None,
    _flag("Fitting", "The methods, with commas between. By default all, but for the copula's gibbs."),
]
Updates = Annotated[
    str | None, _flag("Fitting", "'paper' runs the published CAVI updates. dyadsbm also has 'fixed_point'.")
]
SweepPath = Annotated[
    str | None,
    _flag("Fitting", "For mixed memberships, 'dense' or 'sparse' sweeps. The default goes by size."),
]
Restarts = Annotated[int | None, _flag("Fitting", "The number of CAVI starts.")]
MaxIter = Annotated[int | None, _flag("Fitting", "The most sweeps of CAVI or steps of SVI.")]
Chains = Annotated[int | None, _flag("Fitting", "The number of Markov chains.")]
Warmup = Annotated[int | None, _flag("Fitting", "Discarded steps a chain.")]
Draws = Annotated[int | None, _flag("Fitting", "Kept draws a chain.")]
Refine = Annotated[
    int | None, _flag("Fitting", "Leapfrog steps between SVI's MCMC draws. 0 keeps its Gaussian.")
]
Init = Annotated[
    str | None, _flag("Fitting", "Start the chains 'apart', at the best 'cavi' solution, or 'dispersed'.")
]

Seed = Annotated[int, Option(help="The same seed gives the same result.")]
Out = Annotated[Path, Option(help="The folder for results.", metavar="DIR")]
Excel = Annotated[bool, Option("--excel", help="Write CSV files that Excel opens with their accents.")]

Scheduler = Annotated[str | None, _flag("Fitting", "The address of a Dask scheduler.", metavar="ADDRESS")]
Candidates = Annotated[
    str, _flag("Model", "The numbers of groups to try, such as 1-9 or 2,4,8, or for two modes 1-3x2-4.")
]
Criterion = Annotated[str | None, _flag("Fitting", "cv, elbo, evidence, or the model's own icl or bic.")]
Evidence = Annotated[
    bool, _flag("Fitting", "Also estimate the log evidence, and each bound's gap from it.", "--evidence")
]
LikelyLinks = Annotated[
    int | None,
    Option(
        help="Also write likely_links.csv: this many pairs with no link, the likeliest first.",
        metavar="N",
        min=1,
    ),
]
Folds = Annotated[int, _flag("Fitting", "The number of folds for cross-validation.")]
Size = Annotated[
    str | None,
    _flag(
        "Network",
        "The number of nodes, or for two modes such as 50x30. The default is 100, or those of --nodes.",
        metavar="N",
    ),
]
Layers = Annotated[str | None, _flag("Network", "The number of layers, or their names with commas between.")]
Given = Annotated[
    list[str] | None,
    _flag(
        "Model", "A true value, such as 'block_matrix=[[.5,.1],[.1,.5]]'. Repeatable.", metavar="NAME=VALUE"
    ),
]
