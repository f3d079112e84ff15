"""Scores of predicted link probabilities, for pairs with weights."""

from typing import NamedTuple

import numpy as np
import pandas as pd

NAMES = ["log_likelihood", "auc", "error_rate"]


class Ranked(NamedTuple):
    """Pairs from the most to the least probable, so that any subset is scored without sorting again."""

    probability: np.ndarray
    link: np.ndarray
    weight: np.ndarray
    fold: np.ndarray

    @classmethod
    def of(cls, probability: np.ndarray, link: np.ndarray, weight: np.ndarray, fold: np.ndarray) -> "Ranked":
        order = np.argsort(-probability, kind="stable")
        return cls(probability[order], link[order], weight[order], fold[order])

    def where(self, kept: np.ndarray) -> "Ranked":
        return Ranked(*(column[kept] for column in self))

    def roc(self) -> pd.DataFrame:
        """A row for each distinct probability. With links alone, or none, the curve is the diagonal."""
        last = np.append(np.diff(self.probability) != 0, True)
        false, true = (np.append(0, np.cumsum(self.weight * (self.link == v))[last]) for v in (False, True))
        if not false[-1] or not true[-1]:
            false = true = false + true
        rates = {"false_positive_rate": false / false[-1], "true_positive_rate": true / true[-1]}
        return pd.DataFrame(rates | {"threshold": np.append(np.inf, self.probability[last])})

    def scores(self) -> np.ndarray:
        """In the order of NAMES."""
        curve, chance = self.roc(), np.where(self.link, self.probability, 1 - self.probability)
        return np.array(
            [
                np.average(np.log(np.maximum(chance, 1e-300)), weights=self.weight),
                np.trapezoid(curve.true_positive_rate, curve.false_positive_rate),
                np.average((self.probability > 0.5) != self.link, weights=self.weight),
            ]
        )


def jackknife(left_out: np.ndarray) -> np.ndarray:
    """Standard errors from scores without each fold. For a mean it is the folds' sd over the root of their number."""
    return np.sqrt((len(left_out) - 1) * left_out.var(0))
