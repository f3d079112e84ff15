"""CAVI and Gibbs sampling. Each takes the parameters given the labels, and then the labels node by node."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Bool, Float
from scipy.optimize import minimize
from scipy.special import entr

from ....fitting.labelled import MANY_GROUPS
from ....inference.cavi import Untraced
from ....inference.factors import Categorical, Dirichlet, Posterior, Values, compact
from ....inference.nodewise import CopyByCopy
from ....inference.starts import soften
from ....numerics import sparse_draws
from .groups import GroupPrior, Square, Weights
from .likelihood import FIXED, Shares, Vector, leap, log_density
from .parameters import Parameters
from .visits import Visit, rescale, visit

# The steps of L-BFGS in the first sweep, and in each later one.
_FIRST_STEPS, _STEPS = 30, 6
# With more blocks of dyads than this, small shares are left out sooner. Among many groups, so are unlikely groups.
_MANY_TERMS, _MARGIN = 1e6, 12.0


class JointState(NamedTuple):
    """`shares` are the `memberships` as the pairs see them, and `moves` the expected number of each transition."""

    vector: Vector
    weights: Weights
    memberships: Shares
    shares: Shares
    moves: Square
    entropy: Float[np.ndarray, ""]


class Chain(NamedTuple):
    vector: Vector
    weights: Weights
    transitions: Square
    shares: Shares
    level: Float[np.ndarray, " 1"]


@dataclass(frozen=True, eq=False)
class Joint:
    """`base` is the part of the log-likelihood that no variable changes."""

    parameters: Parameters
    prior: GroupPrior
    base: float

    def _stretched(self, values: Values) -> Values:
        """Returns a guess with memberships for all the times. One of fewer times repeats its last."""
        shape, values = self.parameters.shape, dict(values)
        if "memberships" not in values:
            values["memberships"] = soften(np.arange(shape[-1]), shape[-1], 1e-4)[values["labels"]]
        for name in values.keys() & {"memberships", "activity", "popularity"}:
            own = np.reshape(values[name], (-1, *shape[-2 : None if name == "memberships" else -1]))
            own = own[np.minimum(np.arange(np.prod(shape[:-2], dtype=int)), len(own) - 1)]
            values[name] = own.reshape(-1, shape[-1]) if name == "memberships" else own.reshape(shape[:-1])
        return values

    def _moves(self, shares: Shares) -> Square:
        n = self.parameters.dyads.n_nodes
        return shares[:-n].T @ shares[n:]

    def _log_rates(self, vector: Vector, sizes: Float[np.ndarray, "2 group"]) -> Float[np.ndarray, "2 group"]:
        rates = np.exp(vector[: sizes.shape[1] ** 2]).reshape(sizes.shape[1], -1)
        return (
            np.log([rates @ sizes[1] + 1e-100, sizes[0] @ rates + 1e-100]) * self.parameters.dyads.corrected
        )


@dataclass(frozen=True, eq=False)
class JointUpdates(Joint, Untraced[JointState]):
    """The parameters are at their mode given q(labels), and the bound has Laplace's approximation around it.

    With some `known` nodes, only the others move.
    """

    known: int = 0

    ceiling: ClassVar[float] = np.inf
    calm_sweeps: ClassVar[int] = 2
    heats: ClassVar[tuple[int, ...]] = (15,)

    @property
    def _least(self) -> float:
        groups = self.parameters.groups
        if len(self.parameters.dyads.ends) * groups**2 < _MANY_TERMS:
            return 3e-4
        return 0.05 if groups > MANY_GROUPS else 3e-3

    def init(self, values: Values) -> JointState:
        values = self._stretched(values)
        memberships = np.ascontiguousarray(values["memberships"], float)
        shares = memberships * (memberships >= max(self._least, 0.01) * memberships.max(1, keepdims=True))
        shares /= shares.sum(1, keepdims=True)
        vector, moves = self.parameters.vector(values, shares), self._moves(shares)
        # Labels that are the same at all times would never learn that any node moves.
        moves = 0.9 * moves + 0.1 * moves.mean(1, keepdims=True)
        entropy = entr(shares[: self.parameters.dyads.n_nodes]).sum()
        return JointState(vector, self.prior.weights(values), memberships, shares, moves, entropy)

    def _free(self, size: int) -> Bool[np.ndarray, " entry"]:
        """Beside known nodes, only the others' effects are."""
        free, n = self.parameters.priors.kinds != FIXED, self.parameters.dyads.n_nodes
        if self.known:
            free &= np.append(np.zeros(len(free) - 2 * size, bool), np.arange(2 * size) % n >= self.known)
        return free

    def held(self, state: JointState, steps: int = _FIRST_STEPS) -> tuple[float, JointState, Square]:
        """Returns the bound, the state and the transitions, after moving all but the labels."""
        parameters, vector, free = self.parameters, state.vector.copy(), self._free(len(state.shares))
        sd = parameters.information(state.shares)[free] ** -0.5
        scale = (sd**-2 + 0.5) ** -0.5

        def cost(point: Vector) -> tuple[float, Vector]:
            vector[free] = state.vector[free] + scale * point
            _, level, slope = log_density(parameters.dyads, parameters.priors, vector, state.shares, 1.0)
            return (-level, -scale * slope[free]) if np.isfinite(level) else (1e300, 0 * point)

        options: Any = {"maxiter": steps, "ftol": 1e-13, "gtol": 1e-4}
        best = minimize(cost, 0 * sd, jac=True, method="L-BFGS-B", options=options) if len(sd) else None
        vector[free] = state.vector[free] + scale * (best.x if best else 0.0)
        first = state.memberships[: parameters.dyads.n_nodes]
        weights, transitions, of_labels = self.prior.fitted(first, state.moves, state.weights)
        bound = (
            self.base
            + parameters.log_constant
            + np.log(np.sqrt(2 * np.pi) * sd).sum()
            - (best.fun if best else 0.0)
        )
        weights = state.weights if self.known else weights
        after = state._replace(vector=vector[parameters.priors.sources], weights=weights)
        return bound + of_labels + float(state.entropy), after, transitions

    def step(self, state: JointState, sweep: Array) -> tuple[Any, JointState]:
        bound, state, transitions = self.held(state, _STEPS if sweep else _FIRST_STEPS)
        dyads, shares, vector = self.parameters.dyads, state.shares.copy(), state.vector.copy()
        sizes = np.exp(vector[-2 * len(shares) :]).reshape(2, -1) @ shares
        margin = _MARGIN if self._least > 0.01 and dyads.share and not self.parameters.design.size else np.inf
        prior = self.prior.log_first(state.weights), transitions, self._log_rates(vector, sizes)
        how = Visit(*prior, self.parameters.charges(shares), 1.0, self._least, margin, self.known)
        memberships, moves, entropy = visit(
            dyads, self.parameters.priors, vector, shares, how, np.random.default_rng(0)
        )
        return bound, JointState(vector, state.weights, memberships, shares, moves, np.asarray(entropy))

    def conclude(self, best: JointState, after: JointState) -> JointState:
        return after

    def posterior(self, state: JointState) -> Posterior:
        parameters, shape = self.parameters, self.parameters.shape
        return {
            "memberships": Categorical(
                (state.memberships / state.memberships.sum(1, keepdims=True)).reshape(shape)
            ),
            **self.prior.posterior(state.memberships[: shape[-2]], state.weights),
            **({"transitions": Dirichlet(self.prior.sticky + state.moves)} if len(shape) == 3 else {}),
            **parameters.posterior(state.vector, parameters.information(state.shares)),
        }


