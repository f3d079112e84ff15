"""The parameters after each sweep, from each start: Figure 2 of Vu, Hunter and Schweinberger (2013)."""

from itertools import islice

import numpy as np
import pandas as pd

from ...inference import align, cavi
from ...inference.factors import Values
from ...inference.parallel import Where, run_all
from ...inference.starts import soften
from ...links.dyads import statistics
from ...results.fit import Fit
from ...results.interface import Data
from ...results.record import choice_of, result_of
from .updates import DyadState


def traces(fit: Fit, where: Where) -> pd.DataFrame:
    data, options = result_of(fit).data, fit.options
    guesses = list(islice(fit.model._guesses(data, np.random.default_rng(fit.seed)), options["restarts"]))
    target = result_of(fit).means["memberships"]
    # The partition that the search began it from is not kept, and its own labels are the nearest thing.
    guesses = (
        [{"memberships": soften(target.argmax(1), fit.groups, 0.05)}, *guesses[:-1]]
        if choice_of(fit)
        else guesses
    )
    shared = fit.model._ascent(data, options["updates"]), data, target, options["max_iter"], options["tol"]
    tables = run_all(_one_start, shared, guesses, label="Traces", **where)
    return pd.concat(tables, keys=range(len(tables)), names=["start", "sweep"])


def _one_start(
    shared: tuple[cavi.Ascent[DyadState], Data, np.ndarray, int, float], guess: Values
) -> pd.DataFrame:
    ascent, data, target, max_iter, tol = shared
    free, rows = data.constants["free"], []
    for bound, state in cavi.follow(ascent, guess, max_iter, tol):
        rows.append(np.append(bound, state.estimate.mean))
    table, coefficients = np.array(rows), np.zeros((len(rows), len(free)))
    coefficients[:, free] = table[:, 1:]
    order = align.matching(ascent.posterior(state)["memberships"].mean(), target)
    moved = statistics.reordered(coefficients, order, data.constants)
    return pd.DataFrame(
        np.column_stack([table[:, 0], moved]), columns=["bound", *data.constants["statistic"].tolist()]
    )
