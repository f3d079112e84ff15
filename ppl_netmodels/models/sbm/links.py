"""The network's distribution given the variables, in NumPy: for prediction, scores and simulation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from ...covariates.pair_design import PairDesign
from ...fitting.blocks import chance_of_a_count
from ...inference.factors import Posterior, Values, means
from ...inference.layout import EFFECTS
from ...links import Poisson
from ...links.composed import BlockFamily
from ...links.family import Blocks, Numbers
from ...links.marks import TIES, Parameters
from ...links.pairwise import by_rows
from ...links.reciprocity import RECIPROCITY, extra_chance
from ...network.store import Pairs, Store
from ...numerics import sparse_draws
from ...results.interface import ByPair, Data, Factors, Links, bilinear

# A node's label is summed over so many of its likeliest groups.
_SUMMED = 8


def _memberships(values: Values) -> tuple[np.ndarray, np.ndarray]:
    return values["memberships"], values.get("column_memberships", values["memberships"])


def _effects(values: Values) -> tuple[np.ndarray, np.ndarray]:
    if "activity" in values:
        return values["activity"], values.get("popularity", values["activity"])
    rows, columns = _memberships(values)
    return np.ones(len(rows)), np.ones(len(columns))


def _mixed(values: Values, tables: np.ndarray, pairs: Pairs, name: str = "block_matrix") -> ByPair:
    """Returns τ_i T τ_jᵀ for the table T of each pair's layer. Any effects multiply that of `block_matrix`."""
    left, right = _memberships(values)
    if name == "block_matrix":
        left, right = (
            effect[:, None] * own for effect, own in zip(_effects(values), (left, right), strict=True)
        )
    if len(tables) == 1:
        return bilinear(left @ tables[0], right, pairs)
    each = (
        (pairs.time == layer) * bilinear(left @ tables[layer], right, pairs)
        for layer in np.unique(pairs.time)
    )
    return sum(each, np.zeros(np.broadcast(*pairs).shape))


def _blocks(family: BlockFamily, values: Values) -> Parameters:
    return {name: values[name].reshape(-1, *values[name].shape[-2:]) for name in family.priors}


def _ties(data: Data, pairs: Pairs) -> Parameters:
    return {TIES: data.constants[TIES][pairs.time]} if TIES in data.constants else {}


