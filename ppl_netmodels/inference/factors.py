"""How a fit holds each variable's posterior: as a factor of q, a point estimate, or draws."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, Self, TypeVar

import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int
from scipy.special import softmax

from ..numerics import dirichlet, sparse_draws

Values = dict[str, np.ndarray]
Matrices = TypeVar("Matrices", np.ndarray, Array)
_QUADRATURE_POINTS = 128
# Under a very wide prior, a draw and its square stay finite.
_LARGEST_LOG = 300.0


@dataclass(frozen=True, eq=False)
class Factor:
    """One variable's posterior. Every array field ends in the variable's dimensions, so groups are permuted alike."""

    def mean(self) -> np.ndarray:
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, index: np.ndarray) -> np.ndarray:
        """One draw for each entry of `index`, which says which to take if draws are stored."""
        raise NotImplementedError

    def sd(self) -> Float[np.ndarray, "..."] | None:
        """Each entry's standard deviation, if it is known without draws."""
        return None

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> Self:
        """The same factor with this function applied to each of its arrays."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{name: function(v) for name, v in values.items() if isinstance(v, np.ndarray)})


Posterior = dict[str, Factor]


def _repeated(array: np.ndarray, index: np.ndarray) -> np.ndarray:
    return np.broadcast_to(array, index.shape + array.shape)


def mirrored(matrices: Matrices, symmetric: bool) -> Matrices:
    """The matrices, with the upper triangle copied onto the lower if they are `symmetric`. In NumPy or JAX."""
    if not symmetric:
        return matrices
    xp: Any = matrices.__array_namespace__()
    return xp.triu(matrices) + xp.triu(matrices, 1).swapaxes(-1, -2)


@dataclass(frozen=True, eq=False)
class Draws(Factor):
    """Joint draws, of shape (chain, draw, ...)."""

    values: np.ndarray

    def mean(self) -> np.ndarray:
        return self.values.mean((0, 1), float)

    def draw(self, rng: np.random.Generator, index: np.ndarray) -> np.ndarray:
        return self.values[np.divmod(index, self.values.shape[1])]


@dataclass(frozen=True, eq=False)
class LabelDraws(Factor):
    """Draws of many nodes' labels, a byte or two each. `rows` turns a label into its row of memberships."""

    labels: Int[np.ndarray, "chain draw *time node"]
    rows: Float[np.ndarray, "label group"]

    def mean(self) -> Float[np.ndarray, "node group"]:
        return self._average(self.rows)

    def sd(self) -> Float[np.ndarray, "node group"]:
        mean, square = np.split(self._average(np.hstack([self.rows, self.rows**2])), 2, -1)
        return np.sqrt(np.maximum(square - mean**2, 0))

    def _average(self, table: Float[np.ndarray, "label column"]) -> Float[np.ndarray, "node column"]:
        """For each node, the mean over the draws of its label's row of the table."""
        counts = [sum((chain == label).sum(0) for chain in self.labels) for label in range(len(table))]
        return np.stack(counts, -1) @ table / np.prod(self.labels.shape[:2])

    def draw(self, rng: np.random.Generator, index: np.ndarray) -> Float[np.ndarray, "draw node group"]:
        return self.rows[self.labels[np.divmod(index, self.labels.shape[1])]]

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> Self:
        return replace(self, rows=function(self.rows))


def compact(labels: Int[np.ndarray, "*node"], groups: int) -> Int[np.ndarray, "*node"]:
    return labels.astype(np.min_scalar_type(-groups))


@dataclass(frozen=True, eq=False)
class Point(Factor):
    """An estimate with no distribution, and perhaps a standard error from the bound's curvature.

    Args:
        value: The estimate.
        standard_error: That of each entry, if it is known.

    Examples:
        >>> import numpy as np
        >>> pn.extend.Point(np.array([0.5, 2.0])).mean().tolist()
        [0.5, 2.0]
    """

    value: np.ndarray
    standard_error: np.ndarray | None = None

    def mean(self) -> np.ndarray:
        return self.value

    def draw(self, rng: np.random.Generator, index: np.ndarray) -> np.ndarray:
        return _repeated(self.value, index)


@dataclass(frozen=True, eq=False)
class Dirichlet(Factor):
    """A factor of q that is a Dirichlet along the last axis.

    Args:
        concentration: Its parameters, in the shape of the variable.

    Examples:
        >>> import numpy as np
        >>> pn.extend.Dirichlet(np.array([[3.0, 1.0], [1.0, 1.0]])).mean().tolist()
        [[0.75, 0.25], [0.5, 0.5]]
    """

    concentration: np.ndarray

    def mean(self) -> np.ndarray:
        return self.concentration / self.concentration.sum(-1, keepdims=True)

    def sd(self) -> Float[np.ndarray, "*row group"]:
        return Beta(self.concentration, self.concentration.sum(-1, keepdims=True) - self.concentration).sd()

    def draw(self, rng: np.random.Generator, index: np.ndarray) -> np.ndarray:
        return dirichlet.draw(rng, _repeated(self.concentration, index))


