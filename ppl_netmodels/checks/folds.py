"""Which pairs each fold holds out. It depends on the network, the seed and whether 0 is a non-link, and on no more."""

from typing import NamedTuple

import numpy as np

from ..errors import NetModelsError, counted, flag, whole_number
from ..network.store import Pairs, Store
from ..numerics import memory

_MOST_PAIRS = 2_500_000
# A sampled fold takes few links, so that the rest still looks like the network.
_LINK_SHARE, _LEAST_LINKS, _MOST_LINKS, _NON_LINKS_A_LINK = 0.02, 200, 20_000, 5


class Folds(NamedTuple):
    """The held-out pairs. Each has its `fold`, and stands for `weight` pairs of the network."""

    pairs: Pairs
    fold: np.ndarray
    link: np.ndarray
    weight: np.ndarray
    number: int
    sampled: bool
    #: Whether links and non-links were sampled at different rates.
    stratified: bool = False

    def of(self, fold: int) -> Pairs:
        return self.pairs.take(self.fold == fold)

    def corrections(self, probability: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the factors that restore the predicted chances of a link and of none.

        A stratified fold hides a larger share of links than of non-links, which lowers the odds of a link.
        """
        links, non_links = (1 - 1 / (self.weight[self.link == v][0] * self.number) for v in (True, False))
        total = probability * non_links + (1 - probability) * links
        return non_links / total, links / total


def deal(
    store: Store, folds: int, seed: int, sample: bool | None, by_node: bool = False, plain: bool = False
) -> Folds:
    """All observed pairs in equal folds or, on a large network, a sample of links and of non-links.

    If `plain`, only the values are scored, so there need be no non-link and a sample takes all pairs alike.
    """
    folds, rng = whole_number("folds", folds, 2), np.random.default_rng([whole_number("seed", seed, 0), 1])
    links, non_links = store.n_links, store.n_observed - store.n_links
    if not plain and (not links or not non_links):
        raise NetModelsError(
            f"Cross-validation needs both links and non-links, and the network has {counted(links, 'link')} "
            f"and {counted(non_links, 'non-link')}. Check how it was read."
        )
    sample = None if sample is None else flag("sample", sample)
    if flag("by_node", by_node) and sample:
        raise NetModelsError("by_node deals out all of each node's pairs. Leave out either it or sample.")
    sample = store.n_observed > _MOST_PAIRS and not by_node if sample is None else sample
    if folds > (most := min(links, non_links) if sample and not plain else store.n_observed):
        raise NetModelsError(
            f"There are more folds ({folds:,}) than pairs to hold out ({most:,}). Use fewer."
        )
    if not sample:
        memory.require(200 * store.n_pairs, f"Holding out all {store.n_pairs:,} pairs", "Pass sample=True.")
        pairs = store.observed_pairs()
        fold = (
            _within_nodes(store, pairs, folds, rng) if by_node else rng.permutation(store.n_observed) % folds
        )
        return Folds(pairs, fold, store.value_at(pairs) != 0, np.ones(len(fold)), folds, False)
    if plain:
        return _plain_sample(store, folds, rng)
    each = min(int(np.clip(_LINK_SHARE * links, _LEAST_LINKS, _MOST_LINKS)), links // folds)
    sizes = [folds * each, folds * min(_NON_LINKS_A_LINK * each, non_links // folds)]
    chosen = store.links.take(rng.choice(links, sizes[0], replace=False))
    pairs = Pairs.joined(chosen, store.non_links(sizes[1], rng))
    weight = np.repeat([links / sizes[0], non_links / sizes[1]], sizes)
    link = np.repeat([True, False], sizes)
    return Folds(pairs, np.arange(sum(sizes)) % folds, link, weight, folds, True, True)


def _plain_sample(store: Store, folds: int, rng: np.random.Generator) -> Folds:
    total = store.n_observed
    size = folds * min(int(np.clip(_LINK_SHARE * total, _LEAST_LINKS, _MOST_LINKS)), total // folds)
    places = rng.choice(total, size, replace=False)
    links = places[places < store.n_links]
    pairs = Pairs.joined(store.links.take(links), store.non_links(size - len(links), rng))
    link, weight = np.arange(size) < len(links), np.full(size, total / size)
    return Folds(pairs, rng.permutation(size) % folds, link, weight, folds, True)


def _within_nodes(store: Store, pairs: Pairs, folds: int, rng: np.random.Generator) -> np.ndarray:
    """Each sender's or row's pairs in equal shares (Fan, Cao and Xu, section 4.2); if undirected, at both ends."""
    if store.directed:
        return np.argsort(np.lexsort((rng.random(len(pairs.source)), pairs.source))) % folds
    # A node meets each sum of two seats at most once.
    seats, dealt = rng.permutation(store.n_nodes), rng.permutation(store.n_nodes) % folds
    fold = dealt[(seats[pairs.source] + seats[pairs.target]) % store.n_nodes]
    if len(np.unique(fold)) < folds:
        raise NetModelsError(
            f"The nodes have too few observed pairs to fill {folds:,} folds each. Use fewer."
        )
    return fold
