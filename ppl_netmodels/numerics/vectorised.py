"""Short loops for Numba kernels, such as exponentials of many numbers at a time."""

import math

import numpy as np
from jaxtyping import Float

from .sequential import loops

Batch = Float[np.ndarray, " entry"]

_EXP = np.array([1 / math.factorial(power) for power in range(12, -1, -1)])
_LOG = np.array([2 / power for power in range(19, 0, -2)])
_LN2 = math.log(2)
_ROOT_HALF = int(np.float64(0.5**0.5).view(np.int64))
_FACTORS_A_LOG = 64


@loops
def exponentiate(values: Batch, count: int) -> None:
    """Replace the first `count` values, which lie within ±700, by their exponentials.

    The C library's exp would take one number at a time, where this loop is vectorised.
    """
    for k in range(count):
        twos = np.rint(values[k] * (1 / _LN2))
        rest, series = values[k] - twos * _LN2, 0.0
        for term in range(len(_EXP)):
            series = series * rest + _EXP[term]
        power = np.int64(np.float64(twos + (2.0**52 + 1023)).view(np.int64) << 52).view(np.float64)
        values[k] = series * power


@loops
def take_logs(values: Batch, count: int) -> None:
    """Replace the first `count` values, finite and at least 1, by their logarithms, from the series of artanh."""
    for k in range(count):
        bits = np.float64(values[k]).view(np.int64)
        twos = (bits - _ROOT_HALF) >> 52
        rest = np.int64(bits - (twos << 52)).view(np.float64)
        ratio, series = (rest - 1) / (rest + 1), 0.0
        for term in range(len(_LOG)):
            series = series * (ratio * ratio) + _LOG[term]
        values[k] = series * ratio + np.int32(twos) * _LN2


@loops
def log_of_product(factors: Batch, count: int) -> float:
    """Returns the sum of the logs of the first `count` factors. Many share a logarithm, unless they overflow."""
    total = 0.0
    for first in range(0, count, _FACTORS_A_LOG):
        some, product = factors[first : min(first + _FACTORS_A_LOG, count)], 1.0
        for k in range(len(some)):
            product *= some[k]
        if 1e-280 < product < 1e280:
            total += math.log(product)
        else:
            for k in range(len(some)):
                total += math.log(max(some[k], 1e-300))
    return total


@loops
def dot(left: Batch, right: Batch) -> float:
    """Returns the inner product of two short vectors, for which a call of BLAS would take longer."""
    total = 0.0
    for k in range(len(left)):
        total += left[k] * right[k]
    return total


@loops
def copy(source: Float[np.ndarray, "*shape"], target: Float[np.ndarray, "*shape"]) -> None:
    """Does `target[:] = source`, which takes Numba seconds to compile."""
    for k in range(source.size):
        target.flat[k] = source.flat[k]
