"""From the model's variables to the vector of parameters and back, with its prior and its scales."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import numpyro.distributions as dist
from jaxtyping import Float, Int
from scipy import sparse
from scipy.special import betaln, expit, gammaln, logit

from ....covariates.pair_design import PINNED, PairDesign
from ....inference import factors, priors
from ....inference.factors import Posterior, Values, mirrored
from ....inference.layout import EFFECTS
from ....links.composed import BlockFamily
from ....links.reciprocity import RECIPROCITY
from .dyads import LOGIT, Dyads
from .likelihood import BETA, FIXED, GAMMA, INVERSE_GAMMA, NORMAL, STEP, Priors, Shares, Vector, parts
from .program import EFFECT_STEP

Labels = Int[np.ndarray, " node"]
#: By family: its kind, its parameters, and the functions from a value to an entry and back.
_FAMILIES: dict[type, tuple[int, tuple[str, str], Callable, Callable]] = {
    dist.Beta: (
        BETA,
        ("concentration1", "concentration0"),
        lambda p: logit(np.clip(p, 1e-100, 1 - 1e-15)),
        expit,
    ),
    dist.Gamma: (GAMMA, ("concentration", "rate"), lambda x: np.log(x + 1e-100), np.exp),
    dist.InverseGamma: (INVERSE_GAMMA, ("concentration", "rate"), np.log, np.exp),
    dist.Normal: (NORMAL, ("loc", "scale"), np.asarray, np.asarray),
}


@dataclass(frozen=True, eq=False)
class Parameters:
    """`given` has the priors in use, and `shape` is that of the memberships."""

    dyads: Dyads
    family: BlockFamily
    design: PairDesign
    given: Mapping[str, dist.Distribution]
    shape: tuple[int, ...]

    @property
    def groups(self) -> int:
        return self.shape[-1]

    @cached_property
    def _entries(self) -> tuple[np.ndarray, ...]:
        size = 3 * self.groups**2 + self.design.size + 1 + 2 * len(self.dyads.classes)
        return np.arange(size), *parts(np.arange(size), self.groups, self.design.size)

    @cached_property
    def places(self) -> dict[str, Int[np.ndarray, "..."]]:
        """The entries of each variable but the shifts."""
        _, blocks, _, rho, effects = self._entries
        places = dict(zip(self.family.priors, blocks[self.family.presence is None :], strict=False))
        places |= {RECIPROCITY: rho[0, ...]} | dict(
            zip(EFFECTS, effects.reshape(2, *self.shape[:-1]), strict=True)
        )
        return {name: entries for name, entries in places.items() if name in self.given}

    @cached_property
    def priors(self) -> Priors:
        everything, blocks, shifts, _, effects = self._entries
        kinds, parameters, sources = 0 * everything, np.ones((2, len(everything))), everything.copy()
        for name, entries in self.places.items():
            kinds[entries], names, _, _ = _FAMILIES[type(self.given[name])]
            parameters[:, entries] = priors.parameters(self.given[name], entries.shape, *names)
            if name in EFFECTS:
                later = entries.ravel()[self.dyads.n_nodes :]
                kinds[later], parameters[1, later], parameters[0, later] = STEP, EFFECT_STEP, 1.0
        parameters[:, shifts] = self.design.prior(self.given.get("pair_coefficients"))
        kinds[shifts] = np.where(parameters[1, shifts] > PINNED, NORMAL, FIXED)
        if not self.design.data.store.directed:
            sources[blocks], sources[effects[1]] = mirrored(blocks, True), effects[0]
        return Priors(np.where(sources == everything, kinds, FIXED), parameters, sources)

    @cached_property
    def log_constant(self) -> float:
        """What normalises the prior."""
        kinds, parameters, _ = self.priors
        gamma = parameters[:, (kinds == GAMMA) | (kinds == INVERSE_GAMMA)]
        total = (gamma[0] * np.log(gamma[1]) - gammaln(gamma[0])).sum() - betaln(
            *parameters[:, kinds == BETA]
        ).sum()
        total -= np.log(parameters[1, (kinds == NORMAL) | (kinds == STEP)]).sum()
        return float(total - (kinds == NORMAL).sum() * np.log(2 * np.pi) / 2)

    def vector(self, values: Values, shares: Shares) -> Vector:
        """Returns it at these values. Those that are lacking are estimated roughly from the labels."""
        everything, blocks, shifts, _, effects = self._entries
        vector, (links, degrees, means, variances, _) = np.zeros(len(everything)), self._totals(shares)
        factors, labels = np.ones(effects.shape), shares.argmax(1)
        if self.dyads.corrected:
            degrees = degrees.reshape(2, -1, self.dyads.n_nodes)
            degrees = (degrees + degrees.mean(1, keepdims=True) + 0.2).reshape(2, -1)
            factors = np.array(
                [own / (np.bincount(labels, own) / np.bincount(labels).clip(1))[labels] for own in degrees]
            )
        rates = (links + 0.3) / (self._pairs(shares) + 1)
        vector[effects], vector[shifts] = np.log(factors), self.design.shifts(values)
        held = self.priors.kinds[shifts] == FIXED
        vector[shifts[held]] = 1.0
        vector[blocks] = (
            logit(rates.clip(max=0.99)) if self.dyads.law == LOGIT else np.log(rates),
            means,
            np.log(variances),
        )
        vector[blocks[1]] *= bool(self.family.normal)
        if "block_matrix" not in values and len(self.dyads.ends):
            offsets = self.dyads.covariates[..., held & ~self.dyads.on_marks].sum(-1)
            vector[blocks[0]] -= offsets.mean()
        for name in self.places.keys() & values.keys():
            vector[self.places[name]] = _FAMILIES[type(self.given[name])][2](values[name])
        return vector[self.priors.sources]

    def values(self, vector: Vector) -> Values:
        values = {
            name: _FAMILIES[type(self.given[name])][3](vector[own]) for name, own in self.places.items()
        }
        return values | self.design.variables(vector[self._entries[2]])

    def posterior(self, vector: Vector, information: Vector) -> Posterior:
        """Returns factors of the priors' families, with these means and about this curvature in each entry."""
        shifts, values, q = self._entries[2], self.values(vector), Posterior()
        for name, entries in self.places.items():
            mean, own, family = np.asarray(values[name]), information[entries], type(self.given[name])
            tied = name in self.family.priors and not self.design.data.store.directed
            if family is dist.Beta:
                q[name] = factors.Beta(
                    own / np.maximum(1 - mean, 1e-15), own / np.maximum(mean, 1e-300), tied
                )
            elif family is dist.Normal:
                q[name] = factors.Normal(mean, np.asarray(own**-0.5), tied)
            elif family is dist.Gamma:
                q[name] = factors.Gamma(own, own / np.maximum(mean, 1e-300), tied)
            else:
                q[name] = factors.InverseGamma(own, own * mean, tied)
        return q | self.design.factors(
            vector[shifts], information[shifts] ** -0.5 * (self.priors.kinds[shifts] != FIXED)
        )

    def information(self, shares: Shares) -> Vector:
        """Returns about each entry's curvature. It depends on the labels alone, as the masses of HMC must."""
        labels = shares.argmax(1)
        (everything, blocks, shifts, rho, effects), (kinds, (first, second), sources) = (
            self._entries,
            self.priors,
        )
        links, degrees, means, variances, marks = self._totals(shares)
        _, counts, covariates, places, _ = self._directions(labels)
        information, spare = np.zeros(len(everything)), np.ones(links.shape)
        if self.dyads.law == LOGIT:
            spare = 1 - np.minimum(links / (self._pairs(shares) + 1), 0.99)
        of_means = marks / variances if self.family.normal else marks * means * (1 - means)
        information[blocks], information[effects] = (links * spare, of_means, marks / 2), degrees
        weights = np.where(
            self.dyads.on_marks,
            1 / variances.ravel()[places, None],
            (counts * spare.ravel()[places])[:, None],
        )
        information[shifts], information[rho] = (weights * covariates**2).sum(0), self._mutual
        of_prior = np.select([kinds == NORMAL, kinds == STEP], [second**-2, 1 / 3 / second**2], first)
        of_prior[np.flatnonzero(kinds == STEP) - self.dyads.n_nodes] += 1 / 3 / EFFECT_STEP**2
        return (information + of_prior)[sources]

    def charges(self, shares: Shares) -> Float[np.ndarray, "group group"]:
        """Returns how much a further link in each block lowers Laplace's approximation. Spare groups then empty."""
        links, tables = self._totals(shares)[0], len(self.family.priors)
        full = np.minimum(links / (self._pairs(shares) + 1), 1.0) * (self.dyads.law == LOGIT)
        return (tables - full) / (2 * links + 1)

    @cached_property
    def _mutual(self) -> int:
        return int((self.dyads.counts > 0).all(1).sum())

    @cached_property
    def _linked(self) -> tuple[np.ndarray, ...]:
        """The ends, count, covariates and mark of each direction that has a link or a mark."""
        dyads = self.dyads
        dyad, side = np.nonzero((dyads.counts != 0) | ~np.isnan(dyads.marks))
        ends = np.array([dyads.ends[dyad, side], dyads.ends[dyad, 1 - side]])
        return ends, *(array[dyad, side] for array in (dyads.counts, dyads.covariates, dyads.marks))

    def _directions(self, labels: Labels) -> tuple[np.ndarray, ...]:
        """Returns the same, with each one's block before its mark."""
        ends, counts, covariates, marks = self._linked
        return (
            ends,
            counts,
            covariates,
            self.priors.sources[labels[ends[0]] * self.groups + labels[ends[1]]],
            marks,
        )

    def _pairs(self, shares: Shares) -> Float[np.ndarray, "group group"]:
        sizes = shares.reshape(-1, self.dyads.n_nodes, self.groups).sum(1)
        pairs = np.maximum(sizes.T @ sizes - shares.T @ shares, 0)
        return pairs if self.design.data.store.directed else pairs / (1 + np.eye(self.groups))

    def _totals(self, shares: Shares) -> tuple[np.ndarray, ...]:
        """Returns the blocks' links, the degrees, and the mean, residual variance and number of each block's marks."""
        ends, counts, covariates, places, marks = self._directions(shares.argmax(1))
        sure = np.count_nonzero(shares) == len(shares)

        def by_block(weights: np.ndarray | None) -> Float[np.ndarray, " block"]:
            if sure:
                return np.bincount(places, weights, self.groups**2)
            links = sparse.coo_array(
                (np.ones(len(places)) if weights is None else weights, tuple(ends)), (len(shares),) * 2
            )
            return np.bincount(
                self.priors.sources[: self.groups**2], (shares.T @ (links @ shares)).ravel(), self.groups**2
            )

        degrees = np.array([np.bincount(end, counts, len(shares)) for end in ends])
        sizes, means, variances = by_block(None), np.zeros(self.groups**2), np.ones(self.groups**2)
        if self.family.mark:
            columns = np.column_stack([marks, covariates[:, self.dyads.on_marks]])
            centred = columns - np.column_stack(
                [(by_block(own) / sizes.clip(1e-9))[places] for own in columns.T]
            )
            slopes = np.append(1.0, -np.linalg.lstsq(centred[:, 1:], centred[:, 0])[0])
            means = (by_block(marks) + marks.sum() / max(len(marks), 1) / 100) / (sizes + 0.01)
        if self.family.normal:
            shape, rate = self.priors.parameters[:, self._entries[1][2].ravel()]
            variances = (by_block((centred @ slopes) ** 2 + self.dyads.ties) + 2 * rate) / (sizes + 2 * shape)
        tables = np.array([by_block(counts), means, variances, sizes])[
            :, self.priors.sources[: self.groups**2]
        ]
        links, means, variances, sizes = tables.reshape(4, self.groups, self.groups)
        return (
            links,
            degrees if self.design.data.store.directed else degrees + degrees[::-1],
            means,
            variances,
            sizes,
        )
