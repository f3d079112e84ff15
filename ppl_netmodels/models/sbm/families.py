"""Which link family an SBM's arguments name, and the priors that come with it."""

import numpyro.distributions as dist

from ...covariates import pair_design
from ...errors import NetModelsError, one_of
from ...inference.priors import PROPORTIONS, Prior
from ...links import Bernoulli, LinkFamily, Poisson, regressions
from ...links.regressions import Regression

#: The package's families of one parameter, and those of real values.
SINGLE: dict[str, LinkFamily] = {"bernoulli": Bernoulli(), "poisson": Poisson()}
_REAL: dict[str, Regression] = {"gaussian": regressions.Gaussian(), "lognormal": regressions.LogNormal()}
EFFECTS = ("activity", "popularity")
# A flat prior charges so much for each hub that it merges real groups.
_EFFECT = Prior(dist.Gamma, {"concentration": 0.1, "rate": 0.1}, "positive")
# The default prior credits each group with at most this many links, over all its blocks. A share for each block
# would outweigh the network among hundreds of groups, and charge so much for empty blocks that groups dissolve.
_PRIOR_LINKS = 4.0


def regression(links: str | LinkFamily | None, degree_corrected: bool, covariates: bool) -> Regression:
    """Or a refusal of arguments that do not go together."""
    if not isinstance(links, LinkFamily):
        one_of("links", links, SINGLE | _REAL)
    family = links if isinstance(links, LinkFamily) else SINGLE.get(str(links))
    if degree_corrected and family not in SINGLE.values():
        raise NetModelsError(
            f"Degree correction needs links='poisson', which is its default, or 'bernoulli'; not {links!r}. "
            "For real values, sender() and receiver() among the pair_covariates can allow for a node's size."
        )
    if family is None:
        return _REAL[str(links)]
    if covariates and family not in SINGLE.values():
        raise NetModelsError("A link family of your own takes no pair_covariates. Use one of the package's.")
    if family == Poisson():
        return regressions.Rate()
    if degree_corrected:
        return regressions.HiddenCounts()
    return regressions.Logistic() if covariates else regressions.Unshifted(family)


def accepted_priors(family: Regression, groups: int) -> dict[str, Prior]:
    """By variable, for a side with so many groups."""
    found, prior = dict(family.priors), family.priors["block_matrix"]
    if family.presence in (*SINGLE.values(), regressions.HiddenCounts().family):
        name, shape = next(iter(prior.default.items()))
        found["block_matrix"] = prior._replace(
            default=prior.default | {name: min(shape, _PRIOR_LINKS / groups)}
        )
    found |= {"column_proportions": PROPORTIONS, "pair_coefficients": pair_design.PRIOR}
    return {"proportions": PROPORTIONS} | found | dict.fromkeys(EFFECTS, _EFFECT)