@dataclass(frozen=True, eq=False)
class Beta(Factor):
    """A factor of q with a Beta for each entry.

    Args:
        successes: The first parameter, in the shape of the variable.
        failures: The second.
        symmetric: Whether the entries are a matrix that is tied to its transpose.

    Examples:
        >>> import numpy as np
        >>> pn.extend.Beta(np.array([3.0, 1.0]), np.array([1.0, 4.0])).mean().tolist()
        [0.75, 0.2]
    """

    successes: np.ndarray
    failures: np.ndarray
    symmetric: bool = False

    def mean(self) -> np.ndarray:
        return self.successes / (self.successes + self.failures)

    def sd(self) -> Float[np.ndarray, "*entries"]:
        total = self.successes + self.failures
        return np.sqrt(self.mean() * (self.failures / total) / (total + 1))

    def draw(self, rng: np.random.Generator, index: np.ndarray) -> np.ndarray:
        return mirrored(rng.beta(_repeated(self.successes, index), self.failures), self.symmetric)


@dataclass(frozen=True, eq=False)
class Gamma(Factor):
    """A factor of q with a Gamma for each entry.

    Args:
        shape: The shape parameter of each entry.
        rate: The rate of each entry.
        symmetric: Whether the entries are a matrix that is tied to its transpose.

    Examples:
        >>> import numpy as np
        >>> pn.extend.Gamma(np.array([3.0, 1.0]), np.array([2.0, 4.0])).mean().tolist()
        [1.5, 0.25]
    """

    shape: np.ndarray
    rate: np.ndarray
    symmetric: bool = False

    def mean(self) -> np.ndarray:
        return self.shape / self.rate

    def sd(self) -> Float[np.ndarray, "*entries"]:
        return np.sqrt(self.shape) / self.rate

    def draw(self, rng: np.random.Generator, index: np.ndarray) -> np.ndarray:
        return mirrored(rng.standard_gamma(_repeated(self.shape, index)) / self.rate, self.symmetric)


@dataclass(frozen=True, eq=False)
class InverseGamma(Factor):
    shape: np.ndarray
    rate: np.ndarray
    symmetric: bool = False

    def mean(self) -> np.ndarray:
        """The mean, or the mode for a shape so small that there is no mean."""
        return self.rate / np.where(self.shape > 1, self.shape - 1, self.shape + 1)

    def sd(self) -> Float[np.ndarray, "*entries"]:
        """The standard deviation, which is infinite for a shape of 2 or less."""
        with np.errstate(divide="ignore"):
            return self.mean() / np.sqrt(np.maximum(self.shape - 2, 0))

    def draw(self, rng: np.random.Generator, index: np.ndarray) -> np.ndarray:
        return mirrored(self.rate / rng.standard_gamma(_repeated(self.shape, index)), self.symmetric)


@dataclass(frozen=True, eq=False)
class Normal(Factor):
    """A factor of q with a Normal for each entry.

    Args:
        loc: The mean of each entry.
        scale: The standard deviation of each entry.
        symmetric: Whether the entries are a matrix that is tied to its transpose.

    Examples:
        >>> import numpy as np
        >>> pn.extend.Normal(np.array([-1.0, 1.0]), np.ones(2)).mean().tolist()
        [-1.0, 1.0]
    """

    loc: np.ndarray
    scale: np.ndarray
    symmetric: bool = False

    def mean(self) -> np.ndarray:
        return self.loc

    def sd(self) -> Float[np.ndarray, "*entries"]:
        return np.broadcast_to(self.scale, self.loc.shape)

    def draw(self, rng: np.random.Generator, index: np.ndarray) -> np.ndarray:
        return mirrored(rng.normal(_repeated(self.loc, index), self.scale), self.symmetric)


@dataclass(frozen=True, eq=False)
class Correlated(Factor):
    """A Gaussian vector with no group dimension, whose covariance is root @ root.T."""

    loc: np.ndarray
    root: np.ndarray

    def mean(self) -> np.ndarray:
        return self.loc

    def sd(self) -> Float[np.ndarray, " entry"]:
        return np.linalg.norm(self.root, axis=-1)

    def draw(self, rng: np.random.Generator, index: np.ndarray) -> np.ndarray:
        return self.loc + rng.standard_normal(index.shape + self.loc.shape) @ self.root.T


