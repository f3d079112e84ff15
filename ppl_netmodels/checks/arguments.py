"""Checking the arguments that the checks, the plots and the report have in common."""

import numbers
from collections.abc import Mapping
from typing import Any

from ..errors import NetModelsError
from ..results.fit import Fit


def a_fit(fit: Any) -> Fit:
    if not isinstance(fit, Fit):
        raise NetModelsError(f"Expected a fit, not {type(fit).__name__}. Make one with model.fit(net).")
    return fit


def named_fits(fits: Any) -> dict[str, Fit]:
    """Fits by name. One fit, or a list of them, is named by method."""
    if isinstance(fits, Mapping):
        return {str(name): a_fit(fit) for name, fit in fits.items()}
    listed = [a_fit(fit) for fit in (fits if isinstance(fits, list | tuple) else [fits])]
    methods = [fit.method for fit in listed]
    names = [
        m if methods.count(m) == 1 else f"{m} {methods[: i + 1].count(m)}" for i, m in enumerate(methods)
    ]
    return dict(zip(names, listed, strict=True))


def probability(name: str, value: Any) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise NetModelsError(f"{name} must be between 0 and 1, such as 0.9, not {value!r}.")
    return float(value)
