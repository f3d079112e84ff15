"""Exponential families of dyads (Vu, Hunter and Schweinberger, 2013), as tables.

A dyad's logit is h[c, k, l, d] plus the same for the dyad seen from its other end, where
h = Σ_r coefficients[slots[r, k, l]] · statistics[r, c, d]. The slot past the last coefficient holds 0.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...covariates.design import first_dependent
from ...errors import NetModelsError, listing
from ...inference.factors import Values
from ...numerics import memory
from .dyads import Dyads

Statistics = Mapping[str, Callable[[Any, Any], Any]]
FAMILIES = ("unconstrained", "p1", "excess_trust")


def _excess_trust(dyads: Dyads) -> Statistics:
    """Equation (7.1), with the coefficient of positive links fixed at 0."""
    if not dyads.directed:
        return {"negative": lambda out, back: out < 0, "trust[group]": lambda out, back: back}
    return {
        "negative": lambda out, back: int(out < 0) + int(back < 0),
        "negative_reciprocity": lambda out, back: out < 0 and back < 0,
        "positive_reciprocity": lambda out, back: out > 0 and back > 0,
        "trust[group]": lambda out, back: back,
    }


def _p1(dyads: Dyads) -> Statistics:
    """Equation (2.8), for each non-zero value."""
    statistics: dict[str, Any] = {}
    for value, tag in _tags(dyads):
        if dyads.directed:
            statistics[f"reciprocity{tag}"] = lambda out, back, v=value: out == back == v
        statistics[f"{'sender' if dyads.directed else 'sociality'}{tag}[group]"] = lambda out, back, v=value: (
            out == v
        )
        if dyads.directed:
            statistics[f"receiver{tag}[group]"] = lambda out, back, v=value: back == v
    return statistics


def _tags(dyads: Dyads) -> list[tuple[float, str]]:
    return [(value, f"({value:g})" if len(dyads.values) > 2 else "") for value in dyads.values[1:]]


class _Rows:
    """Collects the coefficients' names, and the rows of `slots` and `statistics`."""

    def __init__(self, groups: int, categories: int) -> None:
        self.groups, self.categories = groups, categories
        self.names: dict[str, int] = {}
        self.slots: list[np.ndarray] = []
        self.statistics: list[np.ndarray] = []

    def add(self, name: Callable[[int, int], str | None], values: np.ndarray) -> None:
        """`name` gives the coefficient for each two groups, or None for no term."""
        names = [name(g, h) for g, h in np.ndindex(self.groups, self.groups)]
        slots = [-1 if text is None else self.names.setdefault(text, len(self.names)) for text in names]
        self.slots.append(np.reshape(slots, (self.groups, self.groups)))
        self.statistics.append(np.broadcast_to(values, (self.categories, values.shape[-1])))


def _add_own(rows: _Rows, name: str, function: Callable[[Any, Any], Any], dyads: Dyads) -> None:
    try:
        values = np.array([float(function(out, back)) for out, back in dyads.values[dyads.codes]])
    except (TypeError, ValueError, ArithmeticError) as error:
        raise NetModelsError(
            f"The statistic {name!r} must take (y_ij, y_ji) and return a number: {error}"
        ) from None
    if not np.isfinite(values).all():
        raise NetModelsError(
            f"The statistic {name!r} is not finite for the dyads {listing(dyads.names[~np.isfinite(values)])}."
        )
    if name.endswith("[group]"):
        rows.add(lambda g, h: f"{name.removesuffix('[group]')}[{g}]", values)
    elif not np.allclose(values, values[dyads.mirror]):
        raise NetModelsError(
            f"The statistic {name!r} changes when y_ij and y_ji swap, but a dyad has no first node. Make it "
            f"symmetric, or call it '{name}[group]' to give each group its own coefficient."
        )
    else:
        rows.add(lambda g, h: None if name.endswith("[within]") and g != h else name, values / 2)


