"""The block matrix and the Bernoulli links, as several families' programs and simulators have them."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from ..errors import NetModelsError
from ..network.store import Store
from ..numerics import memory
from ..results.interface import Variable
from . import priors

BLOCK_MATRIX = Variable(("from_group", "to_group"), "probability")
BLOCK_PRIOR = priors.Prior(dist.Beta, {"concentration1": 1.0, "concentration0": 1.0}, "probability")

# A gradient keeps about this many bytes a pair, and two chains run at once.
_PROGRAM_BYTES = 2 * 48


def sample_block_matrix(prior: dist.Distribution, groups: int, directed: bool) -> Array:
    """The K × K site `block_matrix`. Undirected, only its upper triangle is drawn, as `block_triangle`."""
    if directed:
        return numpyro.sample("block_matrix", prior.expand((groups, groups)).to_event(2))
    rows, columns = np.triu_indices(groups)
    if prior.batch_shape:
        prior = _entries(prior, groups, rows, columns)
    triangle = numpyro.sample("block_triangle", prior.expand(rows.shape).to_event(1))
    place = np.zeros((groups, groups), int)
    place[rows, columns] = place[columns, rows] = np.arange(len(rows))
    return numpyro.deterministic("block_matrix", triangle[place])


def _entries(
    prior: dist.Distribution, groups: int, rows: np.ndarray, columns: np.ndarray
) -> dist.Distribution:
    picked = {
        name: jnp.broadcast_to(getattr(prior, name), (groups, groups))[rows, columns]
        for name in prior.arg_constraints
    }
    return type(prior)(**picked)


def block_sites(block_matrix: np.ndarray) -> dict[str, np.ndarray]:
    """The values of the sites that `sample_block_matrix` may make."""
    return {"block_matrix": block_matrix, "block_triangle": block_matrix[np.triu_indices(len(block_matrix))]}


def draw_block_matrix(
    prior: dist.Distribution, groups: int, directed: bool, rng: np.random.Generator
) -> np.ndarray:
    matrix = priors.draw(prior, (groups, groups), rng)
    return matrix if directed else np.triu(matrix) + np.triu(matrix, 1).T


def check_symmetric(prior: dist.Distribution, groups: int, directed: bool) -> dist.Distribution:
    """The prior, unless it tells (g, h) from (h, g) in an undirected network."""
    if not directed and prior.batch_shape:
        for values in priors.parameters(prior, (groups, groups), *prior.arg_constraints):
            if not np.allclose(values, values.T):
                raise NetModelsError(
                    "An undirected network needs a block_matrix_prior with symmetric parameters."
                )
    return prior


def dense_links(store: Store) -> dict[str, np.ndarray]:
    """`links` and `observed`, the (T, N, N) arrays that a program conditions on; (N, N) for one time."""
    memory.require(
        _PROGRAM_BYTES * store.n_times * store.n_nodes**2,
        f"The NumPyro program, which visits every pair of {store.n_nodes:,} nodes,",
        "Use method='cavi', or fit a smaller part of the network.",
    )
    codes = store.codes()[0] if store.n_times == 1 else store.codes()
    return {"links": (codes > 0).astype(np.int8), "observed": codes >= 0}


class Link(dist.BernoulliProbs):
    """A Bernoulli distribution whose density takes one logarithm where NumPyro's takes two."""

    def log_prob(self, value: Any) -> Array:
        chance = jnp.where(value > 0, self.probs, 1 - self.probs)
        return jnp.log(jnp.maximum(chance, jnp.finfo(jax.dtypes.result_type(chance)).tiny))
