"""What a fit predicts of the pairs that were hidden from it, and the scores of that."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from ..network.store import Pairs, Store
from ..results.fit import Fit
from ..results.prediction import log_predictive, predict, predict_mean
from . import scores
from .folds import Folds

#: By name, a number for each pair: the `probability` of a link, or for real values `value`, `mean` and `log_density`.
Columns = dict[str, Float[np.ndarray, " pair"]]


def predicted(fit: Fit, whole: Store, pairs: Pairs) -> Columns:
    """`whole` is the network with these pairs in it."""
    model = fit.model
    found = {} if model._links.complete_graph else {"probability": predict(fit, pairs)}
    if not model._links.real:
        return found
    value = model._links.observed(whole, pairs)
    return found | {
        "value": value,
        "mean": predict_mean(fit, pairs),
        "log_density": log_predictive(fit, pairs, value),
    }


class HeldOut(NamedTuple):
    """The predictions of all the folds."""

    folds: Folds
    columns: Columns

    @classmethod
    def of(cls, folds: Folds, each: list[Columns]) -> "HeldOut":
        places = np.argsort(np.argsort(folds.fold, kind="stable"))
        columns = {name: np.concatenate([own[name] for own in each])[places] for name in each[0]}
        if not folds.stratified:
            return cls(folds, columns)
        of_link, of_none = folds.corrections(columns["probability"])
        if "value" in columns:
            # Only the chance of a link is corrected: its weight is as likely as before.
            columns["mean"] *= of_link
            columns["log_density"] += np.log(np.where(folds.link, of_link, of_none))
        return cls(folds, columns | {"probability": np.minimum(of_link * columns["probability"], 1.0)})

    @property
    def ranked(self) -> scores.Ranked | None:
        """None where there are no links to tell from non-links."""
        folds = self.folds
        if "probability" not in self.columns or folds.link.all():
            return None
        return scores.Ranked.of(self.columns["probability"], folds.link, folds.weight, folds.fold)

    def frame(self) -> Columns:
        link = {"link": self.folds.link} if "probability" in self.columns else {}
        return {"fold": self.folds.fold, **link, **self.columns, "weight": self.folds.weight}  # type: ignore[dict-item]

    def scores(self, chosen: np.ndarray) -> pd.DataFrame:
        """A row for each row of `chosen`, which says of each fold whether it counts."""
        found, folds = pd.DataFrame(), self.folds
        if (ranked := self.ranked) is not None:
            rows = [ranked.where(kept[ranked.fold]).scores() for kept in chosen]
            found = pd.DataFrame(rows, columns=scores.NAMES)
        if "value" not in self.columns:
            return found

        def mean(numbers: Float[np.ndarray, " pair"]) -> Float[np.ndarray, " row"]:
            sums, weights = (np.bincount(folds.fold, own * folds.weight) for own in (numbers, 1))
            return (chosen @ sums) / (chosen @ weights)

        errors = self.columns["mean"] - self.columns["value"]
        return found.assign(
            log_likelihood=mean(self.columns["log_density"]),
            rmse=np.sqrt(mean(np.square(errors))),
            mae=mean(np.abs(errors)),
        )
