"""The options of `fit`: their defaults, and what each method accepts."""

import numbers
from dataclasses import dataclass, fields, replace
from typing import Any

from ..errors import NetModelsError, one_of, suggestion, warn, whole_number

PATHS = ("auto", "dense", "sparse")
_MAX_ITER = {"cavi": 5000, "svi": 20_000}
_SVI_TOL = 1e-5
_UNUSED = {
    "cavi": ("chains", "warmup", "init", "target_accept", "collapse", "thin", "refine"),
    "svi": ("warmup", "target_accept", "collapse", "thin"),
    "nuts": ("collapse", "thin", "refine"),
    "gibbs": ("target_accept", "refine"),
}


@dataclass(frozen=True)
class Options:
    """`max_iter` and `tol` belong to the chosen method, or under MCMC to its CAVI start."""

    restarts: int
    max_iter: int
    tol: float
    draws: int
    updates: str = "default"
    chains: int = 4
    warmup: int = 500
    init: str = "cavi"
    target_accept: float = 0.9
    collapse: str = "pi"
    thin: int = 10
    refine: int = 0
    #: Stays "auto" only for a model that has no choice.
    path: str = "auto"

    @classmethod
    def resolve(cls, method: str, given: dict[str, Any], restarts: int, tol: float, refine: int) -> "Options":
        known = [field.name for field in fields(cls)]
        for name in given:
            if name not in known:
                raise NetModelsError(f"fit has no option {name!r}. {suggestion(name, [*known, 'executor'])}")
        given = {name: value for name, value in given.items() if value is not None}
        if unused := [name for name in _UNUSED.get(method, ()) if name in given]:
            warn(f"{method.upper()} makes no use of {', '.join(unused)}. Did you mean another method?")
        optimiser = method if method in _MAX_ITER else "cavi"
        draws = 1000 if method in _MAX_ITER else 500
        options = replace(
            cls(
                restarts,
                _MAX_ITER[optimiser],
                _SVI_TOL if method == "svi" else tol,
                draws,
                refine=refine * (method == "svi"),
            ),
            **given,
        )
        one_of("updates", options.updates, ("default", "paper"))
        one_of("path", options.path, PATHS)
        one_of("init", options.init, ("cavi", "dispersed"))
        one_of("collapse", options.collapse, ("pi", "uv"))
        counts = ("restarts", "max_iter", "draws", "chains", "warmup", "thin", "refine")
        whole: dict[str, Any] = {
            n: whole_number(n, getattr(options, n), int(n not in ("warmup", "refine"))) for n in counts
        }
        tol, accept = fraction("tol", options.tol), fraction("target_accept", options.target_accept)
        return replace(options, tol=tol, target_accept=accept, **whole)

    def for_start(self, method: str) -> "Options":
        """The options of the CAVI run that `method` starts from."""
        return replace(self, max_iter=_MAX_ITER["cavi"], tol=1e-6) if method == "svi" else self


def fraction(name: str, value: Any) -> float:
    """`value` as a float in [0, 1), or an error that names the argument."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 <= float(value) < 1:
        raise NetModelsError(f"{name} must be a number that is at least 0 and below 1, not {value!r}.")
    return float(value)
