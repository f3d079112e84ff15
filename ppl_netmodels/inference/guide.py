"""The Gaussian guide for SVI, whose covariance has the shape of an arrow.

It is full among the global variables and within each node, and ties every node to the global variables.
Without those ties the intervals of the global variables come out too narrow.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, PyTree

from ..numerics.batched import solve_transposed
from .align import COLUMNS, ROWS
from .program import Program, Sites
from .reparam import TraceEntry

#: The names of the plates over nodes, by which a site is known to be local.
_PLATES = (ROWS.node, COLUMNS.node)
_START_SCALE = 0.1


class Layout:
    """Moves between named sites and arrays: (G,) global values, and then (N, D) local ones for each plate."""

    def __init__(self, sites: dict[str, TraceEntry], position: Sites) -> None:
        self.shapes = {name: position[name].shape for name in sorted(position)}
        by_plate = (
            {
                name: len(site["fn"].batch_shape) + frame.dim
                for name, site in sites.items()
                for frame in site["cond_indep_stack"]
                if frame.name == plate
            }
            for plate in _PLATES
        )
        #: For each plate that has sites, the axis along which each has the nodes.
        self.plates = [axes for axes in by_plate if axes]
        self.shared = [name for name in self.shapes if not any(name in axes for axes in self.plates)]

    def pack(self, position: Sites) -> tuple[Array, ...]:
        shared = jnp.concatenate([jnp.zeros(0), *(position[name].ravel() for name in self.shared)])
        moved = ([jnp.moveaxis(position[n], axis, 0) for n, axis in axes.items()] for axes in self.plates)
        return shared, *(jnp.hstack([site.reshape(len(site), -1) for site in sites]) for sites in moved)

    def unpack(self, shared: Array, *by_plate: Array) -> Sites:
        position = {}
        for name in self.shared:
            size = int(np.prod(self.shapes[name]))
            position[name], shared = shared[:size].reshape(self.shapes[name]), shared[size:]
        for axes, local in zip(self.plates, by_plate, strict=True):
            for name, axis in axes.items():
                rest = self.shapes[name][:axis] + self.shapes[name][axis + 1 :]
                size = int(np.prod(rest))
                position[name] = jnp.moveaxis(local[:, :size].reshape(len(local), *rest), 0, axis)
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
        log_scale = jnp.full(loc.shape, np.log(_START_SCALE), loc.dtype)
        return cls(loc, log_scale, jnp.zeros(loc.shape + loc.shape[-1:]))

    def unit(self) -> Array:
        size = self.loc.shape[-1]
        return jnp.eye(size) + jnp.tril(self.lower, -1) * _damping(size)


def _damping(size: int) -> float:
    """The factor on a row's off-diagonal entries.

    Adam moves each entry about equally far, so without it a row's noise would grow with its length.
    """
    return max(size, 1) ** -0.5


class Guide(NamedTuple):
    """The parameters of the Gaussian: a block for the global variables, and one for each plate of nodes.

    `ties` has each plate's regression on the global noise, and `tuned` any further parameters of the program.
    Points and noise are likewise a global part followed by one for each plate.
    """

    shared: Block
    local: tuple[Block, ...]
    ties: tuple[Float[Array, "node local shared"], ...]
    tuned: PyTree

    @classmethod
    def around(cls, point: Sequence[Array], tuned: PyTree) -> "Guide":
        shared, *local = point
        ties = tuple(jnp.zeros(part.shape + shared.shape) for part in local)
        return cls(Block.around(shared), tuple(map(Block.around, local)), ties, tuned)

    @property
    def size(self) -> int:
        return sum(block.loc.size for block in (self.shared, *self.local))

    def split(self, noise: Array) -> tuple[Array, ...]:
        """Split noise of shape (draws, size) into its global part and one for each plate."""
        means = [block.loc for block in (self.shared, *self.local)]
        parts = jnp.split(noise, np.cumsum([mean.size for mean in means])[:-1], 1)
        return tuple(part.reshape(len(noise), *mean.shape) for part, mean in zip(parts, means, strict=True))

    def transform(self, shared_noise: Array, *local_noise: Array) -> tuple[Array, ...]:
        """The draws that standard normal noise makes. Its parts have the shapes (S, G) and (S, N, D)."""
        draws = [self.shared.loc + jnp.exp(self.shared.log_scale) * (shared_noise @ self.shared.unit().T)]
        for block, ties, noise in zip(self.local, self.ties, local_noise, strict=True):
            local = (block.unit() * noise[:, :, None, :]).sum(-1)
            local += jnp.einsum("ndg,sg->snd", ties, shared_noise) * _damping(shared_noise.shape[-1])
            draws.append(block.loc + jnp.exp(block.log_scale) * local)
        return tuple(draws)

    def score(self, shared_noise: Array, *local_noise: Array) -> tuple[Array, ...]:
        """The gradient of log q at the draws that this noise makes."""
        rest, scores = shared_noise.T, []
        for block, ties, noise in zip(self.local, self.ties, local_noise, strict=True):
            local = _solve(block.unit(), jnp.moveaxis(noise, 0, -1))
            rest -= jnp.einsum("ndg,nds->gs", ties, local) * _damping(shared_noise.shape[-1])
            scores.append(-jnp.moveaxis(local, -1, 0) * jnp.exp(-block.log_scale))
        return -_solve(self.shared.unit(), rest).T * jnp.exp(-self.shared.log_scale), *scores

    def log_density(self, shared_noise: Array, *local_noise: Array) -> Array:
        """log q at the draws that this noise makes."""
        squares = jnp.square(shared_noise).sum(-1) + sum(jnp.square(e).sum((-1, -2)) for e in local_noise)
        log_density = -(squares + self.size * np.log(2 * np.pi)) / 2 - self.shared.log_scale.sum()
        return log_density - sum(block.log_scale.sum() for block in self.local)

    def position(self, program: Program, start: Sites, noise: Float[Array, " size"]) -> Sites:
        """The program's unconstrained position at the draw that this noise makes. `start` gives the sites' shapes."""
        draw = [part[0] for part in self.transform(*self.split(noise[None]))]
        return lay_out(program, start)[0].unpack(*draw)


def _solve(unit: Array, right: Array) -> Array:
    return solve_transposed(unit, right) if unit.size else right
