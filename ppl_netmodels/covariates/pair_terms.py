"""Covariates of pairs: terms such as "match(office)" over the node table, or the user's own tables.

Terms are parsed, never evaluated, and stay a value for each node, so they cost nothing of size N².
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from ..errors import NetModelsError, listing, one_of
from ..inference.factors import Values
from ..network import Network
from ..network.network import store_of, with_store
from ..network.store import Pairs
from ..results.interface import Arrivals
from ..results.record import Record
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


def as_constants(terms: list[Term]) -> Values:
    """The terms' values, as a fit keeps them."""
    return {f"term_{index}_{term.kind}": term.values for index, term in enumerate(terms)}


def from_constants(constants: Values, names: Iterable[str]) -> list[Term]:
    keys = {int(key.split("_")[1]): key for key in constants if key.startswith("term_")}
    return [Term(str(name), keys[i].split("_")[2], constants[keys[i]]) for i, name in enumerate(names)]


def _entries(covariates: PairCovariates) -> list[tuple[Any, Any]]:
    """Each with the name that the user gave it, or None."""
    if isinstance(covariates, Mapping):
        return list(covariates.items())
    return [(None, entry) for entry in (covariates if isinstance(covariates, list | tuple) else [covariates])]


def read(covariates: PairCovariates, net: Network) -> list[Term]:
    """From terms joined by +, a matrix, a long frame, a list of those, or a mapping from names to them."""
    if covariates is None:
        return []
    terms = []
    for place, (name, entry) in enumerate(_entries(covariates)):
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


def with_new_nodes(fit: Record, arrivals: Arrivals) -> list[Term]:
    """A fitted model's terms, on its nodes and some new ones."""
    if (covariates := fit.model.pair_covariates) is None:
        return []
    store, hint = store_of(arrivals.joined), ""
    if not all(isinstance(entry, str) for _, entry in _entries(covariates)):
        # A table need not have the pairs that the fit did without, or those of two new nodes.
        among = arrivals.known + np.indices((len(arrivals.seen) * store.one_mode,) * 2).reshape(2, -1)
        layers = (Pairs(among[0], among[1], 0 * among[0] + layer) for layer in range(store.n_slices))
        store = store.hide(Pairs.joined(store_of(fit.network).unobserved, *layers))
        hint = (
            " A matrix must have been a frame with their rows, and a long frame must have listed their pairs."
        )
    try:
        terms = read(covariates, with_store(arrivals.joined, store))
    except NetModelsError as error:
        raise NetModelsError(f"{LACKING}{hint} {error}") from None
    names, fitted = ([term.name for term in own] for own in (terms, read(covariates, fit.network)))
    if names != fitted:
        raise NetModelsError(
            f"The new nodes have a category that the fit never saw: its terms {listing(fitted)} would become "
            f"{listing(names)}. Use the fit's categories and types, or fit again with those nodes."
        )
    return terms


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
