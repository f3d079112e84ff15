"""A program whose `links` are drawn, and not observed."""

from collections.abc import Callable

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Real
from numpyro.primitives import Message, Messenger

from ..network.store import Store


class _Adjacency(dist.Distribution):
    """A distribution of square matrices whose draws have no self-loop and, if undirected, are symmetric."""

    pytree_data_fields = ("cells",)
    pytree_aux_fields = ("directed",)

    def __init__(self, cells: dist.Distribution, directed: bool) -> None:
        self.cells, self.directed = cells, directed
        super().__init__(cells.batch_shape, cells.event_shape, validate_args=False)

    @property
    def support(self) -> dist.constraints.Constraint:  # type: ignore[override]
        return self.cells.support

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Real[Array, "*batch node node"]:
        drawn = self.cells.sample(key, sample_shape)
        upper = jnp.triu(drawn, 1)
        return upper + (jnp.tril(drawn, -1) if self.directed else upper.swapaxes(-1, -2))

    def log_prob(self, value: Real[Array, "*batch node node"]) -> Array:
        return self.cells.log_prob(value)


class FreeLinks(Messenger):
    """Like NumPyro's `uncondition`, for the site `links` alone."""

    def __init__(self, program: Callable[[], None], store: Store) -> None:
        super().__init__(program)
        self.store = store

    def process_message(self, msg: Message) -> None:
        if msg["type"] == "sample" and msg["name"] == "links":
            msg.update(value=None, is_observed=False)
            if self.store.one_mode and msg["fn"].shape()[-2:] == (self.store.n_nodes,) * 2:
                msg["fn"] = _Adjacency(msg["fn"], self.store.directed)
