"""Pair covariates as the block models and the mixed-membership models have them.

A pair's offset is Σ_p β_p (x_p − mean x_p), so the block matrix is that of a pair with average covariates. The prior
is that of β_p · scale_p, where the scale is a covariate's sd, or 1 for an indicator. An `offset()` and the lags are not
centred. A pair whose time before is unknown, as at the first time, has lags of 0 and the variable `initial` instead.
"""

from collections.abc import Iterable
from typing import NamedTuple, TypeGuard, cast

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Bool, Float

from ..errors import NetModelsError
from ..inference import priors
from ..inference.factors import Normal, Posterior, Values
from ..network import Network
from ..network.network import store_of
from ..network.store import Pairs, Store
from ..numerics import memory
from ..numerics.precision import Held
from ..results.interface import ByPair, Data, Variable
from .design import standardised
from .pair_terms import (
    OFFSET,
    PairCovariates,
    Term,
    as_constants,
    between,
    from_constants,
    has_lags,
    mention_codes,
    read,
)

VARIABLE = Variable(("pair_covariate",))
_SD = 2.5
PRIOR = priors.Prior(dist.Normal, {"loc": 0.0, "scale": _SD}, "real")
INITIAL = "initial"
#: Among the constants of one snapshot of a series: its place in time, and the store of the snapshot before.
TIME, PREVIOUS = "snapshot", "previous"
#: The sd that an offset's coefficient has in CAVI and in Gibbs sampling.
PINNED = 1e-5
_SAMPLED_PAIRS = 250_000


class PairDesign(NamedTuple):
    """The *shifts* are the coefficients of the standardised covariates and then, with lags, `initial`."""

    terms: list[Term]
    centre: Float[np.ndarray, " covariate"]
    scale: Float[np.ndarray, " covariate"]
    data: Data

    @classmethod
    def of(cls, data: Data) -> "PairDesign":
        """From a fit's constants. Without pair covariates it has no term."""
        constants = data.constants
        terms = from_constants(constants, constants.get("pair_covariate", ()))
        centre, scale = (constants.get(key, np.empty(0)) for key in ("pair_centre", "pair_scale"))
        return cls(terms, centre, scale, data)

    @property
    def has_lags(self) -> bool:
        return any(term.is_lag for term in self.terms)

    @property
    def lags(self) -> Bool[np.ndarray, " shift"]:
        """Which shifts are those of the lags, with `initial`."""
        return np.array([term.is_lag for term in self.terms] + [True] * self.has_lags, bool)

    @property
    def size(self) -> int:
        """The number of shifts."""
        return len(self.terms) + self.has_lags

    def column(self, index: int, pairs: Pairs) -> ByPair:
        """What one of the shifts multiplies, for a list or a grid of pairs."""
        store, constants = self.data
        time, before = pairs.time + constants.get(TIME, 0), cast(Store, constants.get(PREVIOUS, store))
        if index == len(self.terms) or self.terms[index].is_lag:
            earlier = pairs._replace(time=np.maximum(pairs.time - 1, 0))
            if index == len(self.terms):
                return 1.0 * ((time == 0) | before.is_unobserved(earlier))
            return (
                1.0
                * (time > 0)
                * before.is_link(earlier if self.terms[index].kind == "lag" else earlier.turned())
            )
        _, kind, values = self.terms[index]
        if kind == "series":
            own = values[np.minimum(time, len(values) - 1), pairs.source, pairs.target]
        else:
            own = between(kind, values, pairs.source, pairs.target - store.n_columns)
        return (own - self.centre[index]) / self.scale[index]

    def at(self, pairs: Pairs) -> Float[np.ndarray, "*pair shift"]:
        """All the columns."""
        columns = np.empty((*np.broadcast(*pairs).shape, self.size))
        for index in range(self.size):
            columns[..., index] = self.column(index, pairs)
        return columns

    def dense(self, store: Store, series: bool = False) -> Float[np.ndarray, "*time row column shift"]:
        """For a program."""
        size = 40 * store.n_times**series * store.n_rows * store.n_columns * self.size
        memory.require(size, "The covariates of every pair", "Fit a smaller part of the network.")
        return self.at(
            store.grid(0)._replace(time=np.arange(store.n_times)[:, None, None]) if series else store.grid(0)
        )

    def shifts(self, values: Values) -> Float[np.ndarray, " shift"]:
        """Returns those of these values. Any that they lack is 0."""
        scaled = self.scale * values.get("pair_coefficients", 0.0)
        return np.append(scaled, [values.get(INITIAL, 0.0)] * self.has_lags)

    def variables(self, shifts: Float[np.ndarray, " shift"]) -> Values:
        """Does the reverse."""
        values = {"pair_coefficients": shifts[: len(self.terms)] / self.scale} if self.terms else {}
        return values | ({INITIAL: shifts[-1, ...].copy()} if self.has_lags else {})

    def factors(self, mean: Float[np.ndarray, " shift"], sd: Float[np.ndarray, " shift"]) -> Posterior:
        """Returns q, if the shifts are independent and Normal."""
        return {name: Normal(loc, self.variables(sd)[name]) for name, loc in self.variables(mean).items()}

    def prior(self, given: dist.Distribution | None) -> Float[np.ndarray, "2 shift"]:
        """Returns the shifts' means and sds, from the coefficients' Normal prior."""
        moments = priors.parameters(given, self.scale.shape, "loc", "scale") if given else np.empty((2, 0))
        return np.column_stack([moments, *[np.array([0.0, _SD])] * self.has_lags])

    def offsets(
        self, values: Values, pairs: Pairs, chosen: Bool[np.ndarray, " shift"] | bool = True
    ) -> ByPair | float:
        """Under these values' shifts, or the `chosen` ones; or 0 if there are none."""
        shifts = self.shifts(values)
        return sum(
            (
                shifts[index] * self.column(index, pairs)
                for index in range(self.size)
                if np.broadcast_to(chosen, self.size)[index]
            ),
            0.0,
        )


