"""The table of estimates with intervals, which a fit gives only if their widths can be right."""

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import ndtri

from ..errors import NetModelsError, one_of
from ..inference.align import is_local
from ..inference.factors import JointNormal, Point
from . import labelling, summary, trust
from .record import MCMC_METHODS, Record, is_approximate, result_of


def ends(fit: Record, name: str, level: float) -> Float[np.ndarray, "2 entry"] | None:
    """Returns each entry's central interval, or None for a point estimate with no standard error."""
    result, tails = result_of(fit), np.array([1 - level, 1 + level]) / 2
    factor, estimate = result.posterior[name], result.means[name].ravel()
    if isinstance(factor, Point) or (isinstance(factor, JointNormal) and not factor.logarithmic):
        sd = factor.standard_error if isinstance(factor, Point) else factor.sd()
        return None if sd is None else estimate + ndtri(tails)[:, None] * sd.ravel()
    draws = result.sample([name])[name]
    return np.quantile(draws.reshape(len(draws), -1).astype(float), tails, axis=0)


def table(fit: Record, variable: str | None, level: float, approximate: bool) -> pd.DataFrame:
    if variable is not None:
        one_of("variable", variable, fit.variables)
    if not approximate:
        _require_right_widths(fit)
    result = result_of(fit)
    names = (
        [name for name in fit.variables if not is_local(result.dims[name])]
        if variable is None
        else [variable]
    )
    rows = np.hstack([np.empty((4, 0)), *(_columns(fit, name, level) for name in names)]).T
    if variable is not None and result.dims[variable]:
        index = labelling.index(fit, result.dims[variable])
    else:
        index = pd.Index([entry for name in names for entry in labelling.entries(fit, name)], name="entry")
    return pd.DataFrame(rows, index, ["mean", "sd", "lower", "upper"])


def _columns(fit: Record, name: str, level: float) -> Float[np.ndarray, "4 entry"]:
    mean = result_of(fit).means[name].ravel()
    if (found := ends(fit, name, level)) is None:
        return np.vstack([mean, np.full((3, len(mean)), np.nan)])
    return np.vstack([mean, result_of(fit).standard_error(name).ravel(), found])


def _require_right_widths(fit: Record) -> None:
    call, anyway = (
        f"fit.model.fit(fit.network, {fit.model._reference!r}",
        "or pass approximate=True to see them anyway.",
    )
    if is_approximate(fit):
        fault = (
            "CAVI's intervals are too narrow"
            if fit.method == "cavi"
            else "SVI alone gives intervals of the wrong width"
        )
        raise NetModelsError(f"{fault}, often several times over. Call {call}).intervals(), {anyway}")
    if trust.verdict(fit) == "untrusted" if fit.method in MCMC_METHODS else not fit.converged:
        longer = f", thin={4 * fit.options['thin']}" * (fit.method == fit.model._reference)
        raise NetModelsError(
            f"These intervals cannot be relied on. {' '.join(summary.troubles(fit))} Call {call}{longer}).intervals(), "
            f"{anyway}"
        )
