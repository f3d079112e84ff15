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

from ..errors import NetModelsError, listing, one_of, warn
from ..inference.factors import Values
from ..network import Network
from ..network.network import store_of, with_store
from ..network.store import Pairs
from ..results.interface import Arrivals
from ..results.record import Record
from . import columns, pair_tables
from .design import LACKING

Covariate: TypeAlias = str | ArrayLike | pd.DataFrame | sparse.sparray
#: What a model takes as `pair_covariates`.
PairCovariates: TypeAlias = (
    Covariate | Sequence[Covariate | Mapping[str, Covariate]] | Mapping[str, Covariate] | None
)

_KINDS = {
    "match": "match",
    "same": "match",
    "nodematch": "match",
    "absdiff": "absdiff",
    "abs_diff": "absdiff",
    "sender": "sender",
    "receiver": "receiver",
}
#: The kinds of term that read the links of the time before, by how they are written.
LAGS = {"lag()": "lag", "lag_reverse()": "reverse"}
#: How the name of a term whose coefficient is 1 begins.
OFFSET = "offset("
_OFFSET = re.compile(r"\s*offset\(\s*(?:log\((.+)\)|(.+?))\s*\)\s*")
_TERM = re.compile(r"\s*(?:(\w+)\(\s*`?(.+?)`?\s*\)|`([^`]+)`|([^()]+?))\s*")
# As in a formula, C(x) makes a column categories, and I(x) leaves it as it is.
_READING = re.compile(r"(?<![\w`])([CI])\(\s*(`[^`]+`|[^()`]+?)\s*\)")
_SUMMAND = re.compile(r"(?:^|\+)((?:`[^`]*`|\((?:`[^`]*`|[^()`])*\)|[^+])*)")


class Term(NamedTuple):
    """`kind` is "matrix", with a value for each pair, or another of those in `between`, with one for each node.

    In a two-mode network "match" and "absdiff" have the rows' values and then the columns'. A series can also have the
    kind "series", with a matrix for each time, and those in `LAGS`, which need no values.
    """

    name: str
    kind: str
    values: np.ndarray

    @property
    def is_offset(self) -> bool:
        return self.name.startswith(OFFSET)

    @property
    def is_lag(self) -> bool:
        return self.kind in LAGS.values()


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
    if not isinstance(covariates, list | tuple) or (covariates and all(map(_is_row, covariates))):
        return [(None, covariates)]
    return [
        named
        for entry in covariates
        for named in (entry.items() if isinstance(entry, Mapping) else [(None, entry)])
    ]


def _texts(covariates: PairCovariates) -> list[str]:
    """Returns the terms that are written out."""
    formulas = [entry for _, entry in _entries(covariates) if isinstance(entry, str)]
    return [text.strip() for formula in formulas for text in _SUMMAND.findall(formula)]


def has_lags(covariates: PairCovariates) -> bool:
    return any(text.replace(" ", "") in LAGS for text in _texts(covariates))


def shifts_marks(covariates: PairCovariates) -> bool:
    """Whether there is any term but the lags, which are for whether a pair is linked and not for its value."""
    tables = any(not isinstance(entry, str | None) for _, entry in _entries(covariates))
    return tables or not all(map(has_lags, _texts(covariates)))


def _is_row(entry: Any) -> bool:
    """A list of these is one matrix."""
    if isinstance(entry, list | tuple):
        return not any(isinstance(cell, Iterable) and cell is not np.ma.masked for cell in entry)
    return getattr(entry, "ndim", 0) == 1 and not isinstance(getattr(entry, "index", None), pd.MultiIndex)


def read(covariates: PairCovariates, net: Network, fitted: Network | None = None) -> list[Term]:
    """From terms joined by +, a matrix, a long frame, a list of those, or a mapping from names to them.

    `fitted` is the network before new nodes joined it.
    """
    if covariates is None:
        return []
    terms = []
    for place, (name, entry) in enumerate(_entries(covariates)):
        if isinstance(entry, str):
            texts = [text for text in _texts(entry) if not _OFFSET.fullmatch(text)]
            found = [term for text in texts for term in _lag(text, net) or _parsed(text, net, fitted)]
        elif (frame := pair_tables.as_long(entry, net)) is not None:
            found = [_of_table(own, values) for own, values in pair_tables.from_long(frame, net).items()]
        else:
            own = f"covariate {place}" if name is None else str(name)
            found = [_of_table(own, pair_tables.from_matrix(own, entry, net))]
        if name is not None:
            found = [
                one._replace(name=str(name) if len(found) == 1 else f"{name}: {one.name}") for one in found
            ]
        terms += found
    for offset in filter(None, map(_OFFSET.fullmatch, _texts(covariates))):
        terms = _with_offset(terms, (offset[1] or offset[2]).strip(" `"), bool(offset[1]), net, fitted)
    names = [term.name for term in terms]
    if twice := [name for name in names if names.count(name) > 1]:
        raise NetModelsError(f"The pair covariate {twice[0]!r} is there twice. Leave one out.")
    return terms


