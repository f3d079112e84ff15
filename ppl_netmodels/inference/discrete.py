"""NUTS within Gibbs, and SVI, for programs with a discrete `labels` site that cannot be summed out.

The priors come from the program itself. The labels' and links' log density comes from the model's
`Couplings`, which give a node's conditional and the expectation under q alike.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpyro
from jax import Array
from numpyro import handlers
from numpyro.infer.hmc import HMCState

from .chains import Kernel, Record
from .nuts import Nuts
from .program import Program, Sites

# SVI starts no label's probability lower than this, so that it can come back.
_DOUBT = 1e-4


class Couplings(NamedTuple):
    """log p(labels z, links) = Σ_i log_proportions[z_i] + Σ_f Σ_ij pairs[f, i, j] · tables[f, z_i, z_j] + rest.

    The diagonal of `pairs` is zero.
    """

    log_proportions: Array
    pairs: Array
    tables: Array
    rest: Any = 0.0

    def expected(self, memberships: Array) -> Array:
        """Under independent labels with these probabilities. For rows of 0 and 1 it is the log density."""
        counts = jnp.einsum("ik,fil->fkl", memberships, self.pairs @ memberships)
        return memberships.sum(0) @ self.log_proportions + (counts * self.tables).sum() + self.rest

    def conditional(self, memberships: Array, node: Array) -> Array:
        """The logits of one node's label, given the others."""
        sent = jnp.einsum("fkl,fl->k", self.tables, self.pairs[:, node] @ memberships)
        return (
            self.log_proportions
            + sent
            + jnp.einsum("flk,fl->k", self.tables, self.pairs[:, :, node] @ memberships)
        )


Couple = Callable[..., Couplings]


def _couplings(program: Program, couple: Couple, n_nodes: int) -> Couplings:
    """Runs the program's priors, and hides the rest from outer handlers."""
    unused = handlers.condition(data={"labels": jnp.zeros(n_nodes, int)})
    with (
        handlers.block(hide=["labels", "memberships", "links"]),
        handlers.trace() as trace,
        unused,
    ):
        program()
    return couple(
        {name: site["value"] for name, site in trace.items()}, **program.data, **dict(program.options)
    )


def _given(program: Program, memberships: Array, couple: Couple) -> None:
    couplings = _couplings(program, couple, len(memberships))
    numpyro.deterministic("couplings", couplings)
    numpyro.factor("labelled_links", couplings.expected(numpyro.deterministic("memberships", memberships)))


def _averaged(program: Program, couple: Couple, tuned: Array) -> None:
    logs = jax.nn.log_softmax(tuned)
    memberships = numpyro.deterministic("memberships", jnp.exp(logs))
    expected = _couplings(program, couple, len(tuned)).expected(memberships)
    numpyro.factor("labelled_links", expected - (memberships * logs).sum())


def with_labels(program: Program, couple: Couple) -> Program:
    """The program given one-hot `memberships`, which `NutsWithinGibbs` fills in."""
    return Program(_given, {"program": program}, (("couple", couple),))


def with_label_guide(program: Program, couple: Couple) -> Program:
    """The program averaged over a categorical q for each label, whose logits SVI tunes beside its guide."""
    return Program(_averaged, {"program": program}, (("couple", couple),), tune=_logits)


def _logits(start: Sites) -> Array:
    return jnp.log(start["memberships"] + _DOUBT)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class NutsWithinGibbs(Kernel):
    """A Gibbs sweep over the labels, then a NUTS step on the rest. `nuts` holds a program `with_labels`."""

    nuts: Nuts

    def _at(self, memberships: Array) -> Nuts:
        program = self.nuts.program
        return replace(self.nuts, program=replace(program, data=program.data | {"memberships": memberships}))

    def init(self, values: Sites, key: Array) -> tuple[HMCState, Array]:
        label_key, key = jax.random.split(key)
        start = values["memberships"]
        memberships = jax.nn.one_hot(jax.random.categorical(label_key, jnp.log(start)), start.shape[1])
        return self._at(memberships).init(values, key), memberships

    def step(self, state: tuple[HMCState, Array]) -> tuple[HMCState, Array]:
        inner, memberships = state
        couplings = self._at(memberships).program.constrain(inner.z)["couplings"]
        label_key, key = jax.random.split(inner.rng_key)
        noise = jax.random.gumbel(label_key, memberships.shape)

        def redraw(node: Array, current: Array) -> Array:
            label = jnp.argmax(couplings.conditional(current, node) + noise[node])  # type: ignore[attr-defined]
            return current.at[node].set(jax.nn.one_hot(label, current.shape[1]))

        memberships = jax.lax.fori_loop(0, len(memberships), redraw, memberships)
        nuts = self._at(memberships)
        energy, slope = jax.value_and_grad(nuts.program.potential)(inner.z)
        return nuts.step(inner._replace(potential_energy=energy, z_grad=slope, rng_key=key)), memberships

    def record(self, state: tuple[HMCState, Array]) -> Record:
        return self._at(state[1]).record(state[0])
