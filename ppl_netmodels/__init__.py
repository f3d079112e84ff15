"""Bayesian network models in NumPyro, with a fast variational engine and MCMC to check it against."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._version import __version__
from .errors import ConvergenceWarning, NetModelsError, NetModelsWarning
from .numerics import collector as _collector
from .numerics import forks as _forks

if TYPE_CHECKING:
    from . import datasets, extend, plots
    from .checks.averaging import average
    from .checks.bootstrap import bootstrap
    from .checks.compare import compare
    from .checks.cross_validation import compare_models, cross_validate
    from .checks.forecasts import evaluate_forecasts
    from .checks.goodness import goodness_of_fit
    from .checks.selection import select
    from .io import read_network
    from .models.copula import CopulaMMSB
    from .models.dyad_sbm import DyadSBM
    from .models.dynamic import DynamicMMSB, LogisticNormalMMSB
    from .models.lpcm import LPCM
    from .models.mmsb import MMESBM, MMSB
    from .models.sbm import SBM
    from .network import Network
    from .reports.page import report
    from .results.fit import Fit
    from .storage import export, load, save

_forks.watch()

# Loaded on first use, so that the command's --help does not wait for JAX.
_SUBPACKAGES = ("datasets", "extend", "plots")
_HOMES = {
    "CopulaMMSB": "models.copula",
    "DyadSBM": "models.dyad_sbm",
    "DynamicMMSB": "models.dynamic",
    "Fit": "results.fit",
    "LPCM": "models.lpcm",
    "LogisticNormalMMSB": "models.dynamic",
    "MMESBM": "models.mmsb",
    "MMSB": "models.mmsb",
    "Network": "network",
    "SBM": "models.sbm",
    "average": "checks.averaging",
    "bootstrap": "checks.bootstrap",
    "compare": "checks.compare",
    "compare_models": "checks.cross_validation",
    "cross_validate": "checks.cross_validation",
    "evaluate_forecasts": "checks.forecasts",
    "export": "storage",
    "goodness_of_fit": "checks.goodness",
    "load": "storage",
    "read_network": "io",
    "report": "reports.page",
    "save": "storage",
    "select": "checks.selection",
}

__all__ = [
    "LPCM",
    "MMESBM",
    "MMSB",
    "SBM",
    "ConvergenceWarning",
    "CopulaMMSB",
    "DyadSBM",
    "DynamicMMSB",
    "Fit",
    "LogisticNormalMMSB",
    "NetModelsError",
    "NetModelsWarning",
    "Network",
    "__version__",
    "average",
    "bootstrap",
    "compare",
    "compare_models",
    "cross_validate",
    "datasets",
    "evaluate_forecasts",
    "export",
    "extend",
    "goodness_of_fit",
    "load",
    "plots",
    "read_network",
    "report",
    "save",
    "select",
]


def __getattr__(name: str) -> Any:
    with _collector.seldom():
        if name in _SUBPACKAGES:
            return import_module(f".{name}", __name__)
        if name in _HOMES:
            return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
