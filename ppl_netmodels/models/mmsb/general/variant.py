"""The `Story` and the `Recipe` of a mixed-membership model that has two modes, layers or pair covariates."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice

import numpy as np
import numpyro.distributions as dist
from jaxtyping import Float

from ....covariates import pair_design
from ....errors import NetModelsError
from ....fitting import blocks
from ....fitting.recipe import Fittable, Plan, Recipe, SparsePath, nuts_plan, sparse_departures
from ....inference import priors
from ....inference.align import COLUMNS, ROWS
from ....inference.chains import Sampler
from ....inference.factors import Values
from ....inference.options import FitOptions, GibbsOptions
from ....inference.parallel import cores
from ....inference.program import Program
from ....links import LinkFamily
from ....links.pairwise import PairLinks, dense_links
from ....network.store import Store
from ....numerics import dirichlet, memory
from ....numerics.indicators import row_blocks
from ....results.interface import Data, Variable
from ....results.story import Form, Groups, Story, sizes_of
from ..concentration import Concentration
from ..corrected.updates import EFFECTS
from ..program import LOG_LIMIT
from . import links, placing, program, starts
from .choosing import by_held_out
from .corrected import CorrectedUpdates
from .offsets import Offsets
from .plain import DenseUpdates, OffsetUpdates, SparseUpdates
from .program import PREFIXES, Nodes, Priors
from .relations import Relations
from .sums import Sums
from .updates import Updates

_TOLERANCE, _SPARSE_TOLERANCE = 1e-6, 1e-7
# As for one mode: the cells above which a thin network takes the sparse path, what is thin, and the same for any other.
_SPARSE_ABOVE, _MOST_DENSITY, _DENSE_UP_TO = 1000**2, 0.05, 5000**2
# The memberships that SVI's draws may hold, and the numbers in a block of rows with offsets.
_MOST_KEPT, _BLOCK_NUMBERS = 2e7, 2**17
# The nanoseconds that a default Gibbs chain may take.
_BUDGET = 1.5e10


def variables(form: Form, corrected: bool, paired: bool) -> dict[str, Variable]:
    """All but those behind the concentrations."""
    dims = ("layer",) * form.layered + (
        ("group", "column_group") if form.two_mode else blocks.BLOCK_MATRIX.dims
    )
    found = {"memberships": Variable(("node", "group"), "simplex")}
    found |= {"column_memberships": Variable(("column", "column_group"), "simplex")} if form.two_mode else {}
    found["block_matrix"] = Variable(dims, "positive" if corrected else "probability")
    if corrected:
        found["activity"] = Variable(("node",), "positive")
        found["popularity"] = Variable(("column" if form.two_mode else "node",), "positive")
    return found | ({"pair_coefficients": pair_design.VARIABLE} if paired else {})


@dataclass(frozen=True, eq=False)
class Variant:
    """`concentration` is a fixed δ, and `in_use` gives the priors by variable. A binary family has no effects."""

    groups: Groups
    form: Form
    variables: Mapping[str, Variable]
    family: LinkFamily
    sparsity: float
    concentration: float | None
    in_use: Callable[[Data], dict[str, dist.Distribution]]
    #: Whether the block matrix has one prior for all its entries, or a default that treats the groups alike.
    alike: bool
    #: By argument, the family that CAVI and Gibbs sampling need where another was given.
    foreign: Callable[[], dict[str, str]]
    #: The block model that is most like it, with its pair covariates or without.
    block_model: Callable[[bool], Fittable]

    @property
    def _corrected(self) -> bool:
        return not self.family.binary

    @property
    def _paired(self) -> bool:
        return "pair_coefficients" in self.variables

    def story(self, usual: Story) -> Story:
        parameter = links.rate if self._corrected else partial(links.probability, self.sparsity)
        story = replace(
            usual,
            probability=lambda *given: self.family.chance(parameter(*given)),
            complete=self._complete,
            links=PairLinks(self.family, parameter, partial(links.draw, self.family, self.sparsity)),
            factored=None if self._paired else partial(links.factored, self.sparsity),
            place=partial(placing.place, self.family, self.sparsity, self.in_use),
        )
        if self._corrected:
            return replace(story, predictive=links.corrected_predictive, mean_at_means=True, degree_cure=None)
        predictive = partial(links.predictive, self.sparsity) if self._paired else None
        return replace(
            story, multilinear=not self._paired, predictive=predictive, degree_cure=blocks.DEGREE_CURE
        )

    def recipe(self, usual: Recipe) -> Recipe:
        sizes, corrected = sizes_of(self.groups), self._corrected
        recipe = replace(
            usual,
            program=self._program,
            site_values=self._site_values,
            guesses=self._guesses,
            resized=lambda data, given, rng: starts.resized(self._relations(data), sizes, given, rng),
            choose=lambda question: by_held_out(self._relations(question.data), corrected, question),
            starts_bare=True,
            updates=("default",),
            plan=partial(self._plan, usual.plan),
            exchangeable=self.alike or not self.form.two_mode,
        )
        if corrected:
            return replace(
                recipe,
                methods=(*usual.methods, "gibbs"),
                gibbs=self._gibbs,
                ascent=lambda data, _: self._with_effects(data),
                sparse=SparsePath(lambda _: True, self._with_effects, _TOLERANCE, self._summed),
                tolerance=_TOLERANCE,
                restarts=self._restarts,
            )
        return replace(
            recipe,
            ascent=lambda data, _: self._dense(data),
            sparse=SparsePath(self._suits_sparse_path, self._sparse, _SPARSE_TOLERANCE),
            departures=sparse_departures,
        )

    def _entries(self, store: Store) -> int:
        """The number of memberships."""
        return sum(
            n * size for n, size in zip((store.n_rows, store.n_columns), sizes_of(self.groups), strict=False)
        )

    def _restarts(self, store: Store) -> int:
        return int(
            np.clip(1e6 / (max(sizes_of(self.groups)) * store.n_links + 5 * self._entries(store)), 2, 12)
        )

    def _plan(self, usual: Callable[[str, Store], Plan], method: str, store: Store) -> Plan:
        sizes, listed = sizes_of(self.groups), store.n_links + store.n_unobserved
        if method == "svi":
            return Plan(FitOptions(draws=int(np.clip(_MOST_KEPT / self._entries(store), 100, 1000))))
        if method == "gibbs":
            draws = int(np.clip(_MOST_KEPT / (2 * self._entries(store)), 50, 500))
            sweeps = _BUDGET / (1.5e6 + 150 * sum(sizes) * listed + 200 * self._entries(store))
            doublings = int(np.clip(np.log2(sweeps / (2 * draws)), 0, 6))
            return Plan(FitOptions(init="apart", warmup=300, draws=draws, thin=2), doublings)
        if method == "nuts" and self._corrected:
            return nuts_plan((2 + max(sizes) / 2) * listed + 10 * self._entries(store)).within_budget()
        if method == "nuts" and self._paired:
            return nuts_plan(store.n_slices * store.n_rows * store.n_columns * (1 + sizes[0] * sizes[-1] / 3))
        return usual(method, store)

    def _suits_sparse_path(self, store: Store) -> bool:
        least = _SPARSE_ABOVE if store.n_links <= _MOST_DENSITY * store.n_observed else _DENSE_UP_TO
        worthwhile = store.n_links + store.n_unobserved <= store.n_pairs / 4 and not self._paired
        return worthwhile and store.n_slices * store.n_rows * store.n_columns > least

    # The priors, the program and simulation.

    def _priors(self, data: Data) -> Priors:
        """With their shapes checked."""
        (store, constants), given, sizes, sides = data, self.in_use(data), sizes_of(self.groups), []

        def prior(name: str, *shape: int) -> dist.Distribution:
            priors.check_shape(f"{name.removeprefix('column_')}_prior", given[name], shape)
            return given[name]

        for side, prefix, n, groups in zip(
            (ROWS, COLUMNS), PREFIXES, (store.n_rows, store.n_columns), sizes, strict=False
        ):
            if (design := constants.get(f"{prefix}design")) is not None:
                own = prior(f"{prefix}coefficients", design.shape[1], groups)
            else:
                own = self.concentration or prior(f"{prefix}concentration", groups)
            names = EFFECTS[: self._corrected * (1 + store.directed)]
            effects = {name: prior(name, n) for name in names if self.variables[name].dims == (side.node,)}
            sides.append(
                Nodes(
                    own,
                    design,
                    constants.get(f"{prefix}scaling", np.eye(1)),
                    effects,
                    side.node,
                    prefix,
                    n,
                    groups,
                )
            )
        shape = (store.n_slices,) * self.form.layered + (sizes[0], sizes[-1])
        of_blocks, scale = prior("block_matrix", *shape), constants.get("pair_scale", np.zeros(0))
        blocks.check_symmetric(of_blocks, sizes[-1], store.directed)
        of_pairs = prior("pair_coefficients", len(scale)) if self._paired else None
        return Priors(tuple(sides), of_blocks, of_pairs, scale, shape, store.directed)

    def _program(self, data: Data) -> Program:
        store, sizes = data.store, sizes_of(self.groups)
        if self._paired and not self._corrected:
            memory.require(
                32 * sizes[0] * sizes[-1] * store.n_slices * store.n_rows * store.n_columns,
                "The NumPyro program, which has a table of all blocks for every pair,",
                "Use method='cavi' or degree_corrected=True.",
            )
        shape = (store.n_slices,) * self.form.layered + (store.n_rows, store.n_columns)
        arrays = {name: cells.reshape(shape) for name, cells in dense_links(store, self.family).items()}
        covariates = pair_design.PairDesign.of(data).dense(store) if self._paired else None
        given = arrays | {"covariates": covariates, "priors": self._priors(data)}
        if self._corrected:
            return Program(program.degree_corrected, given, (("family", self.family),))
        return Program(program.mixed_membership, given | {"sparsity": self.sparsity})

    def _summed(self, data: Data, start: Values) -> Program:
        relations = self._relations(data)
        given = {
            "sums": Sums.of(relations),
            "log_base": self._log_base(relations),
            "priors": self._priors(data),
        }
        return Program(program.summed, given, (("family", self.family),))

    def _site_values(self, values: Values, data: Data) -> Values:
        sites = values | pair_design.coefficient_sites(values, data)
        if not data.store.directed:
            sites |= blocks.block_sites(values["block_matrix"])
        for prefix in (prefix for prefix in PREFIXES if f"{prefix}coefficients" in values):
            scaling = data.constants[f"{prefix}scaling"]
            sites[f"{prefix}scaled_coefficients"] = np.linalg.solve(scaling, values[f"{prefix}coefficients"])
        return sites

    def _complete(self, given: Values, data: Data, rng: np.random.Generator) -> Values:
        values, found = dict(given), self._priors(data)
        if "popularity" in values and not found.directed:
            raise NetModelsError(blocks.ONE_EFFECT)

        def drawn(prior: float | dist.Distribution, *shape: int) -> np.ndarray:
            return (
                priors.draw(prior, shape, rng)
                if isinstance(prior, dist.Distribution)
                else np.full(shape, prior)
            )

        for side in found.sides:
            name = side.prefix + ("concentration" if side.design is None else "coefficients")
            if name not in values and side.design is None:
                values[name] = drawn(side.prior, side.groups)
            elif name not in values:
                values[name] = side.scaling @ drawn(side.prior, len(side.scaling), side.groups)
            delta = values[name]
            if side.design is not None:
                delta = np.exp(np.clip(side.design @ delta, -LOG_LIMIT, LOG_LIMIT))
            delta = np.broadcast_to(np.maximum(delta, 1e-300), (side.size, side.groups))
            values.setdefault(f"{side.prefix}memberships", dirichlet.draw(rng, delta))
            values |= {
                name: drawn(prior, side.size) for name, prior in side.effects.items() if name not in values
            }
        if "block_matrix" not in values:
            matrix = drawn(found.block_matrix, *found.shape)
            values["block_matrix"] = (
                matrix if found.directed else np.triu(matrix) + np.triu(matrix, 1).swapaxes(-1, -2)
            )
        if found.pair_coefficients is not None and "pair_coefficients" not in values:
            values["pair_coefficients"] = (
                drawn(found.pair_coefficients, len(found.pair_scale)) / found.pair_scale
            )
        return values

    # CAVI and Gibbs sampling.

    def _relations(self, data: Data) -> Relations:
        return Relations(
            replace(data.store, values=self.family.read(data.store.values).astype(float)), Offsets.of(data)
        )

    def _guesses(self, data: Data, rng: np.random.Generator) -> Iterator[Values]:
        relations = self._relations(data)
        # The degree-corrected block model has no terms of one end.
        paired = self._paired and not (self._corrected and relations.offsets.separable.any())
        own = Data(relations.store, data.constants if paired else {})
        blocks = starts.of_block_model(self.block_model(paired), own, min(self._restarts(data.store), 4), rng)
        spectral = starts.guesses(relations, sizes_of(self.groups), self._corrected, rng)
        # On a large network there are two starts, and one of them should mix.
        return chain(islice(blocks, 1), islice(spectral, 1), blocks, spectral)

    def _log_base(self, relations: Relations) -> float:
        return float(self.family.log_base(relations.store.values).sum())

    def _shared(self, data: Data) -> tuple:
        """The first fields of every kind of `Updates`, and of the Gibbs sampler."""
        found, relations, count = (
            self._priors(data),
            self._relations(data),
            len(data.constants.get("pair_scale", ())),
        )
        shape = (data.store.n_slices, *found.shape[-2:])
        if self._corrected:
            of_blocks = np.array(priors.parameters(found.block_matrix, shape, "concentration", "rate"))
        else:
            of_blocks = priors.beta_counts(found.block_matrix, shape)
        of_pairs = np.zeros((2, 0))
        if found.pair_coefficients is not None:
            of_pairs = np.array(priors.parameters(found.pair_coefficients, (count,), "loc", "scale"))
        sides = tuple(map(_concentration, found.sides))
        return relations, sides, of_blocks, of_pairs, found.pair_scale

    def _updates(self, kind: Callable[..., Updates], shared: tuple, *own: object) -> Updates:
        return kind(*shared, *own, symmetry=shared[0].symmetry, layered=self.form.layered)

    def _with_effects(self, data: Data) -> Updates:
        shared = self._shared(data)
        effects = tuple(own for side in self._effect_priors(data) for own in side)
        return self._updates(
            CorrectedUpdates, shared, Sums.of(shared[0]), effects, self._log_base(shared[0]), self.family
        )

    def _gibbs(self, data: Data, options: GibbsOptions) -> Sampler:
        from .gibbs import Gibbs

        for name, family in self.foreign().items():
            raise NetModelsError(
                f"Gibbs sampling needs a {family} distribution as {name}. Give one, or use method='nuts'."
            )
        shared, effects = self._shared(data), [np.stack(own, 1) for own in self._effect_priors(data)]
        return Gibbs(  # type: ignore[call-arg]
            *shared, effects, self.family, self._log_base(shared[0]), self.form.layered, options.thin
        )

    def _effect_priors(self, data: Data) -> list[list[Float[np.ndarray, "2 node"]]]:
        """By side."""
        return [
            [
                np.array(priors.parameters(own, (side.size,), "concentration", "rate"))
                for own in side.effects.values()
            ]
            for side in self._priors(data).sides
        ]

    def _sparse(self, data: Data) -> Updates:
        if self._paired:
            raise NetModelsError(
                "With pair_covariates, path='sparse' needs degree_corrected=True. Pass that, or leave path out."
            )
        shared = self._shared(data)
        return self._updates(SparseUpdates, shared, self.sparsity, Sums.of(shared[0]))

    def _dense(self, data: Data) -> Updates:
        store, design, sizes = data.store, pair_design.PairDesign.of(data), sizes_of(self.groups)
        cure = "degree_corrected=True" if self._paired else "path='sparse'"
        memory.require(
            (3 + cores()) * (store.n_slices + 8 * len(design.terms)) * store.n_rows * store.n_columns,
            f"A dense sweep over {store.n_pairs:,} pairs",
            f"Use {cure}, or fit a smaller part of the network.",
        )
        if not self._paired:
            return self._updates(DenseUpdates, self._shared(data), self.sparsity, row_blocks(store.codes()))
        codes = row_blocks(store.codes(), max(_BLOCK_NUMBERS // (sizes[0] * sizes[-1] * store.n_columns), 1))
        covariates = design.at(store.grid(0, np.arange(np.prod(codes.shape[1:3])) % store.n_rows))
        covariates = np.moveaxis(covariates.reshape(*codes.shape[1:], -1), -1, 1)
        return self._updates(OffsetUpdates, self._shared(data), self.sparsity, codes, covariates)


def _concentration(side: Nodes) -> Concentration:
    design, scaling = np.ones((side.size, 1)) if side.design is None else side.design, side.scaling
    shape = (design.shape[1], side.groups)
    if not isinstance(side.prior, dist.Distribution):
        return Concentration(design, scaling, np.full(shape, np.log(side.prior)), np.ones(shape), "fixed")
    mean, sd = priors.parameters(side.prior, shape, "loc", "scale")
    return Concentration(
        design @ scaling, scaling, mean, sd, "learned" if side.design is None else "coefficients"
    )
