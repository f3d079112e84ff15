"""A fit's log evidence, and how far its bound falls short of that."""

import numbers
from weakref import WeakKeyDictionary

import numpy as np

from ..errors import ConvergenceWarning, NetModelsError, shown, warn, whole_number
from ..inference import annealing
from ..inference.annealing import ROUGH, Evidence
from ..inference.parallel import Where
from .record import Record, is_refined, result_of

_known: WeakKeyDictionary[Record, dict[tuple[float, int, bool], Evidence]] = WeakKeyDictionary()


def log_evidence(fit: Record, effort: float, seed: int, where: Where, quick: bool = False) -> Evidence:
    """The estimate, without its warnings. If `quick`, a rough one is not followed by another annealer's."""
    if isinstance(effort, bool) or not isinstance(effort, numbers.Real) or not 0 < effort < np.inf:
        raise NetModelsError(f"effort must be a positive number, such as 1 or 10, not {shown(effort)}.")
    known, key = _known.setdefault(fit, {}), (float(effort), whole_number("seed", seed, 0), quick)
    if key not in known:
        try:
            result, rng = result_of(fit), np.random.default_rng([seed, 2])
            annealers = fit.model._annealers(result.data, result.means, rng)
            known[key] = _above_bound(
                fit, annealing.estimate(annealers[:1] if quick else annealers, effort, rng, where)
            )
        except NotImplementedError:
            raise NetModelsError(
                "The evidence needs proper priors that NumPyro can draw from. Replace any that is improper."
            ) from None
    return known[key]


def _above_bound(fit: Record, found: Evidence) -> Evidence:
    """A rough estimate is the middle of the range between the runs each way. The fit's bound may narrow that range.

    The estimate stays rough, since the runs still disagree.
    """
    lowest, highest = found.estimate - found.standard_error, found.estimate + found.standard_error
    if (
        found.standard_error <= ROUGH
        or fit.elbo is None
        or not (has_bound(fit) and lowest < fit.elbo < highest)
    ):
        return found
    return Evidence((fit.elbo + highest) / 2, max((highest - fit.elbo) / 2, np.nextafter(ROUGH, np.inf)))


def at_hand(fit: Record) -> Evidence | None:
    """The best estimate that was made for this fit."""
    return min(_known.get(fit, {}).values(), key=lambda found: found.standard_error, default=None)


def has_bound(fit: Record) -> bool:
    """Whether `elbo` bounds the program's log evidence, with every variable integrated out."""
    if fit.elbo is None or is_refined(fit) or result_of(fit).departures:
        return False
    return fit.method == "svi" or fit.model._bounds_evidence


def announce(fit: Record, found: Evidence) -> None:
    cure = "Raise effort, or compare models by pn.cross_validate."
    if found.standard_error > ROUGH:
        warn(
            f"The log evidence is known only to within about {found.standard_error:,.0f} nats, since runs to the "
            f"posterior and back disagree. {cure}",
            ConvergenceWarning,
        )
    elif has_bound(fit) and fit.elbo is not None and fit.elbo > found.estimate + 4 * found.standard_error + 1:
        warn(
            f"The log evidence, {found.estimate:,.1f}, is below this fit's lower bound of {fit.elbo:,.1f}, so the "
            f"annealing missed the fit's mode. {cure}",
            ConvergenceWarning,
        )
