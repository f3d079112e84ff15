"""The network's distribution given the variables, in NumPy: for prediction, scores and simulation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ....covariates.pair_design import PairDesign
from ....inference.factors import Values
from ....links.family import Blocks, Numbers
from ....links.pairwise import by_rows
from ....links.regressions import Regression
from ....links.regressions.family import Parameters
from ....network.store import Pairs, Store
from ....results.interface import ByPair, Data, Factors, bilinear


def _ends(values: Values) -> tuple[np.ndarray, np.ndarray]:
    return values["memberships"], values.get("column_memberships", values["memberships"])


def _effects(values: Values) -> tuple[np.ndarray, np.ndarray]:
    activity = values.get("activity", np.ones(len(values["memberships"])))
    return activity, values.get(
        "popularity", activity if "activity" in values else np.ones(len(_ends(values)[1]))
    )


@dataclass(frozen=True)
class BlockLinks:
    family: Regression

    @property
    def binary(self) -> bool:
        return self.family.binary

    def check(self, store: Store, model: str) -> None:
        self.family.check(store, model)

    def observed(self, store: Store, pairs: Pairs) -> Numbers:
        return self.family.read(store.value_at(pairs))

    def probability(self, values: Values, data: Data, pairs: Pairs) -> ByPair:
        return self._mixed(self.family.chance, values, data, pairs)

    def factored(self, values: Values, data: Data) -> Factors | None:
        """None where pair covariates move a link's probability."""
        if "pair_coefficients" in values and self.family.shifts_non_links:
            return None
        (rows, columns), (sending, receiving), blocks = _ends(values), _effects(values), self._blocks(values)
        tables = blocks["block_matrix"] if "activity" in values else self.family.chance(blocks, np.zeros(()))
        return (sending[:, None] * rows) @ tables, receiving[:, None] * columns

    def mean(self, values: Values, data: Data, pairs: Pairs) -> ByPair:
        if self.family.multiplies and not self.binary:
            # Linear in the rate, so the blocks need no visit each.
            rates = self._mixed(lambda own, _: own["block_matrix"], values, data, pairs, shifted=False)
            return self.family.mean({"block_matrix": rates}, self._offsets(values, data, pairs))
        return self._mixed(self.family.mean, values, data, pairs)

    def value_probabilities(self, values: Values, data: Data, pairs: Pairs) -> dict[float, ByPair]:
        chance = self.probability(values, data, pairs)
        return {0: 1 - chance, 1: chance}

    def log_likelihood(self, values: Values, data: Data, pairs: Pairs, observed: ByPair) -> ByPair:
        # A high rate's chance rounds to 1, so its family works in logs.
        if self.binary and not self.family.multiplies:
            chance = self.probability(values, data, pairs)
            return np.log(np.maximum(np.where(observed != 0, chance, 1 - chance), 1e-300))
        return self.family.log_likelihood(
            self._at(values, pairs), self._offsets(values, data, pairs), observed
        )

    def draw(self, values: Values, data: Data, rng: np.random.Generator) -> Store:
        blank, family = data.store.blank(), self.family
        dense = "pair_coefficients" in values and family.shifts_non_links
        if dense or (drawn := self._sparsely(values, blank, rng)) is None:
            return by_rows(
                blank,
                lambda grid: family.draw(self._at(values, grid), self._offsets(values, data, grid), rng),
            )
        weights = family.weights(self._at(values, drawn.links), self._offsets(values, data, drawn.links), rng)
        return drawn if weights is None else blank.with_links(drawn.links, weights)

    def _sparsely(self, values: Values, blank: Store, rng: np.random.Generator) -> Store | None:
        """Which pairs have links, a layer at a time. Two modes are drawn as one set of nodes, from the rows alone."""
        if (presence := self.family.presence) is None:
            return None
        (rows, columns), (sending, receiving), found = _ends(values), _effects(values), []
        labels, first = rows.argmax(1), 0 if blank.one_mode else blank.n_rows
        if not blank.one_mode:
            labels = np.append(labels, rows.shape[1] + columns.argmax(1))
            sending = receiving = np.append(sending, receiving)
        for layer, matrix in enumerate(self._blocks(values)["block_matrix"]):
            matrix = matrix if blank.one_mode else np.pad(matrix, ((0, columns.shape[1]), (rows.shape[1], 0)))
            blocks = Blocks(labels, matrix, sending, receiving)
            if (own := presence.draw_blocks(Store.empty(len(labels), blank.directed), blocks, rng)) is None:
                return None
            found.append(
                (own.links.source, own.links.target - first, np.full(own.n_links, layer), own.values)
            )
        *pairs, links = map(np.concatenate, zip(*found, strict=True))
        return blank.with_links(Pairs.of(*pairs), links)

    def _blocks(self, values: Values) -> Parameters:
        return {name: values[name].reshape(-1, *values[name].shape[-2:]) for name in self.family.priors}

    def _at(self, values: Values, pairs: Pairs) -> Parameters:
        """The parameters of each pair's block, for memberships of 0 and 1."""
        rows, columns = (own.argmax(1) for own in _ends(values))
        return {
            n: a[pairs.time, rows[pairs.source], columns[pairs.target]]
            for n, a in self._blocks(values).items()
        }

    def _offsets(self, values: Values, data: Data, pairs: Pairs) -> ByPair:
        offsets = np.asarray(PairDesign.of(data).offsets(values, pairs))
        if "activity" not in values:
            return offsets
        activity, popularity = (np.log(np.maximum(own, 1e-300)) for own in _effects(values))
        return offsets + activity[pairs.source] + popularity[pairs.target]

    def _mixed(
        self,
        function: Callable[[Parameters, Numbers], Numbers],
        values: Values,
        data: Data,
        pairs: Pairs,
        shifted: bool = True,
    ) -> ByPair:
        """The function's mean over both ends' labels."""
        (rows, columns), blocks = _ends(values), self._blocks(values)
        offsets = self._offsets(values, data, pairs) if shifted else np.zeros(())
        if (rows.max(1) == 1).all() and (columns.max(1) == 1).all():
            return function(self._at(values, pairs), offsets)
        if not offsets.ndim:
            tables, total = function(blocks, offsets), np.zeros(np.broadcast(*pairs).shape)
            for layer in np.unique(pairs.time):
                total += (pairs.time == layer) * bilinear(rows @ tables[layer], columns, pairs)
            return total
        total = np.zeros(offsets.shape)
        for k, m in np.ndindex(rows.shape[1], columns.shape[1]):
            own = function({name: array[pairs.time, k, m] for name, array in blocks.items()}, offsets)
            total += rows[pairs.source, k] * columns[pairs.target, m] * own
        return total
