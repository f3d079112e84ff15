"""Variational EM for mixtures of dyads, in O(links · K + N · K²) a sweep.

The empty dyad is the baseline: its sums follow from the groups' totals, and only the other dyads are visited.
The bound at a state is that of its q(labels), after the M-step for them. As in the paper, α is q(labels).
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import xlogy
from jaxtyping import Float
from scipy.special import softmax

from ...inference.cavi import Ascent
from ...inference.compiled import static
from ...inference.factors import Categorical, Dirichlet, Draws, Point, Posterior, Values
from ...inference.layout import Modes
from ...inference.sums import Memberships, Sums
from ...links.dyads.family import Counts
from ...links.family import Natural
from ...numerics import dirichlet, labels
from ...numerics.precision import Held
from .parameters import Estimate, Parameters

_DRAWS = 1000
#: Σ_j α_j, over each node's dyads of each category.
Exposed = Float[Array, "category node group"]


class DyadState(NamedTuple):
    """log q(labels) up to a constant, and the M-step's last result, from which the next one starts."""

    logs: Float[Array, "node group"]
    estimate: Estimate


def count_states(sums: Sums, memberships: Memberships, linked: list[Array], exposed: Exposed) -> Counts:
    """n[c, s, k, l] = ½ Σ_ij α_ik α_jl, over the dyads of category c in state s. The empty ones are the rest."""
    counts = sums.totals(memberships, linked)[0]
    counts = counts.reshape(len(exposed), -1, *counts.shape[1:])
    empty = jnp.einsum("ik,cil->ckl", memberships, exposed) - counts.sum(1)
    return counts.at[:, 0].set(jnp.maximum(empty, 0)) / 2


def update_proportions(
    prior: Float[Array, " group"], sizes: Float[Array, " group"], bayesian: bool
) -> tuple[Float[Array, " group"], Float[Array, ""]]:
    """γ_k ∝ prior_k + Σ_i α_ik (3.11), or q(γ) is that Dirichlet. Returns E log γ, and its terms of the bound."""
    shares = prior + sizes
    if bayesian:
        return dirichlet.expected_log(shares), dirichlet.log_beta(shares) - dirichlet.log_beta(prior)
    # The mode of the log odds, which every Dirichlet has. The prior counts from its own peak.
    logs = jnp.log(shares / shares.sum() + 1e-300)
    return logs, shares @ logs - xlogy(prior, prior).sum() + xlogy(prior.sum(), prior.sum())


def label_field(sums: Sums, natural: Natural, linked: list[Array], exposed: Exposed) -> Memberships:
    """Σ_j Σ_l α_jl · log π[c_ij, k, l, d_ij]: as if every dyad were empty, plus the log odds of the others."""
    return sums.field(0, natural.of_statistics[None], linked) + jnp.einsum(
        "cil,ckl->ik", exposed, natural.of_pair
    )


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class DyadUpdates(Ascent):
    """`sums` has each non-empty dyad from both ends, of kind category · S + state.

    `proportions_prior` is a Dirichlet's concentration, or zeros for maximum likelihood. With `updates` of
    "fixed_point" the sweeps are the default's, and the driver neither extrapolates nor shortens them.
    """

    sums: Sums
    parameters: Parameters
    proportions_prior: Held
    updates: str = static()

    @property
    def accelerate(self) -> bool:  # type: ignore[override]
        return self.updates == "default"

    def prepare(self, guess: Values) -> Values:
        """Any other variable in a guess would compile `init` anew."""
        modes = Modes((int(self.sums.allowed.sum()),), (len(self.proportions_prior),))
        return {"memberships": self.sums.padded(modes.guessed(guess))}

    def init(self, values: dict[str, Array]) -> DyadState:
        logs = labels.start(values["memberships"], self.sums.allowed, self.updates == "paper")
        return DyadState(logs, self.parameters.start())

    def step(self, state: DyadState, sweep: Array) -> tuple[Array, DyadState]:
        logs, memberships = labels.normalised(state.logs)
        memberships *= (present := self.sums.allowed)
        linked, exposed = self.sums.linked(0, memberships), self.sums.exposed(0, memberships)[:, 0]
        parameters = self.parameters

        # The M-step.
        counts = count_states(self.sums, memberships, linked, exposed)
        estimate, of_links = parameters.maximise(state.estimate, counts)
        log_proportions, of_labels = update_proportions(
            self.proportions_prior, memberships.sum(0), parameters.bayesian
        )
        bound = of_links + of_labels - (memberships * logs).sum()

        # The E-step: α_ik ∝ γ_k · exp(field_ik), or the paper's MM step towards that.
        natural = parameters.family.natural(parameters.log_probabilities(estimate))
        field = label_field(self.sums, natural, linked, exposed) * present
        if self.updates == "paper":
            return bound, DyadState(
                labels.minorise_maximise(logs, field, log_proportions) * present, estimate
            )
        return bound, DyadState(labels.fixed_point(field, log_proportions) * present, estimate)

    def free(self, state: DyadState) -> Float[Array, "node group"]:
        return state.logs

    def conclude(self, best: DyadState, after: DyadState) -> DyadState:
        return best._replace(estimate=after.estimate)

    def posterior(self, state: DyadState) -> Posterior:
        memberships, free = softmax(self.sums.trimmed(state.logs), axis=1), self.parameters.family.free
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
