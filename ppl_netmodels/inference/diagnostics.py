"""R-hat and effective sample size on ranks, as ArviZ has them, without its slow import."""

import numpy as np
from jaxtyping import Float
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy.special import ndtri

#: Chains whose R-hat is above this have not mixed.
MOST_R_HAT = 1.05
#: Fewer draws a chain than this give no diagnostics.
LEAST_DRAWS = 8
_NUMBERS_A_BLOCK, _MOST_NUMBERS = 200_000, 1e7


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


def mixing(draws: np.ndarray) -> tuple[float, float]:
    """The largest R-hat and the smallest bulk effective size among the entries of (chain, draw, ...) draws.

    Both are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021). Constant entries are left out.
    """
    flat = draws.reshape(*draws.shape[:2], -1)
    r_hats, sizes = zip(
        *map(_mixing, np.array_split(flat, 1 + flat.size // _NUMBERS_A_BLOCK, -1)), strict=True
    )
    return max(r_hats), min(size for size in sizes if size is not None) if any(sizes) else float(
        len(flat) * flat.shape[1]
    )


def _mixing(flat: np.ndarray) -> tuple[float, float | None]:
    chains, length = flat.shape[:2]
    halves = np.concatenate([flat[:, : length // 2], flat[:, length - length // 2 :]])
    halves = halves[..., np.ptp(halves, axis=(0, 1)) > 0]
    if not halves.size:
        return 1.0, None
    rows = np.ascontiguousarray(halves.reshape(-1, halves.shape[-1]).T)
    bulk, tails = (
        _normal_scores(own).T.reshape(halves.shape)
        for own in (rows, np.abs(rows - np.median(rows, axis=1, keepdims=True)))
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        r_hat = np.fmax(gelman_rubin(bulk), gelman_rubin(tails))
        size = np.nan_to_num(effective_sample_size(bulk), nan=1.0)
    # A negative estimate comes from strongly antithetic draws.
    return float(np.nan_to_num(r_hat, nan=np.inf).max()), float(
        np.where(size > 0, size, chains * length).min()
    )
