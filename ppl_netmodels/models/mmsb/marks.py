"""A weight or a count on each link, from the block in which the link arose.

Given a link, its two ends' groups have the table w_gh ∝ τ_ig Θ_gh τ_jh, and its value has the density Σ w_gh f_gh(y).
So a mark multiplies a link's table by f, and every method adds that change to what it does for the links alone. With
degree correction the table is that of one of the link's hidden counts.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from jaxtyping import Float, Int

from ...inference.compiled import static
from ...inference.factors import Values
from ...inference.parallel import cores
from ...links.marks import TIES, Conjugates, Mark, Parameters, Tables
from ...links.pairwise import PairLinks
from ...network.store import Pairs, Store
from ...numerics import memory
from ...numerics.dirichlet import expected_log
from ...numerics.namespaces import special
from ...numerics.precision import Held
from ...numerics.sizes import padded, size_class
from ...results.interface import ByPair, Data, Links
from .response import Local, Response, local_of, outer
from .symmetry import Blocks, ByNode, Symmetry

#: By the value of `links`.
MARKS = {"lognormal": Mark(logs=True), "counts": Mark(logs=True, whole=True)}
ByLink = Float[Held, "link group column_group"]
_TINY, _BYTES_AN_ENTRY = 1e-150, 64


class Change(NamedTuple):
    """What the marks add to the bound and to the expected indicators, and each block's totals of their statistics."""

    bound: Array
    by_mode: list[ByNode]
    by_block: Blocks
    totals: Tables


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Marks:
    """A network's marks. `log_base` is the part of their log density that holds no variable.

    The list of links is padded with statistics of 0, which change no table.
    """

    ends: Int[Held, "2 link"]
    layer: Int[Held, " link"]
    statistics: Float[Held, "statistic link"]
    log_base: float
    mark: Mark = static()
    symmetry: Symmetry = static()

    @classmethod
    def of(cls, mark: Mark, data: Data, sizes: tuple[int, ...]) -> "Marks":
        store, logs = data.store, mark.of(data.store.values)
        memory.require(
            _BYTES_AN_ENTRY * cores() * store.n_links * sizes[0] * sizes[-1],
            f"A table of all blocks for each of {store.n_links:,} links",
            "Use fewer groups, or SBM.",
        )
        ties = data.constants.get(TIES, np.zeros(store.n_slices))[store.links.time]
        places, statistics = (
            padded(np.column_stack(columns), size_class(store.n_links)).T
            for columns in (store.links, [*mark.statistics(logs, ties), np.ones(len(logs))])
        )
        symmetry = Symmetry(store.one_mode, store.directed)
        return cls(places[:2], places[2], statistics, -float(logs.sum()), mark, symmetry)

    def tables(
        self, logs: Sequence[ByNode], log_blocks: Blocks, natural: Tables
    ) -> tuple[Held, ByLink, ByLink]:
        """Returns the marks' log density, and each link's table without its mark and with it, given log τ by mode."""
        xp, logsumexp = natural.__array_namespace__(), special(natural).logsumexp
        plain = logs[0][self.ends[0], :, None] + log_blocks[self.layer] + logs[-1][self.ends[1], None, :]
        marked = plain + (self.statistics[:, :, None, None] * natural[:, self.layer]).sum(0)
        before, after = (logsumexp(table, (1, 2), keepdims=True) for table in (plain, marked))
        return self.log_base + (after - before).sum(), xp.exp(plain - before), xp.exp(marked - after)

    def observe(self, memberships: Sequence[ByNode], block_matrix: Held, parameters: Parameters) -> None:
        """Adds the marks' log density to a program."""
        logs, shape = [jnp.log(shares + _TINY) for shares in memberships], (-1, *block_matrix.shape[-2:])
        natural = self.mark.natural({name: value.reshape(shape) for name, value in parameters.items()})
        numpyro.factor("marks", self.tables(logs, jnp.log(block_matrix.reshape(shape) + _TINY), natural)[0])

    # CAVI, whose state has the blocks' totals, from which q(μ) q(σ²) follows.

    def totals(self, tables: ByLink, layers: int) -> Tables:
        """Returns each block's totals, where the links are shared among the blocks by these tables."""
        return jnp.stack([self._by_block(row[:, None, None] * tables, layers) for row in self.statistics])

    def _by_block(self, tables: ByLink, layers: int) -> Blocks:
        return self.symmetry.tied(jnp.einsum("pl,pgh->lgh", jnp.eye(layers)[self.layer], tables))

    def change(self, prior: Conjugates, totals: Tables, logs: Sequence[ByNode], weights: Blocks) -> Change:
        """Returns what the marks do to a sweep, given E log τ by mode and exp E log Θ."""
        (q, at_totals), at_none = self.mark.fitted(prior, totals), self.mark.fitted(prior, 0 * totals)[1]
        natural = self.mark.expected_natural(q)
        divergence = self.symmetry.total((totals * natural).sum(0) - at_totals + at_none)
        gain, plain, marked = self.tables(logs, jnp.log(weights + _TINY), natural)
        by_end = [
            jnp.zeros_like(logs[-end]).at[self.ends[end]].add((marked - plain).sum(2 - end)) for end in (0, 1)
        ]
        by_block, totals = self._by_block(marked - plain, len(weights)), self.totals(marked, len(weights))
        return Change(gain - divergence, self.symmetry.by_mode(by_end), by_block, totals)

    def response(
        self, q: Conjugates, weights: Blocks, unmarked: Response, mode: int, gammas: list[ByNode]
    ) -> Iterator[Local]:
        """Yields a mode's linear response with the marks, from that without them."""
        natural = self.mark.expected_natural(q)
        _, plain, marked = self.tables(list(map(expected_log, gammas)), np.log(weights + _TINY), natural)
        counts, products = np.zeros(gammas[mode].shape), 0 * outer(gammas[mode])
        for end in (0, 1) if self.symmetry.one_mode else (mode,):
            before, after = plain.sum(2 - end), marked.sum(2 - end)
            np.add.at(counts, self.ends[end], after - before)
            np.add.at(products, self.ends[end], outer(after) - outer(before))
        for local in unmarked(mode, gammas):
            more = local_of(local.rows, counts[local.rows], products[local.rows])
            yield local._replace(
                counts=local.counts + more.counts, covariance=local.covariance + more.covariance
            )


