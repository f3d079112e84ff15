"""Putting an SBM's priors and its network together, as CAVI updates, a density or a Gibbs sampler.

Numba is imported only by the engines that use it, so that a small fit does not wait for it.
"""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import numpyro.distributions as dist

from ...covariates.pair_design import PairDesign
from ...fitting import labelled
from ...inference.cavi import Ascent
from ...inference.discrete import Tabulated
from ...inference.factors import Values
from ...inference.layout import jointly
from ...inference.options import CaviOptions
from ...inference.program import Program
from ...inference.sums import Sums
from ...numerics import dirichlet, memory
from ...numerics.sizes import size_class
from . import density
from .blocks import Blocks, spread
from .offsets import Observed
from .priors import BlockPriors
from .regression import Regression
from .starting import kinds_of_start
from .updates import BlockUpdates

if TYPE_CHECKING:
    from ...inference.block_gibbs import BlockGibbs

# Among few groups and more nodes than this, a search's partition needs more sweeps than the sparse step suits.
_MOST_SEARCHED = 50_000
# With more nodes and links than this, a few fits that take one node at a time repay loading Numba.
_LARGE = 20_000
# The neighbours in a row of the padded view.
_WIDTH = 8


def at_once(priors: BlockPriors, plain: bool, paper: bool) -> Ascent:
    """Returns the updates of all the nodes at once: compiled for a `plain` model, and otherwise in NumPy."""
    data, family, modes = priors.data, priors.family, priors.modes
    observed = Observed.of(data, family)
    layout, covariates, varying = observed.with_covariates(data, family, modes)
    blocks, effects = priors.conjugate(observed, lambda: layout.degrees)
    if plain:
        nodes = size_class(n := data.store.n_nodes)
        # Padding has effects that are 0 for certain.
        effects = np.concatenate([effects, np.full((len(effects), 3, nodes - n), [[0], [1], [0]])], -1)
        return BlockUpdates(Sums.of(layout, _WIDTH, nodes), blocks, effects, np.array([n]), paper)
    sums = Sums.of(layout) if family.has_fixed_statistics else Sums.of(layout, **varying)
    prior = priors.parameters("pair_coefficients", "loc", "scale") if family.covariates else np.empty((2, 0))
    updates = BlockUpdates(sums, blocks, effects, np.array(modes.nodes), False)
    return Regression(
        updates, layout, observed.summary, observed.ties, covariates, prior, PairDesign.of(data).scale
    )


def quickest(priors: BlockPriors, plain: bool, options: CaviOptions, first: Values | None) -> Ascent | None:
    """Returns updates of one node at a time, if those are quicker: on a large network, or from the search's labels."""
    store, family, modes = priors.data.store, priors.family, priors.modes
    searched = "labels" in (first or {}) and store.n_nodes <= _MOST_SEARCHED
    sparse, large = (
        searched or max(modes.groups) > labelled.MANY_GROUPS,
        sum(modes.nodes) + store.n_links > _LARGE,
    )
    if options.updates != "default" or family.covariates or not (sparse or large):
        return None
    from ...inference.label_sweep import Lists
    from ...inference.link_lists import LinkLists
    from ...inference.sequential_cavi import SequentialStep
    from ...inference.sparse_cavi import SparseStep
    from . import stepwise

    if sparse or not plain or not (family.binary or family.multiplies):
        layout = (observed := Observed.of(priors.data, family)).layout(family, modes)
        blocks, effects = priors.conjugate(observed, lambda: layout.degrees)
        return stepwise.Stepwise(
            SparseStep(Lists.of(layout), effects, modes, len(layout.listed)), blocks, modes
        )
    (groups,), counted = modes.groups, not family.binary and store.values.max(initial=1) > 1
    stepwise.require_room(store, groups, priors.corrected, not family.binary, options.restarts)
    links = LinkLists.of(*store.link_rows(), store.values if counted else None, store.directed)
    unobserved = LinkLists.of(*store.unobserved_rows(), None, store.directed)
    # The compact lists stand in for the pairs and their summaries.
    base = family.summary(store.values[store.values > 1])[1] if counted else 0.0
    observed = Observed(store, store.blank().links, np.empty(0), np.zeros(1), base)
    blocks, effects = priors.conjugate(
        observed, lambda: np.array([own.degrees() for own in (links, links.T)[: links.directions]])
    )
    kinds, most = kinds_of_start(family, priors.corrected, modes.groups), labelled.restarts(store) // 2
    return stepwise.Large(SequentialStep(links, unobserved, effects, groups), blocks, modes, kinds, most)


