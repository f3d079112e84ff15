"""Covariates of pairs: terms such as "match(office)" over the node table, or the user's own tables.

Terms are parsed, never evaluated, and stay a value for each node, so they cost nothing of size N².
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from ..errors import NetModelsError, one_of
from ..network import Network
from . import pair_tables
from .design import LACKING, check_column

Covariate: TypeAlias = str | ArrayLike | pd.DataFrame | sparse.sparray
#: What a model takes as `pair_covariates`.
PairCovariates: TypeAlias = Covariate | Sequence[Covariate] | Mapping[str, Covariate] | None

_KINDS = {
    "match": "match",
    "same": "match",
    "nodematch": "match",
    "absdiff": "absdiff",
    "abs_diff": "absdiff",
    "sender": "sender",
    "receiver": "receiver",
}
_TERM = re.compile(r"\s*(?:(\w+)\(\s*`?(.+?)`?\s*\)|`?([^()]+?)`?)\s*")


class Term(NamedTuple):
    """`kind` is "matrix", with a value for each pair, or another of those in `between`, with one for each node.

    In a two-mode network "match" and "absdiff" have the rows' values and then the columns'.
    """

    name: str
    kind: str
    values: np.ndarray


def between(kind: str, values: Any, source: Any, target: Any) -> Any:
    """A term's value for these pairs, in NumPy or JAX. A two-mode target is counted from the end, and so negative."""
    if kind == "matrix":
        return values[source, target]
    if kind in ("sender", "receiver"):
        return values[source] + 0 * target if kind == "sender" else values[target] + 0 * source
    if kind == "sum":
        return values[source] + values[target]
    return (
        1.0 * (values[source] == values[target]) if kind == "match" else abs(values[source] - values[target])
    )


def read(covariates: PairCovariates, net: Network) -> list[Term]:
    """From terms joined by +, a matrix, a long frame, a list of those, or a mapping from names to them."""
    if covariates is None:
        return []
    entries: list[tuple[Any, Any]]
    if isinstance(covariates, Mapping):
        entries = list(covariates.items())
    else:
        entries = [
            (None, entry) for entry in (covariates if isinstance(covariates, list | tuple) else [covariates])
        ]
    terms = []
    for place, (name, entry) in enumerate(entries):
        if isinstance(entry, str):
            found = [term for text in re.split(r"\+(?![^(]*\))", entry) for term in _parsed(text, net)]
        elif pair_tables.is_long(entry):
            found = [Term(own, "matrix", values) for own, values in pair_tables.from_long(entry, net).items()]
        else:
            own = f"covariate {place}" if name is None else str(name)
            found = [Term(own, "matrix", pair_tables.from_matrix(own, entry, net))]
        if name is not None:
            found = [
                one._replace(name=str(name) if len(found) == 1 else f"{name}: {one.name}") for one in found
            ]
        terms += found
    names = [term.name for term in terms]
    if twice := [name for name in names if names.count(name) > 1]:
        raise NetModelsError(f"The pair covariate {twice[0]!r} is there twice. Leave one out.")
    return terms


def with_new_nodes(covariates: PairCovariates, joined: Network) -> list[Term]:
    """A fitted model's terms, on its nodes and some new ones."""
    try:
        return read(covariates, joined)
    except NetModelsError as error:
        raise NetModelsError(f"{LACKING} A matrix must have been a frame with their rows. {error}") from None


def _parsed(text: str, net: Network) -> list[Term]:
    """One term, or for a sender's or a receiver's category one for each level but the first."""
    if not (found := _TERM.fullmatch(text)):
        raise NetModelsError(
            f"Cannot read the pair covariate {text!r}. Write it like 'match(office) + absdiff(age) + sender(age)'."
        )
    name, kind, tables = (
        found[2] or found[3],
        found[1],
        [t for t in (net.nodes, net.columns) if t is not None],
    )
    if kind is not None:
        one_of("pair term", kind, _KINDS)
    tables = tables[:1] if kind == "sender" else tables[-1:] if kind == "receiver" else tables
    if len(tables) == 2 and (name in tables[0]) != (name in tables[1]):
        own = "sender" if name in tables[0] else "receiver"
        raise NetModelsError(
            f"Only one side of this two-mode network has the column {name!r}. Use {own}({name})."
        )
    table = tables[0] if len(tables) == 1 else pd.concat(tables)
    check_column(name, table, table)
    column, numeric = table[name], table[name].dtype.kind in "iuf"
    kind = _KINDS[kind or ("absdiff" if numeric else "match")]
    if kind == "match":
        return [Term(f"match({name})", "match", pd.factorize(column)[0].astype(float))]
    if (kind == "absdiff" and not numeric) or (numeric and not np.isfinite(column.to_numpy(float)).all()):
        raise NetModelsError(f"{kind} needs finite numbers, which {name!r} does not hold. Use match({name}).")
    # An undirected pair has no sender, so both its ends count.
    held = kind if net.directed or kind == "absdiff" else "sum"
    return [
        Term(f"{kind}({own})", held, values) for own, values in pair_tables.indicators(name, column).items()
    ]
