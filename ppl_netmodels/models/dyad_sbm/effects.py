"""The effects of the pair covariates, among a fit's coefficients."""

import numpy as np
import pandas as pd

from ...covariates import categories, pair_terms
from ...results.record import Record, result_of


def pair_coefficients(fit: Record) -> pd.Series:
    """The last rows of `slots` are theirs: one for each indicator and each value of a link."""
    result = result_of(fit)
    constants, terms = result.constants, pair_terms.read(fit.model.pair_covariates, fit.network)
    steps = np.repeat(categories.steps(terms, constants["node_class"]), len(constants["link_value"]) - 1)
    effects = {
        str(constants["statistic"][slot]): result.means["coefficients"][slot] / step
        for slots, step in zip(constants["slots"][-len(steps) :], steps, strict=True)
        for slot in np.unique(slots)
    }
    return pd.Series(effects).rename_axis("pair_covariate")
