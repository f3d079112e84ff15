"""The parametric bootstrap of a fit's global parameters (White and Murphy, 2016, section 4.2)."""

from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pandas as pd

from ..errors import ConvergenceWarning, NetModelsError, one_of, probability, warn, whole_number
from ..fitting.requests import Request
from ..inference import align
from ..inference.factors import Values
from ..inference.parallel import run_all
from ..network import Network
from ..network.network import store_of, with_store
from ..numerics import memory
from ..results import labelling, misfit
from ..results.fit import Fit
from ..results.interface import Data
from ..results.record import is_settled, result_of
from ..results.text import Summarised, Summary
from . import intervals, orders
from .arguments import Extra, a_fit, place
from .prior_order import prior_order

# Their prior is vague on purpose, and networks drawn from it would be a few hubs among isolated nodes.
_EFFECTS = ("activity", "popularity")


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Summarised):
    """How much a fit's global parameters vary over networks drawn from it.

    Attributes:
        table: A row for each parameter: its `variable`, the `estimate`, the interval from `lower`
            to `upper`, and the replicates' `standard_error`.
        replicates: A row for each replicate that succeeded, and a column for each parameter.
        failed: The number of replicates that broke down or did not converge. They are left out.
        level: The probability in each interval.
        fit: The fit.
        interval: The kind of interval, "basic" or "percentile".

    Examples:
        >>> fit = pn.MMSB(2).fit(pn.datasets.load("karate"))
        >>> result = pn.bootstrap(fit, replicates=5)
        >>> len(result.replicates) + result.failed, result.table.variable.unique().tolist()
        (5, ['block_matrix', 'concentration'])
    """

    table: pd.DataFrame
    replicates: pd.DataFrame
    failed: int
    level: float
    fit: Fit
    interval: str = "percentile"

    def summary(self) -> Summary:
        """The intervals, and how many replicates they rest on.

        Returns:
            A summary that prints as text, and shows as HTML in a notebook.
        """
        total = len(self.replicates) + self.failed
        parts: list[str | tuple[str, pd.DataFrame]] = [
            *misfit.remarks(self.fit),
            f"{total:,} replicates, of which {self.failed:,} failed.",
            (
                f"Estimates and {self.level:.0%} {self.interval} intervals",
                self.table.drop(columns="variable"),
            ),
        ]
        if outside := int((~self.table.estimate.between(self.table.lower, self.table.upper)).sum()):
            remark = (
                "The interval corrects for it, but only as far as the replicates show it."
                if self.interval == "basic"
                else "A percentile interval doubles it, and interval='basic' corrects for it."
            )
            parts.append(
                f"For {outside} of these the estimate lies outside its interval, a sign of bias. {remark}"
            )
        mixed = not result_of(self.fit).variables["memberships"].discrete
        if mixed and self.fit.method == "cavi" and "block_matrix" in self.fit.variables:
            parts.append(
                "With mixed memberships the replicates show only part of CAVI's bias in the block matrix, so "
                "its intervals miss far more often than they should. For those, fit with method='svi' or 'nuts'."
            )
        return Summary(f"{self.fit.model!r}, bootstrapped", parts)


