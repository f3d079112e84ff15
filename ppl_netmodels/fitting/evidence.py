"""Choosing and building the sampler behind `log_evidence`."""

from functools import partial

import jax
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Int

from ..inference import priors, svi
from ..inference.align import matching, sides_of
from ..inference.annealed_hmc import ByGradients
from ..inference.annealing import Annealer
from ..inference.bridges import FromGuide, FromPrior
from ..inference.discrete import Labeller
from ..inference.factors import Values
from ..inference.program import Program
from ..results.interface import Data
from .fittable import Fittable

_MOST_STEPS, _TOLERANCE = 5000, 1e-5


def by_gradients(
    model: Fittable,
    data: Data,
    means: Values,
    rng: np.random.Generator,
    program: Program,
    guided: Program,
    gradient: float,
    labeller: Labeller | None = None,
) -> Annealer:
    """Returns an annealer from a Gaussian around `means` if all symmetries are known, or else from the prior.

    `guided` is the form of the program to which that Gaussian is fitted.
    """
    start = model._site_values(means, data)
    in_use = model._priors_in_use(data)
    if getattr(model, "coefficients_prior", "") is None:
        # The default may differ from one statistic to another, but never between groups.
        in_use.pop("coefficients", None)
    alike = ((_alike_by_block if n == "block_matrix" else _alike)(p) for n, p in in_use.items())
    if not (model._exchangeable and all(alike)):
        return ByGradients(FromPrior(program), gradient, start, None, labeller)
    guide = svi.optimise((guided, _MOST_STEPS, _TOLERANCE), (start, int(rng.integers(2**31)))).guide
    return ByGradients(
        FromGuide(program, start, guide), gradient, start, partial(_orders, means, model), labeller
    )


def _alike(prior: object) -> bool:
    """Whether a prior is the same for every group."""
    # A Beta also holds its two parameters side by side, in a Dirichlet.
    parts = (prior.concentration1, prior.concentration0) if isinstance(prior, dist.Beta) else prior
    return not any(np.ptp(np.asarray(leaf)) for leaf in jax.tree.leaves(parts))


def _alike_by_block(prior: dist.Distribution) -> bool:
    """Whether it is one prior on the diagonal and one off it."""
    if len(prior.batch_shape) != 2 or len(set(prior.batch_shape)) > 1:
        return _alike(prior)
    inside = np.eye(prior.batch_shape[0], dtype=bool)
    arrays = priors.parameters(prior, inside.shape, *prior.arg_constraints)
    return all(len(np.unique(array[part])) < 2 for array in arrays for part in (inside, ~inside))


def _orders(means: Values, model: Fittable, draw: Values) -> list[Int[np.ndarray, " item"]]:
    orders = [matching(draw[side.memberships], means[side.memberships]) for side in sides_of(means)]
    mirrored = model._mirrored(draw, means)
    return orders + ([] if mirrored is None else [np.roll([0, 1], int(mirrored))])