def tabulated(priors: BlockPriors) -> Tabulated:
    data, family, store = priors.data, priors.family, priors.data.store
    observed, varying = Observed.of(data, family), None
    layout, covariates, fields = observed.with_covariates(data, family, priors.modes)
    if not family.has_fixed_statistics:
        groups, cells = sum(priors.modes.groups), store.n_links + store.n_unobserved + len(layout.node_class)
        tables = 1 + np.prod(priors.shapes["block_matrix"]) * family.is_logistic
        size = tables * (store.n_slices * cells * groups + layout.by_class.size)
        memory.require(
            24.0 * float(size), "The gradient of this model", "Use method='cavi', or fewer groups."
        )
        fields = {name: _longer(array) for name, array in fields.items()}
        covariates = covariates._replace(of_links=_longer(covariates.of_links))
        of_links = np.broadcast_arrays(observed.summary, observed.ties, 1.0)
        varying = density.Varying._make((*map(_longer, of_links), covariates, fields["links"]))
    arrays = {
        "priors": priors.of_program,
        "units": priors.sites_in_units,
        "scale": PairDesign.of(data).scale,
        "centre": observed.centre,
        "degrees": layout.degrees[: 2 * priors.corrected],
        "base": np.asarray(observed.base),
        "varying": varying,
    }
    shape = (store.n_slices,) * priors.layered + (store.n_rows, store.n_columns)
    tabulation = Program(
        density.tabulation, arrays, (("shape", shape), ("family", family), ("directed", store.directed))
    )
    return Tabulated(tabulation, layout, Sums.of(layout, _WIDTH, **(fields if varying else {})))


def _longer(array: np.ndarray) -> np.ndarray:
    """Returns an array of pairs with zeros added, so that a network with a few more of them compiles nothing."""
    return np.pad(
        array, [(0, 0)] * (array.ndim - 1) + [(0, size_class(max(array.shape[-1], 256)) - array.shape[-1])]
    )


def sampler(priors: BlockPriors) -> "BlockGibbs":
    from ...inference.block_gibbs import BlockGibbs
    from ...inference.cluster_moves import Clusters
    from ...inference.conjugate import Target
    from ...inference.label_sweep import Lists, places

    layout = (observed := Observed.of(priors.data, priors.family)).layout(priors.family, priors.modes)
    blocks, effects = priors.conjugate(observed, lambda: layout.degrees)
    family, lists, hidden = blocks.family, Lists.of(layout), blocks.family.hides_counts
    presence, marks, ones = (
        family.presence,
        family.mark.priors if family.mark else (),
        np.ones(blocks.prior["block_matrix"].shape),
    )
    each = [
        blocks.prior["block_matrix"] if presence else ones,
        *[*(blocks.prior[name] for name in marks), ones, ones][:2],
    ]
    prior = spread(np.moveaxis(np.concatenate(each, -1), -1, 0), blocks.two_mode)
    exists = spread(ones[..., 0], blocks.two_mode)
    arrays = (
        np.concatenate(blocks.shares),
        np.argwhere(exists if layout.directed else np.triu(exists)),
        prior,
        np.array(
            [presence.increments(1, 0), presence.increments(0, 1)] if presence else np.zeros((2, 2)), float
        ),
        np.array(jointly(observed.store, observed.links)) if hidden else np.empty((3, 0), np.int64),
        places(layout) if hidden else np.empty(0, np.int64),
    )
    flags = (
        bool(presence and presence.conjugate is dist.Beta),
        bool(presence),
        bool(family.normal),
        len(marks) == 1,
        layout.directed,
    )
    given = lists, effects.swapaxes(0, 1).copy(), Clusters.of(lists), *map(np.ascontiguousarray, arrays)
    target = Target._make((*given, *flags))
    # The kernels normalise the priors of the shares and of the variances themselves.
    constant = blocks.constant + sum(map(dirichlet.log_beta, blocks.shares))
    if family.normal:
        constant += blocks.sum(family.normal.fitted(blocks.prior, np.zeros((3, *ones.shape[:-1])))[1])
    return BlockGibbs(target, layout.modes, partial(_variables, blocks), float(constant), observed.base)


def _variables(blocks: Blocks, parameters: np.ndarray) -> Values:
    drawn = parameters[..., : len(blocks.shares[0]), -len(blocks.shares[-1]) :]
    return blocks.variables(
        dict(zip(blocks.family.priors, drawn[blocks.family.presence is None :], strict=False))
    )
