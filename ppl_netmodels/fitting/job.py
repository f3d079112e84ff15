"""What each method is given."""

from typing import NamedTuple

import numpy as np

from ..inference.factors import Values
from ..inference.options import FitOptions
from ..inference.parallel import Where
from ..results.interface import Data
from .fittable import Fittable, Plan


class Job(NamedTuple):
    """With a `guess`, CAVI has that one start."""

    model: Fittable
    data: Data
    rng: np.random.Generator
    where: Where
    guess: Values | None
    #: How long chains that have not converged may go on.
    plan: Plan = Plan(FitOptions())
    #: `labels` or `memberships`, and perhaps more, for the first of CAVI's starts.
    hint: Values | None = None
    #: Whether a CAVI fit may stop short of its restarts, as the user gave no number.
    thrifty: bool = False
