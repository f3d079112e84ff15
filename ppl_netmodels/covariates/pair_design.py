"""Pair covariates as the block models and the mixed-membership models have them.

A pair's offset is Σ_p β_p (x_p − mean x_p), so the block matrix is that of a pair with average covariates. The prior
is that of β_p · scale_p, where the scale is a covariate's sd, or 1 for an indicator.
"""

from typing import NamedTuple

import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float

from ..errors import NetModelsError
from ..inference import priors
from ..inference.factors import Values
from ..network import Network
from ..network.network import store_of
from ..network.store import Pairs, Store
from ..numerics import memory
from ..results.interface import ByPair, Data, Variable
from .design import standardised
from .pair_terms import PairCovariates, Term, as_constants, between, from_constants, mention_codes, read

VARIABLE = Variable(("pair_covariate",))
PRIOR = priors.Prior(dist.Normal, {"loc": 0.0, "scale": 2.5}, "real")
_SAMPLED_PAIRS = 250_000


class PairDesign(NamedTuple):
    terms: list[Term]
    centre: Float[np.ndarray, " covariate"]
    scale: Float[np.ndarray, " covariate"]
    n_columns: int

    @classmethod
    def of(cls, data: Data) -> "PairDesign":
        """From a fit's constants. Without pair covariates it has no term."""
        constants = data.constants
        terms = from_constants(constants, constants.get("pair_covariate", ()))
        centre, scale = (constants.get(key, np.empty(0)) for key in ("pair_centre", "pair_scale"))
        return cls(terms, centre, scale, data.store.n_columns)

    def column(self, index: int, pairs: Pairs) -> ByPair:
        """One standardised covariate, for a list or a grid of pairs."""
        _, kind, values = self.terms[index]
        own = between(kind, values, pairs.source, pairs.target - self.n_columns)
        return (own - self.centre[index]) / self.scale[index]

    def at(self, pairs: Pairs) -> Float[np.ndarray, "*pair covariate"]:
        """All the standardised covariates."""
        return np.stack([self.column(index, pairs) for index in range(len(self.terms))], -1)

    def dense(self, store: Store) -> Float[np.ndarray, "row column covariate"]:
        """For a program."""
        size = 40 * store.n_rows * store.n_columns * len(self.terms)
        memory.require(size, "The covariates of every pair", "Fit a smaller part of the network.")
        return self.at(store.grid(0))

    def offsets(self, values: Values, pairs: Pairs) -> ByPair | float:
        """Under these values' `pair_coefficients`, or 0 if there are none."""
        scaled = values["pair_coefficients"] * self.scale if self.terms else ()
        return sum((weight * self.column(index, pairs) for index, weight in enumerate(scaled)), 0.0)


def pair_constants(covariates: PairCovariates, net: Network) -> Values:
    """What `PairDesign.of` reads. Covariates that are constant or collinear are refused."""
    if covariates is None:
        return {}
    if not (terms := read(covariates, net)):
        raise NetModelsError(
            "pair_covariates is empty. Leave it out, or name a term such as 'match(office)'."
        )
    store, names, rng = store_of(net), [term.name for term in terms], np.random.default_rng(0)
    if (cells := store.n_rows * store.n_columns) <= _SAMPLED_PAIRS:
        pairs = Pairs.of(*np.divmod(np.arange(cells), store.n_columns))
    else:
        pairs = Pairs.of(*(rng.integers(n, size=_SAMPLED_PAIRS) for n in (store.n_rows, store.n_columns)))
    raw = PairDesign(terms, np.zeros(len(terms)), np.ones(len(terms)), store.n_columns)
    sample = raw.at(pairs.take(store.has(pairs)))
    # A sample of the pairs can miss a rare kind, which the links then have.
    both = np.vstack(
        [sample, raw.at(store.links.take(slice(None, None, 1 + store.n_links // _SAMPLED_PAIRS)))]
    )
    standardised(np.column_stack([np.ones(len(both)), both]), ["Intercept", *names])
    mention_codes(covariates, net)
    spread = np.where(np.isin(both, (0, 1)).all(0), 1.0, sample.std(0))
    return {
        "pair_covariate": np.array(names),
        "pair_centre": sample.mean(0),
        "pair_scale": np.where(spread > 0, spread, both.std(0)),
        **as_constants(terms),
    }


def sample_coefficients(
    prior: dist.Distribution, scale: Float[Array, " covariate"]
) -> Float[Array, " covariate"]:
    """The site `pair_coefficients`, in the covariates' own units. Returns those of the standardised covariates."""
    scaled = numpyro.sample("scaled_pair_coefficients", prior.expand(scale.shape).to_event(1))
    numpyro.deterministic("pair_coefficients", scaled / scale)
    return scaled


def coefficient_sites(values: Values, data: Data) -> Values:
    """The value of the site that `sample_coefficients` draws, if there is one."""
    if "pair_coefficients" not in values:
        return {}
    return {"scaled_pair_coefficients": values["pair_coefficients"] * data.constants["pair_scale"]}
