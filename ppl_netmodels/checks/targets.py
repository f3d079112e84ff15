"""Whether two fits are of the same model, judged by the values of its priors and arguments."""

from collections.abc import Mapping
from dataclasses import fields

import jax
import numpy as np
from jaxtyping import Shaped
from numpyro.distributions import Distribution
from numpyro.distributions.transforms import Transform

from ..results.fit import Fit
from ..results.generative import spelled, spelled_arguments
from ..results.record import result_of

# A prior's parameters may have been rounded to float32.
_TOLERANCE = 1e-6


def differences(fit: Fit, base: Fit) -> list[str]:
    """How the model of `fit` differs from that of `base`, in words that follow "it has"."""
    if type(fit.model) is not type(base.model):
        return [f"the model {type(fit.model).__name__}, not {type(base.model).__name__}"]
    own, other = _arguments(fit), _arguments(base)
    # Link families differ in which of the fields are priors in use.
    shared = [name for name in own if name in other]
    changed = [
        n for n in shared if spelled(own[n]) != spelled(other[n]) or not _same_values(own[n], other[n])
    ]
    found = [_contrast(name, own[name], other[name]) for name in changed]
    ours, theirs = result_of(fit).constants, result_of(base).constants
    if not found and not all(_same_array(ours[n], theirs[n]) for n in ours.keys() & theirs.keys()):
        found.append("other values of its covariates, subgroups or statistics")
    own, other = (each.model._priors_in_use(result_of(each).data) for each in (fit, base))
    changed = [name for name in own if name in other and not _same_values(own[name], other[name])]
    return found + [_contrast(f"{name}_prior", own[name], other[name]) for name in changed]


def differ_in_groups_alone(fit: Fit, base: Fit) -> bool:
    """By the arguments that were given."""
    own, other = (spelled_arguments(each.model, "groups") for each in (fit, base))
    return type(fit.model) is type(base.model) and own == other


def _arguments(fit: Fit) -> dict[str, object]:
    """Without the priors, whose None stands for a default."""
    priors = {f"{name}_prior" for name in fit.model._priors}
    return {f.name: getattr(fit.model, f.name) for f in fields(fit.model) if f.name not in priors}


def _contrast(name: str, own: object, other: object) -> str:
    if spelled(own) == spelled(other):
        return f"other values in {name}"
    return f"{name}={spelled(own)}, not {spelled(other)}"


def _same_values(a: object, b: object) -> bool:
    """Whether the numbers in two arguments agree, once broadcast."""
    if isinstance(a, Distribution | Transform):
        if type(a) is not type(b):
            return False
        return all(_same_values(v, vars(b)[n]) for n, v in vars(a).items() if n[0] != "_" and n in vars(b))
    if isinstance(a, Mapping) and isinstance(b, Mapping):
        return a.keys() == b.keys() and all(_same_values(a[key], b[key]) for key in a)
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(_same_values, a, b))
    if not all(isinstance(value, int | float | np.ndarray | np.number | jax.Array) for value in (a, b)):
        return True
    try:
        return _same_array(*np.broadcast_arrays(np.asarray(a), np.asarray(b)))
    except ValueError:
        return False


def _same_array(a: Shaped[np.ndarray, "..."], b: Shaped[np.ndarray, "..."]) -> bool:
    a, b = np.asarray(a), np.asarray(b)
    if a.shape != b.shape:
        return False
    if a.dtype.kind in "biuf" and b.dtype.kind in "biuf":
        exact = "f" not in (a.dtype.kind, b.dtype.kind)
        return np.array_equal(a, b) if exact else np.allclose(a, b, _TOLERANCE, 1e-12, equal_nan=True)
    return np.array_equal(a.astype(str), b.astype(str))
