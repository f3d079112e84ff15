"""What the MMSB's two Gibbs samplers share: the way from the variables to a state and back."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float

from ....inference.factors import Values
from ....inference.nodewise import CopyByCopy
from ..offsets import Coefficients
from ..priors import EFFECTS, PREFIXES, Conjugate
from ..relations import Relations
from .dirichlet import Nodes
from .marks import MarkDraws
from .pairs import NO_MARKS
from .regression import axes_of, log_prior
from .state import State

# Beyond this many memberships, their draws are kept in single precision.
_MANY = 20_000


@dataclass(frozen=True, eq=False)
class MixedGibbs(CopyByCopy[State]):
    relations: Relations
    priors: Conjugate
    marks: MarkDraws | None

    def state_at(self, values: Values, rng: np.random.Generator) -> State:
        memberships, coefficients, shape = [], [], (-1, *values["block_matrix"].shape[-2:])
        for prefix, mode in zip(PREFIXES, self.priors.modes, strict=False):
            memberships.append(np.maximum(values[f"{prefix}memberships"], 1e-12, dtype=float))
            given = values[f"{prefix}scaled_coefficients"] if mode.kind == "coefficients" else mode.prior_mean
            coefficients.append(
                np.log(values[f"{prefix}concentration"])[None] if mode.kind == "learned" else given
            )
        effects = np.concatenate([[], *(values[name] for name in EFFECTS[: len(self.priors.effects)])])
        blocks = values["block_matrix"].reshape(shape)
        marks = np.reshape(
            [values[name] for name in self.priors.marks], (len(self.priors.marks), *blocks.shape)
        )
        by_mode = tuple(memberships), tuple(map(np.log, memberships)), tuple(coefficients)
        return State(*by_mode, effects, blocks, values.get("scaled_pair_coefficients", np.zeros(0)), marks)

    def values(self, state: State) -> Values:
        kind = np.float32 if sum(shares.size for shares in state.memberships) > _MANY else float
        by_block = zip(("block_matrix", *self.priors.marks), (state.blocks, *state.marks), strict=True)
        values = {name: (tables if self.priors.layered else tables[0]).copy() for name, tables in by_block}
        values |= {
            name: effect.astype(kind) for name, effect in zip(EFFECTS, self._effects(state), strict=False)
        }
        values |= {"pair_coefficients": state.pair / self.priors.pair_scale} if len(state.pair) else {}
        for index, (prefix, mode) in enumerate(zip(PREFIXES, self.priors.modes, strict=False)):
            values[f"{prefix}memberships"] = state.memberships[index].astype(kind)
            if mode.kind == "learned":
                values[f"{prefix}concentration"] = np.exp(state.coefficients[index][0])
            elif mode.kind == "coefficients":
                values[f"{prefix}coefficients"] = mode.scaling @ state.coefficients[index]
        return values

    @cached_property
    def _modes(self) -> tuple[Nodes, Nodes]:
        modes = []
        for mode, classes in zip(self.priors.modes, self.relations.offsets.classes, strict=False):
            design, rows = np.unique(mode.design, axis=0, return_inverse=True)
            prior = np.array([mode.prior_mean, mode.prior_sd], float)
            # A node tells about a quarter as much as one Normal draw would.
            information = mode.design.T @ mode.design / 4 * (prior.shape[2] > 1) + np.diag(
                prior[1, :, 0] ** -2
            )
            axes = np.ascontiguousarray(np.linalg.inv(np.linalg.cholesky(information)))
            modes.append(
                Nodes(np.ascontiguousarray(design), rows.ravel(), prior, axes, mode.kind != "fixed", classes)
            )
        return modes[0], modes[-1]

    @cached_property
    def _axes(self) -> Float[np.ndarray, "axis covariate"]:
        relations = self.relations
        return axes_of(relations.offsets.at(relations.links), relations.store.values, self.priors.pair)

    def _log_prior(self, pair: Coefficients) -> float:
        return log_prior(pair, self.priors.pair)

    def _effects(self, state: State) -> list[Float[np.ndarray, " node"]]:
        n = self.relations.store.n_rows
        return [state.effects[:n], state.effects[n:]][: len(self.priors.effects)]

    def _densities(self, state: State) -> Float[np.ndarray, "link group column_group"]:
        return self.marks.densities(state.marks) if self.marks else NO_MARKS


def for_kernels(state: State) -> State:
    """Returns the state's own arrays, with one mode standing twice."""
    return State._make([*((by_mode[0], by_mode[-1]) for by_mode in state[:3]), *state[3:]])
