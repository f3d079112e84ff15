"""The LPCM's number of clusters, by the BIC of mixtures among fitted positions."""

from collections.abc import Callable

import numpy as np

from ...fitting.choosing import Answer, Question, climbed, ladder
from ...inference.starts import soften
from ...numerics import blas
from ...numerics.spectral import cluster
from ...results.choice import Choice
from ...results.record import result_of
from .bic import mixture

_MOST_GROUPS, _TRIES = 50, 4


def choose(question: Question, floor: Callable[[int], tuple[np.ndarray, np.ndarray]]) -> Answer:
    """The positions are fitted once, with one cluster, which pulls them towards none. `floor` is as for `mixture`."""
    values = dict(result_of(question.fit(1)).means)
    positions, rng, start, found = values["positions"], question.rng, question.start, {}

    @blas.one_thread()
    def gains(groups: int) -> bool:
        starts = [cluster(positions, groups, rng, 3) for _ in range(1 if groups == 1 else _TRIES)]
        starts += [start] if start is not None and start.max() + 1 == groups else []
        fits = (mixture(positions, soften(labels, groups, 0.01), *floor(groups)) for labels in starts)
        found[groups] = max(fits, key=lambda fit: fit[0])
        return found[groups][0] >= max(score for score, _ in found.values())

    most = min(max(len(positions) // 2, 1), _MOST_GROUPS)
    numbers = climbed(ladder(most), gains)
    scores = np.array([found[number][0] for number in numbers])
    best = numbers[int(scores.argmax())]
    choice = Choice("bic", np.array(numbers), scores, limited=best == _MOST_GROUPS)
    return Answer(best, choice, values | {"memberships": found[best][1]}, enough=True)
