"""Variational EM for mixtures of dyads, in O(links · K + N · K²) a sweep.

The empty dyad is the baseline: its sums follow from the groups' totals, and only the other dyads are visited.
The bound at a state is that of its q(labels), after the M-step for them.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import xlogy
from scipy.special import softmax

from ...inference.cavi import Ascent
from ...inference.compiled import static
from ...inference.couplings import Side
from ...inference.factors import Categorical, Dirichlet, Draws, Point, Posterior
from ...numerics import dirichlet, labels
from ...numerics.precision import Held
from .parameters import Estimate, Parameters
from .program import of_states

_DRAWS = 1000


class State(NamedTuple):
    """log q(labels) up to a constant, and the M-step's last result, from which the next one starts."""

    logs: Array
    estimate: Estimate


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class DyadUpdates(Ascent):
    """`side` has each non-empty dyad from both ends, of kind category · S + state.

    `proportions_prior` is a Dirichlet's concentration, or zeros for maximum likelihood.
    """

    side: Side
    parameters: Parameters
    proportions_prior: Held
    paper: bool = static()

    @property
    def accelerate(self) -> bool:  # type: ignore[override]
        return not self.paper

    def prepare(self, guess: Any) -> Any:
        """Any other variable in a guess would compile `init` anew."""
        return {"memberships": guess["memberships"]}

    def init(self, values: Any) -> State:
        return State(labels.start(values["memberships"], self.paper), self.parameters.start())

    def step(self, state: State, sweep: Array) -> tuple[Array, State]:
        logs, memberships = labels.normalised(state.logs)
        sums, others = self.side.linked(memberships), self.side.exposed(memberships)
        counts = self.side.totals(memberships, sums)
        counts = counts.reshape(len(others), -1, *counts.shape[1:])
        empty = jnp.einsum("ik,cil->ckl", memberships, others) - counts.sum(1)
        estimate, bound = self.parameters.maximise(
            state.estimate, counts.at[:, 0].set(jnp.maximum(empty, 0)) / 2
        )
        log_proportions, of_labels = self.proportions(memberships.sum(0))

        seen = of_states(self.parameters.log_probabilities(estimate), self.parameters.consistent)
        field = self.side.field((seen - seen[:, :1]).reshape(-1, *seen.shape[2:]), sums)
        field += jnp.einsum("cil,ckl->ik", others, seen[:, 0])
        new = (
            labels.minorise_maximise(logs, field, log_proportions)
            if self.paper
            else labels.fixed_point(field, log_proportions)
        )
        return bound + of_labels - (memberships * logs).sum(), State(new, estimate)

    def proportions(self, sizes: Array) -> tuple[Array, Array]:
        """log γ (3.11) or its expectation, and the terms of the bound that hold it."""
        prior, shares = self.proportions_prior, self.proportions_prior + sizes
        if not self.parameters.bayesian:
            # The mode of the log odds, which every Dirichlet has. The prior counts from its own peak.
            logs = jnp.log(shares / shares.sum() + 1e-300)
            return logs, shares @ logs - xlogy(prior, prior).sum() + xlogy(prior.sum(), prior.sum())
        return dirichlet.expected_log(shares), dirichlet.log_beta(shares) - dirichlet.log_beta(prior)

    def free(self, state: State) -> Any:
        return state.logs

    def conclude(self, best: State, after: State) -> State:
        return best._replace(estimate=after.estimate)

    def posterior(self, state: State) -> Posterior:
        memberships, free = softmax(state.logs, axis=1), self.parameters.tables["free"]
        mean, shares = np.zeros(len(free)), self.proportions_prior + memberships.sum(0)
        mean[free] = state.estimate.mean
        posterior: Posterior = {"memberships": Categorical(memberships)}
        if state.estimate.root is None:
            return posterior | {"proportions": Point(shares / shares.sum()), "coefficients": Point(mean)}
        # Held as draws, since other variables are functions of them. Mirrored noise keeps the mean exact.
        noise, steps = (
            np.random.default_rng(0).standard_normal((_DRAWS // 2, free.sum())),
            np.zeros((_DRAWS // 2, len(free))),
        )
        steps[:, free] = noise / np.sqrt(np.square(noise).mean(0)) @ np.asarray(state.estimate.root).T
        draws = mean + np.concatenate([steps, -steps])
        return posterior | {"proportions": Dirichlet(shares), "coefficients": Draws(draws[None])}
