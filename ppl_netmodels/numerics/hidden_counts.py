"""A Poisson count that is known only to be at least 1, as functions of its log rate."""

import numpy as np

from .precision import Held


def _rate(log_rate: Held) -> Held:
    xp = log_rate.__array_namespace__()
    return xp.exp(xp.clip(log_rate, -200.0, 200.0))


def beyond_one(log_rate: Held) -> Held:
    """Returns log p(count ≥ 1) less log p(count = 1). It is convex, so at a mean log rate it is a lower bound."""
    xp, rate = log_rate.__array_namespace__(), _rate(log_rate)
    return rate + xp.log(-xp.expm1(-rate) / rate)


def mean(log_rate: Held) -> Held:
    return -_rate(log_rate) / np.expm1(-_rate(log_rate))


def summed_out(counts: Held, log_rate: Held) -> Held:
    """Returns log p(count ≥ 1) less (count · log rate − rate), which turns the density of a count into its link's."""
    return beyond_one(log_rate) - (counts - 1) * log_rate


def information(log_rate: Held) -> Held:
    """Returns what a link tells of its log rate: the count's mean less its variance. It is 0 for a sure link."""
    return mean(log_rate) * np.maximum(mean(log_rate) - _rate(log_rate), 0.0)
