"""The statistics of the named families and of a user's own, as the tables of a `DyadFamily`."""

from collections.abc import Callable, Mapping

import numpy as np
from jaxtyping import Float, Int

from ...errors import NetModelsError, listing
from ...inference.factors import Values
from .states import Dyads

#: A function of (y_ij, y_ji).
Statistic = Callable[..., float]
Statistics = Mapping[str, Statistic]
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
    statistics: dict[str, Statistic] = {}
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


def _add_own(rows: _Rows, name: str, function: Statistic, dyads: Dyads) -> None:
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
    family: str | Statistics,
    dyads: Dyads,
    groups: int,
    names: list[str],
    features: Float[np.ndarray, "category 2 indicator"],
    by_block: bool = False,
) -> Values:
    """The constants that define the family. `names` and `features` are the covariates' indicators.

    With `by_block`, each indicator has a coefficient for the links from each group to each, as θ_kl in (2.10).
    """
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

            def effect(g: int, h: int, text: str = name + tag) -> str:
                return f"{text}{[g, h] if dyads.directed else sorted((g, h))}" if by_block else text

            rows.add(effect, features[:, :1, index] * share)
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


def reordered(
    coefficients: Float[np.ndarray, "*draw coefficient"], order: Int[np.ndarray, " group"], tables: Values
) -> Float[np.ndarray, "*draw coefficient"]:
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
