"""Bins with round edges for a statistic's values, chosen from the observed network and kept for the simulated ones."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, Real

_BINS, _TAIL = 12, 0.01
# Positive values that span more than this ratio have bins of equal ratio.
_WIDE = 30


class Bins(NamedTuple):
    """A bin has its lower edge, and the first and the last are open. With `whole` the values are counts."""

    edges: Float[np.ndarray, " edge"]
    whole: bool

    @classmethod
    def of(cls, sample: Real[np.ndarray, " item"], positive: bool = True) -> "Bins":
        """If the values are `positive` or 0, the zeros have no say in the range."""
        whole, rest = sample.dtype.kind == "i", sample[sample > 0] if positive else sample
        low, high = np.quantile(rest, [_TAIL, 1 - _TAIL]) if len(rest) else (1.0, 1.0)
        if positive and high > _WIDE * low:
            edges = np.array([float(f"{edge:.2g}") for edge in np.geomspace(low, high, _BINS)])
        else:
            width = max(high - low, 1e-10 * abs(high)) if high > low else abs(high) or 1.0
            power = int(np.floor(np.log10(width / _BINS)))
            step = next(m for m in (1, 2, 5, 10) if 1.5 * m * 10.0**power >= width / _BINS) * 10.0**power
            step = max(step, 1.0) if whole else step
            edges = step * np.arange(np.ceil(low / step), np.floor(high / step) + 2)
            edges = np.array([float(f"{edge:.14g}") for edge in edges])
        if whole:
            edges = np.append(np.ceil(edges), [1.0] * bool((sample == 0).any()))
        return cls(np.unique(edges), whole)

    def counts(self, sample: Real[np.ndarray, " item"]) -> Int[np.ndarray, " bin"]:
        return np.bincount(np.searchsorted(self.edges, sample, "right"), minlength=len(self.edges) + 1)

    @property
    def labels(self) -> list[str]:
        def text(number: float) -> str:
            return f"{number:z.14g}"

        first, last = f"under {text(self.edges[0])}", f"{text(self.edges[-1])} or more"
        if not self.whole:
            return [first, *(f"{text(a)} to {text(b)}" for a, b in pairwise(self.edges)), last]
        inner = (text(a) if b == a + 1 else f"{text(a)}-{text(b - 1)}" for a, b in pairwise(self.edges))
        return ["0" if self.edges[0] == 1 else first, *inner, last]
