"""What a family of dyads owns. The program, CAVI, MCMC, prediction and simulation all read it from here."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import isqrt
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Bool, Float, Int
from scipy.special import softmax

from ...inference.compiled import static
from ...inference.priors import Prior
from ...network.store import Pairs, Store
from ...numerics import memory, sparse_draws
from ...numerics.precision import Held
from ...results.interface import Data
from ..family import Natural
from .distribution import DyadMatrix
from .states import Dyads, category_at, of_states

#: A number for each dyad in each block: π, its logarithm, logits or counts.
ByDyad = Float[Array, "category group group dyad"]
Probabilities = Float[np.ndarray, "category group group dyad"]
#: How many dyads were seen in each state.
Counts = Float[Array, "category state group group"]

_TABLES = ("slots", "statistics", "category_mirror", "dyad_mirror", "free", "free_places")
# Keeps the log odds of a dyad that is never seen finite.
_PSEUDO_COUNT = 1e-10


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class DyadFamily:
    """An exponential family of dyads (Vu, Hunter and Schweinberger, 2013), with coefficients θ:

        π[c, k, l, d] ∝ exp(θ · g*[c, k, l, d]),    for dyad d in category c between groups k and l.

    g* is mostly 0, so it is held by rows r. A logit is h[c, k, l, d] = Σ_r θ[slots[r, k, l]] · statistics[r, c, d],
    plus the same for the dyad seen from its other end. The slot past the last coefficient holds 0.
    """

    slots: Held
    statistics: Held
    #: Each category and each dyad, as the other node sees it.
    category_mirror: Held
    dyad_mirror: Held
    #: The coefficients that are not pinned at 0, as a mask and by position.
    free: Held
    free_places: Held
    #: These three are those of `Dyads`.
    consistent: Held
    values: Held
    directed: bool = static()

    #: The default prior of each coefficient, before it is moved to the `pooled` ones.
    prior: ClassVar[Prior] = Prior(dist.Normal, {"loc": 0.0, "scale": 5.0}, "real")

    @classmethod
    def of(cls, data: Data) -> "DyadFamily":
        """In NumPy, from constants that include those of `statistics.tabulate`."""
        dyads = Dyads(data.constants["link_value"], data.store.directed)
        tables = data.constants | {"free_places": np.flatnonzero(data.constants["free"])}
        return cls.from_tables(tables, dyads.consistent, dyads.values)

    @classmethod
    def from_tables(cls, tables: Mapping[str, Held], consistent: Held, values: Held | None) -> "DyadFamily":
        """M link values make M² dyads and (M + 1)² states if directed, and otherwise M + 1 states."""
        size = isqrt(consistent.shape[1])
        directed = consistent.shape == ((size + 1) ** 2, size**2)
        if values is None:
            values = np.arange(size if directed else len(consistent) - 1)
        own = {name: tables[name] for name in _TABLES}
        return cls(**own, consistent=consistent, values=values, directed=directed)

    @property
    def tables(self) -> dict[str, Held]:
        return {name: getattr(self, name) for name in _TABLES}

    @property
    def dyads(self) -> Dyads:
        return Dyads(self.values, self.directed)

    def _both_ends(self, half: Held) -> Held:
        return half + half[self.category_mirror][:, :, :, self.dyad_mirror].swapaxes(1, 2)

    def logits(self, coefficients: Held) -> Held:
        """θ · g*, which is log π up to a constant. In NumPy or JAX, as the coefficients are."""
        xp = coefficients.__array_namespace__()
        picked = xp.concatenate([coefficients, xp.zeros(1, coefficients.dtype)])[self.slots]
        return self._both_ends(xp.einsum("rkl,rcd->ckld", picked, self.statistics))

    def design(self) -> Float[np.ndarray, "category group group dyad free"]:
        """The sufficient statistics g* of equation (C.2) in full, for the free coefficients."""
        (_, groups, _), (_, categories, dyads), size = self.slots.shape, self.statistics.shape, len(self.free)
        memory.require(
            8 * 8 * categories * groups**2 * dyads * size,
            f"Newton steps in {size:,} coefficients",
            "Use fewer groups, or a smaller family.",
        )
        half = np.zeros((categories, groups, groups, dyads, size + 1))
        first, second = np.indices((groups, groups))
        for slots, statistics in zip(self.slots, self.statistics, strict=True):
            half[:, first, second, :, slots] += statistics
        return self._both_ends(half)[..., :-1][..., self.free]

    def distribution(
        self,
        log_probabilities: ByDyad,
        categories: Int[Array, "node node"],
        labels: Int[Array, " node"],
        observed: Bool[Array, "node node"],
    ) -> dist.Distribution:
        """p(links | labels, π), for the program."""
        return DyadMatrix(log_probabilities, categories, labels, observed, self.consistent, self.dyads)

    def natural(self, log_probabilities: ByDyad) -> Natural:
        """The log odds of each kind, category · S + state, against the empty dyad; and log π of that dyad."""
        seen = of_states(log_probabilities, self.consistent)
        return Natural((seen - seen[:, :1]).reshape(-1, *seen.shape[2:]), seen[:, 0])

    def log_likelihood_of_counts(self, log_probabilities: ByDyad, counts: Counts) -> Float[Array, ""]:
        """The log-probability of all that was seen."""
        return (counts * of_states(log_probabilities, self.consistent)).sum()

    def filled(self, logits: ByDyad, counts: Counts) -> ByDyad:
        """The counts of dyads. One that is half observed is shared among those that it may be."""
        allowed = jnp.where(self.consistent[:-1, None, None], logits[:, None], -jnp.inf)
        return (counts[:, :-1, ..., None] * jax.nn.softmax(allowed)).sum(1)

    def log_odds(self, filled: ByDyad) -> Float[Array, " coefficient"]:
        """The unconstrained family's M-step (3.12): π ∝ the counts, so θ = log(count / count of empty dyads)."""
        logs = jnp.moveaxis(jnp.log(filled[0] + _PSEUDO_COUNT), -1, 0)
        return jnp.zeros(len(self.free)).at[self.slots].set(logs[1:] - logs[0])

    def mean(self, coefficients: Float[np.ndarray, " coefficient"]) -> Probabilities:
        """π, the mean of each dyad's indicator."""
        return softmax(self.logits(coefficients), axis=-1)

    def coefficients_for(
        self, probabilities: Probabilities, saturated: bool
    ) -> Float[np.ndarray, " coefficient"]:
        """The θ whose `mean` is this, or comes nearest (appendix B)."""
        logs = np.log(np.maximum(probabilities, 1e-300))
        odds, coefficients = logs - logs[..., :1], np.zeros(len(self.free))
        if saturated:
            coefficients[self.slots] = np.moveaxis(odds[0, ..., 1:], -1, 0)
        else:
            design = self.design()
            centred = (design - design[..., :1, :]).reshape(odds.size, -1)
            coefficients[self.free] = np.linalg.lstsq(centred, odds.ravel())[0]
        return coefficients

    def pooled(self, store: Store, saturated: bool) -> Float[np.ndarray, " free"]:
        """The free θ that come nearest to giving every block the whole network's share of each dyad."""
        counts = np.bincount(self.dyads.states(store).data.astype(int), minlength=len(self.consistent)) / 2
        counts[0] = store.n_nodes * (store.n_nodes - 1) / 2 - counts.sum()
        # Half a dyad more keeps the log odds of one that never occurs finite.
        counts = counts[self.consistent.sum(1) == 1] + 0.5
        shape = (self.statistics.shape[1], *self.slots.shape[1:], len(counts))
        return self.coefficients_for(np.broadcast_to(counts / counts.sum(), shape), saturated)[self.free]

    def chance(self, probabilities: Probabilities) -> Float[np.ndarray, "category group group"]:
        """p(y_ij ≠ 0)."""
        return np.minimum(probabilities @ (self.dyads.codes[:, 0] > 0), 1.0)

    def chance_given_reverse(
        self, probabilities: Probabilities, wanted: Bool[np.ndarray, " value"]
    ) -> Float[np.ndarray, "category group group code"]:
        """p(y_ij is among the `wanted` values | the code of y_ji), in which the last code is "unknown"."""
        joint, size = probabilities[..., None, :], len(self.values)
        if self.directed:
            joint = probabilities.reshape(*probabilities.shape[:-1], size, size).swapaxes(-1, -2)
            joint = np.concatenate([joint, joint.sum(-2, keepdims=True)], -2)
        return (joint @ wanted) / np.maximum(joint.sum(-1), 1e-300)

    def draw_blocks(
        self,
        data: Data,
        probabilities: Probabilities,
        labels: Int[np.ndarray, " node"],
        rng: np.random.Generator,
    ) -> Store:
        """A network, as in section 5: choose the dyads that are not empty, and then what each of them is."""
        constants, groups, busy = data.constants, probabilities.shape[1], probabilities[..., 1:]
        kinds, cells = np.unique(constants["node_class"] * groups + labels, return_inverse=True)
        classes, own = np.divmod(kinds, groups)
        chances = busy.sum(-1)[constants["pair_category"][classes[:, None], classes], own[:, None], own]
        first, second = sparse_draws.bernoulli(cells, chances, False, rng)
        block = (category_at(constants, first, second), labels[first], labels[second])
        out, back = self.values[self.dyads.codes[1 + sparse_draws.categories(busy[block], rng)]].T
        if self.directed:
            first, second, out = np.append(first, second), np.append(second, first), np.append(out, back)
        return Store.empty(len(labels), self.directed).with_links(Pairs.of(first, second), out)
