"""R-hat and effective sample size on ranks, as ArviZ has them, without its slow import."""

import numpy as np
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy.special import ndtri

#: Chains whose R-hat is above this have not mixed.
MOST_R_HAT = 1.05
#: Fewer draws a chain than this give no diagnostics.
LEAST_DRAWS = 8
_NUMBERS_A_BLOCK = 1_000_000


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    from scipy.stats import rankdata

    ranks = rankdata(draws.reshape(-1, draws.shape[-1]), axis=0)
    return ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(draws.shape)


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
    bulk = _normal_scores(halves)
    tails = _normal_scores(np.abs(halves - np.median(halves, axis=(0, 1))))
    with np.errstate(divide="ignore", invalid="ignore"):
        r_hat = np.fmax(gelman_rubin(bulk), gelman_rubin(tails))
        size = np.nan_to_num(effective_sample_size(bulk), nan=1.0)
    # A negative estimate comes from strongly antithetic draws.
    return float(np.nan_to_num(r_hat, nan=np.inf).max()), float(
        np.where(size > 0, size, chains * length).min()
    )
