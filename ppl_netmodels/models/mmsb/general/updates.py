"""What CAVI shares with and without degree correction: the state, the starts, and each side's memberships."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import islice
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, PyTree

from ....inference.cavi import Ascent
from ....inference.compiled import static
from ....inference.factors import Correlated, Dirichlet, Factor, Posterior, Values
from ....numerics.dirichlet import Terms
from ....numerics.precision import Held
from ..concentration import Concentration
from ..response import Local
from ..sparse_updates import membership_step
from . import roles, starts
from .ends import ByNode, Symmetry
from .program import PREFIXES
from .relations import Relations

Square = Float[Array, "covariate covariate"]
# The steps of EM for a guess that settles, and for one that does not; and the links that they may visit in all.
_SETTLING, _HOLDING, _VISITS = 50, 5, 4e7


class State(NamedTuple):
    """Tuples go by side, or by effect. `blocks` is log ζ, or like an effect the logs of a Gamma's shape and mean."""

    log_memberships: tuple[ByNode, ...]
    coefficients: tuple[Float[Array, "covariate group"], ...]
    blocks: Held
    effects: tuple[Float[Array, "2 node"], ...]
    pair: Float[Held, " covariate"]
    #: Of the standardised pair coefficients, from the bound's curvature at the state before.
    covariance: Square


@dataclass(frozen=True, eq=False)
class Updates(Ascent[State]):
    """The pair coefficients are taken to the top of the bound, like the concentrations' own."""

    relations: Relations
    concentrations: tuple[Concentration, ...]
    block_prior: Held
    #: Means and standard deviations, and what takes a coefficient back to the user's units.
    pair_prior: Float[Held, "2 covariate"]
    pair_scale: Float[Held, " covariate"]
    _: KW_ONLY
    symmetry: Symmetry = static()
    layered: bool = static()

    # β fitted to a raw guess would lock that guess in.
    held_sweeps: ClassVar[int] = 10

    def free(self, state: State) -> PyTree:
        return state[:-1]

    def conclude(self, best: State, after: State) -> State:
        return best._replace(covariance=after.covariance)

    def stand_in(self, guess: Values, corrected: bool) -> roles.Roles:
        """The stand-in, fitted from a guess."""
        relations, sizes = self.relations, tuple(own.prior_mean.shape[1] for own in self.concentrations)
        whole = starts.resized(relations, sizes, guess, np.random.default_rng(0))
        if "pair_coefficients" in guess:
            pair = guess["pair_coefficients"] * self.pair_scale
        elif (pair := guess.get("scaled_pair_coefficients")) is None:
            pair = roles.Regression.of(relations).with_one_group()
        settle, shares = (
            bool(guess.get("settle", False)),
            [whole[name] + 1e-10 for name in starts.NAMES[: len(sizes)]],
        )
        steps = np.clip(_VISITS // (1 + relations.store.n_links), 10, _SETTLING) if settle else _HOLDING
        return next(islice(roles.fitted(relations, shares, pair, corrected, settle), int(steps), None))

    def sides(self, guess: Values, memberships: Sequence[ByNode], counts: Sequence[ByNode]) -> list[Values]:
        """For `init`: each side's memberships and counts, and any concentration that was guessed."""
        return [
            {
                name: guess[prefix + name]
                for name in ("coefficients", "concentration")
                if prefix + name in guess
            }
            | {"memberships": shares, "counts": own}
            for prefix, shares, own in zip(PREFIXES, memberships, counts, strict=False)
        ]

    def init(self, values: PyTree) -> State:
        """From what `prepare` returns: `sides`, and then the blocks, the effects and the pair coefficients."""
        sides, blocks, effects, pair = values
        found = [(own, side, own.start(side)) for own, side in zip(self.concentrations, sides, strict=True)]
        logs = tuple(jnp.log(own.at(start) + side["counts"]) for own, side, start in found)
        return State(logs, tuple(start for *_, start in found), blocks, effects, pair, jnp.eye(len(pair)))

    def terms(self, state: State) -> tuple[list[Terms], list[Terms], Array]:
        """Each side's q(τ) and prior, and their divergence with the penalties on all coefficients."""
        found, priors = [Terms.of(jnp.exp(logs)) for logs in state.log_memberships], []
        total = jnp.square((state.pair - self.pair_prior[0]) / self.pair_prior[1]).sum() / 2
        for q, own, coefficients in zip(found, self.concentrations, state.coefficients, strict=True):
            priors.append(Terms.of(own.distinct(coefficients)))
            total += q.divergence(priors[-1]).sum() + own.penalty(coefficients)
        return found, priors, total

    def moved(
        self,
        state: State,
        sweep: Array,
        terms: tuple[list[Terms], list[Terms]],
        counts: Sequence[ByNode],
        exposures: Sequence[tuple[ByNode, ByNode]] | None = None,
    ) -> State:
        """With new memberships and concentrations. `exposures` are the costs of E τ and E τ², if there are any."""
        logs, found = [], []
        for side, (own, q, prior) in enumerate(zip(self.concentrations, *terms, strict=True)):
            before, target = state.coefficients[side], prior.each + counts[side]
            if exposures is None:
                ratio, after = jnp.ones(()), own.leap(before, prior, Terms.of(target))
            else:
                slope, change = membership_step(q, target, *exposures[side])
                ratio = q.each * (1 + change) / target
                after = own.leap(before, prior, q, slope * prior.each / target)
            found.append(jnp.where(sweep < self.held_sweeps, before, after))
            logs.append(jnp.log(ratio * (own.distinct(found[-1]) + counts[side])))
        return state._replace(log_memberships=tuple(logs), coefficients=tuple(found))

    def pair_step(self, pair: Array, slope: Array, information: Square) -> tuple[Array, Square]:
        """Newton's step of at most 1, and the inverse curvature, once the prior is added to both."""
        mean, sd = self.pair_prior
        covariance = jnp.linalg.inv(information + jnp.diag(sd**-2))
        step = covariance @ (slope - (pair - mean) / sd**2)
        return step / jnp.maximum(jnp.abs(step).max(), 1.0), covariance

    def factors(self, state: State, blocks: Factor, nodes: Iterable[Iterable[Local]]) -> Posterior:
        """Those that all variants have. `nodes` is read only where a concentration is learned."""
        found: Posterior = {"block_matrix": blocks if self.layered else blocks.map(lambda array: array[0])}
        sides = zip(
            PREFIXES, self.concentrations, state.log_memberships, state.coefficients, nodes, strict=False
        )
        for prefix, own, logs, coefficients, local in sides:
            factors = own.posterior(np.asarray(coefficients), np.exp(logs), local)
            found |= {
                prefix + name: q for name, q in {"memberships": Dirichlet(np.exp(logs)), **factors}.items()
            }
        if len(state.pair):
            variances, axes = np.linalg.eigh(state.covariance)
            root = axes * np.sqrt(np.abs(variances)) / self.pair_scale[:, None]
            found["pair_coefficients"] = Correlated(state.pair / self.pair_scale, root)
        return found
