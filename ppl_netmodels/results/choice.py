"""How a fit came by its number of groups, as a table and in words."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from ..errors import counted, listing
from ..inference.diagnostics import LEAST_DRAWS, MOST_R_HAT, Mixing, mixing
from ..inference.factors import LabelDraws
from ..inference.modes import signatures

#: By criterion, what a score is.
CRITERIA = {
    "partition": "the log probability of the links and the best partition found, up to a constant",
    "held_out": "the log-likelihood of held-out links under a quick mixed-membership model",
    "bic": "the BIC, as a log-likelihood",
    "icl": "the ICL",
    "elbo": "CAVI's bound",
}
# A rival is close if it is within so many nats or standard errors, or has this share of the chosen one's probability.
_CLOSE_NATS, _CLOSE_ERRORS, _CLOSE_SHARE = 3.0, 2.0, 0.05
_SHOWN_AROUND = 4


#: Of groups: one, or the rows' and the columns'.
Number = int | tuple[int, ...]


def numbered(numbers: ArrayLike) -> pd.Index:
    """The index of a table with a row for each number of groups."""
    numbers = np.asarray(numbers)
    if numbers.ndim == 1:
        return pd.Index(numbers, name="groups")
    return pd.MultiIndex.from_arrays(list(numbers.T), names=["groups", "column_groups"])


def in_words(groups: Number) -> str:
    if isinstance(groups, tuple):
        return f"{counted(groups[0], 'row group')} and {counted(groups[1], 'column group')}"
    return counted(groups, "group")


@dataclass(frozen=True, eq=False)
class Choice:
    """`numbers` rise, in pairs if two-mode. `errors` are those of a sampled score's difference from the highest."""

    criterion: str
    numbers: Int[np.ndarray, " number *side"]
    scores: Float[np.ndarray, " number"]
    errors: Float[np.ndarray, " number"] | None = None
    #: Whether the data asked for more groups than the model could be given.
    limited: bool = False
    #: Draws of the labels, each from 0 with no gap, where the number of groups was sampled.
    partitions: Int[np.ndarray, "chain draw node"] | None = None
    #: The number that was chosen, where the model was given spare groups beyond it.
    best: int | None = None
    #: How many counts were read as one.
    unit: float = 1.0

    @property
    def drawn(self) -> Int[np.ndarray, "chain draw"] | None:
        return None if self.partitions is None else self.partitions.max(-1).astype(int) + 1

    @property
    def memberships(self) -> LabelDraws | None:
        """The partitions as draws of memberships, whose groups are not aligned."""
        labels = self.partitions
        return None if labels is None else LabelDraws(labels, np.eye(int(labels.max()) + 1))

    @cached_property
    def mixing(self) -> dict[str, Mixing]:
        """The diagnostics of the partitions, if there are enough of them."""
        if (drawn := self.drawn) is None or self.memberships is None or drawn.shape[1] < LEAST_DRAWS:
            return {}
        marks = signatures(self.memberships, (len(drawn), drawn.shape[1]))
        return {"together": mixing(marks), "groups": mixing(drawn.astype(float))}

    def matched(self, labels: Int[np.ndarray, " node"]) -> LabelDraws:
        """Returns the partitions, with each group renamed as the commonest of these labels among its nodes."""
        assert self.partitions is not None
        renamed, count = np.empty_like(self.partitions), int(labels.max()) + 1
        for index in np.ndindex(renamed.shape[:2]):
            drawn = self.partitions[index].astype(int)
            overlaps = np.bincount(drawn * count + labels, minlength=(drawn.max() + 1) * count)
            renamed[index] = overlaps.reshape(-1, count).argmax(1)[drawn]
        return LabelDraws(renamed, np.eye(count))

    def table(self, groups: Number) -> pd.DataFrame:
        frame = pd.DataFrame({"score": self.scores}, numbered(self.numbers))
        frame["difference"] = frame.score - frame.score.max()
        if self.errors is not None:
            frame["difference_se"] = self.errors
        if (drawn := self.drawn) is not None:
            frame["probability"] = [(drawn == number).mean() for number in self.numbers]
        return frame.assign(chosen=frame.index.isin([self.best or groups]))

    def shown(self, groups: Number) -> tuple[str, pd.DataFrame]:
        """The rows around the choice, for a summary."""
        if isinstance(groups, tuple):
            rows = self.table(groups).nlargest(2 * _SHOWN_AROUND + 1, "score").sort_index()
        else:
            place = int(np.searchsorted(self.numbers, groups))
            rows = self.table(groups).iloc[max(place - _SHOWN_AROUND, 0) : place + _SHOWN_AROUND + 1]
        part = "" if len(rows) == len(self.numbers) else f"; fit.group_scores has all {len(self.numbers)}"
        return f"Numbers of groups (the score is {CRITERIA[self.criterion]}{part})", rows

    def remarks(self, groups: Number) -> list[str]:
        groups = self.best or groups
        table, chosen = self.table(groups), in_words(groups)
        others, own = table[~table.chosen], table.loc[groups]
        if self.partitions is not None:
            close = others.probability >= _CLOSE_SHARE * own.probability
            words = (
                f"The number of groups was sampled, and {groups} is the likeliest, with probability "
                f"{own.probability:.2f}. together averages over all numbers, and the rest is given {chosen}."
            )
        else:
            close = others.score > own.score - _CLOSE_NATS
            if self.errors is not None:
                # A spare group that stays empty scores the same, and is no rival.
                margin = _CLOSE_ERRORS * np.maximum(others.difference_se, own.difference_se).clip(lower=1.0)
                close = others.score > own.score + np.where(
                    others.index.map(np.sum) < np.sum(groups), -margin, margin / _CLOSE_ERRORS
                )
            words = f"The fit chose {chosen} and then held that number fixed, so its intervals ignore doubt about it."
        if close.any():
            words += f" The choice was close: {listing(others.index[close], 8)} would do about as well."
        if self.unit > 1:
            words += (
                f" The counts vary about {self.unit:,.1f} times as much as a Poisson's, so the search read them in "
                "units of that, and the fit's intervals are too narrow."
            )
        return [words]

    def notices(self, groups: Number) -> list[str]:
        words = (
            f"The choice stopped at {in_words(groups)}, the most that it gives this model on a network of this "
            "size, and the data may support more. Pass a larger number as groups."
        )
        return [words] * self.limited

    def troubles(self) -> list[str]:
        if not self.mixing or (r_hat := self.mixing["groups"].r_hat) <= MOST_R_HAT:
            return []
        return [
            f"The chains have not mixed over the number of groups: its R-hat is {r_hat:.2f}, so its probabilities are "
            "rough. Raise thin, or give groups a number."
        ]
