"""The default updates for many pairs: the same sweeps, with the sum over the pairs taken by Numba."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jaxtyping import Float

from ...inference import factors, quasi_newton
from ...inference.cavi import Untraced
from ...inference.compiled import Compiled
from ...inference.quasi_newton import Search
from ...numerics.precision import Held, to_device
from . import starts, steps
from .pairs import PairList
from .updates import PositionUpdates
from .variational import Closed, Free, Gaussian, Scalar

State = Search[Free, Closed]
#: q, or a gradient in it, as `forces.add_forces` has it.
Tables = tuple[Float[Held, "entry node"], Float[Held, "2 covariate"]]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class ListedUpdates(Untraced[State]):
    """`joint` has all of the bound but the pairs."""

    joint: PositionUpdates
    pairs: PairList

    def likelihood(self, tables: Tables) -> tuple[np.float64, Tables]:
        """E log p(Y | Z, β, effects), and its gradient."""
        # Small fits do not wait for Numba's import.
        from .forces import add_forces

        forces = np.zeros(tables[0].shape), np.zeros(tables[1].shape)
        dimensions = self.joint.prior.means.mean.shape[1]
        table, coefficients = map(np.asarray, tables)
        return np.float64(add_forces(table, coefficients, dimensions, *self.pairs, *forces)), forces

    def step(self, state: State, sweep: Array) -> tuple[Array, State]:
        """As `QuasiNewton.step`."""
        length = np.float64(1)
        while True:
            rose, new = _tried(self.joint, state, length, *self.likelihood(_ahead(state, length)))
            if rose or length <= quasi_newton.SHORTEST:
                return new.bound, new
            length /= 2

    def prepare(self, guess: factors.Values) -> starts.Start:
        return self.joint.prepare(guess, self)

    def init(self, values: starts.Start) -> State:
        return _init(self.joint, to_device(values))

    def resumed(self, state: State) -> State:
        return to_device(state)

    def conclude(self, best: State, after: State) -> State:
        return after

    def posterior(self, state: State) -> factors.Posterior:
        return self.joint.posterior(state)


def _point(state: State, length: Scalar) -> Free:
    flat, unflatten = ravel_pytree(state.point)
    return unflatten(flat + length * state.direction)


@Compiled
def _init(joint: PositionUpdates, values: starts.Start) -> State:
    return joint.init(values)


@Compiled
def _ahead(state: State, length: Scalar) -> Tables:
    q = steps.natural(_point(state, length), False)
    return jnp.hstack([*q.positions, *q.effects]).T, jnp.stack(q.coefficients)


@Compiled
def _tried(
    joint: PositionUpdates, state: State, length: Scalar, value: Scalar, forces: Tables
) -> tuple[Array, State]:
    """Whether a step of this length is taken, and the state after it, given the pairs' part of the slope there."""
    d, kinds = state.point.positions.mean.shape[1], len(joint.effects)
    parts = jnp.split(forces[0].T, [d, d + 1, d + 1 + kinds], 1)
    of_links = value, Free(Gaussian(*parts[:2]), Gaussian(*parts[2:]), Gaussian(*forces[1]))
    found = quasi_newton.flattened(joint.slope_with(lambda _: of_links, _point(state, length), state.rest))
    return quasi_newton.rises(state, length, found), quasi_newton.stepped(joint, state, length, found)
