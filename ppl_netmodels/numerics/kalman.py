"""The Kalman filter and the Rauch-Tung-Striebel smoother, in information form, for many chains at once.

In that form a time with no data is a precision of zero, and needs no special case.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .batched import invert, product, times


class Information(NamedTuple):
    """The log density Σ_t shift_t·x_t − x_t·precision_t·x_t / 2 + x_{t+1}·coupling_t·x_t, with time first.

    The last coupling is zero.
    """

    shift: Array
    precision: Array
    coupling: Array

    def centred_on(self, path: Array) -> "Information":
        """The same chain, with a zero shift, moved to have this mean."""
        before = jnp.roll(times(self.coupling, path), 1, 0)
        after = times(self.coupling.swapaxes(-1, -2), jnp.roll(path, -1, 0))
        return self._replace(shift=times(self.precision, path) - before - after)

    def cut(self, live: Array) -> "Information":
        """Times that are not `live` are cut off, and given a Gaussian of zero entropy."""
        kept, size = live.reshape(-1, *(1,) * (self.precision.ndim - 1)), self.shift.shape[-1]
        return Information(
            jnp.where(kept[..., 0], self.shift, 0.0),
            jnp.where(kept, self.precision, 2 * np.pi * np.exp(1) * np.eye(size)),
            self.coupling * jnp.roll(kept, -1, 0),
        )


class Chain(NamedTuple):
    """Smoothed moments. `cross[t]` is the covariance of x_t with x_{t+1}."""

    mean: Array
    covariance: Array
    cross: Array
    entropy: Array


def autoregression(precisions: Array, matrix: Array) -> Information:
    """x_t = matrix_t · x_{t−1} + noise. `precisions[0]` is that of x_0, and the rest are the noise's."""
    ahead = jnp.roll(jnp.broadcast_to(matrix, precisions.shape), -1, 0).at[-1].set(0.0)
    coupling = product(jnp.roll(precisions, -1, 0), ahead)
    return Information(
        jnp.zeros(precisions.shape[:-1]), precisions + product(ahead.swapaxes(-1, -2), coupling), coupling
    )


def smooth(chain: Information) -> Chain:
    """The shift and the precision have the batch's full shape. The coupling may be shared."""

    def forward(message: tuple[Array, Array], step: Information) -> tuple:
        # x_t given the data so far and the next state.
        covariance, log_determinant = invert(step.precision - message[1])
        mean = times(covariance, step.shift + message[0])
        gain = product(covariance, step.coupling.swapaxes(-1, -2))
        return (times(step.coupling, mean), product(step.coupling, gain)), (
            mean,
            covariance,
            gain,
            log_determinant,
        )

    def backward(later: tuple[Array, Array], step: tuple[Array, Array, Array]) -> tuple:
        mean, covariance, gain = step
        cross = product(gain, later[1])
        smoothed = mean + times(gain, later[0]), covariance + product(cross, gain.swapaxes(-1, -2))
        return smoothed, (*smoothed, cross)

    nothing = jnp.zeros_like(chain.shift[0]), jnp.zeros_like(chain.precision[0])
    filtered: Any = jax.lax.scan(forward, nothing, chain)[1]
    smoothed: Any = jax.lax.scan(backward, nothing, filtered[:3], reverse=True)[1]
    mean, covariance, cross = smoothed
    return Chain(mean, covariance, cross, (mean.size * (1 + np.log(2 * np.pi)) - filtered[3].sum()) / 2)


def observe(prior: Information, shift: Array, precision: Array, live: Array) -> Chain:
    """The posterior of a batch of chains with one prior, given each time's evidence in information form."""
    return smooth(Information(prior.shift + shift, prior.precision + precision, prior.coupling).cut(live))