@dataclass(frozen=True, eq=False)
class JointGibbs(Joint, CopyByCopy[Chain]):
    def state_at(self, values: Values, rng: np.random.Generator) -> Chain:
        values, groups = self._stretched(values), self.parameters.groups
        shares = np.eye(groups)[sparse_draws.categories(values["memberships"], rng)]
        given = self.parameters.vector(values, shares), self.prior.weights(values)
        return Chain(*given, values.get("transitions", np.eye(groups)), shares, np.zeros(1))

    def move(self, state: Chain, power: float, rng: np.random.Generator) -> float:
        (vector, weights, transitions, shares, level), parameters = state, self.parameters
        dyads, before, log_first = parameters.dyads, shares.argmax(1), self.prior.log_first(weights)
        # The groups' rates must not depend on the labels, so their sizes are those that the prior expects.
        sizes = np.exp(log_first).mean(0)
        sizes = sizes + sizes @ np.linalg.matrix_power(transitions, len(shares) // dyads.n_nodes - 1)
        how = Visit(
            log_first,
            transitions,
            self._log_rates(vector, np.array([sizes, sizes])),
            0 * transitions,
            power,
            1.0,
            np.inf,
            0,
        )
        visit(dyads, parameters.priors, vector, shares, how, rng)
        labels = shares.argmax(1)
        weights[:], transitions[:] = self.prior.drawn(
            shares[: dyads.n_nodes], self._moves(shares), weights, rng
        )
        if dyads.corrected:
            rescale(parameters.priors, vector, shares, dyads.n_nodes, rng)
        sd = (parameters.priors.kinds != FIXED) / np.sqrt(parameters.information(shares) * power**0.5 + 0.5)
        level[0] = self.base + leap(dyads, parameters.priors, vector, shares, power, sd, rng)
        return float((labels != before).mean() / (1 - np.square(shares.mean(0)).sum() + 0.01))

    def levels(self, state: Chain, powers: tuple[float, ...]) -> list[float]:
        return [power * state.level[0] for power in powers]

    def values(self, state: Chain) -> Values:
        shape = self.parameters.shape
        values = {"labels": compact(state.shares.argmax(1), shape[-1]).reshape(shape[:-1])}
        values |= {"transitions": state.transitions.copy()} if len(shape) == 3 else {}
        return values | self.prior.values(state.weights) | self.parameters.values(state.vector)
