"""The default updates for many pairs: the same sweeps, with the sum over the pairs taken by Numba."""

from dataclasses import dataclass

import jax
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jaxtyping import Float

from ...inference import factors, quasi_newton
from ...inference.cavi import Untraced
from ...inference.compiled import Compiled
from ...numerics.precision import Held, to_device
from . import starts
from .pairs import PairList
from .updates import PositionState, PositionUpdates
from .variational import Free, Scalar, factors_at

#: q, or a gradient in it, as `forces.add_forces` has it.
Tables = tuple[Float[Held, "entry node"], Float[Held, "2 covariate"]]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class ListedUpdates(Untraced[PositionState]):
    """The default sweep with the sum over `pairs` taken in Numba. `joint` computes the rest of the bound."""

    joint: PositionUpdates
    pairs: PairList

    def likelihood(self, tables: Tables) -> tuple[np.float64, Tables]:
        """E log p(Y | Z, β, effects), and its gradient."""
        # Small fits do not wait for Numba's import.
        from .forces import add_forces

        forces = np.zeros(tables[0].shape), np.zeros(tables[1].shape)
        table, coefficients = map(np.asarray, tables)
        return np.float64(
            add_forces(table, coefficients, self.joint.dimensions, *self.pairs, *forces)
        ), forces

    def step(self, state: PositionState, sweep: Array) -> tuple[Array, PositionState]:
        """One L-BFGS step, halved until the bound rises, as in `QuasiNewton.step` but outside compiled code."""
        length = np.float64(1)
        while True:
            rose, new = _tried(self.joint, state, length, *self.likelihood(_ahead(self.joint, state, length)))
            if rose or length <= quasi_newton.SHORTEST:
                return new.bound, new
            length /= 2

    def prepare(self, guess: factors.Values) -> starts.Start:
        return self.joint.prepare(guess, self)

    def init(self, values: starts.Start) -> PositionState:
        return _init(self.joint, to_device(values))

    def resumed(self, state: PositionState) -> PositionState:
        return to_device(state)

    def conclude(self, best: PositionState, after: PositionState) -> PositionState:
        return after

    def posterior(self, state: PositionState) -> factors.Posterior:
        return self.joint.posterior(state)


def _point(state: PositionState, length: Scalar) -> Free:
    flat, unflatten = ravel_pytree(state.point)
    return unflatten(flat + length * state.direction)


@Compiled
def _init(joint: PositionUpdates, values: starts.Start) -> PositionState:
    return joint.init(values)


@Compiled
def _ahead(joint: PositionUpdates, state: PositionState, length: Scalar) -> Tables:
    """The factors after a step of this length, as the tables that Numba reads."""
    nodes, coefficients = joint.parked(factors_at(_point(state, length), False)).tables()
    return nodes.T, coefficients


@Compiled
def _tried(
    joint: PositionUpdates, state: PositionState, length: Scalar, value: Scalar, forces: Tables
) -> tuple[Array, PositionState]:
    """Whether a step of this length is taken, and the state after it, given the pairs' part of the slope there."""
    of_links = value, Free.of_tables(forces[0].T, forces[1], joint.dimensions)
    slope = quasi_newton.flattened(joint.slope_with(lambda _: of_links, _point(state, length), state.rest))
    return quasi_newton.rises(state, length, slope), quasi_newton.stepped(joint, state, length, slope)