def _of_table(name: str, values: np.ndarray) -> Term:
    return Term(name, "matrix" if values.ndim == 2 else "series", values)


def _lag(text: str, net: Network) -> list[Term]:
    """Returns the term, if it is one of the `LAGS`."""
    if (name := text.replace(" ", "")) not in LAGS:
        return []
    if net.times is None:
        raise NetModelsError(f"{name} reads the time before, and this is a single network. Give a series.")
    if name != "lag()" and not net.directed:
        raise NetModelsError("In an undirected series a pair is its own reverse. Use lag() alone.")
    return [Term(name, LAGS[name], np.zeros(1))]


def _with_offset(
    terms: list[Term], name: str, logs: bool, net: Network, fitted: Network | None
) -> list[Term]:
    """Returns the terms with this one as an offset. It is one of them, a term of its own, or a column of both ends."""
    named = [term for term in terms if term.name == name]
    if named or _spelt(name)[0]:
        found = named or _parsed(name, net, fitted)
    elif any(columns.find(name, table) is None for table, _ in _tables(None, net)):
        raise NetModelsError(
            f"offset() names {name!r}, which is no column of the node table and no pair covariate. Give its values "
            f"too, as in pair_covariates=[{{{name!r}: matrix}}, 'offset({name})']."
        )
    else:
        ends = ("sender", "receiver")[: 1 + net.directed]
        found = [term for end in ends for term in _parsed(f"{end}(`{name}`)", net, fitted)]
    offsets = []
    for term in found:
        if term.is_lag or term.kind == "match" or "=" in term.name.replace(name, ""):
            raise NetModelsError(
                f"An offset is a number that the data give, and {name!r} is not. Leave out offset()."
            )
        with np.errstate(divide="ignore", invalid="ignore"):
            values = np.log(term.values) if logs else term.values
        label = f"offset(log({term.name}))" if logs else f"offset({term.name})"
        if values.ndim > 1:
            values = pair_tables.checked(label, values, net)
        elif logs and (term.kind == "absdiff" or not np.isfinite(values).all()):
            raise NetModelsError(
                f"offset(log()) needs a table or a column of positive numbers, and {name!r} is not."
            )
        offsets.append(Term(label, term.kind, values))
    return [term for term in terms if term.name != name] + offsets


def mention_codes(covariates: PairCovariates, net: Network, slopes: bool = True) -> None:
    """Warn of terms that take codes for amounts. Without `slopes`, each value of a node's own has its effect."""
    for text in (text for text in _texts(covariates) if not (_OFFSET.fullmatch(text) or has_lags(text))):
        kind, name, reading = _spelt(text)
        if reading or (kind and not (slopes and kind in ("sender", "receiver"))):
            continue
        term = name if name.isidentifier() else f"`{name}`"
        cures = (
            (f"{kind}(C({term}))", f"{kind}(I({term}))") if kind else (f"match({term})", f"absdiff({term})")
        )
        columns.mention_codes(text, columns.typed(_column(kind, name, net)), *cures)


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
        terms = read(covariates, with_store(arrivals.joined, store), fit.network)
    except NetModelsError as error:
        raise NetModelsError(f"{LACKING}{hint} {error}") from None
    names, fitted = ([term.name for term in own] for own in (terms, read(covariates, fit.network)))
    if names != fitted:
        raise NetModelsError(
            f"The new nodes have a category that the fit never saw: its terms {listing(fitted)} would become "
            f"{listing(names)}. Use the fit's categories and types, or fit again with those nodes."
        )
    return terms


def _spelt(text: str) -> tuple[str | None, str, str | None]:
    """A term's kind, unless it is a bare column; its column; and any "C" or "I" around that."""
    reading = _READING.search(text)
    if not (found := _TERM.fullmatch(_READING.sub(r"\2", text, count=1))):
        raise NetModelsError(
            f"Cannot read the pair covariate {text!r}. Write it like 'match(office) + absdiff(age) + sender(age)'."
        )
    if found[1] is not None:
        one_of("pair term", found[1], [*_KINDS, "offset"])
    return _KINDS.get(found[1]), found[2] or found[3] or found[4], reading[1] if reading else None


