"""From a formula and a node table to a design matrix that is safe to fit."""

import ast
import builtins
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from ..errors import NetModelsError, listing, suggestion
from ..inference.factors import Values

LACKING = "The fit lacks the new nodes' covariates. Pass their table as nodes=."
# A column, or one of formulaic's own transforms of one. These run no code of the formula's.
_HARMLESS = re.compile(r"(scale|center|standardize|log|C)\((\w+|`[^`]+`)\)")


class LoadedText(str):
    """Text that came out of a saved fit. A formula is code, so this is never evaluated as one."""


def node_design(formula: str, nodes: pd.DataFrame) -> Values:
    """`design` (N, P), the `covariate` names, and the `scaling` (P, P) that standardises the design.

    `design @ scaling` has columns of sd 1, centred if there is an intercept. Indicators stay 0 or 1. Priors
    apply on that scale, so a salary or a year gives the same fit in any unit.
    """
    if isinstance(formula, LoadedText):
        raise NetModelsError(
            f"The formula {formula!r} came out of a file, and a formula is code, so it is not evaluated. "
            "Read it, and build the model again with the formula typed in."
        )
    frame = pd.DataFrame(_evaluate(formula, nodes))
    design, names = frame.to_numpy(float), [str(name) for name in frame.columns]
    if not names:
        raise NetModelsError(f"The formula {formula!r} has no term. Name a column of net.nodes, or use MMSB.")
    for column, name in zip(design.T, names, strict=True):
        if not np.isfinite(column).all():
            where = listing(nodes.index[~np.isfinite(column)])
            raise NetModelsError(
                f"The covariate {name!r} is not finite for the nodes {where}. Mend or drop it."
            )
    return {"design": design, "scaling": standardised(design, names), "covariate": np.array(names)}


def standardised(design: np.ndarray, names: list[str]) -> np.ndarray:
    """The scaling of a design that has no constant or collinear column."""
    for column, name in zip(design.T, names, strict=True):
        if name != "Intercept" and np.ptp(column) == 0:
            raise NetModelsError(f"The covariate {name!r} is constant. Take it out of the formula.")
    scaling = _scaling(design, names)
    _refuse_collinear(design @ scaling, names)
    return scaling


def new_rows(formula: str, fitted: np.ndarray, nodes: pd.DataFrame, joined: pd.DataFrame) -> np.ndarray:
    """The design of the nodes that follow `nodes` in `joined`, with the scales and categories of the `fitted` one."""
    from formulaic.errors import DataMismatchWarning

    if isinstance(formula, LoadedText) and not _is_harmless(formula):
        raise NetModelsError(
            f"The formula {formula!r} came out of a file and is more than columns, scale(), center(), log() and C(), "
            "so it is not evaluated. Read it, and type it in: dataclasses.replace(fit, model=dataclasses.replace("
            "fit.model, covariates=...))."
        )
    known = _evaluate(formula, nodes).model_spec
    used = [name for name in nodes.columns if name in _columns(known.formula)]
    for name in used:
        if (
            nodes[name].dtype.kind in "biuf"
            and joined[name].dropna().infer_objects().dtype.kind not in "biuf"
        ):
            raise NetModelsError(
                f"The covariate {name!r} was {nodes[name].dtype} in the fit. Give the new nodes' in that type."
            )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)
            design = pd.DataFrame(_evaluate(formula, joined, known)).to_numpy(float)
    except DataMismatchWarning:
        unseen = (
            f"{n} = {listing(odd)}" for n in used if (odd := set(joined[n].tolist()) - set(nodes[n].tolist()))
        )
        raise NetModelsError(
            f"A new node is in a category that the fit never saw. The new values are {'; '.join(unseen)}."
        ) from None
    except NetModelsError as error:
        raise NetModelsError(f"{LACKING} {error}") from None
    if design.shape[1] != fitted.shape[1] or not np.allclose(design[: len(nodes)], fitted):
        raise NetModelsError(
            f"With the new nodes, the formula {formula!r} gives the known ones other values. Check that the columns "
            "have the same types in both tables, and use scale() or center() in place of a column's own mean."
        )
    if not (finite := np.isfinite(design).all(1)).all():
        raise NetModelsError(f"The covariates of {listing(joined.index[~finite])} are not finite. Mend them.")
    return design[len(nodes) :]


def _is_harmless(formula: str) -> bool:
    """Parsing evaluates nothing."""
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError

    try:
        parsed = Formula(str(formula))
    except (FormulaicError, SyntaxError):
        return False
    return isinstance(parsed, SimpleFormula) and all(
        factor.eval_method.value != "python" or _HARMLESS.fullmatch(factor.expr)
        for term in parsed
        for factor in term.factors
    )


