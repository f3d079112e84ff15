"""The specifications of the MMSB and the MMESBM."""

import numbers
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar, Literal

import numpy as np
import numpyro.distributions as dist

from ...covariates.design import node_design
from ...errors import NetModelsError, fraction, listing, shown
from ...inference import priors
from ...inference.factors import Values
from ...network import Network
from ...network.store import Store
from ...results.generative import sizes_of
from ...results.interface import Variable
from ...results.record import Record, result_of
from .base import COLUMN_CONCENTRATION, CONCENTRATION, MixedMembership
from .priors import PREFIXES

_FLAT, _RUN_AWAY = 1e4, 10.0


@dataclass(frozen=True, eq=False, repr=False)
class MMSB(MixedMembership):
    """The mixed-membership stochastic block model of Airoldi, Blei, Fienberg and Xing (2008).

    Each node has `memberships` τ_i ~ Dirichlet(δ), and i links to j with probability (1 − ρ) τ_i Θ τ_jᵀ,
    where Θ is the `block_matrix`.

    Args:
        groups: The number of groups, K, or for a two-mode network those of the rows and the columns. With "auto"
            held-out links choose it.
        concentration: δ. Small values put most nodes in one group. None learns one for each group.
        sparsity: ρ, the chance that a pair has no link whatever its groups.
        degree_corrected: Whether each node has an `activity` and, if directed, a `popularity`. The pair then has the
            rate activity_i · τ_i Θ τ_jᵀ · popularity_j, groups need not have similar degrees, and no method visits
            every pair.
        links: "bernoulli" reads any positive value as a link, whose probability with degree correction is
            1 − exp(−rate). "counts" and "lognormal" have a link or none in the same way, and then its count or
            positive weight, whose log has a `block_mean` and a `block_variance`. With degree correction, "poisson"
            reads every value as a count.
        block_matrix_prior: The prior of each entry of Θ. The default is a weak Beta that follows a sparse network's
            density. A dense one, `simulate` and updates="paper" have the paper's Beta(1, 1). For rates it is
            Gamma(1, 1) on the diagonal and Gamma(1 / (K − 1), 1) off it.
        concentration_prior: The prior of a learned δ. The default is LogNormal(0, 2).
        activity_prior: The default is Gamma(1, 1).
        popularity_prior: The default is the same.
        pair_covariates: Terms such as "match(office) + absdiff(age)", or tables, as for `LPCM`. Their effects, the
            `pair_coefficients`, add to the logit of a pair's block, or with degree correction to its log rate.
        pair_coefficients_prior: For standardised covariates. The default is Normal(0, 2.5).
        block_mean_prior: For log values with mean m and sd s, the default is Normal(m, 2.5 s).
        block_variance_prior: The default is InverseGamma(2, s² / 3).

    Raises:
        NetModelsError: If `groups`, `concentration` or `sparsity` is out of range, a prior does not suit its
            variable, a fixed concentration has a prior, `sparsity` is given with degree correction, or
            links="poisson" is asked for without it.

    Examples:
        >>> fit = pn.MMSB(2).fit(pn.datasets.load("karate"))
        >>> fit.memberships.shape, fit.block_matrix.shape
        ((34, 2), (2, 2))

        Without degree correction the groups may follow the degrees. The two factions' leaders are both hubs, and
        share a group.

        >>> print(fit.labels[1] == fit.labels[34])
        True
    """

    concentration: float | None = None
    sparsity: float = 0.0
    _: KW_ONLY
    block_matrix_prior: dist.Distribution | None = None
    concentration_prior: dist.Distribution | None = None

    _own_priors: ClassVar[Mapping[str, priors.Prior]] = {"concentration": CONCENTRATION}

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "sparsity", fraction("sparsity", self.sparsity))
        if self.sparsity and self.degree_corrected:
            raise NetModelsError(
                "With degree correction the nodes' activity makes a network sparse. Leave sparsity out."
            )
        if (value := self.concentration) is None:
            return
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 1e-6 <= value <= 1e6:
            raise NetModelsError(
                f"concentration must be a number from 1e-6 to 1e6, or None to learn it; not {shown(value)}."
            )
        if self.concentration_prior is not None:
            raise NetModelsError(
                "A fixed concentration has no prior. Give concentration or concentration_prior."
            )
        object.__setattr__(self, "concentration", float(value))

    @property
    def _variables(self) -> Mapping[str, Variable]:
        of_columns = COLUMN_CONCENTRATION if self._form.two_mode else {}
        return self._shared | {"concentration": Variable(("group",), "positive")} | of_columns

    @property
    def _fixed(self) -> float | None:
        return self.concentration

    @property
    def _sparsity(self) -> float:
        return self.sparsity

    @property
    def _bounds_evidence(self) -> bool:
        return self.concentration is not None and self.pair_covariates is None


