"""What each method gives back."""

from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float

from ..errors import NetModelsError
from ..inference.factors import Posterior, Values
from ..inference.options import FitOptions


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
    #: Whether Ctrl-C ended the chains.
    interrupted: bool = False


def breakdown(method: str) -> NetModelsError:
    return NetModelsError(
        f"{method.upper()} ended in values that are not finite. Check that the priors allow the data, "
        "and try less extreme priors or fewer groups."
    )
