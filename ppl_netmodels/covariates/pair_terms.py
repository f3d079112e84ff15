"""Covariates of pairs: terms such as "match(office)" over the node table, or the user's own matrices.

Terms are parsed, never evaluated, and stay a value for each node, so they cost nothing of size N².
"""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import NetModelsError, listing, one_of
from ..network import Network
from ..network.network import ids_of
from ..numerics import memory
from .design import LACKING, check_column

_KINDS = {
    "match": "match",
    "same": "match",
    "nodematch": "match",
    "absdiff": "absdiff",
    "abs_diff": "absdiff",
}
_TERM = re.compile(r"\s*(?:(\w+)\(\s*`?(.+?)`?\s*\)|`?([^()]+?)`?)\s*")


class Term(NamedTuple):
    """`kind` is "match" or "absdiff", with a value for each node, or "matrix", with one for each pair."""

    name: str
    kind: str
    values: np.ndarray


def between(kind: str, values: Any, source: Any, target: Any) -> Any:
    """A term's value for these pairs, in NumPy or JAX."""
    if kind == "matrix":
        return values[source, target]
    return (
        1.0 * (values[source] == values[target]) if kind == "match" else abs(values[source] - values[target])
    )


def read(covariates: Any, net: Network) -> list[Term]:
    """From terms joined by +, a matrix, a list of those, or a mapping from names to them."""
    if covariates is None:
        return []
    if isinstance(covariates, Mapping):
        entries = list(covariates.items())
    else:
        entries = [
            (None, entry) for entry in (covariates if isinstance(covariates, list | tuple) else [covariates])
        ]
    terms = []
    for place, (name, entry) in enumerate(entries):
        if not isinstance(entry, str):
            terms.append(_matrix(f"covariate {place}" if name is None else str(name), entry, net))
        elif name is not None:
            terms.append(_parsed(entry, net.nodes)._replace(name=str(name)))
        else:
            terms.extend(_parsed(text, net.nodes) for text in re.split(r"\+(?![^(]*\))", entry))
    names = [term.name for term in terms]
    if twice := [name for name in names if names.count(name) > 1]:
        raise NetModelsError(f"The pair covariate {twice[0]!r} is there twice. Leave one out.")
    return terms


def with_new_nodes(covariates: Any, joined: Network) -> list[Term]:
    """A fitted model's terms, on its nodes and some new ones."""
    try:
        return read(covariates, joined)
    except NetModelsError as error:
        raise NetModelsError(f"{LACKING} A matrix must have been a frame with their rows. {error}") from None


def _parsed(text: str, nodes: pd.DataFrame) -> Term:
    if not (found := _TERM.fullmatch(text)):
        raise NetModelsError(
            f"Cannot read the pair covariate {text!r}. Write it like 'match(office) + absdiff(age)'."
        )
    name = found[2] or found[3]
    check_column(name, nodes, nodes)
    numeric = nodes[name].dtype.kind in "iuf"
    kind = found[1] or ("absdiff" if numeric else "match")
    one_of("pair term", kind, _KINDS)
    if _KINDS[kind] == "match":
        return Term(f"match({name})", "match", pd.factorize(nodes[name])[0].astype(float))
    if not numeric or not np.isfinite(values := nodes[name].to_numpy(float)).all():
        raise NetModelsError(
            f"absdiff needs finite numbers, which {name!r} does not hold. Use match({name})."
        )
    return Term(f"absdiff({name})", "absdiff", values)


def _matrix(name: str, entry: Any, net: Network) -> Term:
    ids, n = ids_of(net), net.n_nodes
    if isinstance(entry, pd.DataFrame):
        if len(absent := ids[~(ids.isin(entry.index) & ids.isin(entry.columns))]):
            raise NetModelsError(
                f"The pair covariate {name!r} has no row or column for the nodes {listing(absent)}. Label it with "
                "the network's ids, or pass an array in the order of net.nodes."
            )
        entry = entry.loc[ids, ids]
    if np.shape(entry) != (n, n):
        raise NetModelsError(
            f"The pair covariate {name!r} has shape {np.shape(entry)}. Give a matrix of shape {(n, n)}."
        )
    memory.require(
        48 * n * n, f"The matrix {name!r}", "Use a term over the node table, such as match(office)."
    )
    try:
        values = np.array(entry.toarray() if sparse.issparse(entry) else entry, float)
    except (TypeError, ValueError):
        raise NetModelsError(
            f"The pair covariate {name!r} must hold numbers. Code its categories as 0, 1, 2."
        ) from None
    # The diagonal is never used, so it must add no value of its own.
    np.fill_diagonal(values, values[0, -1])
    if not np.isfinite(values).all():
        pair = listing(ids[np.argwhere(~np.isfinite(values) & ~np.eye(n, dtype=bool))[0]])
        raise NetModelsError(
            f"The pair covariate {name!r} is missing or infinite for the pair {pair}. Fill it in."
        )
    if not net.directed and not np.allclose(values, values.T):
        raise NetModelsError(f"The network is undirected, so the pair covariate {name!r} must be symmetric.")
    if not np.ptp(values):
        raise NetModelsError(f"The pair covariate {name!r} is constant. Leave it out.")
    return Term(name, "matrix", values)
