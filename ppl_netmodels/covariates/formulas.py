"""Formulaic's parsing and evaluation, on the columns that a formula names, with every factor's values checked."""

import ast
import builtins
import re
import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ..errors import NetModelsError, listing
from ..numerics import memory
from . import columns

# A column, or one of formulaic's own transforms of one. These run no code of the formula's.
_HARMLESS = re.compile(r"(scale|center|standardize|log|C|I)\((\w+|`[^`]+`)\)")
_QUOTED = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]*)`""")
_TAKE_FUNCTIONS = ("astype", "map", "apply", "transform", "agg", "pipe")
_EXAMPLE = "Write it like 'scale(age) + gender', with `backticks` around a name that has spaces."


class UnseenCategoryError(NetModelsError):
    """A new node's category has no coefficient."""


def is_harmless(formula: str) -> bool:
    """Parsing evaluates nothing."""
    try:
        factors = _factors(_parse(formula))
    except NetModelsError:
        return False
    return all(factor.eval_method.value != "python" or _HARMLESS.fullmatch(factor.expr) for factor in factors)


def named(formula: str, nodes: pd.DataFrame, argument: str = "nodes") -> dict[Hashable, pd.Series]:
    """The columns that a formula reads, as they are in the table."""
    uses = [_names(factor, nodes) for factor in _factors(_parse(formula))]
    read, functions = (set().union(*(use[part] for use in uses)) for part in (0, 1))
    found = {name: columns.require(name, nodes, argument) for name in sorted(read, key=str)}
    if both := read & functions:
        raise NetModelsError(
            f"The formula {formula!r} uses {listing(both)} both as a column and as a function. Rename the column."
        )
    return found


def mention_codes(formula: str, given: dict[Hashable, pd.Series]) -> None:
    """Warn of codes that stand bare in a formula. Inside a function, the user has said what they are."""
    for name in dict.fromkeys(f.expr for f in _factors(_parse(formula)) if f.eval_method.value == "lookup"):
        term = name if name.isidentifier() else f"`{name}`"
        columns.mention_codes(name, columns.typed(given[name]), f"C({term})", f"I({term})")


def evaluate(formula: str, given: dict[Hashable, pd.Series], ids: pd.Index, known: Any = None) -> Any:
    """Formulaic's matrix. `known` is the specification of an earlier one, whose scales and categories then hold."""
    from formulaic.materializers import PandasMaterializer

    parsed, table = _parse(formula), pd.DataFrame(index=range(len(ids)))
    for name, column in given.items():
        column = columns.typed(column.reset_index(drop=True))
        columns.refuse_gaps(name, columns.gaps(column), ids, "Fill those in, or take it out of the formula.")
        columns.refuse_constant(name, column)
        is_text = pd.api.types.is_string_dtype(column.dtype) and columns.is_hashable(column)
        table[name] = column.astype("category") if is_text else column
    _require_room(parsed, table)
    evaluator, matrix, failure = PandasMaterializer(table, context={}), None, None
    try:
        # What formulaic only warns of is refused below.
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            matrix = evaluator.get_model_matrix(known or parsed, na_action="ignore")
            pd.DataFrame(matrix).to_numpy(float).reshape(len(ids), matrix.shape[1])
    except Exception as error:  # a formula is code, and can raise anything
        failure = error
    declared = [name for name, column in given.items() if columns.is_declared(column)]
    for expr, evaluated in evaluator.factor_cache.items():
        if (values := _values(evaluated, len(ids))) is None:
            continue
        stated = "astype" in expr or _names(evaluated.factor, table)[0].intersection(declared)
        _check_values(expr, values, ids, bool(stated or evaluated.metadata.encoder))
        if matrix is not None and not expr.startswith("hashed("):
            state = matrix.model_spec.encoder_state.get(expr, (None, {}))[1]
            _check_levels(expr, values, ids, state.get("categories"), known is not None)
    if failure is not None:
        others = [
            f"{name!r} holds {own.dtype}"
            for name, own in given.items()
            if table[name].dtype.kind not in "biuf"
        ]
        raise _unusable(formula, failure, f"{', '.join(others)}, not numbers. " if others else "") from None
    return matrix


def _unusable(formula: str, error: Exception, hint: str = "") -> NetModelsError:
    cause = (str(error).splitlines() or [type(error).__name__])[0].rstrip(".")
    return NetModelsError(f"Cannot use the formula {formula!r}: {cause}. {hint}{_EXAMPLE}")


def _parse(formula: str) -> Any:
    from formulaic import Formula, SimpleFormula

    try:
        parsed = Formula(str(formula))
    except Exception as error:  # the parser lets Python's own errors through
        raise _unusable(formula, error) from None
    if not isinstance(parsed, SimpleFormula):
        raise NetModelsError(f"The formula {formula!r} must have one side only, such as 'age + gender'.")
    return parsed


def _factors(parsed: Any) -> list[Any]:
    return [factor for term in parsed for factor in term.factors]


def _names(factor: Any, nodes: pd.DataFrame) -> tuple[set[Hashable], set[Hashable]]:
    """The columns that a factor reads, and its functions. Formulaic's own list leaves out those inside scale()."""
    from formulaic.transforms import TRANSFORMS

    if factor.eval_method.value != "python":
        return {factor.expr} if factor.eval_method.value == "lookup" else set(), set()
    code = _QUOTED.sub(lambda found: found[1] or f" __column__({found[2]!r}) ", factor.expr)
    try:
        parts = list(ast.walk(ast.parse(code.strip(), mode="eval")))
    except (SyntaxError, ValueError) as error:
        raise _unusable(factor.expr, error) from None
    provided = {*TRANSFORMS, *dir(builtins)}
    read: set[Hashable] = set()
    called, operands = [], []
    for part in parts:
        if (
            isinstance(part, ast.Attribute)
            and (module := getattr(part.value, "id", "")) in ("np", "contr")
            and (hasattr(TRANSFORMS[module], part.attr) or columns.find(module, nodes) is None)
        ):
            called.append(part.value)
        if not isinstance(part, ast.Call):
            continue
        called.append(part.func)
        function, arguments = getattr(part.func, "id", ""), [*part.args, *(k.value for k in part.keywords)]
        if function in ("Q", "__column__"):
            read |= {own.value for own in arguments if isinstance(own, ast.Constant)}
        operands += arguments[: function in TRANSFORMS]
        # As in C(team, Sum) and age.astype(float).
        if function == "C" or getattr(part.func, "attr", "") in _TAKE_FUNCTIONS:
            called += [own for own in arguments[function == "C" :] if getattr(own, "id", "") in provided]
    names = [part for part in parts if isinstance(part, ast.Name)]
    local = {name.id for name in names if isinstance(name.ctx, ast.Store)}
    local |= {part.arg for part in parts if isinstance(part, ast.arg)}
    for name in names:
        if name in called or name.id in local:
            continue
        if name.id not in provided or name in operands or columns.find(name.id, nodes) is not None:
            read.add(name.id)
    return read, {name.id for name in names if name in called}


def _require_room(parsed: Any, table: pd.DataFrame) -> None:
    spelt = {factor.expr.replace("`", "") for factor in _factors(parsed)}
    for name, column in table.items():
        if (f"C({name})" in spelt and columns.is_hashable(column)) or (
            name in spelt and columns.is_declared(column)
        ):
            what = f"The {column.nunique():,} categories of {name!r}"
            memory.require(32 * len(table) * column.nunique(), what, "Use a column with fewer values.")