def bootstrap(
    fit: Fit,
    replicates: int = 100,
    *,
    level: float = 0.95,
    seed: int = 0,
    interval: str = "basic",
    **fit_options: Unpack[Extra],
) -> Bootstrap:
    """Hold the global parameters, redraw the nodes' latent values and the network, and fit again.

    Each replicate has the fit's unobserved pairs. Its refit starts from the values that it was drawn from,
    and its groups are matched to them. With degree correction the nodes keep their activity and popularity.

    Args:
        fit: The fit.
        replicates: The number of networks to draw.
        level: The probability in each interval.
        seed: The same seed gives the same result.
        interval: "basic" reflects the replicates' quantiles in the estimate, which corrects for its bias.
            "percentile" gives the quantiles themselves, as the papers do, which doubles the bias.
        **fit_options: `executor`, `progress`, and any option or `method` that is to differ from the fit's.

    Returns:
        The intervals and the replicates. It warns if some replicates failed, and leaves those out.

    Raises:
        NetModelsError: If `replicates` is below 2, `level` is not between 0 and 1, `interval` or an option is
            unknown, or fewer than two replicates succeed.

    Examples:
        >>> fit = pn.MMSB(2).fit(pn.datasets.load("karate"))
        >>> result = pn.bootstrap(fit, replicates=5)
        >>> result.table.columns.tolist()
        ['variable', 'estimate', 'lower', 'upper', 'standard_error']
    """
    where, method, options = place(fit_options)
    request, level = Request.again(a_fit(fit), method, options), probability("level", level)
    one_of("interval", interval, intervals.KINDS)
    result = result_of(fit)
    held = {name: result.means[name] for name in fit.variables if not align.is_local(result.dims[name])}
    seeds = np.random.SeedSequence(whole_number("seed", seed, 0)).spawn(
        memory.count("replicates", replicates, 2000 + 24 * sum(value.size for value in held.values()), 2)
    )
    order = prior_order(fit.model, result.means, result.data)
    effects = {name: result.means[name] for name in _EFFECTS if name in fit.variables}
    shared = request, fit.network, held, effects, order
    done = run_all(_replicate, shared, seeds, label="Bootstrap", **where)
    rows = {number: row for number, row in enumerate(done) if not isinstance(row, str)}
    if reasons := [row for row in done if isinstance(row, str)]:
        message = f"{len(reasons)} of {len(done)} bootstrap replicates failed. The first: {reasons[0]}"
        if len(rows) < 2:
            raise NetModelsError(message)
        warn(f"{message} The intervals use the rest.", ConvergenceWarning)
    index = pd.Index([label for name in held for label in labelling.entries(fit, name)], name="parameter")
    draws = pd.DataFrame(np.stack(list(rows.values())), pd.Index(list(rows), name="replicate"), index)
    names, values = np.repeat(list(held), [value.size for value in held.values()]), draws.to_numpy()
    lower, upper = np.hstack(
        [
            intervals.ends(name, result.variables[name], value, values[:, names == name], level, interval)
            for name, value in held.items()
        ]
    )
    columns = {
        "variable": names,
        "estimate": _flat(held),
        "lower": lower,
        "upper": upper,
        "standard_error": draws.std(),
    }
    return Bootstrap(pd.DataFrame(columns, index), draws, len(reasons), level, fit, interval)


def _flat(values: Values) -> np.ndarray:
    return np.concatenate([np.ravel(value) for value in values.values()])


def _replicate(
    shared: tuple[Request, Network, Values, Values, orders.Orders], seed: np.random.SeedSequence
) -> np.ndarray | str:
    """The refitted parameters, or why there are none."""
    request, net, held, effects, listed = shared
    model, store = request.model, store_of(net)
    data, rng = Data(store, request.constants), np.random.default_rng(seed)
    truth = model._complete(held | effects, data, rng)
    drawn = with_store(net, model._links.draw(truth, data, rng).hide(store.unobserved))
    # The refit must start with its groups in the order in which the priors list them.
    guess = {
        name: orders.reordered(model, name, value, listed, data.constants)
        if name in model._variables
        else value
        for name, value in truth.items()
    }
    try:
        refit = request.fit(drawn, int(rng.integers(2**31)), guess=guess)
    except NetModelsError as error:
        return str(error)
    if not is_settled(refit):
        return "it did not converge. Pass a larger max_iter or tol, or for MCMC more warmup and draws."
    means = model._orient({name: mean[None] for name, mean in result_of(refit).means.items()}, truth)
    order = orders.matching({name: mean[0] for name, mean in means.items()}, truth)
    return _flat(
        {name: orders.reordered(model, name, means[name][0], order, data.constants) for name in held}
    )