def _tables(kind: str | None, net: Network) -> list[tuple[pd.DataFrame, str]]:
    """Those that a term reads, each with the argument that gives it."""
    tables = [(net.nodes, "nodes"), *([] if net.columns is None else [(net.columns, "columns")])]
    return tables[:1] if kind == "sender" else tables[-1:] if kind == "receiver" else tables


def _column(kind: str | None, name: str, net: Network) -> pd.Series:
    """In a two-mode network, the rows' values and then the columns', as far as the term reads them."""
    tables = _tables(kind, net)
    has = [columns.find(name, table) is not None for table, _ in tables]
    if has[0] != has[-1]:
        own = "sender" if has[0] else "receiver"
        raise NetModelsError(
            f"Only one side of this two-mode network has the column {name!r}. Use {own}({name})."
        )
    return pd.concat([columns.require(name, *table) for table in tables])


def _needed(kind: str, net: Network) -> np.ndarray:
    """For each value of a term's column, whether an observed pair reads it."""
    store = store_of(net)
    hidden = store.matrix(store.unobserved)
    sends, receives = (
        hidden.sum(axis) < (others - store.one_mode) * store.n_slices
        for axis, others in ((1, store.n_columns), (0, store.n_rows))
    )
    if kind in ("sender", "receiver"):
        return sends if kind == "sender" else receives
    return sends | receives if store.one_mode else np.concatenate([sends, receives])


def _fitted(kind: str | None, name: str, net: Network, fitted: Network) -> np.ndarray:
    """Which of a term's values the fit had. The others must be of their type."""
    sides = [(old[0], new[0]) for old, new in zip(_tables(kind, fitted), _tables(kind, net), strict=True)]
    for old, new in sides:
        columns.refuse_other_type(name, columns.require(name, old), columns.require(name, new))
    return np.concatenate([np.arange(len(new)) < len(old) for old, new in sides])


def _parsed(text: str, net: Network, fitted: Network | None) -> list[Term]:
    """One term, or for a sender's or a receiver's category one for each level but the first.

    A node may lack a value that no observed pair reads. It then matches nobody, or has the median, or the
    commonest category.
    """
    kind, name, reading = _spelt(text)
    given = _column(kind, name, net)
    old = np.ones(len(given), bool) if fitted is None else _fitted(kind, name, net, fitted)
    column = columns.typed(given)
    if reading == "C" and columns.is_hashable(column):
        column, kind = column.convert_dtypes().astype("category"), kind or "match"
    numeric, missing = column.dtype.kind in "iuf", columns.gaps(column)
    if kind is None:
        columns.check_unstated(name, column, f"match({name})")
        # A gap turns truth values into numbers.
        kind = "absdiff" if columns.typed(given[~missing]).dtype.kind in "iuf" else "match"
    elif kind == "match":
        columns.check_categories(name, column)
    if missing.any():
        cure = "Fill those in, hide those nodes, or take it out of the formula."
        needed = (_needed(kind, net) | missing.all()) if fitted is None else ~old
        columns.refuse_gaps(name, missing & needed, column.index, cure)
        if fitted is not None:
            warn(
                f"The known nodes {listing(column.index[missing])} lack {name!r}, so their pairs with the new "
                "nodes have a typical value of it."
            )
    columns.refuse_constant(name, given[~missing])
    if kind == "match":
        # The values as given, since long whole numbers would meet as floats.
        codes = -1.0 - np.arange(len(column))
        codes[~missing] = pd.factorize(given[~missing])[0]
        return [Term(f"match({name})", "match", codes)]
    if kind == "absdiff" and not numeric:
        columns.check_unstated(name, column, f"match({name})")
    if (kind == "absdiff" and not numeric) or (numeric and np.isinf(column.to_numpy(float)).any()):
        raise NetModelsError(f"{kind} needs finite numbers, which {name!r} does not hold. Use match({name}).")
    found = pair_tables.indicators(name, column)
    if missing.any():
        own = column[old & ~missing]
        usual = own.quantile(0.5, interpolation="lower") if numeric else own.value_counts().index[0]
        like = np.flatnonzero(old & ~missing)[[cell == usual for cell in own].index(True)]
        found = {label: np.where(missing, values[like], values) for label, values in found.items()}
    # An undirected pair has no sender, so both its ends count.
    held = kind if net.directed or kind == "absdiff" else "sum"
    return [Term(f"{kind}({label})", held, values) for label, values in found.items()]
