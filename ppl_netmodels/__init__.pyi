# The public names. `__init__.py` loads each from here when it is first used.

from . import datasets, extend, plots
from ._version import __version__
from .checks.averaging import average
from .checks.bootstrap import bootstrap
from .checks.compare import compare
from .checks.cross_validation import compare_models, cross_validate
from .checks.forecasts import evaluate_forecasts
from .checks.goodness import goodness_of_fit
from .checks.selection import select
from .errors import ConvergenceWarning, NetModelsError, NetModelsWarning
from .io import read_network
from .models.copula import CopulaMMSB
from .models.default import fit
from .models.dyad_sbm import DyadSBM
from .models.dynamic import DynamicMMSB, LogisticNormalMMSB
from .models.lpcm import LPCM
from .models.mmsb import MMESBM, MMSB
from .models.sbm import SBM
from .network import Network
from .reports.page import report
from .results.fit import Fit
from .storage import export, load, save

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
    "fit",
    "goodness_of_fit",
    "load",
    "plots",
    "read_network",
    "report",
    "save",
    "select",
]
