"""The categories that categorical covariates sort dyads into."""

import numpy as np
from jaxtyping import Float

from ..errors import NetModelsError
from ..inference.factors import Values
from ..numerics import memory
from .pair_terms import Term, between

_MOST_LEVELS = 12


def categorise(
    terms: list[Term], n_nodes: int
) -> tuple[Values, list[str], Float[np.ndarray, "category 2 indicator"]]:
    """Sort nodes into classes, so that a pair's covariates follow from its two classes.

    Returns the constants `node_class` (N,), `pair_category` (Q, Q) and `category`; the names of the
    covariates' indicators; and those indicators for each category and direction, (C, 2, X). In category 0
    every covariate is at its lowest value.
    """
    if any(term.kind == "matrix" for term in terms):
        first = classes = np.arange(n_nodes)
    else:
        columns = np.column_stack([np.zeros(n_nodes), *(term.values for term in terms)])
        first, classes = (
            np.unique(columns, axis=0, return_index=True, return_inverse=True)[1:]
            if terms
            else (np.zeros(1, int), np.zeros(n_nodes, int))
        )
    size = 60 * (1 + len(terms)) * len(first) ** 2
    memory.require(
        size, f"Covariates that sort the nodes into {len(first):,} classes", "Use columns with fewer values."
    )
    names, indicators = [], [np.zeros((len(first), len(first), 0), bool)]
    for term in terms:
        table = between(term.kind, term.values, first[:, None], first)
        if len(levels := np.unique(table)) > _MOST_LEVELS:
            raise NetModelsError(
                f"DyadSBM takes categorical covariates, and {term.name!r} has {len(levels):,} values. Cut it into "
                f"at most {_MOST_LEVELS} categories, or use LPCM."
            )
        names += [term.name] if len(levels) == 2 else [f"{term.name}={level:g}" for level in levels[1:]]
        indicators.append(table[..., None] == levels[1:])
    out = np.concatenate(indicators, -1)
    rows = np.concatenate([out, out.swapaxes(0, 1)], -1).reshape(len(first) ** 2, -1)
    # The leading column and row keep category 0 in place even if no pair has it.
    kinds, category = np.unique(np.pad(rows, ((1, 0), (1, 0))), axis=0, return_inverse=True)
    constants = {"node_class": classes.ravel(), "pair_category": category.ravel()[1:].reshape(out.shape[:2])}
    features = kinds[:, 1:].reshape(len(kinds), 2, len(names))
    constants["category"] = np.array([_described(kind, names) for kind in features])
    return constants, names, features.astype(float)


def _described(kind: np.ndarray, names: list[str]) -> str:
    out, back = (
        ", ".join(name for name, on in zip(names, side, strict=True) if on) or "reference" for side in kind
    )
    return out if out == back else f"{out}; back: {back}"
