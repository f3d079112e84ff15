"""The files that the subcommands write, and the saved fits that `compare` reads."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

import ppl_netmodels as pn

from ..errors import NetModelsError, file_path, is_listed
from .folder import Folder, results_in

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd
    from matplotlib.axes import Axes

    from ..checks.compare import Comparison
    from ..fitting.base import Model
    from ..inference.factors import Posterior, Values

# Nodes and links together. Beyond this Gephi struggles, and XML is slow to write.
_LARGEST_GRAPH = 200_000
FILES_OF_COMPARISON = ("comparison.csv", "comparison.png", "summary.txt", "report.html")


class Results:
    """Writes each kind of result to the folder."""

    def __init__(self, folder: Folder, excel: bool) -> None:
        self.file = folder.file
        #: A subcommand passes this the names that it will write, so that a refusal comes before the fit.
        self.check = folder.check
        self.excel = excel

    def table(self, name: str, table: "pd.DataFrame | pd.Series", index: bool = True) -> None:
        from ..storage.spreadsheets import write_csv

        write_csv(table, self.file(name), index, self.excel)

    def text(self, name: str, result: object) -> None:
        """Print a result, and keep what was printed."""
        self.file(name).write_text(f"{result}\n", encoding="utf-8")
        print(result)

    def figure(self, name: str, plot: Callable[[], "Axes | np.ndarray"]) -> None:
        import numpy as np

        from ..plots.saving import as_png
        from ..plots.style import detached

        with detached():
            as_png(np.ravel(np.asarray(plot()))[0].figure, self.file(name))

    def fit(self, fit: "pn.Fit", prefix: str = "") -> None:
        """A table for each variable. Memberships end in each node's most likely group."""
        import pandas as pd

        for name in fit.variables:
            mean = fit.mean(name)
            if isinstance(mean, float):
                self.table(f"{prefix}{name}.csv", pd.DataFrame({name: [mean]}), index=False)
                continue
            if name in ("memberships", "column_memberships"):
                mean["group"] = (fit.labels if name == "memberships" else fit.column_labels).to_numpy()
            self.table(f"{prefix}{name}.csv", pd.DataFrame(mean))

    def keep(self, fit: "pn.Fit") -> None:
        """The fit itself, its tables, and for a single network of modest size a graph for Gephi."""
        pn.save(fit, self.file("fit.nc"))
        self.fit(fit)
        if fit.group_scores is not None:
            self.table("group_scores.csv", fit.group_scores)
        if fit.network.times is not None:
            self.table("changes.csv", fit.changes())
        if _suits_gephi(fit.network):
            pn.export(fit, self.file("network.graphml"))

    def comparison(self, result: "Comparison") -> None:
        self.table("comparison.csv", result.table)
        self.text("summary.txt", result)
        self.figure("comparison.png", lambda: pn.plots.comparison(result))
        pn.report(result, self.file("report.html"))

    def simulation(self, model: "Model", net: "pn.Network", values: "Values") -> None:
        """The network, and a table for each simulated variable, laid out as a fit's would be."""
        from ..inference.factors import Point
        from ..network.network import describe, store_of, with_store
        from ..results.generative import applied

        # The values that were drawn must not choose a family.
        model = applied(model, with_store(net, store_of(net).blank()))
        print(f"Simulated from {model!r}: {describe(net)}.")
        self.table("links.csv", net.links, index=False)
        self.table("nodes.csv", net.nodes)
        if net.columns is not None:
            self.table("columns.csv", net.columns)
        posterior: Posterior = {name: Point(value) for name, value in values.items()}
        self.fit(pn.Fit(model, net, "truth", 0, {}, True, 0.0, posterior, model._constants(net)), "true_")


@contextmanager
def results_of(flags: Mapping[str, Any]) -> Iterator[Results]:
    """The results of the run with these flags. Any word among them that names a file is taken for an input."""
    given = [str(word) for value in flags.values() for word in (value if is_listed(value) else [value])]
    # --read columns=FILE names one after the equals sign.
    paths = (os.path.expanduser(part) for word in given for part in (word, word.partition("=")[2]))
    with results_in(file_path("--out", flags["out"]), list(filter(os.path.isfile, paths))) as folder:
        yield Results(folder, flags["excel"])


def files_of_fit(model: "Model", net: "pn.Network") -> list[str]:
    """The names that a fit of this model will be written under, with its summary and its report."""
    from ..fitting.open_requests import stand_in
    from ..fitting.requests import check_network
    from ..results.generative import AUTO

    tables = [*check_network(stand_in(model, 1), net)._variables]
    tables += ["group_scores"] * (model.groups == AUTO) + ["changes"] * (net.times is not None)
    graph = ["network.graphml"] * _suits_gephi(net)
    return ["fit.nc", *(f"{name}.csv" for name in tables), *graph, "summary.txt", "report.html"]


def _suits_gephi(net: "pn.Network") -> bool:
    nodes = net.n_nodes + (0 if net.columns is None else len(net.columns))
    return net.times is None and nodes + net.n_links <= _LARGEST_GRAPH


def are_fits(sources: list[str]) -> bool:
    """Whether `compare` was given the fits of earlier runs, and not one network."""
    return len(sources) > 1 or sources[0].lower().endswith(".nc")


def saved_fits(paths: list[str], context: typer.Context) -> dict[str, "pn.Fit"]:
    """Fits by the names of their files, or by their paths where those names are alike."""
    for flag in context.command.params:
        if flag.name not in ("sources", "out", "evidence", "excel") and context.params[flag.name] not in (
            flag.default,
            (),
            [],
        ):
            raise NetModelsError(
                f"compare takes one network, or saved fits with no {flag.opts[0]}. Leave one or the other out."
            )
    if len(set(paths)) < 2:
        raise NetModelsError("compare needs two saved fits or more, such as cavi.nc nuts.nc.")
    stems = [Path(path).stem for path in paths]
    names = stems if len(set(stems)) == len(stems) else paths
    return {name: pn.load(path) for name, path in zip(names, paths, strict=True)}
