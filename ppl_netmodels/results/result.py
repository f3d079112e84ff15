"""A fit by position: its posterior and data in arrays, without the user's labels."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int

from ..errors import NetModelsError
from ..inference import factors
from ..inference.factors import Posterior, Values
from ..numerics import memory
from ..numerics.subsets import evenly
from .interface import Data, Variable

_NUMBERS_AT_ONCE = 250_000


@dataclass(frozen=True, eq=False)
class Result:
    """`statistics` are the sampler's. `departures` say how the target differs from the program's posterior."""

    variables: Mapping[str, Variable]
    data: Data
    posterior: Posterior
    statistics: Values
    departures: tuple[str, ...]
    seed: int
    #: How many to take from a posterior that is not held as draws.
    draws: int

    @property
    def constants(self) -> Values:
        return self.data.constants

    @cached_property
    def dims(self) -> dict[str, tuple[str, ...]]:
        return {name: variable.dims for name, variable in self.variables.items()}

    @cached_property
    def means(self) -> Values:
        return factors.means(self.posterior)

    @property
    def shape(self) -> tuple[int, int]:
        """Chains and draws."""
        return factors.stored(self.posterior) or (1, self.draws)

    @property
    def stuck(self) -> Bool[np.ndarray, " chain"]:
        """The chains that the fit found in a mode of negligible weight."""
        marks = self.statistics.get("stuck")
        return np.zeros(self.shape[0], bool) if marks is None else np.asarray(marks.any(1))

    def counted(self) -> "Result":
        """Without the chains that are stuck."""
        if (kept := ~self.stuck).all():
            return self
        statistics = {name: array[kept] for name, array in self.statistics.items()}
        return replace(self, posterior=factors.of_chains(self.posterior, kept), statistics=statistics)

    def sample(
        self, names: Sequence[str] | None = None, index: Int[np.ndarray, " draw"] | None = None
    ) -> Values:
        """Draws along one leading axis. A variable's draws do not depend on which others are asked for."""
        known = [name for name in self.variables if name in self.posterior]
        names = known if names is None else names
        self.require_room(names, math.prod(self.shape) if index is None else len(index))
        index = np.arange(np.prod(self.shape)) if index is None else index
        streams = {name: np.random.default_rng([self.seed, known.index(name)]) for name in names}
        return {name: self.posterior[name].draw(rng, index) for name, rng in streams.items()}

    def require_room(self, names: Sequence[str], draws: int) -> None:
        size = 8 * draws * (1 + 4 * sum(self.means[name].size for name in names if name in self.posterior))
        cure = "Ask for fewer, with draws=, or for the small variables alone, with var_names=."
        memory.require(size, f"{draws:,} draws of {', '.join(names)}", cure)

    def standard_error(self, name: str, most_draws: float = math.inf) -> Float[np.ndarray, "..."]:
        """The posterior standard deviation, or a point estimate's standard error.

        Where there is no closed form, it comes from at most `most_draws` evenly spaced draws.
        """
        factor = self.posterior[name]
        if not isinstance(factor, factors.Point):
            return self._sd_of_draws(name, most_draws) if (known := factor.sd()) is None else known
        if factor.standard_error is None:
            raise NetModelsError(
                f"This fit has only a point estimate of {name}. Use pn.bootstrap(fit), or method='svi'."
            )
        return factor.standard_error

    def _sd_of_draws(self, name: str, most_draws: float) -> Float[np.ndarray, "..."]:
        """The draws are taken a few at a time, so that the memory does not grow with their number."""
        factor, mean, total = self.posterior[name], self.means[name], math.prod(self.shape)
        index = evenly(total, int(min(total, most_draws)))
        rng, step = np.random.default_rng(self.seed), 1 + _NUMBERS_AT_ONCE // max(mean.size, 1)
        batches = (factor.draw(rng, index[first : first + step]) for first in range(0, len(index), step))
        return np.sqrt(sum(np.square(draws - mean).sum(0) for draws in batches) / len(index))
