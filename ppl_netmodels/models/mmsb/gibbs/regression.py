"""Metropolis steps for the blocks' logits and the pair coefficients: a logistic regression, given the pairs' groups."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import expit, log_expit, logit

from ....inference.factors import mirrored
from ....inference.label_draws import accepts, random_step
from ..offsets import Coefficients
from ..symmetry import Blocks, Symmetry

Covariates = Float[np.ndarray, "pair covariate"]
#: The coefficients' means and sds.
Moments = Float[np.ndarray, "2 covariate"]


def axes_of(
    covariates: Covariates, counts: Float[np.ndarray, " pair"], prior: Moments
) -> Float[np.ndarray, "axis covariate"]:
    """Returns axes along which the coefficients are about independent, each about an sd long, from the links."""
    centred = covariates - counts @ covariates / max(counts.sum(), 1)
    return np.linalg.inv(np.linalg.cholesky(centred.T * counts @ centred + np.diag(prior[1] ** -2)))


def log_prior(pair: Coefficients, prior: Moments) -> float:
    return -np.square((pair - prior[0]) / prior[1]).sum() / 2


class Regression(NamedTuple):
    symmetry: Symmetry
    of_blocks: Float[np.ndarray, "layer group column_group 2"]
    of_pair: Moments
    axes: Float[np.ndarray, "axis covariate"]
    sparsity: float

    def moved(
        self,
        blocks: Blocks,
        pair: Coefficients,
        places: Int[np.ndarray, " pair"],
        covariates: Covariates,
        linked: Bool[np.ndarray, " pair"],
        counts: Float[np.ndarray, "2 layer group column_group"],
        rng: np.random.Generator,
    ) -> Blocks:
        """Moves the coefficients in place, and returns the new blocks. `places` has each pair's among those."""
        symmetry, prior, shape = self.symmetry, self.of_blocks, blocks.shape

        def by_block(logits: Blocks, pair: Coefficients) -> Blocks:
            chances = (1 - self.sparsity) * expit(
                logits.ravel()[places] + np.clip(covariates @ pair, -50, 50)
            )
            logs = np.log(np.where(linked, chances, 1 - chances) + 1e-300)
            of_pairs = symmetry.tied(np.bincount(places, logs, logits.size).reshape(shape))
            return of_pairs + prior[..., 0] * log_expit(logits) + prior[..., 1] * log_expit(-logits)

        # The logits make up for a change in the coefficients at the links' mean covariates.
        centre, logits = covariates[linked].sum(0) / max(linked.sum(), 1), logit(blocks)
        sd = np.sqrt((1 / (symmetry.tied(np.moveaxis(counts, 0, -1))[..., ::-1] + prior)).sum(-1))
        levels = by_block(logits, pair)
        for axis in self.axes:
            tried = mirrored(logits + 2 * sd * rng.standard_normal(shape), not symmetry.directed)
            there, least = by_block(tried, pair), -rng.standard_exponential(shape)
            taken = there - levels > mirrored(least, not symmetry.directed)
            logits, levels = np.where(taken, tried, logits), np.where(taken, there, levels)
            step = random_step(0, rng) * axis
            there = by_block(logits - centre @ step, pair + step)
            gain = (
                symmetry.total(there - levels)
                + log_prior(pair + step, self.of_pair)
                - log_prior(pair, self.of_pair)
            )
            if accepts(gain, rng):
                logits, levels, pair[:] = logits - centre @ step, there, pair + step
        return expit(logits).clip(1e-100, 1 - 1e-15)
