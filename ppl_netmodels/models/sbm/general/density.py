"""The program's density from the sums of `layout`, in JAX, for NUTS given the labels and for SVI."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float, Int
from numpyro.infer.reparam import Reparam

from ....inference import priors
from ....inference.align import COLUMNS, ROWS
from ....inference.program import Sites
from ....links.regressions import HiddenCounts, Logistic, Regression
from ....network.store import Pairs
from ....numerics.neighbours import capacity
from ....numerics.precision import Held
from .blocks import centred
from .layout import Covariates, Layout
from .program import Drawn, Priors, sample_parameters

Memberships = Float[Array, "node group"]
_CHUNK, _DOUBT = 128, 1e-4


class Padded(NamedTuple):
    """Pairs, padded to a length already in use. `layers` is 1 at a pair's layer, and all 0 for the padding."""

    source: Int[Held, " pair"]
    target: Int[Held, " pair"]
    layers: Float[Held, "layer pair"]

    def totals(self, weights: Float[Array, " pair"], left: Memberships, right: Memberships) -> Array:
        return jnp.einsum(
            "ypk,pm->ykm", (self.layers * weights)[..., None] * left[self.source], right[self.target]
        )


class Sums(NamedTuple):
    """A `Layout` for compiled code."""

    links: Padded
    statistics: Float[Held, "statistic link"]
    base: Held
    centre: Float[Held, " layer"]
    hidden: Padded
    classes: tuple[Int[Held, " row"], Int[Held, " column"]]
    covariates: Covariates

    @classmethod
    def of(cls, layout: Layout) -> "Sums":
        def padded(array: np.ndarray) -> np.ndarray:
            size = _CHUNK * capacity(-(-array.shape[-1] // _CHUNK), 2)
            return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, size - array.shape[-1])])

        def listed(pairs: Pairs) -> Padded:
            layers = 1.0 * (pairs.time == np.arange(layout.links.shape[0])[:, None])
            return Padded(*(padded(own) for own in (pairs.source, pairs.target, layers)))

        return cls(
            listed(layout.links.pairs),
            padded(layout.statistics),
            np.asarray(layout.base),
            layout.centre,
            listed(layout.hidden.pairs),
            (layout.rows.of, layout.columns.of),
            layout.covariates._replace(of_links=padded(layout.covariates.of_links)),
        )


def expected(sums: Sums, drawn: Drawn, rows: Memberships, columns: Memberships, family: Regression) -> Array:
    """E log p(links) over every entry, under independent labels. For rows of 0 and 1 it is exact."""
    links, hidden, offsets = sums.links, sums.hidden, sums.covariates.times(drawn.coefficients)
    shape = (len(sums.centre), rows.shape[1], columns.shape[1])
    parameters = centred(
        family, {name: own.reshape(shape) for name, own in drawn.blocks.items()}, sums.centre
    )
    natural, counted = family.natural(parameters), links.layers.sum(0)
    of_links = offsets.of_links + drawn.log_activity[links.source] + drawn.log_popularity[links.target]
    weights, rest = family.listed(sums.statistics, of_links)
    total = counted @ rest + sum(
        (links.totals(own, rows, columns) * natural[t]).sum() for t, own in weights.items()
    )
    if isinstance(family, HiddenCounts):
        of_blocks = (rows @ natural[0])[links.layers.argmax(0), links.source] * columns[links.target]
        total += counted @ family.beyond_one(of_links + of_blocks.sum(1))

    left = rows * jnp.exp(offsets.of_rows + drawn.log_activity)[:, None]
    right = columns * jnp.exp(offsets.of_columns + drawn.log_popularity)[:, None]
    held = [
        jax.ops.segment_sum(*own)
        for own in zip((left, right), sums.classes, offsets.of_classes.shape, strict=True)
    ]
    of_hidden = offsets.of_classes[sums.classes[0][hidden.source], sums.classes[1][hidden.target]]
    for (table, own), unseen in zip(
        family.every(offsets.of_classes).items(), family.every(of_hidden).values(), strict=True
    ):
        total += ((held[0].T @ own @ held[1] - hidden.totals(unseen, left, right)) * natural[table]).sum()
    if isinstance(family, Logistic):
        chances = parameters["block_matrix"][..., None]
        excess = family.excess(chances[..., None], offsets.of_classes)
        total += (excess * held[0].T[:, None, :, None] * held[1].T[:, None, :]).sum()
        ends = hidden.layers[:, None, None] * left[hidden.source].T[:, None] * right[hidden.target].T
        total -= (family.excess(chances, of_hidden) * ends).sum()
    return total


