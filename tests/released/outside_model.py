"""The model of "Adding a model", exactly as the first release printed it."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.special import digamma

from ppl_netmodels import extend

DELTA = 0.3


def assortative(links, observed, groups):
    within = numpyro.sample("within", dist.Beta(1.0, 1.0).expand([groups]).to_event(1))
    between = numpyro.sample("between", dist.Beta(1.0, 1.0))
    with numpyro.plate("node", len(links)):
        memberships = numpyro.sample("memberships", dist.Dirichlet(np.full(groups, DELTA)))
    probability = between + (memberships * (within - between)) @ memberships.T
    numpyro.sample("links", dist.Bernoulli(probability).mask(observed), obs=links)


class Assortative(extend.Model):
    @property
    def _variables(self):
        return {
            "memberships": extend.Variable(("node", "group"), "simplex"),
            "within": extend.Variable(("group",), "probability"),
            "between": extend.Variable((), "probability"),
        }

    def _program(self, data):
        return extend.Program(assortative, extend.dense_links(data.store), (("groups", self.groups),))

    def _link_probability(self, values, data, pairs):
        memberships, within, between = values["memberships"], values["within"], values["between"]
        return between + extend.bilinear(memberships * (within - between), memberships, pairs)


def expected_log(concentration):
    return digamma(concentration) - digamma(concentration.sum(-1, keepdims=True))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Updates(extend.Ascent):
    links: np.ndarray
    observed: np.ndarray

    def log_normaliser(self, logs):
        nodes, within, between = map(jnp.exp, logs)
        apart = nodes @ (1 - jnp.eye(len(within))) @ nodes.T
        link, none = ((nodes * within[:, y]) @ nodes.T + between[y] * apart for y in (0, 1))
        return (self.observed * jnp.log(jnp.where(self.links, link, none))).sum()

    def update(self, logs):
        total, counts = jax.value_and_grad(self.log_normaliser)(logs)
        return total, [jnp.log(prior + count) for prior, count in zip((DELTA, 1, 1), counts)]

    def init(self, values):
        guess = jnp.log(values["memberships"] + 1e-10)
        return self.update([guess, jnp.zeros((guess.shape[1], 2)), jnp.zeros(2)])[1]

    def step(self, state, sweep):
        q = [jnp.exp(part) for part in state]
        bound, after = self.update([expected_log(part) for part in q])
        for part, prior in zip(q, (DELTA, 1, 1)):
            bound -= dist.kl_divergence(dist.Dirichlet(part), dist.Dirichlet(prior + 0 * part)).sum()
        return bound, after

    def posterior(self, state):
        nodes, within, between = map(np.exp, state)
        return {
            "memberships": extend.Dirichlet(nodes),
            "within": extend.Beta(within[:, 0], within[:, 1]),
            "between": extend.Beta(between[0], between[1]),
        }


class FastAssortative(Assortative):
    def _ascent(self, data, updates):
        return Updates(**extend.dense_links(data.store))
