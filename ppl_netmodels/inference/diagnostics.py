"""R-hat and effective sample size on ranks, as ArviZ has them.

Every MCMC fit needs them, and ArviZ takes 1.5 s to import and then 3.7 times as long on 4 × 500 draws of 500 entries.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy.special import ndtri

#: Chains whose R-hat is above this have not mixed.
MOST_R_HAT = 1.05
#: What Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021) advise.
STRICT_R_HAT, LEAST_ESS = 1.01, 400
#: Fewer draws a chain than this give no diagnostics.
LEAST_DRAWS = 8
_NUMBERS_A_BLOCK, _MOST_NUMBERS = 200_000, 1e7


class Mixing(NamedTuple):
    """The largest R-hat among some entries, and their smallest effective sizes in the bulk and in the tails."""

    r_hat: float
    ess: float
    ess_tail: float

    @property
    def falls_short(self) -> bool:
        """Whether the chains have yet to meet the strict limits."""
        return self.r_hat > STRICT_R_HAT or min(self.ess, self.ess_tail) < LEAST_ESS


def _normal_scores(rows: Float[np.ndarray, "entry draw"]) -> Float[np.ndarray, "entry draw"]:
    """Ties share their mean rank. With thousands of entries, SciPy's `rankdata` would take longer than the chains."""
    count, order = rows.shape[1], np.argsort(rows)
    ordered, places = np.take_along_axis(rows, order, 1), np.arange(count, dtype=np.int32)
    table = ndtri((np.arange(2 * count) / 2 + 5 / 8) / (count + 1 / 4))
    begins = np.ones((len(rows), count + 1), bool)
    begins[:, 1:-1] = ordered[:, 1:] != ordered[:, :-1]
    first = np.maximum.accumulate(places * begins[:, :-1], 1)
    last = count - 1 - np.maximum.accumulate(places * begins[:, :0:-1], 1)[:, ::-1]
    np.put_along_axis(scores := np.empty(rows.shape), order, table[first + last], 1)
    return scores


def some_entries(draws: Float[np.ndarray, "chain draw ..."]) -> Float[np.ndarray, "chain draw entry"]:
    """All, unless there are so many that they would take longer than the chains did."""
    flat = draws.reshape(*draws.shape[:2], -1)
    if flat.size <= _MOST_NUMBERS:
        return flat
    return flat[
        ..., np.linspace(0, flat.shape[-1] - 1, max(int(_MOST_NUMBERS / flat[..., 0].size), 2)).astype(int)
    ]


def mixing(draws: Float[np.ndarray, "chain draw ..."]) -> Mixing:
    """Returns the diagnostics of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), without constant entries."""
    flat = draws.reshape(*draws.shape[:2], -1)
    blocks = np.array_split(flat, 1 + flat.size // _NUMBERS_A_BLOCK, -1)
    r_hats, *sizes = zip(*map(_mixing, blocks), strict=True)
    least = (min(size) if min(size) < np.inf else float(len(flat) * flat.shape[1]) for size in sizes)
    return Mixing(max(r_hats), *least)


def _mixing(flat: Float[np.ndarray, "chain draw entry"]) -> Mixing:
    length = flat.shape[1]
    halves = _varying(np.concatenate([flat[:, : length // 2], flat[:, length - length // 2 :]]))
    if not halves.size:
        return Mixing(1.0, np.inf, np.inf)
    rows = np.ascontiguousarray(halves.reshape(-1, halves.shape[-1]).T)
    low, median, high = np.quantile(rows, [0.05, 0.5, 0.95], axis=1)
    bulk, folded = (
        _normal_scores(own).T.reshape(halves.shape) for own in (rows, np.abs(rows - median[:, None]))
    )
    tails = _varying(np.concatenate([halves <= low, halves <= high], -1).astype(float))
    with np.errstate(divide="ignore", invalid="ignore"):
        r_hat = np.fmax(gelman_rubin(bulk), gelman_rubin(folded))
        return Mixing(float(np.nan_to_num(r_hat, nan=np.inf).max()), _least_size(bulk), _least_size(tails))


def _varying(draws: Float[np.ndarray, "chain draw entry"]) -> Float[np.ndarray, "chain draw varying"]:
    return draws[..., np.ptp(draws, axis=(0, 1)) > 0]


def _least_size(draws: Float[np.ndarray, "chain draw entry"]) -> float:
    if not draws.size:
        return np.inf
    size = np.nan_to_num(effective_sample_size(draws), nan=1.0)
    # A negative estimate comes from strongly antithetic draws.
    return float(np.where(size > 0, size, draws[..., 0].size).min())
