"""NumPyro's classes, the only ones that a value in a file can name, and the arguments that rebuild each."""

import inspect
from functools import cache
from typing import Any

import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import constraints, transforms

from ..errors import NetModelsError
from ..inference.priors import beta

# Arguments that NumPyro keeps under another name.
_ATTRIBUTES = {"base_distribution": "base_dist"}


@cache
def allowed() -> dict[str, type]:
    families = {
        "distribution": (vars(dist), dist.Distribution),
        "transform": (vars(transforms), transforms.Transform),
        "constraint": (vars(constraints), constraints.Constraint),
    }
    return {
        f"{family}.{kind.__name__.lstrip('_')}": kind
        for family, (members, base) in families.items()
        for kind in members.values()
        if isinstance(kind, type) and issubclass(kind, base)
    }


def name_of(value: object) -> str | None:
    return next((name for name, kind in allowed().items() if type(value) is kind), None)


def arguments(value: object) -> dict[str, Any]:
    """The public arguments that make the value again. They outlast NumPyro's private attributes."""
    found = {}
    for name, parameter in list(inspect.signature(type(value).__init__).parameters.items())[1:]:
        if name == "validate_args" or parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            continue
        attribute = name if hasattr(value, name) else _ATTRIBUTES.get(name, name)
        if not hasattr(value, attribute):
            raise NetModelsError(f"a {type(value).__name__} does not keep its {name}")
        found[name] = getattr(value, attribute)
    return found


def build(name: str, given: dict[str, Any]) -> object:
    if name not in allowed():
        raise NetModelsError(f"it needs {name!r}, which this version does not have")
    # Most fits have such a prior, which NumPyro would compile code to build.
    if allowed()[name] is dist.Beta and all(isinstance(v, float) and v > 0 for v in given.values()):
        return beta(**given)
    return allowed()[name](**given)


def same(first: object, second: object) -> bool:
    """Whether two default priors, or two of their arguments, are the same to single precision."""
    if name_of(first) is None:
        a, b = np.asarray(first), np.asarray(second)
        # One number stands for any number of equal ones, as in the prior of the shares.
        return (a.shape == b.shape or 1 in (a.size, b.size)) and np.allclose(a, b, 1e-6, 0)
    return type(first) is type(second) and all(
        map(same, arguments(first).values(), arguments(second).values())
    )
