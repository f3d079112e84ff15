"""What the Gibbs samplers of block models share: draws of the groups' shares, and how fast the labels change."""

from math import exp, lgamma, log

import numpy as np
from jaxtyping import Float

from ..numerics.sequential import part
from .label_sweep import Labels

ByGroup = Float[np.ndarray, " group"]


@part
def log_gamma_draw(shape: float, rng: np.random.Generator) -> float:
    """The log of a standard Gamma draw, which itself can underflow for a small shape."""
    boosted = log(rng.standard_gamma(shape + (shape < 1)))
    return boosted + log(1 - rng.random()) / shape if shape < 1 else boosted


@part
def sizes_of(labels: Labels, groups: int) -> ByGroup:
    sizes = np.zeros(groups)
    for label in labels:
        sizes[label] += 1
    return sizes


@part
def draw_proportions(
    prior: ByGroup, labels: Labels, proportions: ByGroup, rng: np.random.Generator
) -> ByGroup:
    """Draws π | z ~ Dirichlet(α + sizes) into `proportions`, and returns log π up to a constant."""
    logs, total = sizes_of(labels, len(prior)), 0.0
    for group in range(len(prior)):
        logs[group] = log_gamma_draw(prior[group] + logs[group], rng)
        total += exp(logs[group])
    for group in range(len(prior)):
        proportions[group] = exp(logs[group]) / total
    return logs


@part
def log_of_labels(prior: ByGroup, labels: Labels) -> float:
    """log p(z), with π integrated out."""
    sizes, total, whole = sizes_of(labels, len(prior)), 0.0, 0.0
    for group in range(len(prior)):
        total += lgamma(prior[group] + sizes[group]) - lgamma(prior[group])
        whole += prior[group]
    return total + lgamma(whole) - lgamma(whole + len(labels))


@part
def turnover(moved: int, labels: Labels, groups: int) -> float:
    """The nodes that changed group, as a share of those that would if each label were drawn afresh."""
    expected = 0.0
    for size in sizes_of(labels, groups):
        expected += size * (1 - size / len(labels))
    # Nodes that all stay in one group have forgotten nothing.
    return moved / (expected + 0.25)
