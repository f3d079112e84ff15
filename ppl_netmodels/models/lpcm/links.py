"""The links' distribution given the variables, or averaged over CAVI's q, in NumPy."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from ...inference import factors
from ...inference.factors import Posterior, Values
from ...network.network import store_of
from ...network.store import Pairs
from ...numerics import memory
from ...results.fit import Fit
from ...results.interface import ByPair, Data
from ...results.record import result_of
from . import approximations
from .approximations import Predictor
from .pairs import covariates
from .variational import EFFECTS


def squared_distances(positions: Float[np.ndarray, "node dimension"], pairs: Pairs) -> ByPair:
    return np.asarray(sum(np.square(axis[pairs.source] - axis[pairs.target]) for axis in positions.T))


def of_nodes(values: Values, pairs: Pairs) -> ByPair | float:
    """The sum of each pair's two node effects, or 0 without them."""
    if "sociality" in values:
        return values["sociality"][pairs.source] + values["sociality"][pairs.target]
    return values["sender"][pairs.source] + values["receiver"][pairs.target] if "sender" in values else 0.0


def logits(values: Values, data: Data, pairs: Pairs) -> ByPair:
    """Each pair's log odds, β·x_ij + s_i + r_j − |z_i − z_j|."""
    coefficients = values["coefficients"]
    linear = coefficients[0] + covariates(data.constants, *pairs[:2]) @ coefficients[1:]
    return linear + of_nodes(values, pairs) - np.sqrt(squared_distances(values["positions"], pairs))


def predictor(posterior: Posterior, data: Data, pairs: Pairs) -> Predictor:
    """The pairs' logits under the factors that CAVI gives."""
    normal = {name: q for name, q in posterior.items() if isinstance(q, factors.Normal)}
    positions, (mean, root) = normal["positions"], vars(posterior["coefficients"]).values()
    effects = {name: normal[name] for name in EFFECTS if name in normal}
    design, spread = covariates(data.constants, *pairs[:2]), np.square(positions.scale[:, 0])
    return Predictor(
        mean[0] + design @ mean[1:] + of_nodes({name: q.loc for name, q in effects.items()}, pairs),
        np.square(root[0] + design @ root[1:]).sum(-1)
        + of_nodes({n: q.scale**2 for n, q in effects.items()}, pairs),
        squared_distances(positions.loc, pairs),
        spread[pairs.source] + spread[pairs.target],
        positions.loc.shape[1],
    )


def expected_log_likelihoods(fit: Fit, draws: int, rng: np.random.Generator) -> pd.Series:
    """The expected log-likelihood of all observed pairs by each approximation, and by `draws` draws from q."""
    store = store_of(fit.network)
    memory.require(200 * store.n_pairs, f"Visiting all {store.n_pairs:,} pairs", "Use a smaller network.")
    pairs = store.observed_pairs()
    posterior, data = result_of(fit).posterior, result_of(fit).data
    linked, eta, totals = store.value_at(pairs) != 0, predictor(posterior, data, pairs), {}
    for name, function in {
        "default": approximations.quadrature,
        "paper": approximations.taylor,
        "jaakkola_jordan": approximations.jaakkola_jordan,
    }.items():
        mean, softplus = function(eta)
        totals[name] = (linked * mean - softplus).sum()
    exact = fit.model._links.log_likelihood
    sampled = [exact(factors.one_draw(posterior, rng), data, pairs, linked).sum() for _ in range(draws)]
    error = np.std(sampled) / np.sqrt(draws)
    return pd.Series(totals | {"monte_carlo": np.mean(sampled), "monte_carlo_error": error})


def predictive(posterior: Posterior, data: Data, pairs: Pairs) -> ByPair:
    """Each pair's probability of a link, averaged over q."""
    return approximations.link_probability(predictor(posterior, data, pairs))
