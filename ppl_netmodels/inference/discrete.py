"""NUTS within Gibbs, and SVI, for programs with a discrete `labels` site that cannot be summed out.

Both take a *tabulation*: a program that draws the model's parameters as its full program does, and returns their
`Tables`. With the network's `Layout` that is the full program's density, without a visit to every pair.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from jax.scipy.linalg import block_diag
from jaxtyping import Float, Int, PyTree
from numpyro.infer.hmc import HMCState
from scipy import linalg

from ..numerics import sparse_draws
from ..numerics.precision import to_device, to_host
from .align import COLUMNS, ROWS, sides_of
from .chains import Record, stacked, strongly_typed
from .compiled import Compiled
from .factors import Values
from .layout import Labels, Layout, Modes
from .nuts import Nuts
from .program import Program, Sites
from .sums import Memberships, Sums, Tables, expected

# SVI starts no label's probability lower than this, so that it can come back.
_DOUBT = 1e-4


def _log_density(tables: Tables, sums: Sums, modes: Modes, memberships: Memberships) -> Float[Array, ""]:
    """Returns the links' expected log-likelihood, and reports the memberships."""
    for name, value in modes.memberships_apart(memberships).items():
        numpyro.deterministic(name, value)
    return expected(sums, tables, memberships)


def _given(tabulation: Program, sums: Sums, labels: Int[Array, " node"], modes: Modes) -> None:
    tables = numpyro.deterministic("tables", tabulation())
    numpyro.factor("labels_prior", tables.log_proportions[labels].sum())
    memberships = jax.nn.one_hot(labels, len(tables.log_proportions))
    numpyro.factor("labelled_links", _log_density(tables, sums, modes, memberships))


def _averaged(tabulation: Program, sums: Sums, tuned: list[Memberships], modes: Modes) -> None:
    tables, logs = tabulation(), [jax.nn.log_softmax(logits) for logits in tuned]
    memberships = block_diag(*map(jnp.exp, logs))
    of_labels = memberships.sum(0) @ tables.log_proportions - (memberships * block_diag(*logs)).sum()
    numpyro.factor("labelled_links", of_labels + _log_density(tables, sums, modes, memberships))


class Tabulated(NamedTuple):
    """A block model's density in the form of `layout`: its parameters' part, and two views of the network's."""

    tabulation: Program
    layout: Layout
    sums: Sums

    def with_labels(self) -> Program:
        """Returns the program given the `labels` of all modes, which a sampler replaces."""
        labels = np.zeros(len(self.layout.node_class), np.int64)
        data = {"tabulation": self.tabulation, "sums": self.sums, "labels": labels}
        return Program(_given, data, (("modes", self.layout.modes),), of_prior=("labels_prior",))

    def with_label_guide(self) -> Program:
        """Returns the program averaged over a categorical q for each label, whose logits SVI tunes beside its guide."""
        data = {"tabulation": self.tabulation, "sums": self.sums}
        return Program(_averaged, data, (("modes", self.layout.modes),), _logits)


def _logits(start: Sites) -> list[Memberships]:
    return [jnp.log(start[mode.memberships] + _DOUBT) for mode in sides_of(start)]


def _at(nuts: Nuts, labels: Int[Array, " node"]) -> Nuts:
    return replace(nuts, program=replace(nuts.program, data=nuts.program.data | {"labels": labels}))


@Compiled
def _begin(nuts: Nuts, labels: Int[Array, " node"], values: Sites, seed: Array) -> tuple[HMCState, Tables]:
    nuts = _at(nuts, labels)
    inner = nuts.init(values, jax.random.PRNGKey(seed))
    return strongly_typed((inner, nuts.program.constrain(inner.z)["tables"]))


@Compiled
def _step(nuts: Nuts, labels: Int[Array, " node"], inner: HMCState) -> tuple[HMCState, Tables, Record]:
    nuts = _at(nuts, labels)
    energy, slope = jax.value_and_grad(nuts.program.potential)(inner.z)
    inner = nuts.step(inner._replace(potential_energy=energy, z_grad=slope))
    return strongly_typed((inner, nuts.program.constrain(inner.z)["tables"], nuts.record(inner)))


@dataclass(frozen=True, eq=False)
class Labeller:
    """What redraws the labels of a program `with_labels`, from its site `tables`."""

    layout: Layout

    @cached_property
    def _sweep(self) -> Callable[..., Labels]:
        from .label_sweep import Lists, sweep

        return partial(sweep, layout=self.layout, lists=Lists.of(self.layout))

    def first(self, values: Values, rng: np.random.Generator) -> Labels:
        """Returns labels drawn from these memberships."""
        return sparse_draws.categories(self.layout.modes.memberships(values), rng)

    def sweep(self, labels: Labels, tables: Tables, rng: np.random.Generator, power: float = 1.0) -> Labels:
        return self._sweep(labels, tables=tables, power=power, rng=rng)

    def from_reference(self, values: dict[str, PyTree], rng: np.random.Generator) -> Labels:
        """Returns labels for annealing: from their prior at these values of the sites, or from their `anchor`."""
        return sparse_draws.categories(
            np.exp(self._log_proportions(values, 0.0)) * self.layout.modes.allowed, rng
        )

    def heated(
        self, labels: Labels, values: dict[str, PyTree], power: float, rng: np.random.Generator
    ) -> Labels:
        """Returns the labels after a sweep at this power along the bridge."""
        tables = values["tables"]._replace(log_proportions=self._log_proportions(values, power))
        return self.sweep(labels, tables, rng, power)

    def _log_proportions(self, values: dict[str, PyTree], power: float) -> Float[np.ndarray, "#node group"]:
        logs, anchor = np.asarray(values["tables"].log_proportions), values["anchor"]
        return logs if anchor is None else power * logs + (1 - power) * linalg.block_diag(*anchor)


class _LabelledState(NamedTuple):
    labels: Labels
    inner: HMCState
    tables: PyTree
    rng: np.random.Generator


@dataclass(frozen=True, eq=False)
class NutsWithinGibbs:
    """A Gibbs sweep over the labels, then a NUTS step on the rest. `nuts` holds a program `with_labels`."""

    nuts: Nuts
    labeller: Labeller
    sweeps: int = 1

    def begin(self, values: Values, seed: int) -> _LabelledState:
        rng = np.random.default_rng(seed)
        labels = self.labeller.first(values, rng)
        inner, tables = to_host(_begin(*to_device((self.nuts, labels, values)), np.int64(seed)))
        return _LabelledState(labels, inner, tables, rng)

    def advance(self, state: _LabelledState, steps: int) -> tuple[_LabelledState, Record]:
        (nuts, inner), (labels, _, tables, rng), rows = to_device((self.nuts, state.inner)), state, []
        for _ in range(steps):
            labels = self.labeller.sweep(labels, tables, rng)
            inner, *rest = _step(nuts, labels, inner)
            tables, (values, statistics) = to_host(rest)
            values = {
                name: own
                for name, own in values.items()
                if name not in (ROWS.memberships, COLUMNS.memberships)
            }
            rows.append(Record(values | self.labeller.layout.modes.labels_apart(labels), statistics))
        return _LabelledState(labels, to_host(inner), tables, rng), stacked(rows)
