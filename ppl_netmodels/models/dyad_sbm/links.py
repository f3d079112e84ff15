"""The distribution of the links, given the labels and the table of dyad probabilities."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from ...inference.factors import Values
from ...network.store import Pairs, Store
from ...numerics import sparse_draws
from ...results.interface import ByPair, Data, bilinear
from . import families
from .dyads import Dyads, category_at


def dyads_of(data: Data) -> Dyads:
    return Dyads(data.constants["link_value"], data.store.directed)


def table_of(values: Values) -> np.ndarray:
    """The dyad probabilities as (C, K, K, D), whether or not there are categories."""
    table = values["dyad_probabilities"]
    return table.reshape(-1, *table.shape[-3:])


def derived(values: Values, data: Data) -> Values:
    """`dyad_probabilities`, and the `block_matrix` of the reference category."""
    table = softmax(families.logits(values["coefficients"], data.constants), axis=-1)
    linked = table[0] @ (dyads_of(data).codes[:, 0] > 0)
    return {
        "block_matrix": np.minimum(linked, 1.0),
        "dyad_probabilities": table if len(table) > 1 else table[0],
    }


def chances(
    values: Values, data: Data, pairs: Pairs, wanted: np.ndarray, given_reverse: bool = False
) -> np.ndarray:
    """For each pair, the probability that its link's code is among the `wanted`, a mask of the values.

    The reverse link is conditioned on if it is observed and the pair is not, or always if `given_reverse`.
    """
    dyads, store, memberships = dyads_of(data), data.store, values["memberships"]
    table, size = table_of(values), len(dyads.values)
    # (C, K, K, returning code, outgoing code), in which the last returning code is "unknown".
    if store.directed:
        joint = table.reshape(*table.shape[:-1], size, size).swapaxes(-1, -2)
        joint = np.concatenate([joint, joint.sum(-2, keepdims=True)], -2)
    else:
        joint = table[..., None, :]
    blocks = (joint @ wanted) / np.maximum(joint.sum(-1), 1e-300)
    shape = np.broadcast_shapes(pairs.source.shape, pairs.target.shape)
    if len(table) == 1 and not (store.directed and (given_reverse or store.n_unobserved)):
        return bilinear(memberships @ blocks[0, ..., -1], memberships, pairs)
    flat = Pairs.of(*(np.broadcast_to(end, shape).ravel() for end in pairs[:2]))
    back = np.full(len(flat.source), blocks.shape[-1] - 1)
    if store.directed:
        known = store.is_unobserved(flat) | given_reverse
        back[known] = dyads.code_at(store, Pairs.of(flat.target[known], flat.source[known]))
    case = category_at(data.constants, flat.source, flat.target) * blocks.shape[-1] + back
    result = np.empty(len(case))
    for index in np.flatnonzero(np.bincount(case)):
        category, code = divmod(index, blocks.shape[-1])
        result[case == index] = bilinear(
            memberships @ blocks[category, ..., code], memberships, flat.take(case == index)
        )
    return result.reshape(shape)


def draw(values: Values, data: Data, rng: np.random.Generator) -> Store:
    """Section 5: choose the dyads that are not empty, and then what each of them is."""
    dyads, table, groups = dyads_of(data), table_of(values), values["memberships"].shape[1]
    labels = values["memberships"].argmax(1)
    kinds, cells = np.unique(data.constants["node_class"] * groups + labels, return_inverse=True)
    classes, own = np.divmod(kinds, groups)
    busy = table[..., 1:].sum(-1)[
        data.constants["pair_category"][classes[:, None], classes], own[:, None], own
    ]
    first, second = sparse_draws.bernoulli(cells, busy, False, rng)
    block = (category_at(data.constants, first, second), labels[first], labels[second])
    out, back = dyads.values[dyads.codes[1 + sparse_draws.categories(table[..., 1:][block], rng)]].T
    store = Store.empty(data.store.n_nodes, dyads.directed)
    if not dyads.directed:
        return store.with_links(Pairs.of(first, second), out)
    return store.with_links(
        Pairs.of(np.append(first, second), np.append(second, first)), np.append(out, back)
    )


@dataclass(frozen=True)
class DyadLinks:
    link_values: Callable[[Store], np.ndarray]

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

    def draw(self, values: Values, data: Data, rng: np.random.Generator) -> Store:
        return draw(values, data, rng)
