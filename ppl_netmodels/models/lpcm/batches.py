"""Functions of a batch of numbers, in Numba loops that the processor runs several numbers at a time."""

import math

import numpy as np
from jaxtyping import Float
from numba.extending import register_jitable

Batch = Float[np.ndarray, " pair"]
Batches = Float[np.ndarray, "row pair"]

_EXP = np.array([1 / math.factorial(power) for power in range(12, -1, -1)])
_LOG = np.array([2 / power for power in range(19, 0, -2)])
_LN2, _NODE = math.log(2), math.sqrt(3)
_ROOT_HALF = int(np.float64(0.5**0.5).view(np.int64))

#: Like `sequential.part`, for one that makes no array. Its sums may be reordered, to take several terms at a time.
loops = register_jitable(
    error_model="numpy",
    fastmath={"reassoc", "contract"},
    no_cfunc_wrapper=True,
    no_cpython_wrapper=True,
    _nrt=False,
)


@loops
def exponentiate(values: Batch, count: int) -> None:
    """In place, for values within ±700. The C library's would take one at a time."""
    for k in range(count):
        twos = np.rint(values[k] * (1 / _LN2))
        rest, series = values[k] - twos * _LN2, 0.0
        for term in range(len(_EXP)):
            series = series * rest + _EXP[term]
        values[k] = series * np.int64(np.float64(twos + (2.0**52 + 1023)).view(np.int64) << 52).view(
            np.float64
        )


@loops
def take_logs(values: Batch, count: int) -> None:
    """In place, for finite values of at least 1, by the series of artanh."""
    for k in range(count):
        bits = np.float64(values[k]).view(np.int64)
        twos = (bits - _ROOT_HALF) >> 52
        rest = np.int64(bits - (twos << 52)).view(np.float64)
        ratio, series = (rest - 1) / (rest + 1), 0.0
        for term in range(len(_LOG)):
            series = series * (ratio * ratio) + _LOG[term]
        values[k] = series * ratio + np.int32(twos) * _LN2


@loops
def three_points(mean: Batch, variance: Batch, work: Batches, count: int) -> None:
    """As in `approximations`. The first three rows of `work` get the value and its two slopes."""
    value, centres, highs, steps, straight = work[0], work[1], work[2], work[3], work[4]
    for k in range(count):
        step, depth = _NODE * np.sqrt(variance[k]), abs(mean[k])
        steps[k], centres[k], highs[k] = step, max(-depth, -300.0), min(max(step - depth, -300.0), 50.0)
        straight[k] = max(mean[k], 0.0) + max(step - depth - 50.0, 0.0) * (1 / 6)
    exponentiate(centres, count)
    exponentiate(highs, count)
    for k in range(count):
        centre, high, step = centres[k], highs[k], max(steps[k], 1e-150)
        low = centre * centre / high
        product = (1 + low) * (1 + centre) * (1 + high)
        share = 1 / (6 * product * step)
        chance = (low * (1 + high) + high * (1 + low)) * (1 + centre) + 4 * centre * (1 + low) * (1 + high)
        chance *= share * step
        value[k] = product * (1 + centre) * (1 + centre) * (1 + centre)
        centres[k] = 1 - chance if mean[k] > 0 else chance
        highs[k] = 1.5 * (high - low) * (1 + centre) * share
    take_logs(value, count)
    for k in range(count):
        value[k] = straight[k] + value[k] * (1 / 6)
