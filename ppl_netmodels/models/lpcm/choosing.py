"""The LPCM's number of clusters, by the BIC."""

from collections.abc import Callable

import numpy as np

from ...fitting.choosing import Answer, Question, graph_of, ladder, searched
from ...inference.factors import Values
from ...inference.starts import soften
from ...numerics import blas
from ...numerics.spectral import cluster
from ...results.choice import Choice
from ...results.record import Record, result_of
from ...results.story import story_of
from .bic import mixture

_MOST_GROUPS = 50
# Clusters are plain to see if they gain so many nats a node.
_PLAIN = 0.25


@blas.one_thread()
def choose(
    question: Question, corrected: bool, floor: Callable[[int], tuple[np.ndarray, np.ndarray]]
) -> Answer:
    """`floor` gives the prior that `mixture` takes, for a number of clusters.

    A block model splits clusters and does not join them, so its number is the most. Positions are fitted with one
    cluster and, unless they show clusters plainly, with the most too. Each number gets the better BIC of a mixture
    among either.
    """
    blocks = searched(question, graph_of(question.data.store, corrected), _MOST_GROUPS)
    numbers = ladder(blocks.groups)
    found: dict[int, list[tuple[float, Values]]] = {groups: [] for groups in numbers}

    def note(fit: Record) -> Values:
        values = result_of(fit).means
        positions, own = values["positions"], values["memberships"]
        rest = story_of(fit.model).criteria["bic"](fit) - mixture(positions, own, *floor(own.shape[1]))[0]
        for groups in numbers:
            start = (
                own
                if groups == own.shape[1]
                else soften(cluster(positions, groups, question.rng, 5), groups, 0.01)
            )
            score, shares = mixture(positions, start, *floor(groups))
            found[groups].append((rest + score, values | {"memberships": shares}))
        return values

    values = note(question.fit(1, None))
    lead = max(own[0][0] for own in found.values()) - found[1][0][0]
    if blocks.hint and blocks.groups > 1 and lead < _PLAIN * question.data.store.n_nodes:
        shares = soften(blocks.hint["labels"], blocks.groups, 0.01)
        note(question.fit(blocks.groups, values | {"memberships": shares}))
    scores, hints = zip(*(max(found[groups], key=lambda one: one[0]) for groups in numbers), strict=True)
    best = int(np.argmax(scores))
    choice = Choice("bic", np.array(numbers), np.array(scores), limited=numbers[best] == _MOST_GROUPS)
    return Answer(numbers[best], choice, hints[best], enough=True)
