"""The package's own models, which are those that the command and saved fits can name."""

from .fitting.base import Model
from .models.copula import CopulaMMSB
from .models.dyad_sbm import DyadSBM
from .models.dynamic import DynamicMMSB, LogisticNormalMMSB
from .models.lpcm import LPCM
from .models.mmsb import MMESBM, MMSB
from .models.sbm import SBM

MODELS: dict[str, type[Model]] = {
    kind.__name__: kind
    for kind in (LPCM, MMESBM, MMSB, SBM, CopulaMMSB, DyadSBM, DynamicMMSB, LogisticNormalMMSB)
}
