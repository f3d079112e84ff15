"""All of a model's priors on one network: as distributions for the programs, and as numbers for CAVI and Gibbs."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Float

from ...errors import NetModelsError
from ...fitting.blocks import ONE_EFFECT, check_symmetric
from ...inference import priors
from ...inference.align import COLUMNS, ROWS
from ...inference.compiled import static
from ...inference.factors import Values, mirrored
from ...links.marks import Conjugates
from ...numerics import dirichlet
from ...numerics.precision import Held
from ...numerics.sizes import padded
from ...results.interface import Data
from .concentration import Concentration, regressed

#: Before the names of each mode's variables.
PREFIXES = ("", "column_")
#: By direction.
EFFECTS = ("activity", "popularity")
_PARAMETERS = {"block_mean": ("loc", "scale"), "block_variance": ("concentration", "rate")}


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Mode:
    """`prior` is the concentration δ, or δ's prior, or with a `design` that of β in δ_i = exp(W_i β)."""

    prior: float | dist.Distribution
    design: Float[Held, "node covariate"] | None
    scaling: Float[Held, "covariate covariate"]
    #: With degree correction, the priors of those of `activity` and `popularity` that these nodes have.
    effects: dict[str, dist.Distribution]
    plate: str = static()
    prefix: str = static()
    size: int = static()
    groups: int = static()

    def concentration(self, room: int) -> Concentration:
        """Returns the regression for δ, padded to this many nodes."""
        design = np.ones((self.size, 1)) if self.design is None else self.design @ self.scaling
        shape, kind = (design.shape[1], self.groups), "learned" if self.design is None else "coefficients"
        if isinstance(self.prior, dist.Distribution):
            mean, sd = priors.parameters(self.prior, shape, "loc", "scale")
        else:
            mean, sd, kind = np.full(shape, np.log(self.prior)), np.ones(shape), "fixed"
        return Concentration(padded(design, room), np.arange(room) < self.size, self.scaling, mean, sd, kind)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Conjugate:
    """The priors' parameters. A Gamma has its shapes and then its rates, and a Beta its two on the last axis."""

    modes: tuple[Concentration, ...]
    blocks: Held
    effects: tuple[Float[Held, "2 node"], ...]
    #: Means and standard deviations, and what takes a pair coefficient back to the user's units.
    pair: Float[Held, "2 covariate"]
    pair_scale: Float[Held, " covariate"]
    marks: Conjugates
    layered: bool = static()

    @property
    def groups(self) -> tuple[int, ...]:
        return tuple(mode.prior_mean.shape[1] for mode in self.modes)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Priors:
    """`shape` is that of the block matrix, with any layers first."""

    modes: tuple[Mode, ...]
    block_matrix: dist.Distribution
    pair_coefficients: dist.Distribution | None
    pair_scale: Float[Held, " covariate"]
    #: Where links have marks, the priors of their blocks' mean and variance.
    marks: dict[str, dist.Distribution]
    shape: tuple[int, ...] = static()
    directed: bool = static()

    @classmethod
    def of(
        cls,
        data: Data,
        used: dict[str, dist.Distribution],
        sizes: tuple[int, ...],
        fixed: float | None,
        layered: bool,
    ) -> "Priors":
        """Returns the priors in use, once their shapes are known to suit this network. δ may be `fixed`."""
        (store, constants), modes = data, []

        def prior(name: str, *shape: int) -> dist.Distribution:
            priors.check_shape(f"{name.removeprefix('column_')}_prior", used[name], shape)
            return used[name]

        names = EFFECTS[: 1 + store.directed] if "activity" in used else ()
        by_mode = (names,) if store.one_mode else (names[:1], names[1:])
        for plate, prefix, n, groups, of_mode in zip(
            (ROWS.node, COLUMNS.node), PREFIXES, (store.n_rows, store.n_columns), sizes, by_mode, strict=False
        ):
            if (design := constants.get(f"{prefix}design")) is not None:
                behind = prior(f"{prefix}coefficients", design.shape[1], groups)
            else:
                behind = fixed or prior(f"{prefix}concentration", groups)
            effects = {name: prior(name, n) for name in of_mode}
            scaling = constants.get(f"{prefix}scaling", np.eye(1))
            modes.append(Mode(behind, design, scaling, effects, plate, prefix, n, groups))
        shape = (store.n_slices,) * layered + (sizes[0], sizes[-1])
        blocks = {
            name: check_symmetric(prior(name, *shape), sizes[-1], store.directed, name)
            for name in ("block_matrix", *_PARAMETERS)
            if name in used
        }
        scale = constants.get("pair_scale", np.zeros(0))
        of_pairs = prior("pair_coefficients", len(scale)) if "pair_coefficients" in used else None
        return cls(tuple(modes), blocks.pop("block_matrix"), of_pairs, scale, blocks, shape, store.directed)

    def conjugate(self, rooms: Sequence[int]) -> Conjugate:
        """Returns the parameters, with each mode padded to so many nodes."""
        shape, pair = (1, *self.shape)[-3:], np.zeros((2, 0))
        effects = tuple(
            np.array(
                [
                    padded(row, room, 1.0)
                    for row in priors.parameters(prior, (mode.size,), "concentration", "rate")
                ]
            )
            for mode, room in zip(self.modes, rooms, strict=True)
            for prior in mode.effects.values()
        )
        if effects:
            blocks = np.array(priors.parameters(self.block_matrix, shape, "concentration", "rate"))
        else:
            blocks = priors.beta_counts(self.block_matrix, shape)
        if self.pair_coefficients is not None:
            pair = np.array(priors.parameters(self.pair_coefficients, self.pair_scale.shape, "loc", "scale"))
        modes = tuple(map(Mode.concentration, self.modes, rooms))
        marks = {
            name: np.stack(priors.parameters(prior, shape, *_PARAMETERS[name]), -1)
            for name, prior in self.marks.items()
        }
        return Conjugate(modes, blocks, effects, pair, self.pair_scale, marks, len(self.shape) == 3)

    def complete(self, given: Values, rng: np.random.Generator) -> Values:
        """Returns the values, with a draw of each variable that they lack."""
        if "popularity" in given and not self.directed:
            raise NetModelsError(ONE_EFFECT)
        values, deltas = dict(given), []

        def drawn(prior: float | dist.Distribution, *shape: int) -> np.ndarray:
            return (
                priors.draw(prior, shape, rng)
                if isinstance(prior, dist.Distribution)
                else np.full(shape, prior)
            )

        for mode in self.modes:
            name = mode.prefix + ("concentration" if mode.design is None else "coefficients")
            if name not in values and mode.design is None:
                values[name] = drawn(mode.prior, mode.groups)
            elif name not in values:
                values[name] = mode.scaling @ drawn(mode.prior, len(mode.scaling), mode.groups)
            deltas.append(values[name] if mode.design is None else regressed(mode.design, values[name]))
        for name, prior in ({"block_matrix": self.block_matrix} | self.marks).items():
            if name not in values:
                values[name] = mirrored(drawn(prior, *self.shape), not self.directed)
        for mode, delta in zip(self.modes, deltas, strict=True):
            if (name := f"{mode.prefix}memberships") not in values:
                values[name] = dirichlet.draw(
                    rng, np.broadcast_to(np.maximum(delta, 1e-300), (mode.size, mode.groups))
                )
            values |= {
                name: drawn(prior, mode.size) for name, prior in mode.effects.items() if name not in values
            }
        return values
