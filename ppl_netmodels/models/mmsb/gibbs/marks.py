"""The marks in a Gibbs sampler: each link's density in each block, and the blocks' conjugate draws."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int

from ....inference.factors import mirrored
from ....inference.label_draws import draw_normal
from ....links.marks import Conjugates
from ....numerics.sequential import kernel
from ..marks import Marks

#: The blocks' means and then their variances.
Parameters = Float[np.ndarray, "2 layer group column_group"]


@dataclass(frozen=True, eq=False)
class MarkDraws:
    """The mark of a link that is noise has the mean and the variance of all of its layer's."""

    marks: Marks
    prior: Conjugates
    links: int

    @cached_property
    def _statistics(self) -> Float[np.ndarray, "statistic link"]:
        return np.asarray(self.marks.statistics[:, : self.links])

    @cached_property
    def _layer(self) -> Int[np.ndarray, " link"]:
        return np.asarray(self.marks.layer[: self.links], np.int64)

    @cached_property
    def _of_noise(self) -> Float[np.ndarray, " link"]:
        total, squares, count = (np.bincount(self._layer, row)[self._layer] for row in self._statistics)
        moments = total / count, np.maximum(squares / count - (total / count) ** 2, 1e-6)
        return (self._statistics * self._natural(np.array(moments))).sum(0)

    def _natural(self, parameters: Parameters) -> Float[np.ndarray, "statistic ..."]:
        return np.asarray(self.marks.mark.natural(dict(zip(self.marks.mark.priors, parameters, strict=True))))

    @cached_property
    def log_base(self) -> float:
        """The part of the marks' log density that `densities` leave out."""
        return self.marks.log_base + self._of_noise.sum()

    def densities(self, parameters: Parameters) -> Float[np.ndarray, "link group column_group"]:
        """Returns each link's density in each block, over that of noise."""
        logs = np.einsum(
            "sp,spgh->pgh", self._statistics, self._natural(parameters)[:, self._layer], order="C"
        )
        return np.exp(np.clip(logs - self._of_noise[:, None, None], -600, 600))

    def draw(self, parameters: Parameters, cells: Int[np.ndarray, " link"], rng: np.random.Generator) -> None:
        """Draws the parameters in place, given the block of each link, which is −1 for noise."""
        shape, real, symmetry = parameters.shape[1:], cells >= 0, self.marks.symmetry
        places = (self._layer * parameters[0, 0].size + cells)[real]
        totals = [
            np.bincount(places, row[real], parameters[0].size).reshape(shape) for row in self._statistics
        ]
        prior = np.concatenate([self.prior[name] for name in self.marks.mark.priors], -1).reshape(-1, 4)
        tied = np.array([symmetry.tied(table) for table in totals], float).reshape(3, -1)
        _draw(prior, tied, parameters.reshape(2, -1), rng)
        parameters[:] = mirrored(parameters, not symmetry.directed)


@kernel
def _draw(
    prior: Float[np.ndarray, "block 4"],
    totals: Float[np.ndarray, "3 block"],
    parameters: Float[np.ndarray, "2 block"],
    rng: np.random.Generator,
) -> None:
    for block in range(len(prior)):
        parameters[0, block], parameters[1, block] = draw_normal(
            prior[block], totals[0, block], totals[1, block], totals[2, block], parameters[1, block], rng
        )
