"""Checking the arguments that the checks, the plots and the report have in common."""

from collections.abc import Mapping
from typing import cast

from ..errors import NetModelsError
from ..fitting.base import Model
from ..inference.options import FitOptions
from ..inference.parallel import Where
from ..results.fit import Fit


class Extra(FitOptions, Where, total=False):
    """What a check passes on to its fits."""

    method: str | None


def place(extra: Extra) -> tuple[Where, str | None, FitOptions]:
    """Where to run, by which method, and with which options."""
    if "start_from" in extra:
        raise NetModelsError(
            "Only model.fit takes start_from. A check makes its own starts, as yours may have seen what it holds out."
        )
    options = {name: value for name, value in extra.items() if name not in ("executor", "progress", "method")}
    where = Where(executor=extra.get("executor"), progress=extra.get("progress"))
    return where, extra.get("method"), cast(FitOptions, options)


def a_model(model: object) -> Model:
    if not isinstance(model, Model):
        cure = "Pass fit.model." if isinstance(model, Fit) else "Make one such as pn.MMSB(groups=3)."
        raise NetModelsError(f"Expected a model, not {type(model).__name__}. {cure}")
    return model


def a_fit(fit: object) -> Fit:
    if not isinstance(fit, Fit):
        raise NetModelsError(f"Expected a fit, not {type(fit).__name__}. Make one with model.fit(net).")
    return fit


def named_fits(fits: object) -> dict[str, Fit]:
    """Fits by name. One fit, or a list of them, is named by method."""
    if isinstance(fits, Mapping | list | tuple) and not fits:
        raise NetModelsError("There are no fits. Pass at least one fit: alone, in a list, or by name.")
    if isinstance(fits, Mapping):
        return {str(name): a_fit(fit) for name, fit in fits.items()}
    listed = [a_fit(fit) for fit in (fits if isinstance(fits, list | tuple) else [fits])]
    methods = [fit.method for fit in listed]
    names = [
        m if methods.count(m) == 1 else f"{m} {methods[: i + 1].count(m)}" for i, m in enumerate(methods)
    ]
    return dict(zip(names, listed, strict=True))
