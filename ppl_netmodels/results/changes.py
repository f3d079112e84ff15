"""Who changed group in a series, and when."""

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ..errors import NetModelsError
from ..inference import factors
from ..network.network import ids_of, store_of
from ..numerics.subsets import evenly
from .record import Record, result_of

_MOST_DRAWS, _DRAWS_OF_Q, _SCALINGS = 2000, 200, 50
Marginals = Float[np.ndarray, "node group"]


def last_active(fit: Record) -> Int[np.ndarray, "time node"]:
    """Returns the latest time, up to each, at which a node had a link. Before any, it is that of the first."""
    store = store_of(fit.network)
    (source, target, time), active = store.links, np.zeros((store.n_times, store.n_nodes), bool)
    active[time, source] = active[time, target] = True
    return np.maximum(np.maximum.accumulate(active * np.arange(store.n_times)[:, None]), active.argmax(0))


def table(fit: Record) -> pd.DataFrame:
    if (times := fit.network.times) is None:
        raise NetModelsError(
            "Only in a series can a node change group. Fit SBM or DynamicMMSB to a network with times."
        )
    result, rng, held = result_of(fit), np.random.default_rng(fit.seed), last_active(fit)
    factor, chances, shape = (
        result.posterior["memberships"],
        result.means["memberships"],
        factors.stored(result.posterior),
    )
    changed = np.zeros(held[1:].shape)

    def drawn(index: int) -> Int[np.ndarray, "time node"]:
        return factor.draw(rng, np.array([index]))[0].argmax(-1)

    if shape is not None:
        for index in (chosen := evenly(shape[0] * shape[1], _MOST_DRAWS)):
            changed += (np.diff(np.take_along_axis(drawn(index), held, 0), axis=0) != 0) / len(chosen)
    else:
        if not result.variables["memberships"].discrete:
            chances = (
                sum((np.eye(chances.shape[-1])[drawn(0)] for _ in range(_DRAWS_OF_Q)), 0 * chances)
                / _DRAWS_OF_Q
            )
        moves = result.means.get("transitions", _rough_transitions(chances))
        for gap in np.unique(gaps := np.diff(held, axis=0)).tolist():
            time, node = np.nonzero((gaps == gap) & (gap > 0))
            ends = chances[held[time, node], node], chances[held[time + 1, node], node]
            changed[time, node] = 1 - _staying(*ends, np.linalg.matrix_power(moves, gap))
    return pd.DataFrame(changed.T.clip(0, 1), ids_of(fit.network), times[1:])


def _rough_transitions(chances: Float[np.ndarray, "time node group"]) -> Float[np.ndarray, "group group"]:
    labels, counts = chances.argmax(-1), np.full((chances.shape[-1],) * 2, 0.1)
    np.add.at(counts, (labels[:-1], labels[1:]), 1)
    return counts / counts.sum(1, keepdims=True)


def _staying(
    before: Marginals, after: Marginals, moves: Float[np.ndarray, "group group"]
) -> Float[np.ndarray, " node"]:
    """Returns the chance of the same group twice.

    Under a Markov chain the joint distribution is the transitions with their rows and columns scaled, so Sinkhorn's
    iteration recovers it from its two margins, which are all that q keeps.
    """
    columns = np.ones(after.shape)
    for _ in range(_SCALINGS):
        rows = before / (columns @ moves.T + 1e-300)
        columns = after / (rows @ moves + 1e-300)
    return (rows * columns) @ np.diag(moves)
