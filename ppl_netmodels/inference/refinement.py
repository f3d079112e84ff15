"""Hamiltonian steps that carry draws of SVI's Gaussian towards the posterior.

No Gaussian has the skew and the long tails of these posteriors, and a guide followed by Markov steps has.
The steps move the guide's standard normal noise, in which the posterior is nearly round, so they can be long
and few. This is NeuTra HMC (arXiv:1903.03704) with an affine map.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ..numerics.precision import Held
from .chains import Kernel, Record, run_chains
from .compiled import static
from .factors import Values
from .guide import Guide
from .nuts import leapfrog
from .parallel import Where
from .program import Program, Sites

CHAINS = 2
#: Chains that disagree get this many times the steps. A flat stretch is crossed in 1 / steps² draws.
LONGER = 4
_WARMUP = 40
_ACCEPT, _FIRST_STEP = 0.7, 0.2


class _RefinementState(NamedTuple):
    noise: Array
    energy: Array
    slope: Array
    log_step: Array
    taken: Array
    key: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Refinement(Kernel[_RefinementState]):
    """HMC on the guide's noise, with on average `steps` leapfrog steps between two draws.

    `start` gives the sites' shapes, and `kept` names those to record.
    """

    program: Program
    start: Held
    guide: Guide
    steps: Held
    kept: tuple[str, ...] = static()

    def init(self, values: Sites, key: Array) -> _RefinementState:
        key, noise_key = jax.random.split(key)
        noise = jax.random.normal(noise_key, (self.guide.size,))
        return _RefinementState(noise, jnp.array(np.inf), 0 * noise, jnp.log(_FIRST_STEP), jnp.array(0), key)

    def step(self, state: _RefinementState) -> _RefinementState:
        key, normal_key, uniform_key = jax.random.split(state.key, 3)
        momentum = jax.random.normal(normal_key, state.noise.shape)
        chance = jax.random.uniform(uniform_key, (3,))
        # The first step stands still and finds the energy, so that the gradient is compiled only here.
        moving = state.taken > 0
        # Some steps are as short as need be, or a chain would seldom enter the narrow parts.
        size = moving * jnp.exp(state.log_step) * 1.5 * chance[0]
        length = jnp.where(moving, jnp.ceil(self.steps * (0.5 + chance[1]) - 0.5), 1).astype(int)
        position = partial(self.guide.position, self.program, self.start)
        potential = jax.value_and_grad(lambda noise: self.program.potential(position(noise)))
        first = (state.noise, momentum, state.slope), state.energy
        (noise, speed, slope), energy = jax.lax.fori_loop(
            0, length, lambda _, last: leapfrog(potential, last[0], size), first
        )
        gain = state.energy - energy + (jnp.square(momentum).sum() - jnp.square(speed).sum()) / 2
        acceptance = jnp.nan_to_num(jnp.exp(jnp.minimum(gain, 0.0)))
        moved = state._replace(noise=noise, energy=energy, slope=slope)
        state = jax.tree.map(lambda new, old: jnp.where(chance[2] < acceptance, new, old), moved, state)
        # The tuning fades but never ends, so that a short warm-up cannot leave a chain stuck.
        log_step = state.log_step + moving * (acceptance - _ACCEPT) * (state.taken + 2.0) ** -0.6
        return state._replace(log_step=log_step, taken=state.taken + 1, key=key)

    def record(self, state: _RefinementState) -> Record:
        values = self.program.constrain(self.guide.position(self.program, self.start, state.noise))
        return Record({name: values[name] for name in self.kept if name in values}, {})


def draw(kernel: Refinement, draws: int, rng: np.random.Generator, where: Where) -> Values:
    """Exactly `draws` draws, of shape (chain, draw, ...).

    An odd number cannot be shared equally, so those stand in one row, which `apart` divides again.
    """
    starts: list[Values] = [{}] * CHAINS
    record = run_chains(kernel, starts, _WARMUP, -(-draws // CHAINS), rng, where, "SVI, refining").record
    if draws % CHAINS == 0:
        return record.values
    return {name: np.concatenate(chains)[None, :draws] for name, chains in record.values.items()}


def apart(draws: Float[np.ndarray, "row draw *entry"]) -> Float[np.ndarray, "chain length *entry"]:
    """A row for each chain, from draws that may stand in one row, one chain after the other."""
    if len(draws) == CHAINS:
        return draws
    length = draws.shape[1] // CHAINS
    return np.stack([chain[:length] for chain in np.array_split(draws[0], CHAINS)])
