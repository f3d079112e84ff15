"""What the Gibbs samplers share: conjugate draws, Metropolis steps, and how fast a block model's labels change."""

from math import exp, lgamma, log, sqrt

import numpy as np
from jaxtyping import Float

from ..numerics.sequential import loops, part
from .layout import Labels

ByGroup = Float[np.ndarray, " group"]


@loops
def log_gamma_draw(shape: float, rng: np.random.Generator) -> float:
    """The log of a standard Gamma draw, which itself can underflow for a small shape."""
    boosted = log(rng.standard_gamma(shape + (shape < 1)))
    return boosted + log(1 - rng.random()) / shape if shape < 1 else boosted


@loops
def accepts(gain: float, rng: np.random.Generator) -> bool:
    """Returns the outcome of a Metropolis test of this gain in the log density."""
    return gain > 0 or gain > -rng.standard_exponential()


@loops
def random_step(information: float, rng: np.random.Generator) -> float:
    """Returns a step of a random length, since the information is rough."""
    return rng.standard_normal() * exp(2 * rng.random()) / sqrt(1 + information)


@loops
def category(weights: ByGroup, rng: np.random.Generator) -> int:
    """Draws an index in proportion to the weights."""
    left = rng.random() * weights.sum()
    for index in range(len(weights) - 1):
        left -= weights[index]
        if left < 0:
            return index
    return len(weights) - 1


@part
def draw_normal(
    prior: Float[np.ndarray, " 4"],
    total: float,
    squares: float,
    count: float,
    variance: float,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Draws a Normal's μ given σ², and then σ². The prior is μ's mean and sd, and σ²'s shape and rate."""
    spread = 1 / (prior[1] ** -2 + count / variance)
    mean = spread * (prior[0] / prior[1] ** 2 + total / variance) + sqrt(spread) * rng.standard_normal()
    rate = prior[3] + max(squares - 2 * mean * total + count * mean**2, 0.0) / 2
    return mean, rate * exp(min(-log_gamma_draw(prior[2] + count / 2, rng), 230.0))


@part
def sizes_of(labels: Labels, groups: int) -> ByGroup:
    sizes = np.zeros(groups)
    for label in labels:
        sizes[label] += 1
    return sizes


@part
def mode_of(group: int, first_column_group: int, groups: int) -> tuple[int, int]:
    """Returns the first group of this group's mode, and the one after its last."""
    return (
        (first_column_group, groups) if group >= first_column_group else (0, min(first_column_group, groups))
    )


@part
def draw_proportions(
    prior: ByGroup, first_column_group: int, labels: Labels, proportions: ByGroup, rng: np.random.Generator
) -> ByGroup:
    """Draws each mode's π | z ~ Dirichlet(α + sizes) into `proportions`, and returns log π up to constants."""
    logs, totals = sizes_of(labels, len(prior)), np.zeros(2)
    for group in range(len(prior)):
        logs[group] = log_gamma_draw(prior[group] + logs[group], rng)
        totals[1 * (group >= first_column_group)] += exp(logs[group])
    for group in range(len(prior)):
        proportions[group] = exp(logs[group]) / totals[1 * (group >= first_column_group)]
    return logs


@part
def log_of_labels(prior: ByGroup, first_column_group: int, labels: Labels) -> float:
    """Returns log p(z), with π integrated out."""
    sizes, total, before, after = sizes_of(labels, len(prior)), 0.0, 0.0, 0.0
    for group in range(len(prior)):
        total += lgamma(prior[group] + sizes[group]) - lgamma(prior[group])
        before, after = before + prior[group], after + prior[group] + sizes[group]
        if group + 1 == first_column_group or group + 1 == len(prior):
            total, before, after = total + lgamma(before) - lgamma(after), 0.0, 0.0
    return total


@part
def turnover(moved: int, labels: Labels, groups: int, first_column: int, first_column_group: int) -> float:
    """Returns the nodes that changed group, as a share of those that would if each label were drawn afresh."""
    expected, sizes = 0.0, sizes_of(labels, groups)
    for group in range(groups):
        nodes = len(labels) - first_column if group >= first_column_group else first_column
        expected += sizes[group] * (1 - sizes[group] / nodes)
    # Nodes that all stay in one group have forgotten nothing.
    return moved / (expected + 0.25)
