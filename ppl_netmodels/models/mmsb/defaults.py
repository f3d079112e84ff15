"""The default block prior, path, restarts and run lengths, by the size of the network."""

import numpy as np
import numpyro.distributions as dist

from ...fitting.fittable import Plan, nuts_plan
from ...fitting.nodewise import kept_draws
from ...inference.options import FitOptions
from ...inference.priors import beta
from ...network.store import Store

#: The sparse bound is loose where mixed nodes link with high probability, so a dense network waits for so many cells.
DENSE_UP_TO = 5000**2
#: Up to so many cells NUTS can afford to visit each, though only to judge a whole trajectory.
EXACT_UP_TO = 20_000**2
#: With marks each number of groups takes a fit of its own, so the choice stops at so many.
MOST_STEPPED = 12
# The cells above which a thin network takes the sparse path, and what is thin.
_SPARSE_ABOVE, _MOST_DENSITY = 1000**2, 0.05
# SVI keeps every draw of every membership.
_MANY_MEMBERSHIPS, _FEW_DRAWS = 25_000, 200
# The nanoseconds that a Gibbs sweep's steps for the pair coefficients take.
_PAIR_STEPS = 1e6


def cells(store: Store) -> int:
    return store.n_slices * store.n_rows * store.n_columns


def _memberships(sizes: tuple[int, ...], store: Store) -> int:
    return sum(n * groups for n, groups in zip((store.n_rows, store.n_columns), sizes, strict=False))


def block_prior(sizes: tuple[int, ...], sparsity: float, store: Store) -> dist.Beta:
    """Returns the flat prior for a dense network, and else a weak one whose mean is about Kp / 2 at the density p.

    A flat prior charges a sparse network so much for each nearly empty block that groups dissolve. One around the
    density itself would shrink the dense blocks, which reach Kp. `simulate` has no links to go by.
    """
    density = store.n_links / store.n_observed / (1 - sparsity) if store.n_links else 1.0
    return beta(min(max(3 * density, 0.5), 1.0), max(1 / (max(sizes) * density) - 0.5, 1.0))


def suits_sparse_path(store: Store) -> bool:
    least = _SPARSE_ABOVE if store.n_links <= _MOST_DENSITY * store.n_observed else DENSE_UP_TO
    # The sparse path visits each unobserved pair too.
    return store.n_links + store.n_unobserved <= store.n_pairs / 4 and cells(store) > least


def restarts(sizes: tuple[int, ...], store: Store) -> int:
    """Returns their number with degree correction, or for a block model that gives a start."""
    return int(np.clip(1e6 / (max(sizes) * store.n_links + 5 * _memberships(sizes, store)), 2, 12))


def plan(sizes: tuple[int, ...], paired: bool, method: str, store: Store) -> Plan:
    """Returns the plan without degree correction."""
    entries = _memberships(sizes, store)
    if method != "nuts":
        return Plan(
            FitOptions(draws=_FEW_DRAWS) if method == "svi" and entries > _MANY_MEMBERSHIPS else FitOptions()
        )
    if paired:
        return nuts_plan(cells(store) * (1 + sizes[0] * sizes[-1] / 3))
    if suits_sparse_path(store):
        return nuts_plan(2 * (store.n_links + store.n_unobserved) + 10 * entries).within_budget()
    return nuts_plan(cells(store))


def corrected_plan(sizes: tuple[int, ...], paired: bool, method: str, store: Store) -> Plan:
    listed, entries, groups = store.n_links + store.n_unobserved, _memberships(sizes, store), max(sizes)
    if method == "nuts":
        return nuts_plan((2 + groups / 2) * listed + 10 * entries).within_budget()
    return Plan(FitOptions(draws=2 * kept_draws(entries)))


def work(sizes: tuple[int, ...], paired: bool, marked: bool, store: Store) -> float:
    """Returns about the nanoseconds of a Gibbs sweep without degree correction."""
    groups, blocks = max(sizes), sizes[0] * sizes[-1]
    of_pairs = store.n_pairs * (20 + groups * (3 + groups / 2) + paired * (200 + 10 * blocks))
    return (
        of_pairs
        + 600 * _memberships(sizes, store)
        + marked * 40 * blocks * store.n_links
        + paired * _PAIR_STEPS
    )


def corrected_work(sizes: tuple[int, ...], paired: bool, marked: bool, store: Store) -> float:
    """Returns the same with degree correction."""
    listed, entries, groups = store.n_links + store.n_unobserved, _memberships(sizes, store), max(sizes)
    plain = listed * (40 + 3 * groups) + entries * (70 + groups) + 400 * store.n_slices * groups**2
    return 2 * plain + _PAIR_STEPS if paired else plain + marked * 40 * groups**2 * store.n_links
