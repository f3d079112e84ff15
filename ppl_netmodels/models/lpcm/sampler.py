"""NUTS for the LPCM, with an exact move that gradients cannot make.

A cluster that could fit one clique or another must pass through poor fits on the way, so between steps it is drawn anew
given the positions. That costs no visit to the pairs.
"""

from dataclasses import dataclass, fields

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logsumexp
from jax.scipy.stats import norm
from numpyro.infer.hmc import HMCState

from ...inference.nuts import Nuts, moved_to
from ...inference.program import Program, Sites

_CANDIDATES = 128
# The log of a proposed variance lies about this far below that of all the positions, with this sd.
_BELOW, _SPREAD = 2.3, 1.8


def reclustered(program: Program, position: Sites, key: Array) -> Sites:
    """Draw each cluster's mean, variance and share in turn, by iterated sampling importance resampling."""
    nodes, (groups, size) = position["positions"], position["cluster_means"].shape
    centre, prior = jnp.log(nodes.var(0).mean() + 1e-9) - _BELOW, program.without("links")

    def renew(old: Sites, turn: tuple[Array, Array]) -> tuple[Sites, None]:
        cluster, (of_noise, of_nodes, of_choice) = turn[0], jax.random.split(turn[1], 3)
        noise = jax.random.normal(of_noise, (_CANDIDATES, size + 2))
        logs = centre + _SPREAD * noise[:, 0]
        near = nodes[jax.random.randint(of_nodes, (_CANDIDATES,), 0, len(nodes))]
        drawn = {
            "cluster_variances": logs,
            "cluster_means": near + jnp.exp(logs / 2)[:, None] / 2 * noise[:, 2:],
            # Under another prior than a Dirichlet there is no such site, and the share stays.
            "proportions_base": noise[:, 1],
        }
        drawn = {name: new.at[0].set(old[name][cluster]) for name, new in drawn.items() if name in old}

        def placed(one: Sites) -> Sites:
            return old | {name: old[name].at[cluster].set(value) for name, value in one.items()}

        def log_weight(one: Sites) -> Array:
            log, mean = one["cluster_variances"], one["cluster_means"]
            proposed = logsumexp(norm.logpdf(mean, nodes, jnp.exp(log / 2) / 2).sum(1))
            proposed += norm.logpdf(log, centre, _SPREAD) + norm.logpdf(one.get("proportions_base", 0.0))
            return -prior.potential(placed(one)) - proposed

        chosen = jax.random.categorical(of_choice, jnp.nan_to_num(jax.vmap(log_weight)(drawn), nan=-jnp.inf))
        return placed({name: new[chosen] for name, new in drawn.items()}), None

    return jax.lax.scan(renew, position, (jnp.arange(groups), jax.random.split(key, groups)))[0]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class ClusterNuts(Nuts):
    """Each step draws the clusters anew, and then follows one trajectory."""

    @classmethod
    def like(cls, nuts: Nuts) -> "ClusterNuts":
        return cls(*(getattr(nuts, one.name) for one in fields(nuts)))

    def step(self, state: HMCState) -> HMCState:
        key, of_clusters = jax.random.split(state.rng_key)
        position = reclustered(self.program, state.z, of_clusters)
        return super().step(moved_to(self.program, state._replace(rng_key=key), position))
