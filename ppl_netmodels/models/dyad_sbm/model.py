"""The specification of the mixture of dyads."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, ClassVar, cast

import numpy as np
import numpyro.distributions as dist
import pandas as pd
from scipy import sparse

from ...covariates import pair_terms
from ...covariates.categories import categorise
from ...covariates.design import first_dependent
from ...errors import NetModelsError, flag, listing, one_of, shown
from ...fitting import blocks, choosing, labelled
from ...inference import moves, priors, starts
from ...inference.align import ROWS, Side
from ...inference.cavi import Ascent
from ...inference.discrete import Tabulated
from ...inference.factors import Values
from ...inference.layout import Layout, Modes
from ...inference.options import FitOptions
from ...inference.parallel import Where
from ...inference.program import Program
from ...inference.sums import Sums
from ...inference.tempering import TemperedLabels
from ...links.dyads import DyadFamily, DyadLinks, Dyads, statistics
from ...links.dyads.pairs import chances, derived, factored, table_of
from ...links.dyads.states import category_at
from ...network import Network
from ...network.network import store_of
from ...network.store import Pairs, Store
from ...numerics import memory
from ...numerics.sizes import size_class
from ...results.fit import Fit
from ...results.interface import Arrivals, Data, Links, Variable
from ...results.record import Record, result_of
from . import program
from .effects import pair_coefficients
from .parameters import Parameters
from .placing import place
from .traces import traces
from .updates import DyadUpdates

if TYPE_CHECKING:
    from ...inference.partitions.graph import Graph

_MOST_VALUES = 11
# The neighbours in a row of the padded view. A node has few of each kind.
_WIDTH = 4
# The sd of the ridge that keeps the paper's estimates finite when some dyad never occurs.
_RIDGE_SD = 100.0


@dataclass(frozen=True, eq=False, repr=False)
class DyadSBM(labelled.LabelledModel):
    """The mixture of dyads of Vu, Hunter and Schweinberger (2013), for large and signed networks.

    Each node is in one group, and each dyad (y_ij, y_ji) is one draw given the two groups.

    Args:
        groups: The number of groups, K. With "auto" a search finds it.
        family: "unconstrained" (2.9), "p1" (2.8), "excess_trust" (7.1), or a mapping from names to functions
            of (y_ij, y_ji). A name that ends in "[group]" has a coefficient for each group of node i, one
            that ends in "[within]" applies inside groups, and any other applies to every dyad.
        pair_covariates: Categorical covariates (2.10): terms such as "match(office) + sender(rank)", matrices, a
            frame of `source`, `target` and a column for each covariate, or a list or a mapping of those.
        bayesian: Whether CAVI is the variational Bayes of section 4, or gives the posterior mode. The paper's
            updates use only the priors that you give, and otherwise give its maximum likelihood.
        effects_by_block: Whether each covariate has an effect for each block, or one for all.
        values: The values that a link can take. The default is those in the network.
        proportions_prior: The prior of the groups' shares. The default is a flat Dirichlet.
        coefficients_prior: The prior of each natural parameter. The default is a Normal with sd 5, around the
            value that gives every block the whole network's share of each dyad.

    Raises:
        NetModelsError: If `groups` or `family` is not one that it takes, `values` are no numbers,
            `effects_by_block` has no covariates, or a prior does not suit its variable.

    Examples:
        >>> model = pn.DyadSBM(2)
        >>> net, _ = model.simulate(30, proportions=[0.5, 0.5], block_matrix=[[0.6, 0.1], [0.1, 0.6]])
        >>> fit = model.fit(net, restarts=2)
        >>> fit.dyad_probabilities.shape
        (4, 4)
    """

    family: str | statistics.Statistics = "unconstrained"
    pair_covariates: pair_terms.PairCovariates = None
    bayesian: bool = False
    _: KW_ONLY
    effects_by_block: bool = False
    values: Sequence[float] | None = None
    proportions_prior: dist.Distribution | None = None
    coefficients_prior: dist.Distribution | None = None

    _priors: ClassVar[Mapping[str, priors.Prior]] = {
        "proportions": priors.PROPORTIONS,
        "coefficients": DyadFamily.prior,
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("bayesian", "effects_by_block"):
            object.__setattr__(self, name, flag(name, getattr(self, name)))
        if self.effects_by_block and self.pair_covariates is None:
            raise NetModelsError("effects_by_block needs pair_covariates, such as 'match(office)'.")
        if isinstance(self.family, str):
            one_of("family", self.family, statistics.FAMILIES)
        elif isinstance(self.family, Mapping) and self.family and all(map(callable, self.family.values())):
            object.__setattr__(self, "family", {str(name): f for name, f in self.family.items()})
        else:
            raise NetModelsError(
                f"family must be one of {listing(statistics.FAMILIES)}, or statistics by name, such as "
                "{'links': lambda out, back: out + back}."
            )
        if self.values is not None:
            listed = np.asarray(self.values, object).ravel().tolist()
            if not all(
                type(v) is not bool and isinstance(v, Real) and abs(cast(float, v)) < 2**63 for v in listed
            ):
                raise NetModelsError(f"values must be numbers, such as (-1, 0, 1), not {shown(self.values)}.")
            kind = int if all(isinstance(v, Integral) for v in listed) else float
            object.__setattr__(self, "values", tuple(map(kind, listed)))

    def parameter_traces(self, fit: Fit, progress: bool | None = None) -> pd.DataFrame:
        """The bound and the coefficients after each sweep of each start.

        A fit keeps no such history, so each of its starts is run again, to the end and without moves.

        Args:
            fit: A fit of this model by CAVI.
            progress: Whether to show a bar, as for `fit`.

        Returns:
            The `bound` and a column for each coefficient, by `start` and `sweep`. Each start's groups are matched
                to the fit's.

        Raises:
            NetModelsError: If the fit is not of a `DyadSBM`, or not by CAVI.

        Examples:
            >>> model = pn.DyadSBM(2)
            >>> net, _ = model.simulate(30, proportions=[0.5, 0.5], block_matrix=[[0.6, 0.1], [0.1, 0.6]])
            >>> fit = model.fit(net, restarts=2)
            >>> table = model.parameter_traces(fit)
            >>> list(table.index.names), table.columns[0]
            (['start', 'sweep'], 'bound')
        """
        return traces(self._own(fit, "cavi"), Where(progress=progress))

    def __getstate__(self) -> dict[str, object]:
        """Functions may not pickle, and workers need only the tables that were made from them."""
        family = self.family if isinstance(self.family, str) else dict.fromkeys(self.family, tabulated)
        return vars(self) | {"family": family}

    @property
    def _variables(self) -> Mapping[str, Variable]:
        dims = ("category",) * (self.pair_covariates is not None) + ("from_group", "to_group", "dyad")
        return {
            **labelled.VARIABLES,
            "coefficients": Variable(("statistic",)),
            "block_matrix": blocks.BLOCK_MATRIX,
            "dyad_probabilities": Variable(dims, "simplex"),
        }

    @property
    def _saturated(self) -> bool:
        return self.family == "unconstrained" and self.pair_covariates is None

    @property
    def _links(self) -> Links:
        return DyadLinks(self._link_values, multilinear=True, factored=factored)

    @property
    def _criteria(self) -> Mapping[str, Callable[[Record], float]]:
        return {"icl": partial(labelled.icl, total=self._evidence), "elbo": self._evidence}

    @property
    def _degree_cure(self) -> str | None:
        """These two families are made to sort the nodes by degree."""
        return None if self.family in ("p1", "excess_trust") else super()._degree_cure

    def _derived(self, values: Values, data: Data) -> Values:
        return derived(values, data)

    def _reorder(
        self, name: str, array: np.ndarray, order: np.ndarray, constants: Values, side: Side = ROWS
    ) -> np.ndarray:
        if name == "coefficients":
            return statistics.reordered(array, order, constants)
        return super()._reorder(name, array, order, constants, side)

    def _pair_coefficients(self, fit: Record) -> pd.Series | None:
        return None if self.pair_covariates is None else pair_coefficients(fit)

    def _place(self, fit: Record, arrivals: Arrivals, rng: np.random.Generator) -> Values:
        return place(fit, arrivals)

    @property
    def _update_rules(self) -> tuple[str, ...]:
        return "default", "paper", "fixed_point"

    def _restarts(self, store: Store) -> int:
        return max(labelled.restarts(store), 4)

    def _graph(self, data: Data) -> "Graph":
        from .searching import graph_of

        return graph_of(data)

    def _choose(self, question: choosing.Question) -> choosing.Answer:
        from .searching import choose

        icl = None if self._saturated else lambda fit: fit.model._criteria["icl"](fit)
        return choose(question, self.bayesian, icl)

    def _link_values(self, store: Store) -> np.ndarray:
        """Zero, then the others in ascending order."""
        found, declared = np.unique(store.values), (-1, 1) if self.family == "excess_trust" else self.values
        if declared is not None and len(odd := np.setdiff1d(found, declared)):
            raise NetModelsError(
                f"This model takes the link values {listing(np.union1d(declared, 0), 12)}, and the network also has "
                f"{listing(odd)}. net.signs() turns ratings into -1 and 1."
            )
        others = np.setdiff1d(found if declared is None else declared, 0)
        if len(others) >= _MOST_VALUES:
            raise NetModelsError(
                f"DyadSBM takes at most {_MOST_VALUES} link values, and this network has {len(others) + 1:,}. "
                "net.signs() turns ratings into -1 and 1. For counts use SBM(links='poisson')."
            )
        return np.append(0, others if len(others) else 1)

    def _constants(self, net: Network) -> Values:
        space = Dyads(self._link_values(store_of(net)), net.directed)
        terms = pair_terms.read(self.pair_covariates, net)
        if self.pair_covariates is not None and not terms:
            raise NetModelsError(
                "pair_covariates is empty. Leave it out, or name a term such as 'match(office)'."
            )
        if any(term.is_offset for term in terms):
            raise NetModelsError(
                "DyadSBM sorts the pairs into categories, so it takes no offset(). Use SBM with reciprocity=True."
            )
        constants, names, features = categorise(terms, net.n_nodes)
        pair_terms.mention_codes(self.pair_covariates, net, slopes=False)
        constants |= statistics.tabulate(
            self.family, space, self.groups, names, features, self.effects_by_block
        )
        constants |= {"link_value": space.values, "dyad": space.names}
        if not self._saturated:
            _check_identified(Data(store_of(net), constants))
        return constants

    def _coefficients_prior(self, data: Data) -> dist.Distribution:
        """A prior around 0 would fill a sparse network's empty blocks with links. `simulate` has no links to go by."""
        default: dict[str, Any] = {}
        if self.coefficients_prior is None and data.store.n_links:
            # Rounded, so that it is the same for every group and on every machine.
            default["loc"] = DyadFamily.of(data).pooled(data.store, self._saturated).round(2)
        return self._prior("coefficients", (int(data.constants["free"].sum()),), **default)

    def _priors_in_use(self, data: Data) -> dict[str, dist.Distribution]:
        return super()._priors_in_use(data) | {"coefficients": self._coefficients_prior(data)}

    def _departures(self, method: str, options: FitOptions) -> tuple[str, ...]:
        if method != "cavi" or self.bayesian:
            return ()
        used = self._uses_prior(options["updates"])
        return ("point estimates " + ("at the posterior mode" if used else "that ignore the prior"),)

    def _uses_prior(self, updates: str) -> bool:
        """Whether CAVI uses the coefficients' prior. The paper's point estimates use only one that was given."""
        return self.bayesian or updates == "default" or self.coefficients_prior is not None

    def _program(self, data: Data) -> Program:
        family, constants, nodes = DyadFamily.of(data), data.constants, np.arange(data.store.n_nodes)
        size = 24 * (len(constants["category"]) * len(family.consistent) + 4) * len(nodes) ** 2
        memory.require(
            size,
            f"The NumPyro program, which visits every pair of {len(nodes):,} nodes,",
            "Use method='cavi'.",
        )
        arrays = {
            "states": family.dyads.states(data.store).toarray().astype(np.int32),
            "categories": category_at(constants, nodes[:, None], nodes).astype(np.int32),
            "consistent": family.consistent,
            "tables": family.tables,
            "values": family.values,
            "proportions_prior": self._proportions_prior(),
            "coefficients_prior": self._coefficients_prior(data),
        }
        return Program(program.dyad_sbm, arrays)

    def _layout(self, data: Data) -> Layout:
        space, constants, n = DyadFamily.of(data).dyads, data.constants, data.store.n_nodes
        seen, categories, states = (
            space.states(data.store).tocoo(),
            len(constants["category"]),
            len(space.consistent),
        )
        size = n * categories * (40 * states + 64 * self.groups)
        memory.require(size, f"{categories * states:,} kinds of dyad", "Use fewer link values or covariates.")
        kind = category_at(constants, seen.row, seen.col) * states + seen.data.astype(np.int64)
        listed = sparse.csr_array(
            (np.ones(len(kind), np.int8), (kind * n + seen.row, seen.col)), (categories * states * n, n)
        )
        by_class = 1.0 * (constants["pair_category"] == np.arange(categories)[:, None, None])
        return Layout((listed,), (), None, constants["node_class"], by_class, Modes((n,), (self.groups,)))

    def _tabulated(self, data: Data) -> Tabulated:
        layout = self._layout(data)
        arrays = {
            "family": DyadFamily.of(data),
            "proportions_prior": self._proportions_prior(),
            "coefficients_prior": self._coefficients_prior(data),
        }
        tabulation = Program(program.tabulation, arrays, (("n_nodes", data.store.n_nodes),))
        return Tabulated(tabulation, layout, Sums.of(layout, _WIDTH))

    def _tempered(self, data: Data) -> TemperedLabels:
        from .gibbs import DyadGibbs

        family = DyadFamily.of(data)
        prior = priors.parameters(self._coefficients_prior(data), family.free_places.shape, "loc", "scale")
        return DyadGibbs.of(family, self._layout(data), self._concentrations(), np.stack(prior))

    def _ascent(self, data: Data, updates: str) -> Ascent:
        family, with_prior = DyadFamily.of(data), self._uses_prior(updates)
        shape = family.free_places.shape
        mean, sd = (
            priors.parameters(self._coefficients_prior(data), shape, "loc", "scale")
            if with_prior
            else (np.zeros(shape), np.full(shape, _RIDGE_SD))
        )
        design = None if self._saturated and not self.bayesian else family.design()
        parameters = Parameters(family, design, mean, sd, self.bayesian, self._saturated and not with_prior)
        return DyadUpdates(
            Sums.of(self._layout(data), _WIDTH, size_class(data.store.n_nodes)),
            parameters,
            self._concentrations() * (self.bayesian or self.proportions_prior is not None),
            updates,
        )

    def _guesses(self, data: Data, rng: np.random.Generator) -> Iterator[Values]:
        by_degree = self.family in ("p1", "excess_trust")
        kinds = ("degree", "uniform") if by_degree else ("spectral", "degree", "uniform", "scaled")
        signed = data.store.matrix(data.store.links, np.sign(data.store.values).astype(float))
        if self._saturated and self._has_many_groups:
            yield choosing.partitions(self, data, [self.groups], rng)[0]
        yield from starts.single_memberships(signed, self.groups, kinds, rng)

    def _moves(self, data: Data, values: Values, rng: np.random.Generator) -> list[Values]:
        if self.family != "unconstrained":
            return []
        adjacency, weights = data.store.matrix(data.store.links), np.ones(data.store.n_nodes)
        return moves.merge_and_split(adjacency, values, weights, self._restarts(data.store) // 2, rng)

    def _site_values(self, values: Values, data: Data) -> Values:
        # A point estimate may be far out where no dyad of a kind was seen, and the prior is not.
        return values | {
            "free_coefficients": np.maximum(values["coefficients"][data.constants["free"]], -15.0)
        }

    def _evidence(self, fit: Record) -> float:
        """The bound, less the penalty of Daudin, Picard and Robin (2008) for any point estimates."""
        n, free = fit.network.n_nodes, result_of(fit).constants["free"].sum()
        penalty = float(free * np.log(n * (n - 1) / 2) + (self.groups - 1) * np.log(n)) / 2
        return labelled.bound(fit) - penalty * (fit.method == "cavi" and not self.bayesian)

    def _complete(self, given: Values, data: Data, rng: np.random.Generator) -> Values:
        values, free = self._with_labels(given, data, rng), data.constants["free"]
        if "coefficients" not in values and {"block_matrix", "dyad_probabilities"} & set(values):
            values["coefficients"] = self._coefficients_for(values, data)
        elif "coefficients" not in values:
            values["coefficients"] = np.zeros(len(free))
            values["coefficients"][free] = priors.draw(
                self._coefficients_prior(data), (int(free.sum()),), rng
            )
        return values | derived(values, data)

    def _coefficients_for(self, values: Values, data: Data) -> np.ndarray:
        """From dyad probabilities, or for binary links from a block matrix with no reciprocity."""
        family = DyadFamily.of(data)
        if "dyad_probabilities" in values:
            table = table_of(values)
        elif len(family.values) == 2:
            out, back = (np.stack([1 - b, b], -1) for b in (values["block_matrix"], values["block_matrix"].T))
            table = (
                (out[..., None] * back[..., None, :]).reshape(*out.shape[:2], 4)
                if data.store.directed
                else out
            )
            table = np.broadcast_to(table, (len(data.constants["category"]), *table.shape))
        else:
            raise NetModelsError(
                "A block_matrix does not say which value a link takes. Give dyad_probabilities."
            )
        coefficients = family.coefficients_for(table, self._saturated)
        if not np.allclose(family.mean(coefficients), table, atol=1e-9):
            raise NetModelsError(
                "No coefficients of this family give those probabilities. Dyad (a, b) in block (k, l) must be as "
                "likely as (b, a) in (l, k). For a constrained family, give coefficients instead."
            )
        return coefficients

    def _link_probability(self, values: Values, data: Data, pairs: Pairs) -> np.ndarray:
        return chances(values, data, pairs, data.constants["link_value"] != 0)


def _check_identified(data: Data) -> None:
    """Refuse a statistic that is constant, or follows from others, in the categories that pairs have."""
    family, sizes = DyadFamily.of(data), np.bincount(data.constants["node_class"])
    present = np.unique(data.constants["pair_category"][np.outer(sizes, sizes) > np.diag(sizes)])
    design, names = family.design()[present], data.constants["statistic"][family.free].tolist()
    if found := first_dependent((design - design[..., :1, :]).reshape(-1, len(names))):
        others = listing(names[i] for i in found[1])
        cause = f"follows from {others}" if found[1] else "is the same for every dyad"
        raise NetModelsError(
            f"The statistic {names[found[0]]!r} is not identifiable: it {cause}. Leave it out."
        )


def tabulated(out: float, back: float) -> float:
    """Stands for a user's statistic in a model that was saved or sent to a worker."""
    raise ValueError(
        "this copy of the model keeps only its tables. Make the model again with your functions."
    )
