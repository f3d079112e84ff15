"""What each method is given, and what it gives back."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..errors import NetModelsError
from ..inference.factors import Posterior, Values
from ..inference.options import FitOptions
from ..inference.parallel import Where
from ..results.interface import Data
from .recipe import Fittable, Plan


class Job(NamedTuple):
    """With a `guess`, CAVI has that one start."""

    model: Fittable
    data: Data
    rng: np.random.Generator
    where: Where
    guess: Values | None
    #: How long chains that have not converged may go on.
    plan: Plan = Plan(FitOptions())


@dataclass(frozen=True, eq=False)
class Outcome:
    """As on a `Fit`. `changed` has the options that the method went beyond."""

    posterior: Posterior
    converged: bool = False
    elbo: float | None = None
    elbo_trace: Float[np.ndarray, " sweep"] | None = None
    restart_traces: tuple[Float[np.ndarray, " sweep"], ...] = ()
    statistics: Values = field(default_factory=dict)
    changed: FitOptions = field(default_factory=FitOptions)


def breakdown(method: str) -> NetModelsError:
    return NetModelsError(
        f"{method.upper()} ended in values that are not finite. Check that the priors allow the data, "
        "and try less extreme priors or fewer groups."
    )
