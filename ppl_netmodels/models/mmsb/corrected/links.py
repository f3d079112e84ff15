"""The variables that degree correction brings, and the links' distribution given them, in NumPy."""

import numpy as np
import numpyro.distributions as dist

from ....fitting.blocks import chance_of_a_count, ends, rate
from ....inference import priors
from ....inference.factors import Posterior, Values, means
from ....links import LinkFamily, Poisson
from ....links.at_least_one import AtLeastOne
from ....network.store import Pairs, Store
from ....numerics import sparse_draws
from ....results.interface import ByPair, Data, bilinear
from .updates import EFFECTS

FAMILIES: dict[str, LinkFamily] = {"bernoulli": AtLeastOne(), "poisson": Poisson()}
PRIORS = dict.fromkeys(
    ("block_matrix", *EFFECTS), priors.Prior(dist.Gamma, {"concentration": 1.0, "rate": 1.0}, "positive")
)


def block_prior(groups: int | tuple[int, int]) -> dist.Gamma:
    """A group is credited with one link within itself, and one to all the others together; or two to the other side."""
    if isinstance(groups, tuple):
        return dist.Gamma(min(2 / max(groups), 1.0), 1.0, validate_args=False)
    return dist.Gamma(np.where(np.eye(groups), 1.0, 1 / max(groups - 1, 1)), 1.0, validate_args=False)


def predictive(posterior: Posterior, data: Data, pairs: Pairs) -> ByPair:
    """1 − E exp(−rate) under q, as if the rate were Gamma with its own mean and variance.

    Draws would seldom show a node in a group where it has a tiny share, and so would rank unlikely pairs by noise.
    """
    values, gamma = means(posterior), vars(posterior["memberships"])["concentration"]
    own, matrix, total = values["memberships"], values["block_matrix"], gamma.sum(1, keepdims=True)
    # E τ_g τ_h = kept · m_g m_h, and loose · m_g more if g = h.
    kept, loose = total / (total + 1), own / (total + 1)
    mean, squares = bilinear(own @ matrix, own, pairs), kept * own**2 + loose
    second = (
        bilinear(kept, kept, pairs) * mean**2
        + bilinear(kept * np.square(own @ matrix) + loose @ matrix**2, loose, pairs)
        + bilinear(loose, kept * np.square(own @ matrix.T), pairs)
        + bilinear(squares @ (matrix**2 / vars(posterior["block_matrix"])["shape"]), squares, pairs)
    )
    for name, end in zip(EFFECTS, pairs, strict=False):
        second *= 1 + 1 / vars(posterior.get(name, posterior["activity"]))["shape"][end]
    return chance_of_a_count(rate(values, data, pairs), second / np.maximum(mean**2, 1e-300) - 1)


def draw(family: LinkFamily, values: Values, blank: Store, rng: np.random.Generator) -> Store | None:
    """As a block model on each node's copies in every group, unless there are more counts than pairs."""
    (sending, receiving), (n, groups) = ends(values), values["memberships"].shape
    # An undirected pair collects the counts of both its orders.
    matrix = values["block_matrix"] / (1 if blank.directed else 2)
    if sending.sum(0) @ matrix @ receiving.sum(0) > blank.n_pairs:
        return None
    copies = sparse_draws.poisson(
        np.tile(np.arange(groups), n), matrix, sending.ravel(), receiving.ravel(), rng
    )
    source, target = (end // groups for end in copies)
    pairs = Pairs.of(source, target).take(source != target)
    counted = blank.with_links(pairs, np.ones(len(pairs.source), np.int64))
    return blank.with_links(counted.links, family.read(counted.values).astype(np.int64))
