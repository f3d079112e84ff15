"""The conjugate algebra of the SBM's CAVI, in NumPy or JAX (Latouche, Birmelé and Ambroise, 2012).

Given the `Totals` of q(labels), it has the best q of the blocks' parameters Θ and of the groups' shares π, the bound at
those, and what the next step over the labels needs of them.
"""

from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import Float

from ...inference.compiled import static
from ...inference.factors import Categorical, Dirichlet, Posterior, Values
from ...inference.layout import Modes
from ...inference.sums import Totals
from ...links.composed import BlockFamily
from ...links.marks import ByBlock, Conjugates, Parameters, Tables
from ...numerics import dirichlet
from ...numerics.precision import Held
from .effects import best_factor, effect_factors


def spread(tables: Float[Held, "*table row column"], two_mode: bool) -> Float[Held, "*table group group"]:
    """Returns tables of blocks by the groups of all modes. Two groups of one mode then have 0."""
    if not two_mode:
        return tables
    *leading, rows, columns = tables.shape
    above = tables.__array_namespace__().pad(tables, [(0, 0)] * len(leading) + [(0, columns), (rows, 0)])
    return above + above.swapaxes(-1, -2)


def centred(family: BlockFamily, parameters: Parameters, centre: Float[Held, " layer"]) -> Parameters:
    """Returns the parameters for marks from which each layer's `centre` was taken."""
    if family.normal is None:
        return parameters
    return parameters | {family.normal.location: parameters[family.normal.location] - centre[:, None, None]}


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Blocks:
    """The priors. Every array of blocks has the layers first, even if there is one, and is for the centred marks."""

    prior: Conjugates
    #: Each mode's Dirichlet.
    shares: tuple[Float[Held, " group"], ...]
    centre: Float[Held, " layer"]
    #: The terms of the bound that no update changes.
    constant: Float[Held, ""]
    family: BlockFamily = static()
    #: Whether (k, l) is the same block as (l, k).
    symmetric: bool = static()
    layered: bool = static()

    @property
    def two_mode(self) -> bool:
        return len(self.shares) == 2

    def gathered(self, totals: Float[Held, "*table group group"]) -> Float[Held, "*table row column"]:
        """Returns each block's total, from sums in which an undirected pair was seen from both of its ends."""
        rows = len(self.shares[0])
        if self.two_mode:
            return totals[..., :rows, rows:]
        return (totals + totals.swapaxes(-1, -2)) / (2 + 2 * np.eye(rows)) if self.symmetric else totals

    def sum(self, terms: ByBlock) -> Float[Held, ""]:
        """Returns the sum over the distinct blocks."""
        return (terms.__array_namespace__().triu(terms) if self.symmetric else terms).sum()

    def proportions(self, sizes: Float[Held, " group"]) -> list[Float[Held, " group"]]:
        """Returns q(π) = Dirichlet(α + Σ_i τ_i) for each mode."""
        rows = len(self.shares[0])
        return [prior + own for prior, own in zip(self.shares, (sizes[:rows], sizes[rows:]), strict=False)]

    def log_proportions(self, sizes: Float[Held, " group"]) -> Float[Held, " group"]:
        return sizes.__array_namespace__().concatenate(
            list(map(dirichlet.expected_log, self.proportions(sizes)))
        )

    def fitted(self, totals: Totals) -> tuple[Conjugates, Float[Held, ""]]:
        """Returns q(Θ_kl), the prior updated by Σ_ij τ_ik τ_jl s(y_ij) and Σ_ij τ_ik τ_jl; and the whole bound."""
        q, of_blocks = self.family.fitted(self.prior, self.gathered(totals.blocks))
        of_labels = sum(map(dirichlet.log_beta, self.proportions(totals.sizes)))
        return q, self.constant + self.sum(of_blocks) + of_labels + totals.rest - totals.of_effects[
            :, 2
        ].sum()

    def natural(self, q: Conjugates) -> Float[Held, "table layer group group"]:
        """Returns E η for each statistic, and last E log p(0 | Θ)."""
        return spread(self.family.expected_natural(q), self.two_mode)

    def best_factor(
        self, direction: int, natural: Tables, shapes: Float[Held, " group"], spent: Float[Held, " group"]
    ) -> Float[Held, " group"]:
        """Returns what to move from each group's rates to its effects, given their sums of a τ and of b w."""
        rates, axes = self.prior["block_matrix"], (0, 2 - direction)
        # An undirected group's own block holds its effects twice.
        twice = 1 + np.eye(len(shapes)) * self.symmetric
        first, second = (twice * spread(rates[..., index], self.two_mode) for index in range(2))
        return best_factor(shapes - first.sum(axes), spent, -(second * natural[-1]).sum(axes))

    def variables(self, parameters: Parameters) -> Values:
        """Returns the parameters as a fit has them."""
        return {
            n: a if self.layered else a[0] for n, a in centred(self.family, parameters, -self.centre).items()
        }

    def posterior(
        self,
        q: Conjugates,
        modes: Modes,
        memberships: Float[np.ndarray, "node group"],
        effects: Float[np.ndarray, "direction 3 node"],
        moments: Float[np.ndarray, "3 direction node"],
    ) -> Posterior:
        """The last two arguments are those of `effect_factors`."""
        firsts = self.variables({name: np.asarray(both)[..., 0] for name, both in q.items()})
        q = {
            name: np.stack([first, q[name][..., 1].reshape(first.shape)], -1)
            for name, first in firsts.items()
        }
        shares = modes.proportions_apart(np.concatenate(self.proportions(memberships.sum(0))))
        return {
            **{name: Categorical(own) for name, own in modes.memberships_apart(memberships).items()},
            **{name: Dirichlet(own) for name, own in shares.items()},
            **self.family.factors(q, self.symmetric),
            **effect_factors(modes, effects, moments),
        }
