"""Keeping BLAS to one thread during a fit.

Our matrices are small or thin, so its threads gain nothing. They spin between calls, on the cores that the
starts need, which can make a small decomposition a hundred times slower.
"""

from functools import cache
from typing import Any

from .settings import SharedSetting


@cache
def _libraries() -> Any:
    """SciPy has its own copy of BLAS, which must be loaded to be found."""
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


one_thread = SharedSetting(lambda: _libraries().limit(limits=1)).applied
