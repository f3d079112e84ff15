"""The sweep of `updates` in NumPy, for any form and family, with the steps that pair covariates and hidden counts add.

Nothing is compiled for a number of groups. The coefficients take Newton's step, with each block's parameter moving to
suit them. Their q is the Laplace approximation with the same curvature, so it allows for doubt about the blocks but not
about the labels.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import ClassVar, NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Float
from scipy.special import digamma, expit, logit, polygamma

from ...inference.cavi import Untraced
from ...inference.factors import Correlated, Posterior, Values
from ...inference.layout import Layout
from ...inference.sums import Memberships
from ...links.composed import BlockFamily, excess, factor_of
from ...links.family import Conjugate
from ...links.marks import ByBlock, Conjugates
from ...numerics import dirichlet, hidden_counts
from .effects import constant_of
from .offsets import Covariates, Weights
from .updates import BlockUpdates, LabelState, Visit

# The steps in which a new state's other parts catch up with its labels; and the longest step of a log or a logit.
_SETTLING, _LONGEST = 4, 2.0


class RegressionState(NamedTuple):
    """Every entry is free to take any value, so that states can be extrapolated."""

    labels: LabelState
    #: Of the standardised covariates.
    coefficients: Float[np.ndarray, " covariate"]
    #: For hidden counts, the log rate of each link's q; and under a logit, the logs of q(Θ)'s Beta parameters.
    log_counts: Float[np.ndarray, " link"] | None = None
    log_blocks: Conjugate | None = None


class Moments(NamedTuple):
    """The log-likelihood's slope in the coefficients, and each block's curvature in (a shift, the coefficients)."""

    slope: Float[np.ndarray, " covariate"]
    #: For each two of those, in the order of `np.triu_indices`.
    curvature: Float[np.ndarray, "product layer row column"]
    #: The prior's curvature in a shift of each block's parameter.
    firmness: ByBlock


@dataclass(frozen=True, eq=False)
class Regression(Untraced[RegressionState]):
    """`prior` has the means and sds of the standardised coefficients, and `scale` each covariate's divisor."""

    updates: BlockUpdates
    layout: Layout
    summary: Float[np.ndarray, " link"]
    ties: Float[np.ndarray, " link"] | float
    covariates: Covariates
    prior: Float[np.ndarray, "2 covariate"]
    scale: Float[np.ndarray, " covariate"]

    accelerate: ClassVar[bool] = True

    @property
    def family(self) -> BlockFamily:
        return self.updates.blocks.family

    @property
    def ceiling(self) -> float:  # type: ignore[override]
        return np.inf if self.family.mark else Untraced.ceiling

    def init(self, values: Values) -> RegressionState:
        labels, known = self.updates.init(self.updates.prepare(values)), values.get("pair_coefficients")
        state = RegressionState(labels, self.prior[0] if known is None else known * self.scale)
        if self.family.hides_counts:
            state = state._replace(log_counts=np.full(len(self.summary), -3.0))
        if self.family.is_logistic:
            updates = self._at(state)[0]
            state = state._replace(
                log_blocks=np.log(updates.blocks.fitted(updates.visit(labels).totals)[0]["block_matrix"])
            )
        return self.held(state, _SETTLING * self.family.covariates)

    def held(self, state: RegressionState, sweeps: int) -> RegressionState:
        """Returns the state after so many sweeps that leave the memberships as they are."""
        for _ in range(sweeps):
            with np.errstate(all="ignore"):
                after = self.step(state, 0)[1]  # type: ignore[arg-type]
            state = after._replace(labels=after.labels._replace(logs=state.labels.logs))
        return state

    def _at(self, state: RegressionState) -> tuple[BlockUpdates, Covariates, float]:
        """Returns the updates with this state's weights, its offsets, and the bound's terms that hold only those."""
        updates, offsets, summary = self.updates, self.covariates.times(state.coefficients), self.summary
        if self.family.has_fixed_statistics:
            return updates, offsets, 0.0
        level = -np.square((state.coefficients - self.prior[0]) / self.prior[1]).sum() / 2
        if state.log_counts is not None:
            counts, effects = hidden_counts.mean(state.log_counts), updates.effects.copy()
            effects[:, 2] = self.layout._replace(statistics=counts[None]).degrees
            level += hidden_counts.summed_out(counts, state.log_counts).sum()
            level += constant_of(effects) - constant_of(updates.effects)
            updates, summary = replace(updates, effects=effects), summary if self.family.mark else counts
        weights = Weights.of(self.family, summary, self.ties, offsets)
        if state.log_counts is not None:
            weights.statistics[-1] = counts
        sums = updates.sums.weighed(weights.statistics)
        sums = replace(sums, by_class=weights.by_class, factors=weights.factors[..., None])
        return replace(updates, sums=sums), offsets, level + weights.rest

    def step(self, state: RegressionState, sweep: Array) -> tuple[Array, RegressionState]:
        return self._stepped(state)[:2]  # type: ignore[return-value]

    def _stepped(
        self, state: RegressionState
    ) -> tuple[float, RegressionState, Float[np.ndarray, "covariate covariate"]]:
        """Returns the bound, the next state, and the coefficients' covariance."""
        updates, offsets, level = self._at(state)
        visit, field, moments, covariance = updates.visit(state.labels), 0.0, None, np.empty((0, 0))
        (q, bound), after = updates.blocks.fitted(visit.totals), state
        if state.log_blocks is not None:
            best, q = q["block_matrix"], {"block_matrix": (held := np.exp(state.log_blocks))}
            of_excess, slopes, field, moments = self._of_logit(updates, visit, held, offsets)
            bound += updates.blocks.sum(
                of_excess - dirichlet.divergence(held, best, dirichlet.expected_log(held))
            )  # type: ignore[arg-type]
            stepped = np.maximum(
                best + slopes[..., None] * _pull(held),
                np.minimum(held, updates.blocks.prior["block_matrix"]) / 2 + held / 8,
            )
            after = after._replace(log_blocks=np.log(stepped))
        if state.log_counts is not None:
            shifts = offsets.of_links * self.family.multiplies
            after = after._replace(log_counts=self._log_rates(updates, state.labels, visit, q) + shifts)
        if self.family.covariates and np.isfinite(bound):
            of_family = self._of_marks if self.family.mark else self._of_rates
            after, covariance = self._newton(after, moments or of_family(updates, visit, q, state))
        return bound + level, after._replace(labels=updates.moved(visit, q, field)), covariance

    def _log_rates(
        self, updates: BlockUpdates, state: LabelState, visit: Visit, q: Conjugates
    ) -> Float[np.ndarray, " link"]:
        """Returns each link's E log (activity · θ · popularity)."""
        assert updates.sums.links is not None
        each = zip(updates.effects, state.log_rates, strict=True)
        logs = [
            digamma(shape + degree) - (visit.memberships * rates).sum(1) for (shape, _, degree), rates in each
        ]
        of_blocks = updates.sums.at_links(updates.blocks.natural(q)[-2], visit.memberships)
        return of_blocks + logs[0][updates.sums.links[0]] + logs[-1][updates.sums.links[1]]

    def _of_marks(
        self, updates: BlockUpdates, visit: Visit, q: Conjugates, state: RegressionState
    ) -> Moments:
        assert self.family.normal
        covariates, count, location = self.covariates.of_links, len(self.scale), self.family.normal.location
        weights = [*_products(covariates), *(covariates * (self.summary - state.coefficients @ covariates))]
        sums = self.updates.sums.weighed(np.array(weights))
        totals = updates.blocks.gathered(sums.totals(visit.memberships, sums.linked(0, visit.memberships)))
        totals *= q["block_variance"][..., 0] / q["block_variance"][..., 1]
        slopes = totals[-count:] - q[location][..., 0] * totals[1 : count + 1]
        firmness = updates.blocks.prior[location][..., 1] ** -2
        return Moments(np.array(list(map(updates.blocks.sum, slopes))), totals[:-count], firmness)

    def _of_rates(
        self, updates: BlockUpdates, visit: Visit, q: Conjugates, state: RegressionState
    ) -> Moments:
        sums, rates, count = (
            updates.sums,
            q["block_matrix"][..., 0] / q["block_matrix"][..., 1],
            len(self.scale),
        )
        # A covariate is a sum of parts, each a factor by class, one for the sender and one for the receiver.
        parts = [[(1.0, 1.0, 1.0)]] + [
            [
                part
                for part in ((table, 1.0, 1.0), (1.0, ends[0, :, None], 1.0), (1.0, 1.0, ends[1, :, None]))
                if all(map(np.any, part))
            ]
            for table, ends in zip(*self.covariates[1:], strict=True)
        ]
        curvature = np.zeros(((count + 1) * (count + 2) // 2, *rates.shape))
        for total, first, second in zip(curvature, *np.triu_indices(count + 1), strict=True):
            for one, other in product(parts[first], parts[second]):
                by_class, sending, receiving = (a * b for a, b in zip(one, other, strict=True))
                exposed = replace(sums, by_class=sums.by_class * by_class).exposed(
                    0, visit.weights[-1] * receiving
                )
                total += rates * updates.blocks.gathered((visit.weights[0] * sending).T @ exposed[0])
        counts = self.summary if state.log_counts is None else hidden_counts.mean(state.log_counts)
        slope = self.covariates.of_links @ counts - list(map(updates.blocks.sum, curvature[1 : count + 1]))
        return Moments(slope, curvature, updates.blocks.prior["block_matrix"][..., 1] * rates)

    def _of_logit(
        self, updates: BlockUpdates, visit: Visit, q: Conjugate, offsets: Covariates
    ) -> tuple[ByBlock, ByBlock, Memberships, Moments]:
        """Returns each block's excess and its slope in θ, the excess's field, and the moments."""
        blocks, memberships, covariates = updates.blocks, visit.memberships, self.covariates.of_classes
        chances, products, factors = (
            q[..., 0] / q.sum(-1),
            _products(covariates),
            factor_of(offsets.of_classes),
        )
        totals, field = (
            np.zeros((2 + len(covariates) + len(products), *chances.shape)),
            np.zeros(memberships.shape),
        )
        for layer, k, m in np.ndindex(chances.shape):
            chance, column = chances[layer, k, m], m + blocks.two_mode * chances.shape[1]
            shifted, slope = (
                expit(logit(chance) + offsets.of_classes),
                (1 - factors) / (1 - chance + chance * factors),
            )
            tables = [
                [excess(chance, offsets.of_classes), slope],
                shifted * covariates,
                shifted * (1 - shifted) * products,
            ]
            sums = replace(updates.sums, by_class=np.concatenate(tables))
            exposed = sums.exposed(0, memberships[:, column, None])[:, layer, :, 0]
            totals[:, layer, k, m] = exposed @ memberships[:, k] / (1 + (blocks.symmetric and k == m))
            field[:, k] += exposed[0]
            if not blocks.symmetric:
                back = replace(sums, by_class=sums.by_class[:1]).exposed(
                    1 - blocks.two_mode, memberships[:, k, None]
                )
                field[:, column] += back[0, layer, :, 0]
        slope = self.covariates.of_links @ self.summary - list(
            map(blocks.sum, totals[2 : 2 + len(covariates)])
        )
        firmness = blocks.prior["block_matrix"].sum(-1) * chances * (1 - chances)
        return totals[0], totals[1], field, Moments(slope, totals[2 + len(covariates) :], firmness)

    def _newton(self, state: RegressionState, moments: Moments) -> tuple[RegressionState, np.ndarray]:
        """Returns the state after Newton's step, and the inverse of the curvature with the blocks profiled out."""
        (mean, sd), count, blocks = self.prior, len(self.scale), self.updates.blocks
        crossed, curvature = moments.curvature[1 : count + 1], np.zeros((count, count))
        ratios = crossed / (np.maximum(moments.curvature[0], 0) + moments.firmness)
        for total, one, other in zip(moments.curvature[count + 1 :], *np.triu_indices(count), strict=True):
            curvature[one, other] = curvature[other, one] = blocks.sum(total - crossed[one] * ratios[other])
        # Rounding must not make it flatter than the prior.
        gains, axes = np.linalg.eigh(np.nan_to_num(curvature * np.outer(sd, sd), posinf=0.0, neginf=0.0))
        covariance = (axes / (1 + np.maximum(gains, 0.0))) @ axes.T * np.outer(sd, sd)
        step = covariance @ (moments.slope + (mean - state.coefficients) / sd**2)
        step = step if self.family.mark else step / max(np.abs(step).max() / _LONGEST, 1.0)
        if (logs := state.log_blocks) is not None:
            # Only the logistic blocks are in the state, and the others follow by themselves.
            shifts, chances = np.clip(-np.tensordot(step, ratios, 1), -5, 5), expit(logs - logs[..., ::-1])
            state = state._replace(log_blocks=logs + shifts[..., None] * chances[..., ::-1] * [1, -1])
        return state._replace(coefficients=state.coefficients + step), covariance

    def free(self, state: RegressionState) -> object:
        return self.updates.free(state.labels), state.coefficients / self.prior[1], state[2:]

    def between(self, state: RegressionState, after: RegressionState, share: Array) -> RegressionState:
        """The labels' probabilities are mixed, since a mean of logs that differ by tens is close to one of the two."""
        old, new = (self.updates.normalised(own.labels.logs)[0] for own in (state, after))
        logs = np.logaddexp(np.log1p(-share) + old, np.log(share) + new) * self.updates.sums.allowed
        state = jax.tree.map(lambda a, b: a + share * (b - a), state, after)
        return state._replace(labels=state.labels._replace(logs=logs))

    def posterior(self, state: RegressionState) -> Posterior:
        _, after, covariance = self._stepped(state)
        posterior = self._at(state)[0].posterior(state.labels._replace(blocks=after.labels.blocks))
        if len(self.scale):
            root = np.linalg.cholesky(covariance) / self.scale[:, None]
            posterior["pair_coefficients"] = Correlated(state.coefficients / self.scale, root)
        return posterior


def _products(covariates: Float[np.ndarray, "covariate ..."]) -> Float[np.ndarray, "product ..."]:
    """Returns the product of each two among 1 and the covariates."""
    every = np.concatenate([np.ones((1, *covariates.shape[1:])), covariates])
    first, second = np.triu_indices(len(every))
    return every[first] * every[second]


def _pull(q: Conjugate) -> Conjugate:
    """Returns the natural gradient of a Beta's mean: the inverse of its information, times the mean's gradient."""
    (a, b), total = np.moveaxis(q, -1, 0), q.sum(-1)
    (of_a, of_b), of_both = np.moveaxis(polygamma(1, q), -1, 0), polygamma(1, total)
    pull = np.stack([(of_b - of_both) * b - of_both * a, of_both * b - (of_a - of_both) * a], -1)
    return pull / (total**2 * (of_a * of_b - of_both * (of_a + of_b)))[..., None]
