"""NUTS within Gibbs, and SVI, for programs with a discrete `labels` site that cannot be summed out.

Both take a *tabulation*: a program that draws the model's parameters as its full program does, and returns their
`Tables`. With the network's `Couplings` that is the full program's density, without a visit to every pair.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from jaxtyping import Float, Int, PyTree
from numpyro.infer.hmc import HMCState

from ..numerics import sparse_draws
from ..numerics.precision import to_device, to_host
from .align import COLUMNS, ROWS
from .chains import Record, stacked, strongly_typed
from .compiled import Compiled
from .couplings import Couplings, Memberships, Side, Tables, expected
from .factors import Values, compact
from .nuts import Nuts
from .program import Program, Sites

# SVI starts no label's probability lower than this, so that it can come back.
_DOUBT = 1e-4
Labels = Int[np.ndarray, " node"]


def _given(tabulation: Program, sides: Sequence[Side], labels: Int[Array, " node"]) -> None:
    tables = numpyro.deterministic("tables", tabulation())
    logs = tables.log_proportions
    memberships = numpyro.deterministic("memberships", jax.nn.one_hot(labels, len(logs)))
    numpyro.factor("labels_prior", logs[labels].sum())
    numpyro.factor("labelled_links", expected(sides, tables._replace(log_proportions=0 * logs), memberships))


def _averaged(tabulation: Program, sides: Sequence[Side], tuned: Memberships) -> None:
    logs = jax.nn.log_softmax(tuned)
    memberships = numpyro.deterministic("memberships", jnp.exp(logs))
    numpyro.factor("labelled_links", expected(sides, tabulation(), memberships) - (memberships * logs).sum())


def with_labels(tabulation: Program, sides: Sequence[Side]) -> Program:
    """The program given the `labels`, which `NutsWithinGibbs` fills in."""
    return Program(_given, {"tabulation": tabulation, "sides": sides}, of_prior=("labels_prior",))


def with_label_guide(tabulation: Program, sides: Sequence[Side]) -> Program:
    """The program averaged over a categorical q for each label, whose logits SVI tunes beside its guide."""
    return Program(_averaged, {"tabulation": tabulation, "sides": sides}, tune=_logits)


def _logits(start: Sites) -> Float[Array, "node group"]:
    return jnp.log(start["memberships"] + _DOUBT)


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


class Labeller(Protocol):
    """What redraws the labels of a program `with_labels`, from its site `tables`."""

    def first(self, values: Values, rng: np.random.Generator) -> Labels:
        """From these memberships."""

    def sweep(self, labels: Labels, tables: PyTree, rng: np.random.Generator) -> Labels: ...

    def recorded(self, labels: Labels, tables: PyTree) -> Values:
        """As a chain keeps them."""

    def from_reference(self, values: dict[str, PyTree], rng: np.random.Generator) -> Labels:
        """For annealing: from their prior at these values of the sites, or from their `anchor`."""

    def heated(
        self, labels: Labels, values: dict[str, PyTree], power: float, rng: np.random.Generator
    ) -> Labels:
        """A sweep at this power along the bridge."""


@dataclass(frozen=True, eq=False)
class Coupled:
    """The `Labeller` of a tabulation."""

    couplings: Sequence[Couplings]

    @cached_property
    def _sweep(self) -> Callable[..., Labels]:
        from .label_sweep import Lists, sweep

        return partial(sweep, lists=Lists.of(self.couplings))

    def first(self, values: Values, rng: np.random.Generator) -> Labels:
        return sparse_draws.categories(values["memberships"], rng)

    def sweep(self, labels: Labels, tables: Tables, rng: np.random.Generator) -> Labels:
        return self._sweep(labels, tables=tables, rng=rng)

    def recorded(self, labels: Labels, tables: Tables) -> Values:
        return {"labels": compact(labels, len(tables.log_proportions))}

    def from_reference(self, values: dict[str, PyTree], rng: np.random.Generator) -> Labels:
        return sparse_draws.categories(np.exp(_heated(values, 0.0).log_proportions), rng)

    def heated(
        self, labels: Labels, values: dict[str, PyTree], power: float, rng: np.random.Generator
    ) -> Labels:
        return self.sweep(labels, _heated(values, power), rng)


def _heated(values: dict[str, PyTree], power: float) -> Tables:
    """The labels' tables at this power, with a row of log proportions for each node."""
    tables, anchor = values["tables"], values["anchor"]
    logs = tables.log_proportions + np.zeros((len(tables.sending), 1))
    logs = logs if anchor is None else power * logs + (1 - power) * anchor
    return tables._replace(
        log_proportions=logs, listed=power * tables.listed, baseline=power * tables.baseline
    )


class _State(NamedTuple):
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

    def begin(self, values: Values, seed: int) -> _State:
        rng = np.random.default_rng(seed)
        labels = self.labeller.first(values, rng)
        inner, tables = to_host(_begin(*to_device((self.nuts, labels, values)), np.int64(seed)))
        return _State(labels, inner, tables, rng)

    def advance(self, state: _State, steps: int) -> tuple[_State, Record]:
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
            rows.append(Record(values | self.labeller.recorded(labels, tables), statistics))
        return _State(labels, to_host(inner), tables, rng), stacked(rows)
