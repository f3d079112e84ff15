"""A fit's log evidence, and how far its bound falls short of that."""

import numbers
from weakref import WeakKeyDictionary

import numpy as np

from ..errors import ConvergenceWarning, NetModelsError, shown, warn, whole_number
from ..inference import annealing
from ..inference.annealing import Evidence
from ..inference.parallel import Where
from .record import Record, is_refined, result_of
from .story import story_of

_ROUGH = 2.0
_known: WeakKeyDictionary[Record, dict[tuple[float, int], Evidence]] = WeakKeyDictionary()


def log_evidence(fit: Record, effort: float, seed: int, where: Where) -> Evidence:
    """It has not warned of anything yet."""
    if isinstance(effort, bool) or not isinstance(effort, numbers.Real) or not 0 < effort < np.inf:
        raise NetModelsError(f"effort must be a positive number, such as 1 or 10, not {shown(effort)}.")
    known, key = _known.setdefault(fit, {}), (float(effort), whole_number("seed", seed, 0))
    if key not in known:
        try:
            result, rng = result_of(fit), np.random.default_rng([seed, 2])
            annealer = story_of(fit.model).annealer(result.data, result.means, rng)
            known[key] = annealing.estimate(annealer, effort, rng, where)
        except NotImplementedError:
            raise NetModelsError(
                "The evidence needs proper priors that NumPyro can draw from. Replace any that is improper."
            ) from None
    return known[key]


def at_hand(fit: Record) -> Evidence | None:
    """The best estimate that was made for this fit."""
    return min(_known.get(fit, {}).values(), key=lambda found: found.standard_error, default=None)


def has_bound(fit: Record) -> bool:
    """Whether `elbo` bounds the program's log evidence, with every variable integrated out."""
    if fit.elbo is None or is_refined(fit) or result_of(fit).departures:
        return False
    return fit.method == "svi" or story_of(fit.model).bounds_evidence


def announce(fit: Record, found: Evidence) -> None:
    cure = "Raise effort, or compare models by pn.cross_validate."
    if found.standard_error > _ROUGH:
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
