"""Checking the arguments that the checks, the plots and the report have in common."""

import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from ..errors import NetModelsError
from ..inference.factors import Values
from ..models import fitting
from ..models.base import Model
from ..models.options import Options
from ..network import Network
from ..results.fit import Fit
from ..results.interface import Data


class Request(NamedTuple):
    """A checked request to fit, which a task can apply to any network on the same nodes."""

    model: Model
    constants: Values
    method: str
    options: Options

    @classmethod
    def of(cls, model: Model, net: Network, options: dict[str, Any]) -> "Request":
        rest = {name: value for name, value in options.items() if name != "method"}
        settings = a_model(model)._settings(net, options.get("method"), rest)
        return cls(model, model._constants(net), *settings)

    @classmethod
    def again(cls, fit: Fit, changes: dict[str, Any]) -> "Request":
        """As this fit was made. It needs no formula, so it works for a loaded fit."""
        rest = {name: value for name, value in changes.items() if name != "method"}
        method, options = fit.model._settings(fit.network, changes.get("method") or fit.method, rest)
        if method == fit.method:
            options = Options(**fit.options | {name: getattr(options, name) for name in rest})
            options = replace(options, path=fit.model._path(fit.network._store, options))
        return cls(fit.model, fit._constants, method, options)

    def fit(
        self, net: Network, seed: int, where: fitting.Where | None = None, guess: Values | None = None
    ) -> Fit:
        data = Data(net._store, self.constants)
        return fitting.fit(self.model, net, data, self.method, seed, self.options, where or {}, guess)


def place(options: dict[str, Any]) -> tuple[fitting.Where, dict[str, Any]]:
    """The executor and the wish for a progress bar, and the other options."""
    where = {name: options.get(name) for name in ("executor", "progress")}
    return where, {name: value for name, value in options.items() if name not in where}


def a_model(model: Any) -> Model:
    if not isinstance(model, Model):
        cure = "Pass fit.model." if isinstance(model, Fit) else "Make one such as pn.MMSB(groups=3)."
        raise NetModelsError(f"Expected a model, not {type(model).__name__}. {cure}")
    return model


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