def _values(evaluated: Any, size: int) -> pd.Series | None:
    """A factor's value for each node, unless it is a constant or has several columns."""
    values = evaluated.values.__wrapped__
    if isinstance(values, list | pd.Series | pd.Index | pd.api.extensions.ExtensionArray) or (
        isinstance(values, np.ndarray) and values.ndim == 1
    ):
        return pd.Series(values) if len(values) == size else None
    return None


def _check_values(expr: str, values: pd.Series, ids: pd.Index, stated: bool) -> None:
    """`stated` is whether the user has said what type the factor has."""
    if values.dtype.kind in "biuf" and not stated:
        return
    cure = "The term gives them no value. Give them one, or take it out of the formula."
    columns.refuse_gaps(expr, columns.gaps(values), ids, cure)
    if not stated:
        term = expr if expr.isidentifier() or "(" in expr else f"`{expr}`"
        columns.check_unstated(expr, values.astype(object), f"C({term})")
    elif not columns.is_hashable(values):
        columns.check_categories(expr, values)


def _check_levels(expr: str, values: pd.Series, ids: pd.Index, levels: list[Any] | None, new: bool) -> None:
    """Formulaic gives a value outside the levels a row of zeros, which is the reference level's."""
    if levels is None:
        return
    listed = set(levels)
    if not (outside := np.array([value not in listed for value in values])).any():
        return
    odd = listing(dict.fromkeys(values[outside].tolist()))
    if new:
        raise UnseenCategoryError(
            f"A new node is in a category that the fit never saw. The new values are {expr} = {odd}. Use the fit's "
            "categories, or fit again with those nodes."
        )
    raise NetModelsError(
        f"The levels of {expr} leave out {odd}, which the nodes {listing(ids[outside])} have. List every category."
    )
