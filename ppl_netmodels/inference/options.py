"""The options of `fit`: as the user gives them, and as each method takes them."""

from dataclasses import MISSING, dataclass, fields, replace
from typing import Literal, TypedDict, cast

from ..errors import NetModelsError, fraction, one_of, suggestion, warn, whole_number

Path = Literal["auto", "dense", "sparse"]


class FitOptions(TypedDict, total=False):
    """What `Model.fit` takes by keyword, and describes. `Fit.options` has them all, filled in."""

    updates: Literal["default", "paper", "fixed_point"]
    path: Path
    restarts: int
    max_iter: int
    tol: float
    chains: int
    warmup: int
    draws: int
    refine: int
    init: Literal["cavi", "dispersed", "apart"]
    target_accept: float
    collapse: Literal["pi", "uv"]
    thin: int


@dataclass(frozen=True)
class CaviOptions:
    """CAVI's options. `path` stays "auto" only for a model that has no choice.

    `thrifty` means early stopping: starts are tried until the best is confirmed, and `restarts` is only the most.
    """

    updates: str
    path: str
    restarts: int
    max_iter: int
    tol: float
    thrifty: bool = False


@dataclass(frozen=True)
class StartedOptions:
    """The options of every method that starts from CAVI: at its best solution, or at one for each of the `chains`."""

    start: CaviOptions
    init: str
    chains: int
    draws: int

    @property
    def kept(self) -> int:
        """The number of draws over all the chains."""
        return self.draws


@dataclass(frozen=True)
class SviOptions(StartedOptions):
    max_iter: int
    tol: float
    refine: int


@dataclass(frozen=True)
class ChainOptions(StartedOptions):
    warmup: int
    thin: int

    @property
    def kept(self) -> int:
        return self.chains * self.draws


@dataclass(frozen=True)
class NutsOptions(ChainOptions):
    target_accept: float


@dataclass(frozen=True)
class GibbsOptions(ChainOptions):
    collapse: str


_STARTED: dict[str, type[SviOptions | NutsOptions | GibbsOptions]] = {
    "svi": SviOptions,
    "nuts": NutsOptions,
    "gibbs": GibbsOptions,
}
_CHOICES = {
    "updates": ("default", "paper", "fixed_point"),
    "path": ("auto", "dense", "sparse"),
    "init": ("cavi", "dispersed", "apart"),
    "collapse": ("pi", "uv"),
}
_LEAST = {"restarts": 1, "max_iter": 1, "draws": 1, "chains": 1, "warmup": 0, "thin": 1, "refine": 0}
_SWEEPS, _MOST_STEPS = 5000, 10**9
_USUAL: dict[str, object] = {name: choices[0] for name, choices in _CHOICES.items()}
_USUAL |= {"max_iter": _SWEEPS, "chains": 4, "warmup": 500, "draws": 500, "target_accept": 0.9, "thin": 10}
_BY_METHOD: dict[str, FitOptions] = {
    "cavi": {"draws": 1000, "refine": 0},
    "svi": {"draws": 1000, "max_iter": 20_000, "tol": 1e-5},
    "nuts": {"refine": 0, "thin": 1},
    "gibbs": {"refine": 0},
}


def checked(method: str, given: FitOptions) -> FitOptions:
    """The options that the user set, or an error that names a wrong one."""
    known, valid = list(FitOptions.__annotations__), {}
    for name, value in given.items():
        if name not in known:
            raise NetModelsError(f"fit has no option {name!r}. {suggestion(name, [*known, 'executor'])}")
        if value is None:
            continue
        if name in _CHOICES:
            one_of(name, value, _CHOICES[name])
            valid[name] = value
        else:
            valid[name] = whole_number(name, value, _LEAST[name]) if name in _LEAST else fraction(name, value)
        if name in ("warmup", "thin", "refine") and cast(int, value) > _MOST_STEPS:
            raise NetModelsError(f"{name}={value:,} steps would never end. Use at most {_MOST_STEPS:,}.")
    if unused := [name for name in known if name in valid and name not in used(method, given)]:
        warn(f"{method.upper()} makes no use of {', '.join(unused)}. Did you mean another method?")
    return cast(FitOptions, valid)


def used(method: str, given: FitOptions) -> FitOptions:
    """The options that were set and that the method has a use for."""
    names = {"draws", *_names(CaviOptions), *_names(_STARTED.get(method, CaviOptions))}
    return cast(
        FitOptions, {name: value for name, value in given.items() if name in names and value is not None}
    )


def filled(method: str, given: FitOptions, of_model: FitOptions) -> FitOptions:
    """Every option: the user's, or else the method's own default, the model's, or the usual one."""
    return cast(FitOptions, {**_USUAL, **of_model, **_BY_METHOD[method], **given})


def for_cavi(options: FitOptions) -> CaviOptions:
    return CaviOptions(*(options[name] for name in _names(CaviOptions)))  # type: ignore[literal-required]


def for_method(method: str, options: FitOptions) -> SviOptions | NutsOptions | GibbsOptions:
    """The options of SVI, NUTS or Gibbs. `max_iter` and `tol` are SVI's own, but under MCMC the CAVI start's."""
    kind, start = _STARTED[method], for_cavi(options)
    start = replace(start, max_iter=_SWEEPS, tol=1e-6) if method == "svi" else start
    return kind(start, *(options[name] for name in _names(kind)[1:]))  # type: ignore[literal-required]


def _names(kind: type) -> list[str]:
    """The fields of this class that are options of `fit`."""
    return [field.name for field in fields(kind) if field.default is MISSING]
