"""A network whose dyads are independent given the labels, as prediction, scoring and simulation read it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool

from ...inference.factors import Values
from ...network.store import Pairs, Store
from ...results.interface import ByPair, Data, Factors, Links, bilinear
from .family import DyadFamily, Probabilities
from .states import category_at

_MOST_CLASSES = 20


def table_of(values: Values) -> Probabilities:
    """The dyad probabilities with an axis of categories, even if there is only one."""
    table = values["dyad_probabilities"]
    return table.reshape(-1, *table.shape[-3:])


def derived(values: Values, data: Data) -> Values:
    """`dyad_probabilities`, and the `block_matrix` of the reference category."""
    family = DyadFamily.of(data)
    table = family.mean(values["coefficients"])
    return {
        "block_matrix": family.chance(table)[0],
        "dyad_probabilities": table if len(table) > 1 else table[0],
    }


def factored(values: Values, data: Data) -> Factors | None:
    """With a column for each class and group of the receiver, unless covariates make too many classes."""
    categories, classes = data.constants["pair_category"], data.constants["node_class"]
    if len(categories) > _MOST_CLASSES:
        return None
    memberships, blocks = values["memberships"], DyadFamily.of(data).chance(table_of(values))
    left = np.empty((len(classes), len(categories) * memberships.shape[1]))
    for kind, row in enumerate(categories):
        left[classes == kind] = memberships[classes == kind] @ np.hstack(blocks[row])
    return left, np.hstack([memberships * (classes == kind)[:, None] for kind in range(len(categories))])


def chances(
    values: Values, data: Data, pairs: Pairs, wanted: Bool[np.ndarray, " value"], given_reverse: bool = False
) -> ByPair:
    """For each pair, the probability that its link's code is among the `wanted`, a mask of the values.

    The reverse link is conditioned on if it is observed and the pair is not, or always if `given_reverse`.
    """
    family, store, memberships = DyadFamily.of(data), data.store, values["memberships"]
    blocks = family.chance_given_reverse(table_of(values), wanted)
    shape = np.broadcast_shapes(pairs.source.shape, pairs.target.shape)
    if len(blocks) == 1 and not (store.directed and (given_reverse or store.n_unobserved)):
        return bilinear(memberships @ blocks[0, ..., -1], memberships, pairs)
    flat = Pairs.of(*(np.broadcast_to(end, shape).ravel() for end in pairs[:2]))
    back = np.full(len(flat.source), blocks.shape[-1] - 1)
    if store.directed:
        known = store.is_unobserved(flat) | given_reverse
        back[known] = family.dyads.code_at(store, Pairs.of(flat.target[known], flat.source[known]))
    case = category_at(data.constants, flat.source, flat.target) * blocks.shape[-1] + back
    result = np.empty(len(case))
    for index in np.flatnonzero(np.bincount(case)):
        category, code = divmod(index, blocks.shape[-1])
        result[case == index] = bilinear(
            memberships @ blocks[category, ..., code], memberships, flat.take(case == index)
        )
    return result.reshape(shape)


@dataclass(frozen=True)
class DyadLinks(Links):
    """`link_values` gives the values that a link can take, and refuses a network with any other."""

    link_values: Callable[[Store], np.ndarray]

    @property
    def binary(self) -> bool:
        return False

    def check(self, store: Store, model: str) -> None:
        self.link_values(store)

    def observed(self, store: Store, pairs: Pairs) -> ByPair:
        return store.value_at(pairs)

    def log_likelihood(self, values: Values, data: Data, pairs: Pairs, observed: ByPair) -> ByPair:
        """Given the reverse link, which is what leaving one pair out needs."""
        result, known = np.empty(len(observed)), data.constants["link_value"]
        for value in known:
            result[observed == value] = chances(
                values, data, pairs.take(observed == value), known == value, True
            )
        return np.log(np.maximum(result, 1e-300))

    def value_probabilities(self, values: Values, data: Data, pairs: Pairs) -> dict[float, ByPair]:
        known = data.constants["link_value"]
        return {value: chances(values, data, pairs, known == value) for value in np.sort(known).tolist()}

    def mean(self, values: Values, data: Data, pairs: Pairs) -> ByPair:
        chances = self.value_probabilities(values, data, pairs)
        return np.sum([value * chance for value, chance in chances.items()], 0)

    def draw(self, values: Values, data: Data, rng: np.random.Generator) -> Store:
        return DyadFamily.of(data).draw_blocks(data, table_of(values), values["memberships"].argmax(1), rng)
