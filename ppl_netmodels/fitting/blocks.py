"""The block matrix, as several families' programs and simulators have it."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from ..errors import NetModelsError
from ..inference import priors
from ..inference.factors import mirrored
from ..results.interface import ByPair, Variable

BLOCK_MATRIX = Variable(("from_group", "to_group"), "probability")
BLOCK_PRIOR = priors.Prior(dist.Beta, {"concentration1": 1.0, "concentration0": 1.0}, "probability")
DEGREE_CURE = "pass degree_corrected=True"
ONE_EFFECT = "In an undirected network a node's popularity is its activity. Give only activity."


def sample_block_matrix(prior: dist.Distribution, groups: int, directed: bool) -> Array:
    """The K × K site `block_matrix`. Undirected, only its upper triangle is drawn, as `block_triangle`."""
    return sample_blocks("block_matrix", prior, (groups, groups), directed)


def triangle_of(name: str) -> str:
    """The site that holds an undirected network's distinct blocks."""
    return f"{name.removesuffix('_matrix')}_triangle"


def sample_blocks(name: str, prior: dist.Distribution, shape: tuple[int, ...], directed: bool) -> Array:
    """As `sample_block_matrix`, for any site that ends in a matrix of blocks."""
    if directed:
        return numpyro.sample(name, prior.expand(shape).to_event(len(shape)))
    rows, columns = np.triu_indices(shape[-1])
    if prior.batch_shape:
        picked = {
            n: jnp.broadcast_to(getattr(prior, n), shape)[..., rows, columns] for n in prior.arg_constraints
        }
        prior = type(prior)(**picked)
    triangle = numpyro.sample(
        triangle_of(name), prior.expand((*shape[:-2], len(rows))).to_event(len(shape) - 1)
    )
    place = np.zeros(shape[-2:], int)
    place[rows, columns] = place[columns, rows] = np.arange(len(rows))
    return numpyro.deterministic(name, triangle[..., place])


def block_sites(blocks: np.ndarray, name: str = "block_matrix") -> dict[str, np.ndarray]:
    """The values of the sites that `sample_blocks` may make."""
    rows, columns = np.triu_indices(blocks.shape[-2], m=blocks.shape[-1])
    return {name: blocks, triangle_of(name): blocks[..., rows, columns]}


def draw_block_matrix(
    prior: dist.Distribution, groups: int, directed: bool, rng: np.random.Generator
) -> np.ndarray:
    return mirrored(priors.draw(prior, (groups, groups), rng), not directed)


def check_symmetric(
    prior: dist.Distribution, groups: int, directed: bool, name: str = "block_matrix"
) -> dist.Distribution:
    """The prior, unless it tells (g, h) from (h, g) in an undirected network."""
    if not directed and prior.batch_shape:
        for values in priors.parameters(
            prior, (*prior.batch_shape[:-2], groups, groups), *prior.arg_constraints
        ):
            if not np.allclose(values, values.swapaxes(-1, -2)):
                raise NetModelsError(f"An undirected network needs a {name}_prior with symmetric parameters.")
    return prior


def chance_of_a_count(mean: ByPair, spread: ByPair) -> ByPair:
    """1 − E exp(−rate), as if the rate were Gamma with this mean, and with a variance of `spread` times its square."""
    spread = np.maximum(spread, 1e-9)
    return -np.expm1(-np.log1p(mean * spread) / spread)
