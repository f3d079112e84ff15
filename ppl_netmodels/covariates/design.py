"""From a formula and a node table to a design matrix that is safe to fit."""

import numpy as np
import pandas as pd

from ..errors import NetModelsError, listing
from ..inference.factors import Values
from . import columns, formulas

LACKING = "The fit lacks the new nodes' covariates. Pass their table as nodes=."
# Beyond this, or below its inverse, sums of squares leave the range of floats.
_LARGEST = 1e140


class LoadedText(str):
    """Text that came out of a saved fit. A formula is code, so this is never evaluated as one."""


def node_design(formula: str, nodes: pd.DataFrame, argument: str = "nodes") -> Values:
    """`design` (N, P), the `covariate` names, and the `scaling` (P, P) that standardises the design.

    `design @ scaling` has columns of sd 1, centred if there is an intercept. Indicators stay 0 or 1. Priors
    apply on that scale, so a salary or a year gives the same fit in any unit. `argument` names the table.
    """
    if isinstance(formula, LoadedText):
        raise NetModelsError(
            f"The formula {formula!r} came out of a file, and a formula is code, so it is not evaluated. "
            "Read it, and build the model again with the formula typed in."
        )
    given = formulas.named(formula, nodes, argument)
    frame = pd.DataFrame(formulas.evaluate(formula, given, nodes.index))
    design, names = frame.to_numpy(float), [str(name) for name in frame.columns]
    if not names:
        raise NetModelsError(f"The formula {formula!r} has no term. Name a column of net.nodes, or use MMSB.")
    for column, name in zip(design.T, names, strict=True):
        if not np.isfinite(column).all():
            where = listing(nodes.index[~np.isfinite(column)])
            raise NetModelsError(
                f"The covariate {name!r} is not finite for the nodes {where}. Mend or drop it."
            )
    scaling = standardised(design, names)
    formulas.mention_codes(formula, given)
    return {"design": design, "scaling": scaling, "covariate": np.array(names)}


def standardised(design: np.ndarray, names: list[str]) -> np.ndarray:
    """The scaling of a design that has no constant or collinear column."""
    for column, name in zip(design.T, names, strict=True):
        if name != "Intercept" and column.min() == column.max():
            raise NetModelsError(f"The covariate {name!r} is constant. Take it out of the formula.")
        if not 1 / _LARGEST < (size := np.abs(column).max()) < _LARGEST:
            raise NetModelsError(
                f"The covariate {name!r} reaches {size:.0e}, which is too {'large' if size > 1 else 'small'} to "
                "compute with. Give it in other units, or take its logarithm."
            )
    scaling = _scaling(design, names)
    _refuse_collinear(design @ scaling, names)
    return scaling


def new_rows(formula: str, fitted: np.ndarray, nodes: pd.DataFrame, joined: pd.DataFrame) -> np.ndarray:
    """The design of the nodes that follow `nodes` in `joined`, with the scales and categories of the `fitted` one."""
    if isinstance(formula, LoadedText) and not formulas.is_harmless(formula):
        raise NetModelsError(
            f"The formula {formula!r} came out of a file and is more than columns, scale(), center(), log(), I() "
            "and C(), so it is not evaluated. Read it, and type it in: dataclasses.replace(fit, "
            "model=dataclasses.replace(fit.model, covariates=...))."
        )
    old = formulas.named(formula, nodes)
    known, given = formulas.evaluate(formula, old, nodes.index).model_spec, formulas.named(formula, joined)
    for name, column in old.items():
        columns.refuse_other_type(name, column, given[name])
        if columns.is_declared(column) and columns.is_hashable(given[name]):
            given[name] = given[name].astype("category")
    try:
        design = pd.DataFrame(formulas.evaluate(formula, given, joined.index, known)).to_numpy(float)
    except formulas.UnseenCategoryError:
        raise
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
