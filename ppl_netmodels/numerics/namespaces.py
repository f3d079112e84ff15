"""For formulas that serve compiled sweeps and plain ones. On NumPy's arrays JAX would compile for each shape."""

from types import ModuleType

import jax.scipy.special
import numpy as np
import scipy.special

from .precision import Held


def special(array: Held) -> ModuleType:
    """SciPy's special functions or JAX's, as the array is."""
    return scipy.special if isinstance(array, np.ndarray) else jax.scipy.special
