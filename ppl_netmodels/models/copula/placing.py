"""The memberships of new nodes, with the known nodes and the global variables at their posterior means."""

from functools import partial

import numpy as np
import pandas as pd
from jaxtyping import Float

from ...errors import NetModelsError
from ...fitting import newcomers
from ...inference.factors import Values
from ...inference.placing import ByChain, Rows
from ...numerics import copulas
from ...results.interface import Arrivals
from ...results.record import Record, result_of
from . import program
from .orders import as_drawn
from .subgroups import tabulate


def place(fit: Record, arrivals: Arrivals, rng: np.random.Generator) -> Values:
    """The posterior mean memberships of the new nodes."""
    model, values, known = fit.model, result_of(fit).means, arrivals.known
    try:
        joined = tabulate(model.subgroups, model.remaining, arrivals.joined)
    except NetModelsError as error:
        raise NetModelsError(f"The fit lacks the subgroups of the new nodes' pairs: {error}") from None
    # A subgroup that only new nodes make has no parameter, so its pairs are independent.
    places = np.append(pd.Index(result_of(fit).constants["subgroup"]).get_indexer(joined["subgroup"]), -1)
    theta = program.parameters(model.copula, values, places[joined["pair_subgroup"]])
    thetas = theta[known:, :known], theta.T[known:, :known]
    order, fitted, matrix = as_drawn(values)

    def log_likelihood(
        rows: slice, directions: list[tuple[np.ndarray, np.ndarray]], memberships: Rows, _: Rows
    ) -> ByChain:
        ends = np.moveaxis(memberships, -1, 0)[..., None], fitted.T[:, None, None]
        total = np.zeros(memberships.shape[:2])
        for direction, (linked, observed) in enumerate(directions):
            chances: Float[np.ndarray, "chain node known"] = (
                memberships @ (matrix.T if direction else matrix) @ fitted.T
            )
            chances += copulas.excess(
                model.copula, ends[direction], ends[1 - direction], matrix, thetas[direction][rows]
            )
            total += (observed * np.log(np.maximum(np.where(linked, chances, 1 - chances), 1e-300))).sum(-1)
        return total

    batches = []
    for rows, directions in newcomers.in_batches(arrivals):
        seen, work = arrivals.seen[rows], directions[0][0].size * len(directions) * len(order) ** 2
        concentration = np.tile(program.concentration(values)[order], (len(seen), 1))
        of_batch = partial(log_likelihood, rows, directions)
        batches.append(newcomers.dirichlet_means(concentration, seen, of_batch, work, rng))
    return {"memberships": np.vstack(batches)[:, np.argsort(order)]}
