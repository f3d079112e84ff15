"""Two annealing paths to a program's posterior: from its prior, and from a Gaussian fitted to it.

The second is far shorter, and meets no sudden change of phase. It needs the posterior's symmetries to be known.
"""

from dataclasses import dataclass, replace
from typing import Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import block_diag
from jaxtyping import Float, Int, PyTree

from ..numerics.precision import Held
from .guide import Guide
from .program import Program, Sites

Point = Float[Array, " coordinate"]


class Bridge(Protocol):
    """A reference distribution and a posterior, on one space of points.

    It is a dataclass registered as a JAX pytree, and its methods are traced.
    """

    @property
    def program(self) -> Program: ...

    def position(self, point: Point) -> Sites: ...

    def drawn(self, key: Array) -> Point:
        """Draw a point from the reference, or from near it."""

    def parts(self, point: Point) -> tuple[Array, Array]:
        """The log density of the reference, and the log of the unnormalised posterior's ratio to that."""

    def anchor(self) -> PyTree:
        """The reference's log-probabilities of any discrete labels, shaped like `tuned`, or None for their prior."""

    def given(self, labels: Int[Array, " node"]) -> Self: ...


def _with_labels(program: Program, labels: Int[Array, " node"]) -> Program:
    return replace(program, data=program.data | {"labels": labels}) if len(labels) else program


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class FromPrior:
    """The path from the prior. A point is the program's unconstrained position, flattened."""

    program: Program

    def position(self, point: Point) -> Sites:
        shapes = jax.eval_shape(lambda: self.program.unconstrain({}, jax.random.PRNGKey(0)))
        return ravel_pytree({name: jnp.zeros(one.shape, one.dtype) for name, one in shapes.items()})[1](point)

    def drawn(self, key: Array) -> Point:
        # A draw that underflowed is put back where the gradient can reach it.
        return jnp.clip(ravel_pytree(self.program.unconstrain({}, key))[0], -200, 200)

    def parts(self, point: Point) -> tuple[Array, Array]:
        return self.program.parts(self.position(point))

    def anchor(self) -> None:
        return None

    def given(self, labels: Int[Array, " node"]) -> "FromPrior":
        return FromPrior(_with_labels(self.program, labels))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class FromGuide:
    """The path from SVI's Gaussian. A point is that guide's standard normal noise. `start` gives the sites' shapes."""

    program: Program
    start: Held
    guide: Guide

    def position(self, point: Point) -> Sites:
        return self.guide.position(self.program, self.start, point)

    def drawn(self, key: Array) -> Point:
        return jax.random.normal(key, (self.guide.size,))

    def parts(self, point: Point) -> tuple[Array, Array]:
        reference = self.guide.log_density(*self.guide.split(point[None]))[0]
        if tables := jax.tree.leaves(self.anchor()):
            # The columns' groups are numbered after the rows'.
            logs = block_diag(*tables)
            reference += logs[np.arange(len(logs)), self.program.data["labels"]].sum()
        return reference, -self.program.potential(self.position(point)) - reference

    def anchor(self) -> PyTree:
        def strayed(logits: Float[Array, "node group"]) -> Float[Array, "node group"]:
            # About one node strays, so that a label of which q is too sure can still change.
            shares = jax.nn.softmax(logits) + 1 / logits.size
            return jnp.log(shares / shares.sum(1, keepdims=True))

        return jax.tree.map(strayed, self.guide.tuned)

    def given(self, labels: Int[Array, " node"]) -> "FromGuide":
        return replace(self, program=_with_labels(self.program, labels))
