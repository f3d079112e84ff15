"""What the models that give each node one discrete label have in common."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from scipy.special import entr

from ..errors import NetModelsError
from ..inference import discrete
from ..inference.chains import Kernel
from ..inference.factors import Values
from ..inference.program import Program
from ..network import Network
from ..numerics import sparse_draws
from ..results.fit import Fit
from ..results.interface import Data, Variable
from . import priors
from .base import Model
from .options import Options

VARIABLES: Mapping[str, Variable] = {
    "memberships": Variable(("node", "group"), "simplex", discrete=True),
    "proportions": Variable(("group",), "simplex"),
}


def sample_labels(proportions_prior: dist.Distribution, n_nodes: int) -> Array:
    """The sites `proportions` and `labels`, and the labels as rows of 0 and 1 in `memberships`."""
    proportions = numpyro.sample("proportions", proportions_prior)
    with numpyro.plate("node", n_nodes):
        labels = numpyro.sample("labels", dist.Categorical(proportions))
    numpyro.deterministic("memberships", jax.nn.one_hot(labels, proportions.shape[-1]))
    return labels


@dataclass(frozen=True, eq=False, repr=False)
class LabelledModel(Model):
    """A fit's `memberships` are the posterior probabilities of the labels."""

    _criteria: ClassVar[tuple[str, ...]] = ("icl",)
    _refine: ClassVar[int] = 0

    def simulate(
        self, n_nodes: int, seed: int = 0, *, directed: bool = True, nodes: Any = None, **parameters: Any
    ) -> tuple[Network, Values]:
        """As for any model. The groups can be given as `labels` from 0, and `truth` has those too."""
        if (labels := parameters.pop("labels", None)) is not None:
            if not np.isin(labels, np.arange(self.groups)).all():
                raise NetModelsError(f"labels must be whole numbers from 0 to {self.groups - 1}.")
            parameters["memberships"] = np.eye(self.groups)[np.asarray(labels, int)]
        net, truth = super().simulate(n_nodes, seed, directed=directed, nodes=nodes, **parameters)
        return net, truth | {"labels": truth["memberships"].argmax(-1)}

    @property
    def _couple(self) -> discrete.Couple:
        """From the program's sites and arguments to its `Couplings`."""
        raise NotImplementedError

    def _estimated(self, fit: Fit) -> float:
        """The penalty for parameters that the bound does not integrate out."""
        return 0.0

    def _criterion(self, fit: Fit, name: str) -> float:
        """The bound less that penalty, and for the integrated classification likelihood without the labels' entropy."""
        if fit.elbo is None:
            raise NetModelsError("The ICL needs a variational fit. Use method='cavi', or criterion='cv'.")
        entropy = float(entr(fit._means["memberships"]).sum()) if name == "icl" else 0.0
        return fit.elbo - entropy - self._estimated(fit)

    def _restarts(self, data: Data) -> int:
        return int(np.clip(1e5 / (len(data.store.link_keys) + data.store.n_nodes), 2, 12))

    def _settings(self, net: Network, method: str | None, options: dict[str, Any]) -> tuple[str, Options]:
        method, settings = super()._settings(net, method, options)
        if settings.refine and method == "svi":
            raise NetModelsError(
                f"refine needs continuous variables, and {type(self).__name__} has labels. Use method='nuts'."
            )
        return method, settings

    def _guided(self, data: Data) -> Program:
        return discrete.with_label_guide(self._program(data), self._couple)

    def _kernel(self, data: Data, method: str, options: Options) -> Kernel:
        return discrete.NutsWithinGibbs(
            self._nuts(discrete.with_labels(self._program(data), self._couple), options)
        )

    def _proportions_prior(self) -> dist.Distribution:
        return priors.on_simplex(self._prior("proportions", (self.groups,)), self.groups)

    def _with_labels(self, given: Values, data: Data, rng: np.random.Generator) -> Values:
        values = dict(given)
        if "proportions" not in values:
            values["proportions"] = priors.draw(self._proportions_prior(), (), rng)
        chances = np.broadcast_to(
            values.get("memberships", values["proportions"]), (data.store.n_nodes, self.groups)
        )
        return values | {"memberships": np.eye(self.groups)[sparse_draws.categories(chances, rng)]}
