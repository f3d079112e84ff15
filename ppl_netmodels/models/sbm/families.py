"""Which link family an SBM's arguments name, and the priors that come with it."""

import numpyro.distributions as dist

from ...covariates import pair_design
from ...errors import NetModelsError, one_of
from ...inference.layout import EFFECTS
from ...inference.priors import PROPORTIONS, Prior
from ...links import Bernoulli, LinkFamily, Poisson
from ...links.at_least_one import AtLeastOne
from ...links.composed import BlockFamily
from ...links.marks import Mark

#: Each name's presence and mark.
_NAMED: dict[str, tuple[LinkFamily | None, Mark | None]] = {
    "bernoulli": (Bernoulli(), None),
    "poisson": (Poisson(), None),
    "gaussian": (None, Mark(logs=False)),
    "lognormal": (Bernoulli(), Mark(logs=True)),
}
OURS = (Bernoulli(), Poisson(), AtLeastOne())
# A flat prior charges so much for each hub that it merges real groups.
_EFFECT = Prior(dist.Gamma, {"concentration": 0.1, "rate": 0.1}, "positive")
# The default prior credits each group with at most this many links, over all its blocks. A share for each block
# would outweigh the network among hundreds of groups, and charge so much for empty blocks that groups dissolve.
_PRIOR_LINKS = 4.0


def family_of(links: str | LinkFamily | None, degree_corrected: bool, covariates: bool) -> BlockFamily:
    """Returns the family, or refuses arguments that do not go together."""
    if not isinstance(links, LinkFamily):
        one_of("links", links, _NAMED)
    presence, mark = (links, None) if isinstance(links, LinkFamily) else _NAMED[str(links)]
    if degree_corrected and (mark or presence not in OURS):
        raise NetModelsError(
            f"Degree correction needs links='poisson', which is its default, or 'bernoulli'; not {links!r}. "
            "For real values, sender() and receiver() among the pair_covariates can allow for a node's size."
        )
    if covariates and not mark and presence not in OURS:
        raise NetModelsError("A link family of your own takes no pair_covariates. Use one of the package's.")
    return BlockFamily(
        AtLeastOne() if degree_corrected and presence == Bernoulli() else presence, mark, covariates
    )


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
