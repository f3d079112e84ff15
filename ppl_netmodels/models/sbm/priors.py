"""An SBM's priors for one network: as distributions for its program, and as arrays for its conjugate updates."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import numpyro.distributions as dist
from jaxtyping import Float

from ...covariates import pair_design
from ...fitting import blocks
from ...inference import priors
from ...inference.layout import EFFECTS, PROPORTIONS, Modes
from ...links.composed import BlockFamily
from ...links.marks import TIES
from ...numerics import dirichlet
from ...results.interface import Data
from .blocks import Blocks
from .effects import Effects, constant_of
from .offsets import Observed


@dataclass(frozen=True, eq=False)
class BlockPriors:
    """`given` has a variable's prior from its name, its shape and any default parameters that follow the network."""

    data: Data
    family: BlockFamily
    modes: Modes
    corrected: bool
    layered: bool
    given: Callable[..., dist.Distribution]

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Of every variable that has a prior."""
        store, groups = self.data.store, self.modes.groups
        shapes: dict[str, tuple[int, ...]] = {
            name: (k,) for name, k in zip(PROPORTIONS, groups, strict=False)
        }
        shapes |= dict.fromkeys(
            self.family.priors, (store.n_slices,) * self.layered + (groups[0], groups[-1])
        )
        effects = EFFECTS[: self.corrected * (1 + store.directed)]
        shapes |= dict(zip(effects, ((store.n_rows,), (store.n_columns,)), strict=False))
        return shapes | (
            {"pair_coefficients": self.data.constants["pair_scale"].shape} if self.family.covariates else {}
        )

    @cached_property
    def units(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Each layer's mean and sd of its marks, to broadcast with blocks, and the sd that the coefficients go by."""
        mark, ties = self.family.normal, self.data.constants.get(TIES, 0.0)
        mean, sd = (
            mark.moments(self.data.store if self.layered else self.data.store.stacked(), ties)
            if mark
            else np.array([[0.0], [1.0]])
        )
        by_layer = (own[:, None, None] if self.layered else own[0] for own in (mean, sd))
        return next(by_layer), next(by_layer), float(np.sqrt(np.square(sd).mean()))

    @cached_property
    def in_use(self) -> dict[str, dist.Distribution]:
        mean, sd, unit = self.units
        defaults = {"pair_coefficients": {"scale": pair_design.PRIOR.default["scale"] * unit}}
        if self.family.normal:
            defaults |= self.family.normal.defaults(mean, sd)
        in_use = {
            name: self.given(name, shape, **defaults.get(name, {})) for name, shape in self.shapes.items()
        }
        if self.family.covariates:
            names = self.data.constants["pair_covariate"]
            in_use["pair_coefficients"] = pair_design.pinned(in_use["pair_coefficients"], names)
        for name in self.family.priors:
            blocks.check_symmetric(in_use[name], self.modes.groups[-1], self.data.store.directed, name)
        return in_use

    @property
    def of_program(self) -> dict[str, dist.Distribution]:
        each = zip(PROPORTIONS, self.modes.groups, strict=False)
        return self.in_use | {name: priors.on_simplex(self.in_use[name], groups) for name, groups in each}

    @property
    def sites_in_units(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """The sites that are in the values' own units, each with its centre and its unit."""
        if self.family.normal is None:
            return {}
        name, (mean, sd, unit) = self.family.normal.location, self.units
        if not self.data.store.directed:
            name, mean, sd = (
                blocks.triangle_of(name),
                *(own[..., 0] if own.ndim else own for own in (mean, sd)),
            )
        coefficients = (
            {"scaled_pair_coefficients": (np.zeros(()), np.asarray(unit))} if self.family.covariates else {}
        )
        return {name: (np.asarray(mean), np.asarray(sd))} | coefficients

    def parameters(self, name: str, *names: str) -> Float[np.ndarray, "parameter ..."]:
        return np.array(priors.parameters(self.in_use[name], self.shapes[name], *names))

    def conjugate(self, observed: Observed, degrees: Callable[[], np.ndarray]) -> tuple[Blocks, Effects]:
        """Returns the priors' parameters, with the `degrees` in each direction if there are effects."""
        store, family, n = self.data.store, self.family, sum(self.modes.nodes)
        shape = (store.n_slices, *self.shapes["block_matrix"][-2:], 2)
        prior = {
            name: np.moveaxis(self.parameters(name, *accepted.default), 0, -1).reshape(shape).copy()
            for name, accepted in family.priors.items()
        }
        if family.normal:
            prior[family.normal.location][..., 0] -= observed.centre[:, None, None]
        effects = np.empty((0, 3, n))
        if self.corrected:
            gammas = np.hstack(
                [self.parameters(name, "concentration", "rate") for name in EFFECTS if name in self.shapes]
            )
            effects = np.concatenate([gammas.reshape(2, -1, n), [degrees()]]).swapaxes(0, 1).copy()
        shares = tuple(
            self.parameters(name, "concentration")[0] for name in PROPORTIONS if name in self.shapes
        )
        at_none = family.fitted(prior, np.zeros((4, *shape[:-1])))[1]
        constant = observed.base + constant_of(effects) - sum(map(dirichlet.log_beta, shares))
        constant -= (at_none if store.directed else np.triu(at_none)).sum()
        return Blocks(
            prior, shares, observed.centre, np.asarray(constant), family, not store.directed, self.layered
        ), effects
