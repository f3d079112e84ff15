"""The blocks' parameters under their conjugate priors, given each block's totals."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ....inference.factors import Posterior, Values
from ....links.regressions import Regression
from ....links.regressions.family import ByBlock, Conjugates, Parameters, Tables
from ....numerics.precision import Held


def centred(family: Regression, parameters: Parameters, centre: Float[Held, " layer"]) -> Parameters:
    """For values from which each layer's `centre` was taken."""
    if family.location is None:
        return parameters
    return parameters | {family.location: parameters[family.location] - centre[:, None, None]}


class Blocks(NamedTuple):
    """Every array has the layers first, even if there is one, and is for the values less their `centre`."""

    family: Regression
    prior: Conjugates
    centre: Float[np.ndarray, " layer"]
    directed: bool
    layered: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return self.prior["block_matrix"].shape[:3]

    def resized(self, rows: int, columns: int) -> "Blocks":
        """With the first block's prior for all, unless the size is the same."""
        if (rows, columns) == self.shape[1:]:
            return self
        shape = (self.shape[0], rows, columns, 2)
        return self._replace(
            prior={name: np.broadcast_to(own[:, :1, :1], shape) for name, own in self.prior.items()}
        )

    def tied(self, totals: Tables) -> Tables:
        """An undirected pair was seen from both ends, and (k, l) is the same block as (l, k)."""
        return (
            totals
            if self.directed
            else (totals + totals.swapaxes(-1, -2)) / (2 + 2 * np.eye(totals.shape[-1]))
        )

    def sum(self, terms: ByBlock) -> float:
        """Over the distinct blocks."""
        return float((terms if self.directed else np.triu(terms)).sum())

    def fitted(self, totals: Tables) -> tuple[Conjugates, float]:
        q, bounds = self.family.fitted(self.prior, self.tied(totals))
        return q, self.sum(bounds)

    def redrawn(self, totals: Tables, old: Parameters, rng: np.random.Generator) -> Parameters:
        drawn = self.family.redrawn(self.prior, self.tied(totals), old, rng)
        return {
            n: a if self.directed else np.triu(a) + np.triu(a, 1).swapaxes(1, 2) for n, a in drawn.items()
        }

    def taken(self, values: Values) -> Parameters:
        """From the variables as a fit has them."""
        return centred(
            self.family, {name: values[name].reshape(self.shape) for name in self.prior}, self.centre
        )

    def given(self, parameters: Parameters) -> Values:
        """The variables as a fit has them."""
        return {
            n: a if self.layered else a[0] for n, a in centred(self.family, parameters, -self.centre).items()
        }

    def posterior(self, q: Conjugates) -> Posterior:
        first, second = ({name: own[..., index] for name, own in q.items()} for index in range(2))
        both = {n: np.stack([a, second[n].reshape(a.shape)], -1) for n, a in self.given(first).items()}
        return self.family.factors(both, not self.directed)
