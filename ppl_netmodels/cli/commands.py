"""The subcommands, each a thin layer over the library."""

from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

import ppl_netmodels as pn

from ..errors import TooLargeError, warn
from . import flags
from .cluster import connected
from .outputs import FILES_OF_COMPARISON, are_fits, files_of_fit, results_of, saved_fits

if TYPE_CHECKING:
    from ..inference.options import FitOptions

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

_FIT_OPTIONS = [flag.name for flag in (*flags.VARIATIONAL, *flags.SAMPLING)]
_FITTING = (*flags.VARIATIONAL, *flags.SAMPLING, flags.SCHEDULER, *flags.GENERAL)
#: In a comparison, the flags that are meant for one of the other methods.
_NOT_FOR = {
    "cavi": ("chains", "warmup", "draws", "init", "refine"),
    "svi": ("chains", "warmup", "draws"),
    "nuts": ("refine",),
    "gibbs": ("refine",),
}


def _fit_options(context: typer.Context, method: str | None = None) -> "FitOptions":
    """The subcommand's flags that go to `fit`."""
    wanted = set(_FIT_OPTIONS) - set(_NOT_FOR.get(method or "", ()))
    return cast("FitOptions", {name: value for name, value in context.params.items() if name in wanted})


def _version(wanted: bool) -> None:
    if wanted:
        print(pn.__version__)
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    """Fit Bayesian network models, and see how far the fast approximation is from MCMC."""


@app.command()
@flags.takes(flags.SOURCE, flags.GROUPS_OR_AUTO, *flags.PROBLEM, flags.METHOD, *_FITTING, flags.LIKELY_LINKS)
def fit(
    context: typer.Context, method: str | None, seed: int, likely_links: int | None, **given: Any
) -> None:
    """Fit a model, and write fit.nc, a table for each variable, network.graphml and report.html."""
    from ..models.default import surely
    from . import inputs

    with results_of(context.params) as results, connected(given["scheduler"]) as executor:
        chosen, net = inputs.model_and_network(
            context.params, given["network"], inputs.groups(given["groups"])
        )
        results.check(files_of_fit(chosen, net) + ["likely_links.csv"] * bool(likely_links))
        fitted = partial(surely, chosen) if given["model"] is None else chosen.fit
        result = fitted(net, method=method, seed=seed, executor=executor, **_fit_options(context))
        results.keep(result)
        if likely_links:
            results.table("likely_links.csv", result.likely_links(likely_links), index=False)
        results.text("summary.txt", result)
        pn.report(result, results.file("report.html"))


@app.command()
@flags.takes(flags.SOURCES, flags.GROUPS_OR_AUTO, *flags.PROBLEM, flags.METHODS, flags.EVIDENCE, *_FITTING)
def compare(context: typer.Context, methods: str | None, evidence: bool, seed: int, **given: Any) -> None:
    """Fit a model by CAVI, SVI and MCMC, or read saved fits, and write how the posteriors differ.

    Where SVI ends in MCMC steps, its Gaussian alone is shown too, as gaussian.
    """
    from . import inputs

    if are_fits(sources := given["sources"]):
        with results_of(context.params) as results:
            saved = saved_fits(sources, context)
            results.check(FILES_OF_COMPARISON)
            results.comparison(pn.compare(saved, evidence=evidence or None))
        return
    (network,) = sources
    with results_of(context.params) as results, connected(given["scheduler"]) as executor:
        chosen, net = inputs.model_and_network(context.params, network, inputs.groups(given["groups"]))
        wanted = inputs.comparison(chosen, net, methods, partial(_fit_options, context))
        results.check([*FILES_OF_COMPARISON, *(f"{name}.nc" for name in wanted)])
        fits = {}
        for name, (method, options) in wanted.items():
            try:
                fits[name] = chosen.fit(net, method, seed, executor=executor, **options)
            except TooLargeError as error:
                if methods:
                    raise
                warn(f"{name} is left out. {error}")
                continue
            pn.save(fits[name], results.file(f"{name}.nc"))
            # The methods are compared at the number of groups that the first one finds.
            chosen = fits[name].model if chosen.groups == "auto" else chosen
        reference = inputs.reference(chosen, net, fits)
        if evidence and executor is not None and reference is not None:
            # The comparison uses an estimate that is at hand.
            fits[reference].log_evidence(executor=executor)
        results.comparison(pn.compare(fits, reference=reference, evidence=evidence or None))


@app.command()
@flags.takes(
    flags.SOURCE,
    flags.CANDIDATES,
    *flags.PROBLEM,
    flags.CRITERION,
    flags.FOLDS,
    flags.METHOD,
    *flags.VARIATIONAL,
    flags.SCHEDULER,
    *flags.GENERAL,
)
def select(context: typer.Context, criterion: str | None, **given: Any) -> None:
    """Choose the number of groups, and write the scores and the chosen fit."""
    from . import inputs

    with results_of(context.params) as results, connected(given["scheduler"]) as executor:
        candidates = inputs.candidates(given["groups"])
        chosen, net = inputs.model_and_network(context.params, given["network"], 1)
        results.check([*files_of_fit(chosen, net), "selection.csv", "selection.png"])
        options: Any = {name: given[name] for name in ("folds", "seed", "method")} | _fit_options(context)
        if (source := context.get_parameter_source("folds")) and source.name != "DEFAULT":
            criterion = criterion or "cv"
            if criterion.lower() != "cv":
                warn(f"--folds is for --criterion cv, and has no effect on {criterion}.")
        result = pn.select(chosen, net, candidates, criterion, executor=executor, **options)
        results.table("selection.csv", result.table)
        results.keep(result.best)
        results.text("summary.txt", result)
        results.figure("selection.png", lambda: pn.plots.selection(result))
        pn.report(result.best, results.file("report.html"), checks=[result])


@app.command()
@flags.takes(
    flags.GROUPS,
    flags.SIZE,
    flags.NODES,
    flags.COLUMNS,
    flags.LAYERS,
    flags.DIRECTED,
    flags.MODEL_TO_DRAW,
    *flags.MODEL_ARGUMENTS,
    flags.GIVEN,
    *flags.GENERAL,
)
def simulate(context: typer.Context, seed: int, given: list[str] | None, **_: object) -> None:
    """Draw a network from a model, and write links.csv, nodes.csv, any columns.csv and the true values."""
    from . import inputs

    with results_of(context.params) as results:
        chosen, shape = inputs.model_and_shape(context.params)
        net, truth = chosen.simulate(seed=seed, **shape, **inputs.given(given))
        results.simulation(chosen, net, truth)


@app.command()
def datasets() -> None:
    """List the example networks."""
    for row in pn.datasets.available().itertuples():
        notes = [
            row.description,
            "" if row.download else "needs no download",
            row.options and f"--read {row.options}",
        ]
        print(f"{row.name:<19}{'; '.join(filter(None, notes))}")