class InUnits(Reparam):
    """A site as centre + unit · the site `<name>_in_units`, so that steps of order 1 suit values of any scale."""

    def __init__(self, centre: Array, unit: Array) -> None:
        self.centre, self.unit = centre, unit

    def __call__(
        self, name: str, fn: dist.Distribution, obs: Array | None
    ) -> tuple[dist.Distribution | None, Array | None]:  # type: ignore[override]
        # A bounded site moves as a logit or a log, which is free of the units already.
        if priors.bare(fn).support is not dist.constraints.real:
            return fn, obs
        inverse = dist.transforms.AffineTransform(-self.centre / self.unit, 1 / self.unit)
        return None, self.centre + self.unit * numpyro.sample(
            f"{name}_in_units", dist.TransformedDistribution(fn, inverse)
        )


class Given(NamedTuple):
    """What both programs below take. `units` has a centre and a unit for each site that is in the values' units."""

    sums: Sums
    scale: Float[Held, " covariate"]
    priors: Priors
    units: Mapping[str, tuple[Held, Held]]


def _sampled(given: Given, family: Regression, directed: bool, layered: bool) -> Drawn:
    shape = (len(given.sums.centre),) * layered + tuple(map(len, given.sums.classes))
    with numpyro.handlers.reparam(config={name: InUnits(*own) for name, own in given.units.items()}):
        return sample_parameters(shape, given.scale, given.priors, family, directed)


def _links(
    given: Given, drawn: Drawn, memberships: list[Memberships], family: Regression, directed: bool
) -> Array:
    for side, own in zip((ROWS, COLUMNS), memberships, strict=False):
        numpyro.deterministic(side.memberships, own)
    total = expected(given.sums, drawn, memberships[0], memberships[-1], family)
    return given.sums.base + total / (1 if directed else 2)


def with_labels(
    given: Given, labels: Int[Array, " node"], family: Regression, directed: bool, layered: bool
) -> None:
    """Given the rows' labels and then any columns'. The site `tables` has what a sweep over them needs."""
    drawn = numpyro.deterministic("tables", _sampled(given, family, directed, layered))
    sides = list(zip(jnp.split(labels, [len(given.sums.classes[0])]), drawn.proportions, strict=False))
    numpyro.factor("labels_prior", sum(jnp.log(shares)[own].sum() for own, shares in sides))
    memberships = [jax.nn.one_hot(own, len(shares)) for own, shares in sides]
    numpyro.factor("labelled_links", _links(given, drawn, memberships, family, directed))


def with_label_guide(
    given: Given, tuned: list[Memberships], family: Regression, directed: bool, layered: bool
) -> None:
    """Averaged over a categorical q for each label, whose logits SVI tunes beside its guide."""
    drawn, logs = _sampled(given, family, directed, layered), [jax.nn.log_softmax(own) for own in tuned]
    memberships = [jnp.exp(own) for own in logs]
    of_labels = sum(
        (own * (jnp.log(shares) - log)).sum()
        for own, log, shares in zip(memberships, logs, drawn.proportions, strict=True)
    )
    numpyro.factor("labelled_links", of_labels + _links(given, drawn, memberships, family, directed))


def logits(start: Sites) -> list[Memberships]:
    """No label's probability starts so low that it cannot come back."""
    return [
        jnp.log(start[side.memberships] + _DOUBT) for side in (ROWS, COLUMNS) if side.memberships in start
    ]
