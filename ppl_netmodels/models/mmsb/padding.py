"""The default CAVI updates in a class of sizes. The added nodes have no observed pair, and no part in the bound."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from ...inference.cavi import Ascent
from ...inference.factors import Posterior, Values
from ...inference.program import Sites
from ...numerics.sizes import padded, size_class
from .concentration import Concentration

_BY_NODE, _SHARED = ("memberships", "sparse_memberships"), ("settle", "coefficients", "concentration")


def with_room(concentration: Concentration) -> Concentration:
    design, room = concentration.design, size_class(len(concentration.design))
    return replace(concentration, design=padded(design, room), present=np.arange(room) < len(design))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Padded(Ascent[PyTree]):
    """The `updates` hold padded data, and a concentration `with_room`. An added node's state stays at zero."""

    updates: Any

    @property
    def held_sweeps(self) -> int:  # type: ignore[override]
        return self.updates.held_sweeps

    def prepare(self, guess: Values) -> Values:
        """Any other variable in a guess would compile `init` anew."""
        room, even = len(self.updates.concentration.present), 1 / guess["memberships"].shape[1]
        by_node = {
            name: padded(np.asarray(guess[name], float), room, even) for name in _BY_NODE if name in guess
        }
        return by_node | {name: guess[name] for name in _SHARED if name in guess}

    def init(self, values: Sites) -> PyTree:
        return self._cleared(self.updates.init(values))

    def step(self, state: PyTree, sweep: Array) -> tuple[Array, PyTree]:
        bound, after = self.updates.step(state, sweep)
        return bound, self._cleared(after)

    def posterior(self, state: PyTree) -> Posterior:
        concentration = self.updates.concentration
        n = int(concentration.present.sum())
        real = replace(self.updates, concentration=replace(concentration, design=concentration.design[:n]))
        effects = {"effects": state.effects[..., :n]} if "effects" in state._fields else {}
        return real.posterior(state._replace(log_memberships=state.log_memberships[:n], **effects))

    def _cleared(self, state: PyTree) -> PyTree:
        present = self.updates.concentration.present
        effects = {"effects": jnp.where(present, state.effects, 0.0)} if "effects" in state._fields else {}
        return state._replace(
            log_memberships=jnp.where(present[:, None], state.log_memberships, 0.0), **effects
        )
