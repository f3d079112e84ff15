"""The search for the order of the groups, in which a copula lays them along the unit interval.

An order is scored on the memberships of the MMSB's fit, by the likelihood at the best of a few θ, with the block matrix
fitted anew by EM.
"""

from functools import cache
from itertools import permutations

import numpy as np
from jaxtyping import Float, Int

from ...inference.factors import Values
from ...numerics import copulas
from ...results.interface import Data

_THETAS = {"gumbel": (1.5, 3.0), "gaussian": (-0.6, 0.6), "frank": (-5.0, 5.0)}
# Cells of the pairs' tables in one score, and how many groups have all their orders tried.
_MOST_CELLS, _ALL_UP_TO, _EM_STEPS = 150_000, 4, 8
# A smaller gain in nats is no reason to leave the order that was given.
_LEAST_GAIN = 1.0

Order = tuple[int, ...]


def search(
    copula: str, values: Values, data: Data, start: Int[np.ndarray, " group"]
) -> Int[np.ndarray, " group"]:
    """From `start`, one group at a time moves to its best place. Groups that are not in use stay last."""
    memberships, store = values["memberships"], data.store
    used = tuple(int(group) for group in start if memberships[:, group].sum() >= 1)
    pairs = store.observed_pairs()
    pairs = pairs.take(data.constants["pair_subgroup"][pairs[:2]] >= 0)
    if copula not in _THETAS or len(used) < 2 or not len(pairs.source):
        return start
    pairs = pairs.take(
        np.random.default_rng(0).permutation(len(pairs.source))[: _MOST_CELLS // len(used) ** 2]
    )
    linked = store.value_at(pairs) != 0

    @cache
    def score(order: Order) -> float:
        shares = memberships[:, order] + 1e-12
        shares /= shares.sum(1, keepdims=True)
        ends, matrix = (
            (shares[pairs.source], shares[pairs.target]),
            values["block_matrix"][np.ix_(order, order)],
        )
        tables = (copulas.table(copula, *ends, np.asarray(theta)) for theta in _THETAS[copula])
        return max(_likelihood(table.reshape(len(linked), -1), linked, matrix.ravel()) for table in tables)

    best = used
    while score(leader := max(_neighbours(best), key=score)) > score(best) + _LEAST_GAIN:
        best = leader
    return np.array([*best, *(group for group in start if group not in used)])


def _neighbours(order: Order) -> list[Order]:
    if len(order) <= _ALL_UP_TO:
        return list(permutations(order))
    without = [(group, order[:place] + order[place + 1 :]) for place, group in enumerate(order)]
    return [
        order[::-1],
        *((*rest[:at], group, *rest[at:]) for group, rest in without for at in range(len(order))),
    ]


def _likelihood(
    table: Float[np.ndarray, "pair cell"], linked: np.ndarray, matrix: Float[np.ndarray, " cell"]
) -> float:
    links, others = table[linked], table[~linked]
    for _ in range(_EM_STEPS):
        yes = matrix * (1 / (links @ matrix + 1e-300) @ links) + 1e-3
        no = (1 - matrix) * (1 / (others @ (1 - matrix) + 1e-300) @ others) + 1e-3
        matrix = yes / (yes + no)
    return float(np.log(links @ matrix).sum() + np.log(others @ (1 - matrix)).sum())
