"""A NumPyro program with its data, and the unconstrained space in which NUTS and SVI move."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree
from numpyro import handlers
from numpyro.distributions import biject_to
from numpyro.infer.util import constrain_fn, potential_energy

from ..numerics.precision import Held
from .reparam import TraceEntry, reparameterise

Sites = dict[str, Array]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Program:
    """A NumPyro program with its data. Calling it runs `function(**data, **options)`.

    Args:
        function: The NumPyro model.
        data: Its arrays and priors, by name. They are arguments of the compiled code, so new values compile
            nothing.
        options: Pairs of a name and a value, for the arguments that set shapes. Each new value compiles again.
        tune: A function from a start to the argument `tuned`, a pytree that SVI optimises beside its guide.
        quantiles: By site, a table of its prior's quantiles. Such a site moves as its prior's normal score.
        of_prior: The observed sites and factors that belong to the prior.

    Examples:
        >>> def story(links, groups):
        ...     return len(links), groups
        >>> pn.extend.Program(story, {"links": [[0, 1], [1, 0]]}, (("groups", 3),))()
        (2, 3)
    """

    function: Callable[..., PyTree] = field(metadata={"static": True})
    data: dict[str, PyTree]
    options: tuple[tuple[str, Hashable], ...] = field(default=(), metadata={"static": True})
    tune: Callable[[Sites], PyTree] | None = field(default=None, metadata={"static": True})
    quantiles: dict[str, Held] = field(default_factory=dict)
    of_prior: tuple[str, ...] = field(default=(), metadata={"static": True})

    def tuned_to(self, tuned: PyTree) -> "Program":
        return self if tuned is None else replace(self, data=self.data | {"tuned": tuned})

    def without(self, site: str) -> "Program":
        """The program with no term for this observed site. The compiler then drops the work that only it needs."""
        return replace(self, function=handlers.block(self.function, hide=[site]))

    def __call__(self) -> PyTree:
        return self.function(**self.data, **dict(self.options))

    def potential(self, position: Sites) -> Array:
        """Minus the log density at an unconstrained position."""
        return potential_energy(reparameterise(self, self.quantiles), (), {}, position)

    def parts(self, position: Sites) -> tuple[Array, Array]:
        """The log prior at an unconstrained position, and the log-likelihood."""
        rewritten = handlers.trace(reparameterise(self, self.quantiles))
        total = -potential_energy(rewritten, (), {}, position)
        trace = rewritten.trace
        corrections = [f"{name.removesuffix('_base')}_weight" for name in trace if name.endswith("_base")]
        likelihood = sum(
            (site["scale"] or 1.0) * site["fn"].log_prob(site["value"]).sum()
            for name, site in trace.items()
            if site["type"] == "sample" and site["is_observed"]
            if name not in (*corrections, *self.of_prior) and not name.endswith("_log_det")
        )
        return total - likelihood, jnp.asarray(likelihood)

    def constrain(self, position: Sites) -> dict[str, PyTree]:
        """The value of every latent and deterministic site."""
        return constrain_fn(reparameterise(self, self.quantiles), (), {}, position, return_deterministic=True)

    def latent_sites(self, values: Sites, key: Array) -> dict[str, TraceEntry]:
        """The trace's latent sites at `values`. Those not given are drawn from the prior."""

        def given(site: TraceEntry) -> Array | None:
            return site["infer"].get("start", values.get(site["name"])) if site["type"] == "sample" else None

        seeded = handlers.seed(reparameterise(self, self.quantiles, values), key)
        trace = handlers.trace(handlers.substitute(seeded, substitute_fn=given)).get_trace()
        return {name: s for name, s in trace.items() if s["type"] == "sample" and not s["is_observed"]}

    def unconstrain(self, values: Sites, key: Array) -> Sites:
        """The unconstrained position of these values. Sites that they lack are drawn from the prior."""
        sites = self.latent_sites(values, key)
        position = {name: biject_to(site["fn"].support).inv(site["value"]) for name, site in sites.items()}
        # A guess may lie on or outside the edge of a prior's support.
        return {name: jnp.nan_to_num(z, nan=0.0, posinf=5.0, neginf=-5.0) for name, z in position.items()}
