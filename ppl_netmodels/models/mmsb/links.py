"""The links' distribution given the variables, in NumPy."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from ...covariates.pair_design import PairDesign
from ...fitting.blocks import chance_of_a_count
from ...inference.factors import Posterior, Values, means
from ...links import LinkFamily
from ...network.store import Pairs, Store
from ...numerics import memory
from ...results.interface import ByPair, Data, Factors
from .relations import products
from .symmetry import Blocks, ByNode, Ends

# A network is drawn link by link above this many pairs, if at most this share of them are proposed.
_MANY_PAIRS, _MOST_DENSITY, _BYTES_A_LINK = 500_000, 0.1, 150


def _ends(values: Values) -> Ends:
    shares = [values["memberships"], values.get("column_memberships", values["memberships"])]
    if "activity" not in values:
        return shares[0], shares[1]
    return values["activity"][:, None] * shares[0], values.get("popularity", values["activity"])[
        :, None
    ] * shares[1]


def _layers(block_matrix: Float[np.ndarray, "*layer group column_group"]) -> Blocks:
    return block_matrix.reshape(-1, *block_matrix.shape[-2:])


def _factors(values: Values, data: Data, pairs: Pairs) -> ByPair:
    return np.exp(np.clip(PairDesign.of(data).offsets(values, pairs), -50, 50))


def factored(sparsity: float, values: Values, data: Data) -> Factors:
    """Returns two tables whose rows' inner products are the pairs' parameters, if there is no pair covariate."""
    left, right = _ends(values)
    return left @ ((1 - sparsity) * values["block_matrix"]), right


def rate(values: Values, data: Data, pairs: Pairs) -> ByPair:
    """Returns activity_i · τ_i Λ τ_jᵀ · popularity_j · exp(offset)."""
    return products(_ends(values), _layers(values["block_matrix"]), pairs) * _factors(values, data, pairs)


def probability(sparsity: float, values: Values, data: Data, pairs: Pairs) -> ByPair:
    """Returns the probability of a link without degree correction."""
    if "pair_coefficients" not in values:
        return (1 - sparsity) * products(_ends(values), _layers(values["block_matrix"]), pairs)
    return (1 - sparsity) * _shifted(values, data, pairs, [(values["block_matrix"], np.ones(()))])


def _shifted(values: Values, data: Data, pairs: Pairs, points: Sequence[tuple[Blocks, Blocks]]) -> ByPair:
    """Returns the probability with each block's logit moved by the offset, summed over weighted block matrices."""
    (left, right), odds = _ends(values), _factors(values, data, pairs)
    total, left, right = np.zeros(odds.shape), left[pairs.source], right[pairs.target]
    for point in points:
        blocks, weights = map(_layers, np.broadcast_arrays(*point))
        for g, h in np.ndindex(blocks.shape[1:]):
            block, weight = blocks[pairs.time, g, h], weights[pairs.time, g, h]
            total += weight * left[..., g] * right[..., h] * (block * odds / (1 - block + block * odds))
    return total


def predictive(sparsity: float, posterior: Posterior, data: Data, pairs: Pairs) -> ByPair:
    """Averages the probability over two points with each Beta's first moments, at the coefficients' estimate."""
    values, q = means(posterior), vars(posterior["block_matrix"])
    mean, total = values["block_matrix"], q["successes"] + q["failures"]
    centre = (1 - 2 * mean) / (total + 2)
    reach = np.sqrt(centre**2 + mean * (1 - mean) / (total + 1))
    points = [(mean + centre + sign * reach, (1 - sign * centre / reach) / 2) for sign in (-1, 1)]
    return (1 - sparsity) * np.clip(_shifted(values, data, pairs, points), 0, 1)


def corrected_predictive(posterior: Posterior, data: Data, pairs: Pairs) -> ByPair:
    """Returns 1 − E exp(−rate) under q, as if the rate were Gamma with its own mean and variance."""
    values = means(posterior)
    matrix, shape = _layers(values["block_matrix"]), _layers(vars(posterior["block_matrix"])["shape"])
    moments: list[tuple[ByNode, ByNode, ByNode]] = []
    for name in ("memberships", "column_memberships" if "column_memberships" in values else "memberships"):
        # E τ_g τ_h = kept · m_g m_h, and loose · m_g more if g = h.
        total = vars(posterior[name])["concentration"].sum(1, keepdims=True)
        moments.append((values[name], total / (total + 1), values[name] / (total + 1)))
    (left, kept, loose), (right, also_kept, also_loose) = moments
    squares = (kept * left**2 + loose, also_kept * right**2 + also_loose)
    mean = products((left, right), matrix, pairs)
    second = kept[pairs.source, 0] * also_kept[pairs.target, 0] * mean**2
    second += products((loose, also_loose), matrix**2, pairs) + products(squares, matrix**2 / shape, pairs)
    for layer, table in enumerate(matrix):
        if not (pairs.time == layer).any():
            continue
        one_loose = (
            np.hstack([kept * (left @ table) ** 2, loose]),
            np.hstack([also_loose, also_kept * (right @ table.T) ** 2]),
        )
        plain = np.eye(one_loose[0].shape[1])[None]
        second += (pairs.time == layer) * products(one_loose, plain, pairs._replace(time=0 * pairs.time))
    for name, end in (("activity", pairs.source), ("popularity", pairs.target)):
        second *= 1 + 1 / vars(posterior.get(name, posterior["activity"]))["shape"][end]
    return chance_of_a_count(rate(values, data, pairs), second / np.maximum(mean**2, 1e-300) - 1)


def draw(
    family: LinkFamily, sparsity: float, values: Values, blank: Store, rng: np.random.Generator
) -> Store | None:
    """Draws a large sparse network without pair covariates, from Poisson counts for each block.

    Without degree correction the rates −log(1 − Θ) propose each pair at least as often as it links, and are thinned.
    """
    ends, chances = _ends(values), (1 - sparsity) * _layers(values["block_matrix"])
    rates = -np.log(np.maximum(1 - chances, 1e-12)) if family.binary else chances
    expected = rates * np.outer(ends[0].sum(0), ends[1].sum(0))
    if (
        "pair_coefficients" in values
        or blank.n_pairs < _MANY_PAIRS
        or expected.sum() > _MOST_DENSITY * blank.n_pairs
    ):
        return None
    cure = "Give a block_matrix with smaller values, or use fewer nodes."
    memory.require(_BYTES_A_LINK * expected.sum(), f"Drawing about {expected.sum():,.0f} links", cure)
    counts = rng.poisson(expected)
    layer, *groups = (np.repeat(index.ravel(), counts.ravel()) for index in np.indices(counts.shape))
    nodes = np.empty((2, len(layer)), np.int64)
    for end, weights in enumerate(ends):
        for group in np.unique(groups[end]):
            members = groups[end] == group
            nodes[end, members] = rng.choice(
                len(weights), members.sum(), p=weights[:, group] / weights[:, group].sum()
            )
    pairs = Pairs(nodes[0], nodes[1], layer)
    pairs = pairs.take(blank.has(pairs))
    counted = blank.with_links(pairs, np.ones(len(pairs.source), np.int64))
    pairs = counted.links
    if not family.binary:
        return blank.with_links(pairs, family.read(counted.values).astype(np.int64))
    proposed = -np.expm1(-products(ends, rates, pairs))
    return blank.with_links(pairs.take(rng.random(len(proposed)) * proposed < products(ends, chances, pairs)))
