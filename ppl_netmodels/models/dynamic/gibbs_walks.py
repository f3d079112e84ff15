"""Metropolis steps for Gaussian walks through time: that of the mean logits μ, and those of the blocks' logits."""

from math import exp, log1p, sqrt
from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Float

from ...inference.label_draws import accepts, random_step
from ...numerics.sequential import kernel, loops, method, part
from ...numerics.vectorised import copy, dot

Path = Float[np.ndarray, "time size"]
Square = Float[np.ndarray, "size size"]
Vector = Float[np.ndarray, " size"]


class WalkPrior(NamedTuple):
    """`first` has each chain's mean and variance at the first time, and `steps` the shape and rate of Φ's prior.

    The entries of A are Normal around `matrix`, or with a `matrix_sd` of 0 are fixed there.
    """

    first: Float[np.ndarray, "2 chain"]
    steps: Float[np.ndarray, " 2"]
    matrix: Square
    matrix_sd: float
    gaps: Float[np.ndarray, " time"]


class Walks(NamedTuple):
    """x_t ~ Normal(A x_t−1, gap · Φ) for each chain, where A is the `matrix` and Φ the inverse of the `precision`."""

    paths: Float[np.ndarray, "chain time size"]
    precision: Square
    matrix: Square


class Observations(Protocol):
    def level(self, chain: int, path: Path) -> float:
        """Returns the log-likelihood of a chain's path."""


level = method("level")


class BlockCounts(NamedTuple):
    """Each block's non-links and links at each time, as `Observations` of its logit."""

    counts: Float[np.ndarray, "2 time chain"]

    def level(self, chain: int, path: Path) -> float:
        total = 0.0
        for time in range(len(path)):
            logit, links = path[time, 0], self.counts[1, time, chain]
            softplus = max(logit, 0.0) + log1p(exp(-abs(logit)))
            total += links * logit - (links + self.counts[0, time, chain]) * softplus
        return total


@loops
def quadratic(precision: Square, left: Vector, right: Vector) -> float:
    total = 0.0
    for row in range(len(left)):
        for column in range(len(left)):
            total += left[row] * precision[row, column] * right[column]
    return total