def tabulate(
    family: str | Statistics, dyads: Dyads, groups: int, names: list[str], features: np.ndarray
) -> Values:
    """The constants that define the family. `names` and `features` are the covariates' indicators."""
    rows, labels, mirror = _Rows(groups, len(features)), dyads.names, dyads.mirror
    if family == "unconstrained":
        for dyad in range(1, len(labels)):

            def log_odds(g: int, h: int, d: int = dyad) -> str:
                g, h, d = min((g, h, d), (h, g, mirror[d]))
                return f"{labels[d]}[{g}, {h}]"

            rows.add(log_odds, (np.arange(len(labels)) == dyad) / 2)
    else:
        own = {"p1": _p1, "excess_trust": _excess_trust}[family](dyads) if isinstance(family, str) else family
        for name, function in own.items():
            _add_own(rows, name, function, dyads)
    out = dyads.values[dyads.codes[:, 0]]
    for index, name in enumerate(names):
        for value, tag in _tags(dyads):
            share = (out == value) / (1 if dyads.directed else 2)
            rows.add(lambda g, h, text=name + tag: text, features[:, :1, index] * share)  # type: ignore[misc]
    statistic = np.array(list(rows.names))
    # Adding a constant to all the senders' effects and taking it from the receivers' would change nothing.
    pinned = np.char.startswith(statistic, "receiver") & np.char.endswith(statistic, "[0]") & (family == "p1")
    flipped = [np.flatnonzero((features == kind[::-1]).all((1, 2)))[0] for kind in features]
    return {
        "statistic": statistic,
        "free": ~pinned,
        "slots": np.stack(rows.slots) % (len(statistic) + 1),
        "statistics": np.stack(rows.statistics),
        "category_mirror": np.array(flipped),
        "dyad_mirror": mirror,
    }


def logits(coefficients: Any, tables: Mapping[str, Any]) -> Any:
    """(C, K, K, D) log-probabilities up to a constant, in NumPy or JAX."""
    xp = coefficients.__array_namespace__()
    picked = xp.concatenate([coefficients, xp.zeros(1, coefficients.dtype)])[tables["slots"]]
    half = xp.einsum("rkl,rcd->ckld", picked, tables["statistics"])
    return half + half[tables["category_mirror"]][..., tables["dyad_mirror"]].swapaxes(1, 2)


def design(tables: Values) -> np.ndarray:
    """(C, K, K, D, free coefficients): the statistics g* of equation (C.2)."""
    (_, groups, _), (_, categories, dyads) = tables["slots"].shape, tables["statistics"].shape
    size = 8 * 8 * categories * groups**2 * dyads * len(tables["free"])
    memory.require(
        size,
        f"Newton steps in {len(tables['free']):,} coefficients",
        "Use fewer groups, or a smaller family.",
    )
    half = np.zeros((categories, groups, groups, dyads, len(tables["free"]) + 1))
    first, second = np.indices((groups, groups))
    for slots, statistics in zip(tables["slots"], tables["statistics"], strict=True):
        half[:, first, second, :, slots] += statistics
    whole = half + half[tables["category_mirror"]][:, :, :, tables["dyad_mirror"]].swapaxes(1, 2)
    return whole[..., :-1][..., tables["free"]]


def check_identified(tables: Values, present: np.ndarray) -> None:
    """Refuse a statistic that is constant, or follows from others, in the categories that pairs have."""
    statistics, names = design(tables)[present], tables["statistic"][tables["free"]].tolist()
    if found := first_dependent((statistics - statistics[..., :1, :]).reshape(-1, len(names))):
        cause = (
            f"follows from {listing(names[i] for i in found[1])}"
            if found[1]
            else "is the same for every dyad"
        )
        raise NetModelsError(
            f"The statistic {names[found[0]]!r} is not identifiable: it {cause}. Leave it out."
        )


def natural_parameters(probabilities: np.ndarray, tables: Values, unconstrained: bool) -> np.ndarray:
    """The coefficients that give these (C, K, K, D) probabilities, or come nearest (appendix B)."""
    logs = np.log(np.maximum(probabilities, 1e-300))
    odds, coefficients = logs - logs[..., :1], np.zeros(len(tables["free"]))
    if unconstrained:
        coefficients[tables["slots"]] = np.moveaxis(odds[0, ..., 1:], -1, 0)
    else:
        statistics = design(tables)
        centred = (statistics - statistics[..., :1, :]).reshape(odds.size, -1)
        coefficients[tables["free"]] = np.linalg.lstsq(centred, odds.ravel())[0]
    return coefficients


def reordered(coefficients: np.ndarray, order: np.ndarray, tables: Values) -> np.ndarray:
    """The coefficients, along the last axis, for the groups in a new order."""
    slots, names = tables["slots"], tables["statistic"]
    source = np.arange(len(names) + 1)
    source[slots] = slots[:, order][:, :, order]
    moved = coefficients[..., source[:-1]]
    for pinned in np.flatnonzero(~tables["free"]):
        stem = names[pinned].removesuffix("0]")
        shift = 1.0 * np.char.startswith(names, stem.replace("receiver", "sender")) - np.char.startswith(
            names, stem
        )
        moved = moved + moved[..., [pinned]] * shift
    return moved