@dataclass(frozen=True, eq=False, repr=False)
class MMESBM(MixedMembership):
    """The mixed-membership of experts stochastic block model of White and Murphy (2016).

    An MMSB in which covariates set each node's prior: τ_i ~ Dirichlet(exp(W_i β)), with `coefficients` β.

    Args:
        groups: The number of groups, K, or for a two-mode network those of the rows and the columns. With "auto"
            held-out links choose it.
        covariates: A formula over `net.nodes`, such as "scale(age) + gender". Text columns are categories.
            A formula is code: never pass one from a source that you do not trust.
        column_covariates: For a two-mode network, a formula over `net.columns`, whose effects are the
            `column_coefficients`. Without one the columns have a learned `column_concentration`.
        degree_corrected: Whether each node has an `activity` and, if directed, a `popularity`, as for `MMSB`.
        block_matrix_prior: The prior of each entry of Θ, with the defaults of `MMSB`.
        coefficients_prior: The prior of each entry of β, for standardised covariates. The default is
            Normal(0, 2), which keeps the coefficients of rare categories finite. "flat" is the paper's maximum
            likelihood, as a Normal so wide that it has no effect.
        links: "bernoulli", "counts", "lognormal" or "poisson", as for `MMSB`.
        activity_prior: The default is Gamma(1, 1).
        popularity_prior: The default is the same.
        pair_covariates: Terms or tables, as for `MMSB`.
        pair_coefficients_prior: For standardised pair covariates. The default is Normal(0, 2.5).
        block_mean_prior: For counts or weights, as for `MMSB`.
        block_variance_prior: The same.

    Raises:
        NetModelsError: If `covariates` is missing or no text, `groups` is out of range, a prior does not suit its
            variable, or links="poisson" is asked for without degree correction. A formula that does not suit the
            node table is refused by `fit`.

    Examples:
        >>> fit = pn.MMESBM(2, covariates="club").fit(pn.datasets.load("karate"))
        >>> fit.coefficients.index.tolist()
        ['Intercept', 'club[T.Officer]']
    """

    covariates: str = ""
    _: KW_ONLY
    column_covariates: str | None = None
    block_matrix_prior: dist.Distribution | None = None
    coefficients_prior: dist.Distribution | Literal["flat"] | None = None

    _own_priors: ClassVar[Mapping[str, priors.Prior]] = {
        "coefficients": priors.Prior(dist.Normal, {"loc": 0.0, "scale": 2.0}, "real"),
    }

    def __post_init__(self) -> None:
        if isinstance(self.coefficients_prior, str) and self.coefficients_prior == "flat":
            object.__setattr__(self, "coefficients_prior", dist.Normal(0.0, _FLAT))
        super().__post_init__()
        if not isinstance(self.covariates, str) or not self.covariates.strip():
            raise NetModelsError(
                "MMESBM needs covariates: a formula over the node table, such as 'scale(age) + gender'. "
                "Without covariates use MMSB."
            )
        if (formula := self.column_covariates) is not None and not (
            isinstance(formula, str) and formula.strip()
        ):
            raise NetModelsError(
                f"column_covariates must be a formula over the columns' table, such as 'genre', not {shown(formula)}."
            )

    @property
    def _variables(self) -> Mapping[str, Variable]:
        shared = self._shared | {"coefficients": Variable(("covariate", "group"))}
        if self._form.two_mode and self.column_covariates is not None:
            return shared | {"column_coefficients": Variable(("column_covariate", "column_group"))}
        return shared | (COLUMN_CONCENTRATION if self._form.two_mode else {})

    def _sweep_work(self, store: Store) -> float:
        terms = 2 + self.covariates.count("+")
        return super()._sweep_work(store) + 200 * terms * store.n_rows * (1 + sizes_of(self.groups)[0])

    def _notices(self, fit: Record) -> list[str]:
        return _run_away(fit)

    def _constants(self, net: Network) -> Values:
        shared = node_design(self.covariates, net.nodes) | super()._constants(net)
        if self.column_covariates is None:
            return shared
        if net.columns is None:
            raise NetModelsError(
                "column_covariates is for a two-mode network, and this has one mode. Leave it out, or build the "
                "network with two_mode=True."
            )
        design = node_design(self.column_covariates, net.columns, "columns")
        return shared | {f"column_{name}": array for name, array in design.items()}


def _run_away(fit: Record) -> list[str]:
    """Without a prior, a category that is absent from a group has its optimum at minus infinity."""
    result, names = result_of(fit), []
    for prefix in (prefix for prefix in PREFIXES if f"{prefix}coefficients" in result.means):
        scaled = np.linalg.solve(result.constants[f"{prefix}scaling"], result.means[f"{prefix}coefficients"])
        names += result.constants[f"{prefix}covariate"][(np.abs(scaled) > _RUN_AWAY).any(1)].tolist()
    if not names:
        return []
    return [
        f"The coefficients of {listing(names)} have run off towards infinity, so only their signs mean anything. "
        "Use a narrower coefficients_prior, such as the default, or merge rare categories."
    ]
