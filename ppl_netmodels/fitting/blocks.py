"""The block matrix, as several families' programs and simulators have it."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float

from ..errors import NetModelsError
from ..inference import priors
from ..inference.factors import Values
from ..network.store import Pairs
from ..results.interface import ByPair, Data, Factors, Variable, bilinear

BLOCK_MATRIX = Variable(("from_group", "to_group"), "probability")
BLOCK_PRIOR = priors.Prior(dist.Beta, {"concentration1": 1.0, "concentration0": 1.0}, "probability")
DEGREE_CURE = "pass degree_corrected=True"
ONE_EFFECT = "In an undirected network a node's popularity is its activity. Give only activity."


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


def effects(values: Values) -> tuple[Float[np.ndarray, " node"], Float[np.ndarray, " node"]]:
    """Each node's activity and popularity, which are 1 without degree correction."""
    activity = values.get("activity", np.ones(len(values["memberships"])))
    return activity, values.get("popularity", activity)


def ends(values: Values) -> Factors:
    """activity · memberships, and popularity · memberships."""
    activity, popularity = effects(values)
    return activity[:, None] * values["memberships"], popularity[:, None] * values["memberships"]


def factored(values: Values, data: Data) -> Factors:
    sending, receiving = ends(values)
    return sending @ values["block_matrix"], receiving


def rate(values: Values, data: Data, pairs: Pairs) -> ByPair:
    """activity_i · τ_i Θ τ_jᵀ · popularity_j."""
    return bilinear(*factored(values, data), pairs)


def chance_of_a_count(mean: ByPair, spread: ByPair) -> ByPair:
    """1 − E exp(−rate), as if the rate were Gamma with this mean, and with a variance of `spread` times its square."""
    spread = np.maximum(spread, 1e-9)
    return -np.expm1(-np.log1p(mean * spread) / spread)