def _mixture(mark: Mark, values: Values, data: Data, pairs: Pairs) -> Iterator[tuple[ByPair, Parameters]]:
    """Yields, for each block, the chance that a pair's link arose there, and the parameters of its mark."""
    left = values["memberships"][pairs.source] + _TINY**0.5
    right = values.get("column_memberships", values["memberships"])[pairs.target] + _TINY**0.5
    shape = (-1, left.shape[-1], right.shape[-1])
    matrix, blocks = values["block_matrix"].reshape(shape) + _TINY, list(np.ndindex(shape[1:]))
    ties = {TIES: data.constants[TIES][pairs.time]} if TIES in data.constants else {}

    def weight(g: int, h: int) -> ByPair:
        return left[..., g] * matrix[pairs.time, g, h] * right[..., h]

    total = sum(weight(*block) for block in blocks)
    for g, h in blocks:
        yield (
            weight(g, h) / total,
            {n: values[n].reshape(shape)[pairs.time, g, h] for n in mark.priors} | ties,
        )


@dataclass(frozen=True)
class MarkedLinks(Links):
    """The network's distribution in NumPy: the `presence` of each link, and then its mark."""

    presence: PairLinks
    mark: Mark

    @classmethod
    def of(cls, presence: PairLinks, mark: Mark) -> "MarkedLinks":
        shortcuts = {"predictive": presence.predictive, "factored": presence.factored}
        return cls(presence, mark, real=not mark.whole, **shortcuts)  # type: ignore[arg-type]

    @property
    def binary(self) -> bool:
        return False

    def check(self, store: Store, model: str) -> None:
        self.mark.check(store, model)

    def observed(self, store: Store, pairs: Pairs) -> ByPair:
        return store.value_at(pairs).astype(float)

    def value_probabilities(self, values: Values, data: Data, pairs: Pairs) -> dict[float, ByPair]:
        return self.presence.value_probabilities(values, data, pairs)

    def log_likelihood(self, values: Values, data: Data, pairs: Pairs, observed: ByPair) -> ByPair:
        linked, of_marks = observed != 0, np.array(-np.inf)
        for chance, parameters in _mixture(self.mark, values, data, pairs):
            density = self.mark.log_likelihood(parameters, np.zeros(()), np.where(linked, observed, 1.0))
            of_marks = np.logaddexp(of_marks, np.log(chance + 1e-300) + density)
        return self.presence.log_likelihood(values, data, pairs, 1 * linked) + np.where(linked, of_marks, 0.0)

    def mean(self, values: Values, data: Data, pairs: Pairs) -> ByPair:
        blocks = _mixture(self.mark, values, data, pairs)
        of_marks = sum(chance * self.mark.mean(parameters, np.zeros(())) for chance, parameters in blocks)
        return self.presence.mean(values, data, pairs) * of_marks

    def draw(self, values: Values, data: Data, rng: np.random.Generator) -> Store:
        links = self.presence.draw(values, data, rng).links
        left = rng.random(len(links.source))
        chosen: Parameters = {}
        # A link keeps the last block that its uniform draw reaches.
        for chance, parameters in _mixture(self.mark, values, data, links):
            for name, value in parameters.items():
                chosen[name] = np.where(left >= 0, value, chosen.get(name, value))
            left = left - chance
        return data.store.blank().with_links(links, self.mark.draw(chosen, np.zeros(()), rng))
