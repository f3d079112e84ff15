"""The mixture of dyads as the search reads it: a Dirichlet over each block's dyads stands in for any family."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ...fitting import choosing
from ...inference.partitions.graph import Graph, Law
from ...links.dyads import DyadFamily
from ...results.interface import Data
from ...results.record import Record

# Each kind of dyad has its own table of blocks and pays for its own prior, so the rarer ones go by their signs alone.
_MOST_KINDS, _LEAST_DYADS = 8, 100
# The coefficients that CAVI can take: where each block has its own, and where it needs their Hessian.
_MOST_FREE, _MOST_COUPLED = 40_000, 1000


def choose(
    question: choosing.Question, coupled: bool, icl: Callable[[Record], float] | None
) -> choosing.Answer:
    """With constraints or covariates the stand-in's groups may be more than the model can tell apart, or than it needs.

    Its number is then only the most, and the model's own `icl` chooses.
    """
    dyads = len(DyadFamily.of(question.data).dyads.mirror)
    most = int(np.sqrt(2 * (_MOST_COUPLED if coupled or icl else _MOST_FREE) / (dyads - 1)))
    answer = choosing.searched(question, graph_of(question.data), most)
    if icl is None:
        return answer
    return choosing.stepped(question, min(answer.groups + 1, question.data.store.n_nodes), "icl", icl)


def graph_of(data: Data) -> Graph:
    """A dyad of which one link is unobserved counts as unobserved."""
    family = DyadFamily.of(data)
    states, allowed, mirror = family.dyads.states(data.store).tocoo(), family.consistent, family.dyads.mirror
    dyads = np.where(allowed.sum(1) == 1, allowed.argmax(1), -1)[states.data.astype(int)]
    counts = np.bincount(dyads[dyads > 0], minlength=len(mirror))
    own = counts >= max(_LEAST_DYADS, np.sort(counts)[-_MOST_KINDS:][0])
    out, back = np.sign(family.values)[family.dyads.codes].astype(int).T
    codes = np.where(own, np.arange(len(own)), len(own) + 4 + 3 * out + back)
    seen = np.unique(codes[counts > 0]) if counts.any() else codes[-1:]
    kinds = [(dyads > 0) & (codes[dyads] == code) for code in seen]
    backs = [int(np.searchsorted(seen, codes[mirror[codes == code][0]])) for code in seen]
    hidden, *links = (
        sparse.csr_array((np.ones(own.sum()), (states.row[own], states.col[own])), states.shape)
        for own in (dyads < 0, *kinds)
    )
    return Graph.of(links, [hidden], backs, Law(single=True, joint=True))
