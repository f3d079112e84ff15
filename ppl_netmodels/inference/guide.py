"""The Gaussian guide for SVI, whose covariance has the shape of an arrow.

It is full among the global variables and within each node, and ties every node to the global variables.
Without those ties the intervals of the global variables come out too narrow.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..numerics.batched import solve_transposed
from .program import Program, Sites
from .reparam import TraceEntry

#: The name of the plate over nodes, by which a site is known to be local.
NODE_PLATE = "node"
_START_SCALE = 0.1


class Layout:
    """Moves between named sites and two arrays: (G,) global values, and (N, D) local ones."""

    def __init__(self, sites: dict[str, TraceEntry], position: Sites) -> None:
        self.shapes = {name: position[name].shape for name in sorted(position)}
        self.axes = {
            name: len(site["fn"].batch_shape) + frame.dim
            for name, site in sites.items()
            for frame in site["cond_indep_stack"]
            if frame.name == NODE_PLATE
        }
        self.n_nodes = next((self.shapes[name][axis] for name, axis in self.axes.items()), 1)

    def pack(self, position: Sites) -> tuple[Array, Array]:
        shared = [position[name].ravel() for name in self.shapes if name not in self.axes]
        local = [
            jnp.moveaxis(position[n], axis, 0).reshape(self.n_nodes, -1) for n, axis in self.axes.items()
        ]
        return jnp.concatenate([jnp.zeros(0), *shared]), jnp.hstack([jnp.zeros((self.n_nodes, 0)), *local])

    def unpack(self, shared: Array, local: Array) -> Sites:
        position = {}
        for name, shape in self.shapes.items():
            if name not in self.axes:
                size = int(np.prod(shape))
                position[name], shared = shared[:size].reshape(shape), shared[size:]
        for name, axis in self.axes.items():
            rest = self.shapes[name][:axis] + self.shapes[name][axis + 1 :]
            size = int(np.prod(rest))
            position[name] = jnp.moveaxis(local[:, :size].reshape(self.n_nodes, *rest), 0, axis)
            local = local[:, size:]
        return position


def lay_out(program: Program, start: Sites) -> tuple[Layout, Sites]:
    """A program's layout, and the unconstrained position of `start`."""
    key, program = jax.random.PRNGKey(0), program.tuned_to(program.tune and program.tune(start))
    position = program.unconstrain(start, key)
    return Layout(program.latent_sites(start, key), position), position


class Block(NamedTuple):
    """Gaussians with the Cholesky factor diag(exp(log_scale)) · (I + `lower`, under its diagonal)."""

    loc: Array
    log_scale: Array
    lower: Array

    @classmethod
    def around(cls, loc: Array) -> "Block":
        return cls(
            loc, jnp.full(loc.shape, np.log(_START_SCALE), loc.dtype), jnp.zeros(loc.shape + loc.shape[-1:])
        )

    def unit(self) -> Array:
        size = self.loc.shape[-1]
        return jnp.eye(size) + jnp.tril(self.lower, -1) * _damping(size)


def _damping(size: int) -> float:
    """Adam moves each entry about equally far, so a row's noise would otherwise grow with its length."""
    return max(size, 1) ** -0.5


class Guide(NamedTuple):
    shared: Block
    local: Block
    ties: Array  # (N, D, G)
    tuned: Array | None

    @classmethod
    def around(cls, shared: Array, local: Array, tuned: Array | None) -> "Guide":
        return cls(Block.around(shared), Block.around(local), jnp.zeros(local.shape + shared.shape), tuned)

    @property
    def size(self) -> int:
        return self.shared.loc.size + self.local.loc.size

    def split(self, noise: Array) -> tuple[Array, Array]:
        """(S, size) noise as its shared and its local part."""
        shared = self.shared.loc.size
        return noise[:, :shared], noise[:, shared:].reshape(len(noise), *self.local.loc.shape)

    def transform(self, shared_noise: Array, local_noise: Array) -> tuple[Array, Array]:
        """Draws, from standard normal noise of shapes (S, G) and (S, N, D)."""
        shared = shared_noise @ self.shared.unit().T
        local = (self.local.unit() * local_noise[:, :, None, :]).sum(-1)
        local += jnp.einsum("ndg,sg->snd", self.ties, shared_noise) * _damping(shared.shape[-1])
        return (
            self.shared.loc + jnp.exp(self.shared.log_scale) * shared,
            self.local.loc + jnp.exp(self.local.log_scale) * local,
        )

    def score(self, shared_noise: Array, local_noise: Array) -> tuple[Array, Array]:
        """The gradient of log q at those draws."""
        local = _solve(self.local.unit(), jnp.moveaxis(local_noise, 0, -1))
        rest = shared_noise.T - jnp.einsum("ndg,nds->gs", self.ties, local) * _damping(shared_noise.shape[-1])
        return (
            -_solve(self.shared.unit(), rest).T * jnp.exp(-self.shared.log_scale),
            -jnp.moveaxis(local, -1, 0) * jnp.exp(-self.local.log_scale),
        )

    def log_density(self, shared_noise: Array, local_noise: Array) -> Array:
        """log q at those draws."""
        squares = jnp.square(shared_noise).sum(-1) + jnp.square(local_noise).sum((-1, -2))
        constant = self.size * np.log(2 * np.pi)
        return -(squares + constant) / 2 - self.shared.log_scale.sum() - self.local.log_scale.sum()


def _solve(unit: Array, right: Array) -> Array:
    return solve_transposed(unit, right) if unit.size else right
