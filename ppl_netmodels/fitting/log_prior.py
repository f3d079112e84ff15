"""The log density of each draw under each of the program's priors."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import handlers
from numpyro.distributions import constraints

from ..inference.compiled import TRACING
from ..inference.factors import Values
from ..inference.program import Program, Sites
from ..inference.reparam import bare
from ..numerics.precision import float64, to_device, to_host


def by_site(program: Program, factors: tuple[str, ...], draws: list[Values]) -> Values:
    """Returns it for each sample site that the draws have, and for the `factors` that belong to the prior."""

    def of_one(program: Program, values: Sites) -> Sites:
        seeded = handlers.seed(program.without("links"), jax.random.PRNGKey(0))
        trace = handlers.trace(handlers.substitute(seeded, values)).get_trace()
        return {
            name: _log_density(site)
            for name, site in trace.items()
            if site["type"] == "sample" and (name in values or name in (*factors, *program.of_prior))
        }

    stacked = {name: np.array([draw[name] for draw in draws]) for name in draws[0]}
    with TRACING, float64():
        each = jax.jit(lambda program, rows: jax.lax.map(lambda row: of_one(program, row), rows))
        return to_host(each(*to_device((program, stacked))))


def _log_density(site: dict) -> Array:
    value = site["value"]
    # A share that has underflowed would sit on a Dirichlet's pole.
    if isinstance(bare(site["fn"]).support, type(constraints.simplex)):
        value = jnp.maximum(value, 1e-300)
    return site["fn"].log_prob(value).sum()
