"""Checking a request to fit, and filling in its defaults."""

from typing import NamedTuple, TypeVar

import numpy as np

from ..errors import NetModelsError, counted, listing, one_of
from ..inference.factors import Values
from ..inference.options import FitOptions, Path, checked, filled
from ..inference.parallel import Where
from ..network.network import Network, describe, store_of
from ..network.store import Store
from ..numerics import memory
from ..results.fit import Fit
from ..results.generative import Forecasting, applied, sizes_of
from ..results.interface import Data
from ..results.record import MCMC_METHODS, result_of
from . import driver
from .fittable import Fittable, Plan
from .job import Job

Own = TypeVar("Own", bound=Fittable)


class Request(NamedTuple):
    """A checked request, which a task can apply to any network on the same nodes."""

    model: Fittable
    constants: Values
    method: str
    options: FitOptions
    thrifty: bool = False
    #: Whether the user left the path open.
    any_path: bool = False
    #: The most doublings of a patient run, beside the model's own limit.
    doublings: int = 99

    @classmethod
    def of(cls, model: Fittable, net: Network, method: str | None, given: FitOptions) -> "Request":
        method, options = settings(model, net, method, given)
        model = applied(model, net)
        thrifty, any_path = given.get("restarts") is None, given.get("path") in (None, "auto")
        return cls(model, model._constants(net), method, options, thrifty, any_path)

    @classmethod
    def again(cls, fit: Fit, method: str | None, changes: FitOptions) -> "Request":
        """As this fit was made. It needs no formula, so it works for a loaded fit."""
        method, options = settings(fit.model, fit.network, fit.method if method is None else method, changes)
        if method == fit.method:
            usual = options["thin"]
            options = options | fit.options | {name: options[name] for name in changes}  # type: ignore[literal-required, typeddict-item, assignment, operator]
            # A refit needs only its means, which a run that was lengthened for its R-hat does not improve.
            options["thin"] = changes.get("thin") or min(options["thin"], usual)
            options["path"] = _path(fit.model, store_of(fit.network), options)
        return cls(fit.model, result_of(fit).constants, method, options)

    def fit(
        self,
        net: Network,
        seed: int,
        where: Where | None = None,
        guess: Values | None = None,
        patient: bool = False,
        hint: Values | None = None,
    ) -> Fit:
        """A fit that has not warned of anything yet.

        With `guess`, CAVI has that one start, and a `hint` is the first of its starts. If `patient`, chains that
        have not converged go on for longer.
        """
        data = Data(store_of(net), self.constants)
        plan = self.model._plan(self.method, data.store) if patient else Plan(FitOptions())
        plan = plan._replace(doublings=min(plan.doublings, self.doublings))
        job = Job(self.model, data, np.random.default_rng(seed), where or {}, guess, plan, hint, self.thrifty)
        fit = driver.fit(job, net, self.method, seed, self.options)
        misleads = self.model._sparse and self.model._sparse.misleads
        sparse = self.method == "cavi" and self.options["path"] == "sparse"
        if self.any_path and sparse and misleads and misleads(fit):
            dense = self._replace(options=self.options | FitOptions(path="dense"))
            later = dense.fit(net, seed, where, result_of(fit).means)
        # A guess is for this number of groups.
        elif guess is None and (larger := self.model._enlarged(fit)) is not None:
            later = self._replace(model=larger).fit(net, seed, where, None, patient)
        else:
            return fit
        object.__setattr__(later, "seconds", fit.seconds + later.seconds)
        return later


def data_of(model: Fittable, net: Network) -> Data:
    return Data(store_of(net), model._constants(net))


def in_form(model: Own, net: Network) -> Own:
    """The model as it applies to this network, unless it cannot take two modes, layers or times."""
    name = type(model).__name__
    if not model._takes_any_form and not store_of(net).one_mode:
        raise NetModelsError(
            f"{name} takes a one-mode network, and this is two-mode. Use SBM, MMSB or MMESBM."
        )
    if not model._takes_any_form and net.layers is not None:
        raise NetModelsError(
            f"{name} takes one relation, and this network has the layers {listing(net.layers)}. Pick one with "
            "net.layer(name), or use SBM, MMSB or MMESBM."
        )
    if net.times is not None and not isinstance(model, Forecasting):
        raise NetModelsError(
            f"{name} takes a single network, and this is a series of "
            f"{counted(len(net.times), 'time')}. Pick one with net.at(time), or use SBM or DynamicMMSB."
        )
    return applied(model, net)


