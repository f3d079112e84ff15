"""The labels' prior: the groups' shares, or a multinomial logit of covariates; and in a series, a Markov chain."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import log_softmax, softmax

from ....inference.factors import Dirichlet, Normal, Point, Posterior, Values
from ....numerics import dirichlet

Square = Float[np.ndarray, "group group"]
Shares = Float[np.ndarray, "node group"]
Weights = Float[np.ndarray, "covariate group"]
_ROUNDS, _WALKS = 10, 2


class GroupPrior(NamedTuple):
    """Its *weights* are the coefficients of the standardised `design`. Without covariates they are the log shares."""

    design: Float[np.ndarray, "node covariate"]
    #: The shares' Dirichlet, or None with covariates.
    concentration: Float[np.ndarray, " group"] | None
    #: The weights' means and sds, and what turns them into the coefficients.
    moments: Float[np.ndarray, "2 covariate group"]
    scaling: Float[np.ndarray, "covariate covariate"]
    #: The Dirichlet of each row of the transitions.
    sticky: Square

    def log_first(self, weights: Weights) -> Shares:
        """Returns each node's log probability of each group at the first time."""
        return log_softmax(self.design @ weights, 1)

    def _level(self, first: Shares, weights: Weights) -> float:
        return float(
            (first * self.log_first(weights)).sum()
            - np.square((weights - self.moments[0]) / self.moments[1]).sum() / 2
        )

    def _covariances(self, variances: Shares) -> Float[np.ndarray, "group covariate covariate"]:
        information = np.einsum("np,nk,nq->kpq", self.design, variances, self.design, optimize=True)
        return np.linalg.inv(information + np.eye(len(self.scaling)) / self.moments[1].T[..., None] ** 2)

    def fitted(self, first: Shares, moves: Square, weights: Weights) -> tuple[Weights, Square, float]:
        """Returns the best weights and transitions given the expected labels, and their part of the bound."""
        counts = self.sticky + moves
        transitions = counts / counts.sum(1, keepdims=True)
        bound = float((dirichlet.log_beta(counts) - dirichlet.log_beta(self.sticky)).sum())
        if self.concentration is not None:
            sizes = self.concentration + first.sum(0)
            return (
                np.log(sizes)[None],
                transitions,
                bound + float(dirichlet.log_beta(sizes) - dirichlet.log_beta(self.concentration)),
            )
        for _ in range(_ROUNDS):
            # A curvature of p in place of p (1 − p) lets all the groups take their steps at once.
            chances = np.exp(self.log_first(weights))
            slope = self.design.T @ (first - chances) - (weights - self.moments[0]) / self.moments[1] ** 2
            weights = weights + np.einsum("kpq,qk->pk", self._covariances(chances), slope).clip(-1, 1)
            weights = weights - (weights - self.moments[0]).mean(1, keepdims=True)
        # Laplace's approximation. The likelihood leaves one group's worth of the weights to the prior.
        room = np.linalg.slogdet(self._covariances(chances))[1].sum() / 2 - np.log(self.moments[1]).sum()
        return weights, transitions, bound + self._level(first, weights) + room * (1 - 1 / len(moves))

    def drawn(
        self, first: Shares, moves: Square, weights: Weights, rng: np.random.Generator
    ) -> tuple[Weights, Square]:
        """Returns new weights and transitions given the labels. With covariates, each group's weights walk."""
        transitions = dirichlet.draw(rng, self.sticky + moves)
        if self.concentration is not None:
            return dirichlet.log_gammas(self.concentration + first.sum(0), rng)[None], transitions
        shares = (first.sum(0) + 1) / (len(first) + len(moves))
        roots, here = (
            np.linalg.cholesky(self._covariances(0 * first + shares * (1 - shares))),
            self._level(first, weights),
        )
        for group in list(range(len(moves))) * _WALKS:
            tried = weights.copy()
            tried[:, group] += (
                roots[group] @ rng.standard_normal(len(tried)) * 4 ** rng.random() / len(tried) ** 0.5
            )
            if (there := self._level(first, tried)) - here > -rng.standard_exponential():
                weights, here = tried, there
        # What all the groups share is up to the prior.
        precisions = self.moments[1] ** -2
        mean = ((self.moments[0] - weights) * precisions).sum(1) / precisions.sum(1)
        return weights + rng.normal(mean, precisions.sum(1) ** -0.5)[:, None], transitions

    def weights(self, values: Values) -> Weights:
        if self.concentration is not None:
            return np.log(values.get("proportions", self.concentration) + 1e-300)[None]
        return np.linalg.solve(self.scaling, values.get("coefficients", self.moments[0]))

    def values(self, weights: Weights) -> Values:
        """Returns the `proportions`, which with covariates are the mean over the nodes; and any `coefficients`."""
        if self.concentration is not None:
            return {"proportions": softmax(weights[0])}
        centred = weights - weights.mean(1, keepdims=True)
        return {
            "proportions": np.exp(self.log_first(weights)).mean(0),
            "coefficients": self.scaling @ centred,
        }

    def posterior(self, first: Shares, weights: Weights) -> Posterior:
        if self.concentration is not None:
            return {"proportions": Dirichlet(self.concentration + first.sum(0))}
        values, chances = self.values(weights), np.exp(self.log_first(weights))
        covariances = self.scaling @ self._covariances(chances * (1 - chances)) @ self.scaling.T
        sd = np.sqrt(np.diagonal(covariances, 0, 1, 2).T) * (1 - 1 / first.shape[1])
        return {
            "proportions": Point(values["proportions"]),
            "coefficients": Normal(values["coefficients"], sd),
        }