def _may_pin(prior: dist.Distribution) -> TypeGuard[dist.Normal]:
    """Inside a program its sds are not known, so any Normal with one for each coefficient counts."""
    return isinstance(prior, dist.Normal) and bool(prior.batch_shape)


def pinned(
    prior: dist.Distribution, names: Iterable[str], ones: Float[np.ndarray, " covariate"] | float = 1.0
) -> dist.Distribution:
    """Returns the prior with any offsets among these names held at `ones`, which stand for a coefficient of 1."""
    if not (held := np.array([name.startswith(OFFSET) for name in names], bool)).any():
        return prior
    if not isinstance(prior, dist.Normal):
        raise NetModelsError("With offset(), the prior of the coefficients must be a Normal.")
    loc, scale = priors.parameters(prior, held.shape, "loc", "scale")
    return dist.Normal(np.where(held, ones, loc), np.where(held, PINNED, scale), validate_args=False)


def sample_scaled(name: str, prior: dist.Distribution, size: int) -> Float[Array, " covariate"]:
    """Returns this site, with any offsets' coefficients in place of their entries."""
    if not _may_pin(prior):
        return numpyro.sample(name, prior.expand((size,)).to_event(1))
    free = dist.Normal(prior.loc, jnp.where(prior.scale < 2 * PINNED, 1.0, prior.scale))
    return with_pins(prior, numpyro.sample(name, free.expand((size,)).to_event(1)))


def with_pins(prior: dist.Distribution, scaled: Held) -> Held:
    """Returns the coefficients with any offsets' at their own value, in NumPy or JAX."""
    if not _may_pin(prior):
        return scaled
    return scaled.__array_namespace__().where(prior.scale < 2 * PINNED, prior.loc, scaled)


