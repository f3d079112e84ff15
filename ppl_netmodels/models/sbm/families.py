"""Which link family an SBM's arguments name, and the priors that come with it."""

import numpy as np
import numpyro.distributions as dist

from ...covariates import pair_design
from ...covariates.pair_terms import PairCovariates, shifts_marks
from ...errors import NetModelsError, one_of
from ...inference.layout import EFFECTS
from ...inference.priors import PROPORTIONS, Prior
from ...links import Bernoulli, LinkFamily, Poisson
from ...links.at_least_one import AtLeastOne
from ...links.composed import BlockFamily
from ...links.marks import Mark, Sign
from ...links.poisson import LARGEST_COUNT
from ...network.store import Store

#: Each name's presence and mark.
_NAMED: dict[str, tuple[LinkFamily | None, Mark | Sign | None]] = {
    "bernoulli": (Bernoulli(), None),
    "poisson": (Poisson(), None),
    "gaussian": (None, Mark(logs=False, location="block_matrix")),
    "lognormal": (Bernoulli(), Mark(logs=True)),
    "counts": (Bernoulli(), Mark(logs=True, whole=True)),
    "normal": (Bernoulli(), Mark(logs=False)),
    "signs": (Bernoulli(), Sign()),
}
OURS = (Bernoulli(), Poisson(), AtLeastOne())
# A flat prior charges so much for each hub that it merges real groups.
_EFFECT = Prior(dist.Gamma, {"concentration": 0.1, "rate": 0.1}, "positive")
# The default prior credits each group with at most this many links, over all its blocks. A share for each block
# would outweigh the network among hundreds of groups, and charge so much for empty blocks that groups dissolve.
_PRIOR_LINKS = 4.0
_MOST_TIED = 0.05


def family_of(
    links: str | LinkFamily | None, degree_corrected: bool, covariates: PairCovariates
) -> BlockFamily:
    """Returns the family, or refuses arguments that do not go together."""
    if not isinstance(links, LinkFamily):
        one_of("links", links, _NAMED)
    presence, mark = (links, None) if isinstance(links, LinkFamily) else _NAMED[str(links)]
    if degree_corrected and presence not in OURS:
        raise NetModelsError(
            f"Degree correction is for whether pairs are linked, and links={links!r} cannot have it. "
            "For real values, sender() and receiver() among the pair_covariates can allow for a node's size."
        )
    if shifts_marks(covariates) and isinstance(mark, Sign):
        raise NetModelsError("links='signs' takes no pair_covariates. Use links='normal', or DyadSBM.")
    if covariates is not None and not mark and presence not in OURS:
        raise NetModelsError("A link family of your own takes no pair_covariates. Use one of the package's.")
    return BlockFamily(
        AtLeastOne() if degree_corrected and presence == Bernoulli() else presence,
        mark,
        covariates is not None,
    )


def suited(store: Store) -> tuple[str, ...]:
    """Returns the families that take a network's values, with the one that assumes least first."""
    values, sizes = store.values, np.abs(store.values)
    alike = not len(values) or sizes.min() == sizes.max()
    if (values < 0).any():
        first = "signs" if alike else "normal"
    elif alike:
        return ("bernoulli",)
    elif not (values % 1).any() and values.max() <= LARGEST_COUNT:
        return "counts", "poisson"
    else:
        first = "lognormal"
    # A Gaussian gives neither an exact 0 nor the same value many times.
    complete = store.n_links == store.n_observed
    if not complete or np.unique(values, return_counts=True)[1].max() > max(_MOST_TIED * len(values), 1):
        return (first,)
    return ("gaussian",) if first == "normal" else (first, "gaussian")


def accepted_priors(family: BlockFamily, groups: int) -> dict[str, Prior]:
    """Returns what each variable's prior may be, for a mode with so many groups."""
    accepted, prior = dict(family.priors), family.priors["block_matrix"]
    if family.presence in OURS:
        name, shape = next(iter(prior.default.items()))
        accepted["block_matrix"] = prior._replace(
            default=prior.default | {name: min(shape, _PRIOR_LINKS / groups)}
        )
    accepted |= {"column_proportions": PROPORTIONS, "pair_coefficients": pair_design.PRIOR}
    return {"proportions": PROPORTIONS} | accepted | dict.fromkeys(EFFECTS, _EFFECT)
