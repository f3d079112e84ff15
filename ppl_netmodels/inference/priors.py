"""Checking the user's priors, and reading or sampling them outside a NumPyro program."""

from typing import NamedTuple

import jax
import numpy as np
import numpyro.distributions as dist
from numpyro import handlers

from ..errors import NetModelsError, shown
from ..numerics.forks import require_jax
from ..numerics.precision import float64, to_device
from .compiled import TRACING
from .factors import Values
from .program import Program
from .reparam import bare

_RANGES = {
    "real": (-np.inf, np.inf),
    "positive": (0.0, np.inf),
    "probability": (0.0, 1.0),
    "at least 1": (1.0, np.inf),
    "correlation": (-1.0, 1.0),
}


class Prior(NamedTuple):
    """What a model accepts as one prior. `family` is the one that its CAVI updates are derived for."""

    family: type[dist.Distribution]
    default: dict[str, float | np.ndarray]
    support: str

    def usual(self, **changes: float) -> dist.Distribution:
        """The default prior, with any parameters changed."""
        given = self.default | changes
        return beta(**given) if self.family is dist.Beta else self.family(**given, validate_args=False)


def beta(concentration1: float | np.ndarray, concentration0: float | np.ndarray) -> dist.Beta:
    """A Beta made without JAX. NumPyro's constructor stacks its parameters, which takes 0.15 s to compile."""
    prior, both = object.__new__(dist.Beta), np.stack([concentration1, concentration0], -1)
    dist.Distribution.__init__(prior, both.shape[:-1], validate_args=False)
    inner = dist.Dirichlet(both.astype(float), validate_args=False)
    vars(prior).update(concentration1=concentration1, concentration0=concentration0, _dirichlet=inner)
    return prior


PROPORTIONS = Prior(dist.Dirichlet, {"concentration": np.ones(1)}, "simplex")


def check(name: str, prior: object, accepted: Prior) -> None:
    """Refuse what is not a distribution on the variable's values."""
    arguments = ", ".join(map(str, accepted.default.values()))
    example = f"numpyro.distributions.{accepted.family.__name__}({arguments})"
    if not isinstance(prior, dist.Distribution):
        raise NetModelsError(f"{name} must be a NumPyro distribution, such as {example}, not {shown(prior)}.")
    support = bare(prior).support
    if accepted.support == "simplex":
        fits = isinstance(support, type(dist.constraints.simplex))
    else:
        least, most = _RANGES[accepted.support]
        lower, upper = getattr(support, "lower_bound", -np.inf), getattr(support, "upper_bound", np.inf)
        inside = np.all(np.asarray(lower) >= least) and np.all(np.asarray(upper) <= most)
        fits = bool(inside) and not support.is_discrete and not bare(prior).event_shape
    if not fits:
        raise NetModelsError(
            f"{name} must be a distribution of {accepted.support} values, such as {example}, "
            f"not {type(bare(prior)).__name__}."
        )


def check_shape(name: str, prior: dist.Distribution, shape: tuple[int, ...]) -> None:
    given = prior.shape()
    if len(given) > len(shape) or any(
        a not in (1, b) for a, b in zip(given[::-1], shape[::-1], strict=False)
    ):
        raise NetModelsError(
            f"{name} has parameters of shape {given}. Give numbers, or arrays of shape {shape}."
        )


def on_simplex(prior: dist.Distribution, groups: int) -> dist.Distribution:
    """The prior for this many groups. A Dirichlet with one concentration stands for the symmetric one of any length."""
    if not isinstance(prior, dist.Dirichlet):
        return prior
    return dist.Dirichlet(parameters(prior, (groups,), "concentration")[0], validate_args=False)


def parameters(prior: dist.Distribution, shape: tuple[int, ...], *names: str) -> list[np.ndarray]:
    """The named parameters, as float64 arrays of the variable's shape."""
    return [np.broadcast_to(np.asarray(getattr(prior, name), float), shape).copy() for name in names]


def beta_counts(prior: dist.Distribution, shape: tuple[int, ...]) -> np.ndarray:
    """A Beta's two parameters along a last axis, successes first."""
    return np.stack(parameters(prior, shape, "concentration1", "concentration0"), -1)


def draw(prior: dist.Distribution, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """One draw with this batch shape."""
    require_jax()
    with TRACING, float64():
        return np.array(prior.expand(shape).sample(jax.random.PRNGKey(rng.integers(2**31))), float)


def run_forwards(program: Program, given: Values, rng: np.random.Generator) -> Values:
    """The value of every site in one run of the program, with the given ones held."""
    with TRACING, float64():
        seeded = handlers.seed(to_device(program), jax.random.PRNGKey(rng.integers(2**31)))
        trace = handlers.trace(handlers.substitute(seeded, to_device(given))).get_trace()
        return {name: np.array(site["value"]) for name, site in trace.items()}