def check_network(model: Own, net: Network) -> Own:
    """The model as it applies to this network, unless that is of the wrong kind."""
    name = type(model).__name__
    if not isinstance(net, Network):
        raise NetModelsError(
            f"Expected a Network, not {type(net).__name__}. Build one with pn.Network.from_edges, "
            "from_adjacency or from_networkx, or with pn.read_network."
        )
    model = in_form(model, net)
    if net.times is None and "time" in model._variables["memberships"].dims:
        raise NetModelsError(
            f"{name} takes a series, and this is a single network. Build one with time= in "
            "Network.from_edges, or use LogisticNormalMMSB."
        )
    model._links.check(store_of(net), name)
    model._check(net)
    return model


def settings(model: Fittable, net: Network, method: str | None, given: FitOptions) -> tuple[str, FitOptions]:
    """The method and all its options."""
    model = check_network(model, net)
    name = type(model).__name__
    method, store = model._methods[0] if method is None else method, store_of(net)
    if isinstance(method, str) and method in model._lacks and method not in model._methods:
        raise NetModelsError(model._lacks[method])
    one_of(f"method for {name}:", method, model._methods)
    if not store.n_observed:
        raise NetModelsError(
            f"The network ({describe(net)}) has no observed pair, so there is nothing to fit."
        )
    sides = (
        [(store.n_nodes, "nodes")]
        if store.one_mode
        else [(store.n_rows, "rows"), (store.n_columns, "columns")]
    )
    for groups, (size, nodes) in zip(sizes_of(model.groups), sides, strict=True):
        if groups > size:
            raise NetModelsError(f"There are more groups ({groups}) than {nodes} ({size}). Use fewer.")
    given = checked(method, given)
    if given.get("updates") == "paper" and model._update_rules == ("default",):
        raise NetModelsError(
            f"No paper has this variant of {name}, so it has no updates='paper'. Leave updates out, "
            f"since the only updates for {name} here are the default ones."
        )
    one_of(f"updates for {name}:", given.get("updates", "default"), model._update_rules)
    path = _path(model, store, given)
    tolerance = model._sparse.tolerance if model._sparse and path == "sparse" else model._tolerance
    own = FitOptions(restarts=model._restarts(store), tol=tolerance, refine=model._refine)
    options = filled(method, model._plan(method, store).options | given | FitOptions(path=path), own)
    if method == "svi" and options["refine"] and model._variables["memberships"].discrete:
        raise NetModelsError(f"refine needs continuous variables, and {name} has labels. Use method='nuts'.")
    _require_room(model, store, method, options)
    return method, options


def _require_room(model: Fittable, store: Store, method: str, options: FitOptions) -> None:
    """The least that the counts can take, before any start is made. Each method checks its own draws later."""
    cells = store.n_times * store.n_rows * sizes_of(model.groups)[0]
    for name in ("restarts",) if method == "cavi" else ("restarts", "chains"):
        memory.count(name, options[name], 8 * cells + 2000)  # type: ignore[literal-required]
    draws = options["draws"] * (options["chains"] if method in MCMC_METHODS else 1)
    size = draws * (32 if method == "cavi" else 4 * store.n_rows)
    memory.require(
        size,
        f"Keeping {draws:,} draws",
        "Ask for fewer draws, or use method='cavi'." if method != "cavi" else "Ask for fewer.",
    )


def _path(model: Fittable, store: Store, options: FitOptions) -> Path:
    sparse, path = model._sparse, options.get("path", "auto")
    if sparse is None and path != "auto":
        raise NetModelsError(
            f"{type(model).__name__} has no choice of path: only MMSB, MMESBM, LogisticNormalMMSB and DynamicMMSB do. "
            "Leave path out."
        )
    if sparse is not None and options.get("updates") == "paper":
        if path == "sparse":
            raise NetModelsError(
                "updates='paper' visits every pair, so it has no sparse path. Pass path='dense', "
                "or use the default updates."
            )
        return "dense"
    if sparse is None or path != "auto":
        return path
    return "sparse" if sparse.suits(store) else "dense"
