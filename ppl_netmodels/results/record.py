"""What a fit holds. `Fit` adds what a user can ask of it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..inference import align, diagnostics, modes, refinement
from ..inference.factors import Draws, Posterior, Values, all_memberships
from ..inference.options import FitOptions
from ..network.network import Network, ids_of, store_of, target_ids_of
from .choice import Choice
from .interface import Data
from .result import Result

MCMC_METHODS = ("nuts", "gibbs")


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """Its fields are described on `Fit`."""

    model: Any
    network: Network
    method: str
    seed: int
    options: FitOptions
    converged: bool
    seconds: float
    _posterior: Posterior
    _constants: Values
    elbo: float | None = None
    elbo_trace: np.ndarray | None = None
    restart_traces: tuple[np.ndarray, ...] = ()
    _statistics: Values = field(default_factory=dict)
    #: How the target differs from the posterior of the model's program.
    _departures: tuple[str, ...] = ()
    _choice: Choice | None = None
    #: Why the fit has this model, if it chose one.
    _reasons: tuple[str, ...] = ()

    @property
    def variables(self) -> list[str]:
        """The names that `mean`, `standard_error` and `to_arviz` know."""
        return [name for name in self._result.variables if name in self._posterior]

    @cached_property
    def diagnostics(self) -> pd.DataFrame | None:
        """For MCMC and SVI's MCMC steps, each variable's largest `r_hat` and smallest effective sizes, or else None.

        `ess` is the effective size for the bulk of a distribution, and `ess_tail` for its 5% and 95% quantiles.
        MCMC also has rows that need no alignment of the groups: `together` and the sampler's `log_density`.
        Where the number of groups was sampled, `together` and `groups` are of the run that sampled it, and the other
        rows, with `together_given_groups`, of the run at the likeliest number.
        Of a variable whose draws hold over ten million numbers, evenly spaced entries are looked at.
        """
        if self.method not in MCMC_METHODS and not is_refined(self):
            return None
        chains = {
            name: refinement.apart(factor.values) if is_refined(self) else factor.values
            for name, factor in self._result.posterior.items()
            if isinstance(factor, Draws) and not self._result.variables[name].discrete
        }
        if self.method in MCMC_METHODS:
            chains["together"] = self._signatures[~self._whole.stuck]
            if "lp" in self._statistics:
                chains["log_density"] = self._result.statistics["lp"]
        if any(draws.shape[1] < diagnostics.LEAST_DRAWS for draws in chains.values()):
            return None
        rows = {name: diagnostics.mixing(diagnostics.some_entries(draws)) for name, draws in chains.items()}
        if self._choice and self._choice.mixing:
            rows["together_given_groups"] = rows.pop("together")
            rows |= self._choice.mixing
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="variable"))

    @cached_property
    def disagreement(self) -> pd.Series | None:
        """For MCMC, the largest share of each node's membership that two chains give to different groups, or else None.

        It is 0 if all the chains that count agree, and 1 if two are sure of different groups. A two-mode network's
        nodes are under the keys "row" and "column".
        """
        if self.method not in MCMC_METHODS:
            return None
        posterior = self._result.posterior
        shares = [modes.disagreement(posterior[side.memberships]) for side in align.sides_of(posterior)]
        if self._choice and self._choice.partitions is not None:
            sampled = self._choice.matched(self._result.means["memberships"].argmax(1))
            shares[0] = np.maximum(shares[0], modes.disagreement(sampled))
        ids = ids_of(self.network), target_ids_of(self.network)
        sides = [pd.Series(*side, name="disagreement") for side in zip(shares, ids, strict=False)]
        return sides[0] if len(sides) == 1 else pd.concat(sides, keys=["row", "column"])

    @property
    def divergences(self) -> int:
        """The number of divergent transitions after warm-up, in the chains that count."""
        return int(np.sum(self._result.statistics.get("diverging", 0)))

    @cached_property
    def _result(self) -> Result:
        return self._whole.counted()

    @cached_property
    def _signatures(self) -> modes.Signatures:
        return modes.signatures(all_memberships(self._posterior), self._whole.shape)

    @cached_property
    def _whole(self) -> Result:
        data, draws = Data(store_of(self.network), self._constants), self.options.get("draws", 1)
        return Result(
            self.model._variables, data, self._posterior, self._statistics, self._departures, self.seed, draws
        )


def result_of(fit: Record) -> Result:
    """The fit by position, for the package. It leaves out the chains that are stuck."""
    return fit._result


def whole_of(fit: Record) -> Result:
    """With every chain, for ArviZ and for saving."""
    return fit._whole


def choice_of(fit: Record) -> Choice | None:
    """None if the model was given its number of groups."""
    return fit._choice


def set_choice(fit: Record, choice: Choice) -> None:
    object.__setattr__(fit, "_choice", choice)
    # These depend on any sampled partitions.
    for name in ("diagnostics", "disagreement"):
        vars(fit).pop(name, None)


def reasons_of(fit: Record) -> tuple[str, ...]:
    return fit._reasons


def set_reasons(fit: Record, reasons: tuple[str, ...]) -> None:
    object.__setattr__(fit, "_reasons", reasons)


def signatures_of(fit: Record) -> modes.Signatures:
    return fit._signatures


def is_refined(fit: Record) -> bool:
    """Whether this is SVI that ends in MCMC steps."""
    return fit.method == "svi" and bool(fit.options.get("refine"))


def is_approximate(fit: Record) -> bool:
    """Whether the posterior is a variational q, whose widths are known to be wrong."""
    return fit.method not in MCMC_METHODS and not is_refined(fit)


def is_settled(fit: Record) -> bool:
    """`converged`, whatever the R-hat of SVI's MCMC steps. Their means are of use before they mix."""
    if is_refined(fit) and fit.elbo_trace is not None:
        return fit.converged or len(fit.elbo_trace) < fit.options["max_iter"]
    return fit.converged