@dataclass(frozen=True, eq=False)
class JointNormal(Factor):
    """loc + Σ_d noise_d · roots[d], with standard normal noise that all entries share, or the exponential of it."""

    loc: Float[np.ndarray, "*entries"]
    roots: Float[np.ndarray, " root *entries"]
    logarithmic: bool = False

    def mean(self) -> Float[np.ndarray, "*entries"]:
        """The mean, or if logarithmic the median, which is the estimate that the other factors were fitted to."""
        return np.exp(self.loc) if self.logarithmic else self.loc

    def sd(self) -> Float[np.ndarray, "*entries"]:
        variance = np.square(self.roots).sum(0)
        if not self.logarithmic:
            return np.sqrt(variance)
        return np.exp(np.minimum(self.loc + variance, _LARGEST_LOG)) * np.sqrt(-np.expm1(-variance))

    def draw(self, rng: np.random.Generator, index: np.ndarray) -> Float[np.ndarray, "..."]:
        draws = self.loc + np.tensordot(rng.standard_normal((*index.shape, len(self.roots))), self.roots, 1)
        return np.exp(np.clip(draws, -_LARGEST_LOG, _LARGEST_LOG)) if self.logarithmic else draws


@dataclass(frozen=True, eq=False)
class LogisticNormal(Factor):
    """Each row is softmax(loc + Σ_d noise_d · roots[d]), with standard normal noise of its own."""

    loc: np.ndarray
    roots: np.ndarray

    def mean(self) -> np.ndarray:
        from scipy.stats import qmc

        noise = qmc.MultivariateNormalQMC(np.zeros(len(self.roots)), rng=0).random(_QUADRATURE_POINTS // 2)
        rows = (softmax(self.loc + np.tensordot(z, self.roots, 1), axis=-1) for z in (*noise, *-noise))
        return sum(rows, np.zeros(self.loc.shape)) / _QUADRATURE_POINTS

    def draw(self, rng: np.random.Generator, index: np.ndarray) -> np.ndarray:
        steps = (rng.standard_normal(index.shape + root.shape[:-1])[..., None] * root for root in self.roots)
        return softmax(sum(steps, self.loc), axis=-1)


@dataclass(frozen=True, eq=False)
class Categorical(Factor):
    """A label for each row, drawn as a row of zeros with a single one."""

    probabilities: np.ndarray

    def mean(self) -> np.ndarray:
        return self.probabilities

    def sd(self) -> Float[np.ndarray, "*row group"]:
        # Rounding can take a probability just above 1.
        return np.sqrt(np.maximum(self.probabilities * (1 - self.probabilities), 0))

    def draw(self, rng: np.random.Generator, index: np.ndarray) -> np.ndarray:
        labels = sparse_draws.categories(_repeated(self.probabilities, index), rng)
        return np.eye(self.probabilities.shape[-1])[labels]


@dataclass(frozen=True, eq=False)
class BothSides(Factor):
    """A two-mode fit's memberships as one table: the rows in the first groups, and then the columns in the others."""

    rows: Factor
    columns: Factor

    def mean(self) -> Float[np.ndarray, "node group"]:
        return side_by_side(self.rows.mean(), self.columns.mean())

    def draw(self, rng: np.random.Generator, index: np.ndarray) -> Float[np.ndarray, "draw node group"]:
        return side_by_side(self.rows.draw(rng, index), self.columns.draw(rng, index))


def side_by_side(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The block-diagonal table of the rows' and the columns' memberships."""
    (*batch, n, groups), (m, more) = rows.shape, columns.shape[-2:]
    both = np.zeros((*batch, n + m, groups + more))
    both[..., :n, :groups], both[..., n:, groups:] = rows, columns
    return both


def all_memberships(posterior: Posterior) -> Factor:
    """The memberships of every node, with any columns after the rows, for telling posterior modes apart."""
    rows, columns = posterior["memberships"], posterior.get("column_memberships")
    return rows if columns is None else BothSides(rows, columns)


def stored(posterior: Posterior) -> tuple[int, int] | None:
    """The (chains, draws) of a posterior that is held as draws."""
    shapes = [factor.values.shape for factor in posterior.values() if isinstance(factor, Draws)]
    shapes += [factor.labels.shape for factor in posterior.values() if isinstance(factor, LabelDraws)]
    return (shapes[0][0], shapes[0][1]) if shapes else None


def of_chains(posterior: Posterior, chains: Bool[np.ndarray, " chain"]) -> Posterior:
    """The posterior with only the draws of the marked chains."""

    def taken(factor: Factor) -> Factor:
        if isinstance(factor, LabelDraws):
            return replace(factor, labels=factor.labels[chains])
        return Draws(factor.values[chains]) if isinstance(factor, Draws) else factor

    return posterior if chains.all() else {name: taken(factor) for name, factor in posterior.items()}


def means(posterior: Posterior) -> Values:
    return {name: np.asarray(factor.mean()) for name, factor in posterior.items()}


def sample(posterior: Posterior, rng: np.random.Generator, index: np.ndarray) -> Values:
    """Joint draws, with a leading axis like `index`."""
    return {name: factor.draw(rng, index) for name, factor in posterior.items()}


def one_draw(posterior: Posterior, rng: np.random.Generator, index: int | None = None) -> Values:
    """The stored draw at `index`, or a random one."""
    if index is None:
        index = int(rng.integers(np.prod(stored(posterior) or 1)))
    return {name: draws[0] for name, draws in sample(posterior, rng, np.array([index])).items()}