def _evaluate(formula: str, nodes: pd.DataFrame, known: Any = None) -> Any:
    """Formulaic's matrix. `known` is the specification of an earlier one, whose scales and categories then hold."""
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError
    from formulaic.transforms import TRANSFORMS

    table = nodes.reset_index(drop=True)
    if nodes.index.name not in table.columns:
        table[nodes.index.name] = nodes.index
    try:
        parsed = Formula(str(formula))
        if not isinstance(parsed, SimpleFormula):
            raise NetModelsError(f"The formula {formula!r} must have one side only, such as 'age + gender'.")
        for name in sorted(_columns(parsed)):
            if name in table.columns or name not in TRANSFORMS:
                check_column(name, table, nodes)
        # Text is always a category, and one that no node has gets no column.
        for name in table.columns:
            if isinstance(table[name].dtype, pd.CategoricalDtype):
                table[name] = table[name].cat.remove_unused_categories()
            elif pd.api.types.is_string_dtype(table[name].dtype):
                table[name] = table[name].astype(object).infer_objects()
                table[name] = (
                    table[name] if table[name].dtype.kind in "biuf" else table[name].astype("category")
                )
        with np.errstate(all="ignore"):
            return (known or parsed).get_model_matrix(table, context={}, na_action="ignore")
    except (FormulaicError, SyntaxError) as error:
        cause = str(error).splitlines()[0]
        raise NetModelsError(
            f"Cannot use the formula {formula!r}: {cause} Write it like 'scale(age) + gender', "
            "with `backticks` around a name that has spaces."
        ) from None


def _columns(parsed: Any) -> set[str]:
    return {name for term in parsed for factor in term.factors for name in _names(factor)}


def _names(factor: Any) -> set[str]:
    """The columns that a factor reads. Formulaic's own list leaves out those inside scale()."""
    if factor.eval_method.value != "python":
        return {factor.expr} if factor.eval_method.value == "lookup" else set()
    parts = list(ast.walk(ast.parse(re.sub(r"`[^`]*`", "(0)", factor.expr).strip(), mode="eval")))
    names = [part for part in parts if isinstance(part, ast.Name)]
    local = {name.id for name in names if isinstance(name.ctx, ast.Store)}
    local |= {part.arg for part in parts if isinstance(part, ast.arg)}
    called = {id(part.func) for part in parts if isinstance(part, ast.Call)}
    read = {name.id for name in names if id(name) not in called} - local - set(dir(builtins))
    return read | set(re.findall(r"`([^`]*)`", factor.expr))


def check_column(name: str, table: pd.DataFrame, nodes: pd.DataFrame) -> None:
    if name not in table.columns:
        cure = (
            suggestion(name, nodes.columns)
            if nodes.shape[1]
            else "Give the network a node table, with nodes=."
        )
        raise NetModelsError(f"The formula names {name!r}, which is no column of the node table. {cure}")
    if (missing := table[name].isna().to_numpy()).any():
        raise NetModelsError(
            f"The covariate {name!r} is missing for the nodes {listing(nodes.index[missing])}. "
            "Fill those in, or take it out of the formula."
        )
    if table[name].nunique() == 1:
        raise NetModelsError(f"The covariate {name!r} is constant. Take it out of the formula.")


def _scaling(design: np.ndarray, names: list[str]) -> np.ndarray:
    scaling = np.eye(len(names))
    for index, column in enumerate(design.T):
        if np.isin(column, (0, 1)).all():
            continue
        if "Intercept" in names:
            scaling[index, index] = 1 / column.std(ddof=1)
            scaling[names.index("Intercept"), index] = -column.mean() * scaling[index, index]
        else:
            scaling[index, index] = 1 / np.sqrt(np.square(column).mean())
    return np.eye(len(names)) if np.allclose(scaling, np.eye(len(names)), rtol=0, atol=1e-12) else scaling


def first_dependent(design: np.ndarray) -> tuple[int, list[int]] | None:
    """The first column that is a combination of earlier ones, and which those are."""
    padded = np.pad(design, ((0, max(design.shape[1] - len(design), 0)), (0, 0)))
    left = np.abs(np.diag(np.linalg.qr(padded, mode="r"))) <= 1e-9 * np.linalg.norm(design, axis=0)
    if not left.any():
        return None
    last = int(left.argmax())
    return last, np.flatnonzero(np.abs(np.linalg.lstsq(design[:, :last], design[:, last])[0]) > 1e-6).tolist()


def _refuse_collinear(design: np.ndarray, names: list[str]) -> None:
    if (found := first_dependent(design)) is None:
        return
    last, others = found[0], [names[index] for index in found[1]]
    raise NetModelsError(
        f"The covariate {names[last]!r} is collinear with {listing(others)}: it follows from them. "
        "Take one of them out of the formula."
    )