@part
def draw_precision(
    prior: Float[np.ndarray, " 2"], count: int, scatter: Square, precision: Square, rng: np.random.Generator
) -> None:
    """Draws an inverse Wishart's inverse into `precision`, after so many vectors, by Bartlett's decomposition."""
    size = len(scatter)
    lower, inverse_scale = np.zeros((size, size)), scatter.copy()
    for row in range(size):
        inverse_scale[row, row] += 2 * prior[1]
        lower[row, row] = sqrt(2 * rng.standard_gamma(prior[0] + (count + size - 1 - row) / 2) + 1e-100)
        for column in range(row):
            lower[row, column] = rng.standard_normal()
    root = np.zeros((size, size))
    root_of_inverse(inverse_scale, root)
    factor = np.empty((size, size))
    for cell in range(size * size):
        factor.flat[cell] = dot(root[cell // size], lower[:, cell % size])
    for cell in range(size * size):
        precision.flat[cell] = dot(factor[cell // size], factor[cell % size])


@part
def root_of_inverse(precision: Square, root: Square) -> None:
    """Writes an R with R Rᵀ = precision⁻¹, by Gram-Schmidt on the unit vectors in that metric."""
    basis = np.eye(len(root))
    for row in range(len(root)):
        for earlier in range(row + 1):
            overlap = quadratic(precision, basis[row], basis[earlier])
            for entry in range(len(root)):
                if earlier < row:
                    basis[row, entry] -= overlap * basis[earlier, entry]
                else:
                    basis[row, entry] = root[entry, row] = basis[row, entry] / sqrt(overlap)


@loops
def _step(walks: Walks, path: Path, time: int, entry: int) -> float:
    """Returns one entry of x_t − A x_t−1."""
    step = path[time, entry]
    for column in range(path.shape[1]):
        step -= walks.matrix[entry, column] * path[time - 1, column]
    return step


@loops
def log_prior(prior: WalkPrior, walks: Walks, chain: int, path: Path) -> float:
    """Returns a path's log density, but for the normalisers."""
    total = 0.0
    for row in range(path.shape[1]):
        total += (path[0, row] - prior.first[0, chain]) ** 2 / prior.first[1, chain]
        for time in range(1, len(path)):
            step = _step(walks, path, time, row) / prior.gaps[time]
            for column in range(path.shape[1]):
                total += step * walks.precision[row, column] * _step(walks, path, time, column)
    return -total / 2


@loops
def shift(path: Path, first: int, last: int, scale: float, rng: np.random.Generator) -> None:
    """Adds one random vector of about this length to the path at these times."""
    for entry in range(path.shape[1]):
        step = scale * rng.standard_normal()
        for time in range(first, last):
            path[time, entry] += step


@part
def move_walks(prior: WalkPrior, walks: Walks, observed: Observations, rng: np.random.Generator) -> None:
    """Shifts stretches of each path, and moves A and Φ both with the paths and given them."""
    paths, (chains, times, size) = walks.paths, walks.paths.shape
    for chain in range(chains):
        here = log_prior(prior, walks, chain, paths[chain]) + level(observed, chain, paths[chain])
        for turn in range(2 * times + 4):
            first = turn // 2 if turn < 2 * times else 0
            tried = paths[chain].copy()
            shift(
                tried,
                first,
                first + 1 if turn < 2 * times and turn % 2 else times,
                exp(-3 * rng.random()),
                rng,
            )
            there = log_prior(prior, walks, chain, tried) + level(observed, chain, tried)
            if accepts(there - here, rng):
                here = there
                copy(tried, paths[chain])
    for cell in range(-1, size * size * (prior.matrix_sd > 0)):
        _carry_along(prior, walks, observed, cell, rng)
    for cell in range(size * size * (prior.matrix_sd > 0)):
        before, step = walks.matrix.flat[cell], prior.matrix_sd * random_step(4.0 * times, rng)
        gain = -step * (before + step / 2 - prior.matrix.flat[cell]) / prior.matrix_sd**2
        for side in range(2):
            walks.matrix.flat[cell] = before + side * step
            for chain in range(chains):
                gain += (2 * side - 1) * log_prior(prior, walks, chain, paths[chain])
        if not accepts(gain, rng):
            walks.matrix.flat[cell] = before
    scatter = np.zeros((size, size))
    for chain in range(chains):
        for time in range(1, times):
            for cell in range(size * size):
                steps = _step(walks, paths[chain], time, cell // size) * _step(
                    walks, paths[chain], time, cell % size
                )
                scatter.flat[cell] += steps / prior.gaps[time]
    draw_precision(prior.steps, chains * (times - 1), scatter, walks.precision, rng)


@part
def _carry_along(
    prior: WalkPrior, walks: Walks, observed: Observations, cell: int, rng: np.random.Generator
) -> None:
    """Moves an entry of A, or for −1 the scale of Φ, with the paths' standardised steps as they are."""
    (chains, times, size), stretch, gain = walks.paths.shape, (cell < 0) * random_step(50.0, rng), 0.0
    tried = Walks(walks.paths.copy(), walks.precision, walks.matrix.copy())
    if cell >= 0:
        step = prior.matrix_sd * random_step(4.0, rng)
        gain = -step * (walks.matrix.flat[cell] + step / 2 - prior.matrix.flat[cell]) / prior.matrix_sd**2
        tried.matrix.flat[cell] += step
    for entry in range(size):
        gain -= stretch * (2 * prior.steps[0] + size - 1)
        gain -= prior.steps[1] * walks.precision[entry, entry] * (exp(-2 * stretch) - 1)
    for chain in range(chains):
        for time in range(1, times):
            for entry in range(size):
                wanted = exp(stretch) * _step(walks, walks.paths[chain], time, entry)
                tried.paths[chain, time, entry] += wanted - _step(tried, tried.paths[chain], time, entry)
        gain += level(observed, chain, tried.paths[chain]) - level(observed, chain, walks.paths[chain])
    if accepts(gain, rng):
        copy(tried.paths, walks.paths)
        copy(tried.matrix, walks.matrix)
        for entry in range(size * size):
            walks.precision.flat[entry] *= exp(-2 * stretch)


@kernel
def move_blocks(prior: WalkPrior, walks: Walks, counts: BlockCounts, rng: np.random.Generator) -> None:
    move_walks(prior, walks, counts, rng)
