"""Hamiltonian Monte Carlo: NumPyro's NUTS as a kernel for our chains, and the leapfrog step of our own HMC."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jaxtyping import PyTree
from numpyro.infer.hmc import HMCState, hmc

from .chains import Kernel, Record
from .compiled import static
from .program import Program, Sites

#: A trajectory has fewer leapfrog steps than 2 to the power of its depth.
DEEPEST = 10
#: The site of a program that has what its density leaves out of the exact one, which is too costly for gradients.
LEFT_OUT = "left_out"
#: A position, its momentum, and the potential's gradient there.
Phase = tuple[Array, Array, Array]


def with_shorter_steps(state: HMCState) -> HMCState:
    """The state with its step size halved. Use it after the warm-up, which would tune the size again."""
    tuned = state.adapt_state
    return state._replace(adapt_state=tuned._replace(step_size=tuned.step_size / 2))


def moved_to(program: Program, state: HMCState, position: Sites) -> HMCState:
    """The chain's state at a position that another move has chosen. It is traced."""
    energy, slope = jax.value_and_grad(program.potential)(position)
    return state._replace(z=position, potential_energy=energy, z_grad=slope)


def leapfrog(
    potential: Callable[[Array], tuple[PyTree, Array]], phase: Phase, size: Array
) -> tuple[Phase, PyTree]:
    """The phase after one leapfrog step, and the potential there. `potential` also returns its gradient."""
    position, momentum, slope = phase
    momentum -= size / 2 * slope
    position += size * momentum
    value, slope = potential(position)
    return (position, momentum - size / 2 * slope, slope), value


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Nuts(Kernel[HMCState]):
    """NUTS on a program. `jitter` is the half-width of the uniform noise added to the unconstrained start."""

    program: Program
    jitter: float
    target_accept: float
    warmup: int = static()
    kept: tuple[str, ...] = static()
    depth: int = field(default=DEEPEST, metadata={"static": True})

    def _begin(self, position: Sites, key: Array) -> tuple[HMCState, Any]:
        init, step = hmc(self.program.potential, algo="NUTS")
        options = {"step_size": 0.05, "target_accept_prob": self.target_accept, "trajectory_length": None}
        return init(position, self.warmup, rng_key=key, max_tree_depth=self.depth, **options), step

    def init(self, values: Sites, key: Array) -> HMCState:
        prior_key, noise_key, chain_key = jax.random.split(key, 3)
        flat, unflatten = ravel_pytree(self.program.unconstrain(values, prior_key))
        noise = self.jitter * jax.random.uniform(noise_key, flat.shape, minval=-1.0)
        return self._begin(unflatten(flat + noise), chain_key)[0]

    def step(self, state: HMCState) -> HMCState:
        # NumPyro's step reads what its init set up. The unused state is dropped by the compiler.
        after = self._begin(state.z, state.rng_key)[1](state)
        if LEFT_OUT not in (sites := self.program.constrain(state.z)):
            return after
        # A step of NUTS is reversible, so it can serve as a proposal (Liu's surrogate transition, 2001).
        key, of_test = jax.random.split(after.rng_key)
        taken = self.program.constrain(after.z)[LEFT_OUT] - sites[LEFT_OUT] > -jax.random.exponential(of_test)
        ends = [
            {name: getattr(own, name) for name in ("z", "z_grad", "potential_energy")}
            for own in (after, state)
        ]
        return after._replace(rng_key=key, **jax.tree.map(partial(jnp.where, taken), *ends))

    def record(self, state: HMCState) -> Record:
        values = self.program.constrain(state.z) | {"unconstrained": ravel_pytree(state.z)[0]}
        statistics = {
            "diverging": state.diverging,
            "energy": state.energy,
            "lp": -state.potential_energy,
            "acceptance_rate": state.accept_prob,
            "step_size": state.adapt_state.step_size,
            # A slope is inversely proportional to its coordinate's width given the others, so the mean of this over a
            # mode is a mean-field entropy, up to a constant. The warm-up's variances would count one ridge many times.
            "log_volume": -jnp.log(jnp.abs(ravel_pytree(state.z_grad)[0]) + 1e-100).sum(),
            "n_steps": state.num_steps,
            "tree_depth": jnp.floor(jnp.log2(jnp.maximum(state.num_steps, 1) + 0.5)).astype(int) + 1,
        }
        statistics["reached_max_treedepth"] = statistics["tree_depth"] >= self.depth
        return Record({name: values[name] for name in self.kept if name in values}, statistics)
