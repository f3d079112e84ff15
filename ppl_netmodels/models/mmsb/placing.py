"""The memberships of new nodes, with the known nodes and the global variables at their posterior means."""

from collections.abc import Callable

import numpy as np
import numpyro.distributions as dist
from jaxtyping import Float, Int
from scipy.special import gammaincinv, ndtr

from ...covariates.design import new_rows
from ...fitting import facings, newcomers
from ...fitting.facings import Facing
from ...inference.factors import Values
from ...inference.placing import ByChain, Rows
from ...links import LinkFamily
from ...results.interface import Arrivals, Data
from ...results.record import Record, result_of
from .concentration import regressed

ByNode = Float[np.ndarray, "node group"]
#: Of the memberships and the normal scores of any effects; and the numbers that it visits.
Likelihood = tuple[Callable[[Rows, Rows], ByChain], float]


def place(
    family: LinkFamily,
    sparsity: float,
    priors: Callable[[Data], dict[str, dist.Distribution]],
    fit: Record,
    arrivals: Arrivals,
    rng: np.random.Generator,
) -> Values:
    result, views, seen = result_of(fit), facings.of(fit, arrivals), arrivals.seen
    delta = _concentration(fit, arrivals, len(views[0].blocks()))
    if "activity" in result.means:
        given = priors(result.data)
        gammas = {s.effect: newcomers.effect_prior(given[s.effect], result.means[s.effect]) for s in views}
        placed = newcomers.dirichlet_means(delta, seen, *_corrected(family, views, gammas), rng, len(gammas))
    elif views[0].shift is None:
        chances = [(1 - sparsity) * view.theirs @ view.blocks().T for view in views]
        of_pairs, work = newcomers.of_mixture(chances, arrivals, rng)
        placed = newcomers.dirichlet_means(delta, seen, lambda shares, _: of_pairs(shares), work, rng)
    else:
        placed = np.vstack(
            [
                newcomers.dirichlet_means(delta[new], seen[new], *_shifted(sparsity, views, new), rng)
                for new in facings.batches(len(seen), sum(4 * view.theirs.size for view in views))
            ]
        )
    return {f"{arrivals.prefix}memberships": placed}


def _concentration(fit: Record, arrivals: Arrivals, groups: int) -> ByNode:
    result, prefix = result_of(fit), arrivals.prefix
    if f"{prefix}coefficients" not in result.means:
        delta = getattr(fit.model, "concentration", None) or result.means[f"{prefix}concentration"]
        return np.full((len(arrivals.seen), groups), delta)
    tables = (net.columns if arrivals.of_columns else net.nodes for net in (fit.network, arrivals.joined))
    design = new_rows(getattr(fit.model, f"{prefix}covariates"), result.constants[f"{prefix}design"], *tables)
    return regressed(design, result.means[f"{prefix}coefficients"])


def _shifted(sparsity: float, views: list[Facing], new: Int[np.ndarray, " node"]) -> Likelihood:
    """With pair covariates, every pair has its own chance of what was observed, for each of the new node's groups."""
    parts = []
    for view in views:
        values, observed, offsets = view.rows(new)
        odds, chances = np.exp(np.clip(offsets, -50, 50))[..., None], np.zeros(())
        for theirs, block in zip(view.theirs.T, view.blocks().T, strict=True):
            chances = chances + (1 - sparsity) * theirs[:, None] * block * odds / (1 - block + block * odds)
        parts.append(np.where(observed[..., None], np.where(values[..., None], chances, 1 - chances), 1.0))
    table = np.maximum(np.concatenate(parts, 1), 1e-300)
    return lambda shares, _: np.log(table @ shares.transpose(1, 2, 0)).sum(1).T, table[..., 0].size


def _corrected(family: LinkFamily, views: list[Facing], gammas: dict[str, tuple[float, float]]) -> Likelihood:
    """Each effect moves as its normal score under its Gamma prior."""
    parts = [(view, facings.owners(view.ties.links), *view.rates()) for view in views]

    def log_likelihood(memberships: Rows, scores: Rows) -> ByChain:
        total, levels = np.zeros(memberships.shape[:2]), ndtr(np.minimum(scores, 8.0))
        ends = {
            name: memberships * gammaincinv(shape, levels[..., index, None]) / rate
            for index, (name, (shape, rate)) in enumerate(gammas.items())
        }
        for view, owners, rates, totals in parts:
            shares = ends[view.effect]
            logs = family.natural(np.einsum("clk,lk->lc", shares[:, owners], rates) + 1e-300).of_statistics[0]
            total += view.summed(family.read(view.ties.links.data)[:, None] * logs).T - (shares * totals).sum(
                -1
            )
        return total

    return log_likelihood, sum(len(rates) + 20 * len(totals) for *_, rates, totals in parts)
