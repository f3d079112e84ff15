"""The categories that categorical covariates sort dyads into."""

import numpy as np
from jaxtyping import Float, Int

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
    every covariate is at its lowest value. A node's own covariate in an undirected pair counts the ends that have it.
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
    names, indicators = [], [np.zeros((len(first), len(first), 0), np.int8)]
    for term in terms:
        table = _table(term, first)
        if len(levels := np.unique(table)) > _MOST_LEVELS:
            raise NetModelsError(
                f"DyadSBM takes categorical covariates, and {term.name!r} has {len(levels):,} values. Cut it into "
                f"at most {_MOST_LEVELS} categories, or use LPCM."
            )
        names += [term.name] if len(levels) == 2 else [f"{term.name}={level:g}" for level in levels[1:]]
        own = (table[..., None] == levels[1:]).astype(np.int8)
        indicators.append(own[:, None] + own if term.kind == "sum" else own)
    out = np.concatenate(indicators, -1)
    rows = np.concatenate([out, out.swapaxes(0, 1)], -1).reshape(len(first) ** 2, -1)
    # The leading column and row keep category 0 in place even if no pair has it.
    kinds, category = np.unique(np.pad(rows, ((1, 0), (1, 0))), axis=0, return_inverse=True)
    constants = {"node_class": classes.ravel(), "pair_category": category.ravel()[1:].reshape(out.shape[:2])}
    features = kinds[:, 1:].reshape(len(kinds), 2, len(names))
    constants["category"] = np.array([_described(kind, names) for kind in features])
    return constants, names, features.astype(float)


def steps(terms: list[Term], node_class: Int[np.ndarray, " node"]) -> Float[np.ndarray, " indicator"]:
    """How much of its covariate each indicator stands for: the gap between two values, and among more just 1."""
    first = np.unique(node_class, return_index=True)[1]
    gaps = (np.diff(np.unique(_table(term, first))) for term in terms)
    return np.concatenate([own if len(own) == 1 else np.ones(len(own)) for own in gaps])


def _table(term: Term, first: Int[np.ndarray, " cls"]) -> np.ndarray:
    """The covariate for each two classes, or if both ends count for each one."""
    return (
        term.values[first] if term.kind == "sum" else between(term.kind, term.values, first[:, None], first)
    )


def _described(kind: np.ndarray, names: list[str]) -> str:
    out, back = (
        ", ".join(name + " twice" * int(on > 1) for name, on in zip(names, side, strict=True) if on)
        or "reference"
        for side in kind
    )
    return out if out == back else f"{out}; back: {back}"