def variables_of(covariates: PairCovariates) -> dict[str, Variable]:
    if covariates is None:
        return {}
    return {"pair_coefficients": VARIABLE} | ({INITIAL: Variable(())} if has_lags(covariates) else {})


def pair_constants(covariates: PairCovariates, net: Network) -> Values:
    """What `PairDesign.of` reads. Covariates that are constant or collinear are refused."""
    if covariates is None:
        return {}
    if not (terms := read(covariates, net)):
        raise NetModelsError(
            "pair_covariates is empty. Leave it out, or name a term such as 'match(office)'."
        )
    store, rng = store_of(net), np.random.default_rng(0)
    shape = (store.n_rows, store.n_columns, store.n_times if any(t.kind == "series" for t in terms) else 1)
    if np.prod(shape) <= _SAMPLED_PAIRS:
        pairs = Pairs(*np.indices(shape).reshape(3, -1))
    else:
        pairs = Pairs(*(rng.integers(n, size=_SAMPLED_PAIRS) for n in shape))
    free = np.array([not (term.is_lag or term.is_offset) for term in terms])
    centre, scale = np.zeros(len(terms)), np.ones(len(terms))
    raw = PairDesign(
        [term for term, own in zip(terms, free, strict=True) if own], centre, scale, Data(store, {})
    )
    sample = raw.at(pairs.take(store.has(pairs)))
    # A sample of the pairs can miss a rare kind, which the links then have.
    both = np.vstack(
        [sample, raw.at(store.links.take(slice(None, None, 1 + store.n_links // _SAMPLED_PAIRS)))]
    )
    standardised(
        np.column_stack([np.ones(len(both)), both]), ["Intercept", *(term.name for term in raw.terms)]
    )
    mention_codes(covariates, net)
    spread = np.where(np.isin(both, (0, 1)).all(0), 1.0, sample.std(0))
    centre[free], scale[free] = sample.mean(0), np.where(spread > 0, spread, both.std(0))
    names = np.array([term.name for term in terms])
    return {"pair_covariate": names, "pair_centre": centre, "pair_scale": scale, **as_constants(terms)}


def sample_coefficients(
    prior: dist.Distribution, scale: Float[Array, " covariate"], lagged: bool = False
) -> Float[Array, " shift"]:
    """The site `pair_coefficients`, in the covariates' own units, and if `lagged` `initial`. Returns the shifts."""
    scaled = sample_scaled("scaled_pair_coefficients", prior, len(scale))
    numpyro.deterministic("pair_coefficients", scaled / scale)
    return jnp.append(scaled, numpyro.sample(INITIAL, PRIOR.usual())) if lagged else scaled


def drawn(given: Values, data: Data, prior: dist.Distribution | None, rng: np.random.Generator) -> Values:
    """Returns the coefficients, from the prior unless given. Unless given too, `initial` is 0 beside given ones."""
    design, known = PairDesign.of(data), given.keys() & {"pair_coefficients", INITIAL}
    shifts = design.shifts(given)
    if prior is not None and "pair_coefficients" not in given:
        shifts = np.append(priors.draw(prior, design.scale.shape, rng), shifts[len(design.terms) :])
        if design.has_lags:
            shifts[-1] = rng.normal(0.0, _SD)
    values = design.variables(shifts) | {name: given[name] for name in known}
    return values | ({"pair_coefficients": _with_ones(values, data)} if design.terms else {})


def _with_ones(values: Values, data: Data) -> Float[np.ndarray, " covariate"]:
    return np.where([term.is_offset for term in PairDesign.of(data).terms], 1.0, values["pair_coefficients"])


def coefficient_sites(values: Values, data: Data) -> Values:
    """The value of the site that `sample_coefficients` draws, if there is one."""
    if "pair_coefficients" not in values:
        return {}
    return {"scaled_pair_coefficients": _with_ones(values, data) * data.constants["pair_scale"]}
