"""The importance-sampled log-likelihood of Xing, Fu and Song (2010, section 5.1.2)."""

import numpy as np
import pandas as pd
from scipy import special

from ...errors import warn
from ...network.network import store_of
from ...results.fit import Fit
from ...results.record import result_of
from . import logits

# Above this the weights' variance is so large that the estimate is unreliable (Vehtari and others, 2024).
_MOST_PARETO_K = 0.7
# A proposal that is too narrow gives weights of infinite variance, so q is widened a little.
_WIDENING = 2.0


def log_likelihood(fit: Fit, draws: int, rng: np.random.Generator) -> pd.Series:
    """The estimate from `draws` draws of q, with the Pareto k and the effective number of its weights."""
    from scipy import stats

    result, plane = result_of(fit), logits.basis(fit.model.groups)
    values, q = result.means, vars(result.posterior["memberships"])
    pairs = store_of(fit.network).observed_pairs()
    linked, mean, roots = store_of(fit.network).value_at(pairs) != 0, q["loc"] @ plane, q["roots"] @ plane
    covariance = logits.reduced(values["logit_covariance"])
    prior = stats.multivariate_normal(values["logit_mean"] @ plane, covariance)
    roots = roots * np.sqrt(1 + _WIDENING / np.sqrt(mean.size))
    log_determinant, weights = np.linalg.slogdet(roots.swapaxes(0, 1))[1].sum(), np.empty(draws)
    for index in range(draws):
        noise = rng.standard_normal(mean.shape)
        point = mean + np.einsum("dnk,nd->nk", roots, noise)
        drawn = values | {"memberships": special.softmax(point @ plane.T, axis=1)}
        weights[index] = fit.model._links.log_likelihood(drawn, result.data, pairs, linked).sum()
        if len(plane) > 1:
            log_proposal = -log_determinant - (np.square(noise) + np.log(2 * np.pi)).sum() / 2
            weights[index] += prior.logpdf(point).sum() - log_proposal
    shares, k = special.softmax(weights), _pareto_k(weights)
    if k > _MOST_PARETO_K:
        warn(
            f"The importance weights have a Pareto k of {k:.1f}, above {_MOST_PARETO_K}, so the log-likelihood is "
            "unreliable and probably too low. To compare models use pn.compare_models."
        )
    estimate = special.logsumexp(weights) - np.log(draws)
    return pd.Series({"log_likelihood": estimate, "pareto_k": k, "effective_draws": 1 / (shares @ shares)})


def _pareto_k(log_weights: np.ndarray) -> float:
    """The shape of a generalised Pareto distribution fitted to the largest weights."""
    from scipy import stats

    tail = np.sort(log_weights)[-1 - int(min(len(log_weights) / 5, 3 * np.sqrt(len(log_weights)))) :]
    excess = np.expm1(np.minimum(tail[1:] - tail[0], 300))
    if np.median(excess) <= 0:
        return 0.0
    return float(stats.genpareto.fit(excess / np.median(excess), 0.5, floc=0, scale=1)[0])