def _leading(memberships: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Returns each node's likeliest group with its probability, then its next, and so on while any has a share."""
    order = np.argsort(-memberships, 1)[:, :_SUMMED]
    shares = np.take_along_axis(memberships, order, 1)
    each = zip(order.T, (shares / shares.sum(1, keepdims=True)).T, strict=True)
    return [(groups, share) for groups, share in each if share.max() > 1e-12]


def factored(family: BlockFamily, values: Values, data: Data) -> Factors | None:
    """Returns None where pair covariates move a link's probability."""
    if family.covariates and not family.mark:
        return None
    (rows, columns), (sending, receiving), blocks = (
        _memberships(values),
        _effects(values),
        _blocks(family, values),
    )
    tables = (
        blocks["block_matrix"]
        if isinstance(family.presence, Poisson)
        else family.chance(blocks, np.zeros(()))
    )
    left = (sending[:, None] * rows) @ tables
    return left if len(left) > 1 else left[0], receiving[:, None] * columns


def predictive(family: BlockFamily, posterior: Posterior, data: Data, pairs: Pairs) -> ByPair:
    """For counts. Among many groups, draws are slow and would rank the pairs of empty blocks by noise."""
    values = means(posterior)
    gammas = values.keys() & {"block_matrix", *EFFECTS}
    squares = values | {name: values[name] ** 2 * (1 + 1 / vars(posterior[name])["shape"]) for name in gammas}
    mean, second = (_mixed(own, _blocks(family, own)["block_matrix"], pairs) for own in (values, squares))
    return chance_of_a_count(mean, second / np.maximum(mean**2, 1e-300) - 1)


def mutual_candidates(values: Values, rng: np.random.Generator) -> tuple[Pairs, ByPair]:
    """Returns a sample of the dyads, and each one's chance, which is at least that of being made mutual.

    That chance is shared by the nodes of one group whose effects have about the same product.
    """
    steps = np.ceil(np.log2(np.maximum(np.multiply(*_effects(values)), 1e-3)) / 2)
    (groups, steps), cells = np.unique([values["memberships"].argmax(1), steps], axis=1, return_inverse=True)
    rates = values["block_matrix"][np.ix_(*[groups.astype(int)] * 2)] * np.outer(2**steps, 2**steps)
    chances = extra_chance(values[RECIPROCITY], np.minimum(rates * rates.T, 1.0))
    source, target = sparse_draws.bernoulli(cells := cells.ravel(), chances, False, rng)
    return Pairs.of(source, target), chances[cells[source], cells[target]]


@dataclass(frozen=True)
class BlockLinks(Links):
    family: BlockFamily

    @property
    def binary(self) -> bool:
        return self.family.binary

    def check(self, store: Store, model: str) -> None:
        self.family.check(store, model)

    def observed(self, store: Store, pairs: Pairs) -> Numbers:
        return self.family.read(store.value_at(pairs))

    def probability(self, values: Values, data: Data, pairs: Pairs) -> ByPair:
        return self._averaged(self.family.chance, values, data, pairs)

    def mean(self, values: Values, data: Data, pairs: Pairs) -> ByPair:
        return self._averaged(self.family.mean, values, data, pairs)

    def log_likelihood(self, values: Values, data: Data, pairs: Pairs, observed: ByPair) -> ByPair:
        return self._averaged(partial(self.family.log_likelihood, links=observed), values, data, pairs, False)

    def draw(self, values: Values, data: Data, rng: np.random.Generator) -> Store:
        blank, family = data.store.blank(), self.family
        shifted = PairDesign.of(data).has_lags or (family.covariates and not family.mark)
        if shifted or (drawn := self._sparsely(values, blank, rng)) is None:
            return by_rows(blank, lambda grid: family.draw(*self._at(values, data, grid), rng))
        if family.mark is None:
            return drawn
        return blank.with_links(drawn.links, self.draw_linked(values, data, drawn.links, rng))

    def draw_linked(self, values: Values, data: Data, pairs: Pairs, rng: np.random.Generator) -> Numbers:
        return self.family.draw_linked(*self._at(values, data, pairs), rng)

    def _sparsely(self, values: Values, blank: Store, rng: np.random.Generator) -> Store | None:
        """Which pairs have links, a layer at a time. Two modes are drawn as one set of nodes, from the rows alone."""
        if (presence := self.family.presence) is None:
            return None
        (rows, columns), (sending, receiving), layers = _memberships(values), _effects(values), []
        labels, first = rows.argmax(1), 0 if blank.one_mode else blank.n_rows
        if not blank.one_mode:
            labels = np.append(labels, rows.shape[1] + columns.argmax(1))
            sending = receiving = np.append(sending, receiving)
        for layer, matrix in enumerate(_blocks(self.family, values)["block_matrix"]):
            matrix = matrix if blank.one_mode else np.pad(matrix, ((0, columns.shape[1]), (rows.shape[1], 0)))
            drawn = presence.draw_blocks(
                Store.empty(len(labels), blank.directed), Blocks(labels, matrix, sending, receiving), rng
            )
            if drawn is None or (blank.one_mode and blank.n_slices == 1):
                return drawn
            layers.append(
                (drawn.links.source, drawn.links.target - first, np.full(drawn.n_links, layer), drawn.values)
            )
        *pairs, links = map(np.concatenate, zip(*layers, strict=True))
        return blank.with_links(Pairs.of(*pairs), links)

    def _at(self, values: Values, data: Data, pairs: Pairs) -> tuple[Parameters, ByPair]:
        """Returns each pair's parameters, with any effects, and its offset. Uncertain labels mix the parameters."""
        parameters = {
            name: _mixed(values, tables, pairs, name) for name, tables in _blocks(self.family, values).items()
        }
        design = PairDesign.of(data)
        apart = design.lags & bool(self.family.mark)
        if apart.any():
            parameters = self.family.with_lags(parameters, np.asarray(design.offsets(values, pairs, apart)))
        return parameters | _ties(data, pairs), np.asarray(design.offsets(values, pairs, ~apart))

    def _averaged(
        self,
        function: Callable[[Parameters, Numbers], Numbers],
        values: Values,
        data: Data,
        pairs: Pairs,
        exact: bool = True,
    ) -> ByPair:
        """Returns the function's mean over both ends' labels, if it is to be `exact` and its mean is not linear."""
        (rows, columns), family = _memberships(values), self.family
        curved = exact and (family.is_logistic or family.hides_counts or (family.mark and family.presence))
        if not curved or ((rows.max(1) == 1).all() and (columns.max(1) == 1).all()):
            return function(*self._at(values, data, pairs))
        blocks, offsets = _blocks(self.family, values), np.asarray(PairDesign.of(data).offsets(values, pairs))
        if not offsets.ndim and not family.hides_counts:
            layers = pairs._replace(time=np.arange(data.store.n_slices)[:, None, None])
            return _mixed(values, function(blocks | _ties(data, layers), offsets), pairs)
        (sending, receiving), total = _effects(values), np.zeros(np.broadcast(*pairs).shape)
        effects = sending[pairs.source] * receiving[pairs.target]
        for (k, share), (m, other) in product(_leading(rows), _leading(columns)):
            block = pairs.time, k[pairs.source], m[pairs.target]
            given = {name: tables[block] for name, tables in blocks.items()} | _ties(data, pairs)
            given["block_matrix"] = effects * given["block_matrix"]
            total += share[pairs.source] * other[pairs.target] * function(given, offsets)
        return total
