"""The only classes that a file can name, and the arguments that rebuild each."""

import dataclasses
import inspect
from functools import cache
from typing import Any

import numpyro.distributions as dist
from numpyro.distributions import constraints, transforms

from ..errors import NetModelsError
from ..inference import factors
from ..models.base import Model
from ..models.design import LoadedText
from ..models.exported import exported
from ..network import Network
from ..network.store import Store
from ..results.fit import Fit

# Arguments that NumPyro keeps under another name.
_ATTRIBUTES = {"base_distribution": "base_dist"}


@cache
def allowed() -> dict[str, type]:
    families = {
        "model": (exported(), Model),
        "factor": (vars(factors), factors.Factor),
        "distribution": (vars(dist), dist.Distribution),
        "transform": (vars(transforms), transforms.Transform),
        "constraint": (vars(constraints), constraints.Constraint),
    }
    return {"Fit": Fit, "Network": Network, "Store": Store} | {
        f"{family}.{kind.__name__.lstrip('_')}": kind
        for family, (members, base) in families.items()
        for kind in members.values()
        if isinstance(kind, type) and issubclass(kind, base)
    }


def name_of(value: Any) -> str | None:
    return next((name for name, kind in allowed().items() if type(value) is kind), None)


def arguments(value: Any) -> dict[str, Any]:
    """What the value's class must be called with to make it again."""
    if isinstance(value, Network):
        return {name: getattr(value, f"_{name}") for name in ("store", "nodes", "times", "citation")}
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value) if field.init}
    # A prior is kept by its public arguments, which outlast NumPyro's private attributes.
    found = {}
    for name, parameter in list(inspect.signature(type(value).__init__).parameters.items())[1:]:
        if name == "validate_args" or parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            continue
        attribute = name if hasattr(value, name) else _ATTRIBUTES.get(name, name)
        if not hasattr(value, attribute):
            raise NetModelsError(f"a {type(value).__name__} does not keep its {name}")
        found[name] = getattr(value, attribute)
    return found


def build(name: str, given: dict[str, Any]) -> Any:
    if name not in allowed():
        raise NetModelsError(f"it needs {name!r}, which this version does not have")
    kind = allowed()[name]
    if issubclass(kind, Model):
        # Any text of a model might be a formula.
        given = {key: LoadedText(value) if isinstance(value, str) else value for key, value in given.items()}
    return kind(**given)
