"""The hooks through which any model, ours or a user's, supplies its mathematics. Only the library calls them."""

from collections.abc import Iterator, Mapping

import numpy as np

from ..inference.cavi import Ascent
from ..inference.factors import Values
from ..inference.priors import run_forwards
from ..inference.program import Program
from ..inference.starts import communities
from ..network import Network
from ..network.store import Pairs
from ..results.interface import ByPair, Data, Variable
from ..results.story import Groups


class Definition:
    """What a model must supply. These three are enough for SVI and NUTS."""

    @property
    def _variables(self) -> Mapping[str, Variable]:
        """The sites that a fit reports, by name. One is `memberships`, of nodes by groups."""
        raise NotImplementedError

    def _program(self, data: Data) -> Program:
        """Returns the NumPyro program, with the network as its site `links`."""
        raise NotImplementedError

    def _link_probability(self, values: Values, data: Data, pairs: Pairs) -> ByPair:
        """Returns, in NumPy and for one draw, the probability of a link for each pair of a list or a grid."""
        raise NotImplementedError


class Search:
    """How CAVI looks for an optimum, from which the other methods then start."""

    groups: Groups

    def _guesses(self, data: Data, rng: np.random.Generator) -> Iterator[Values]:
        """Returns an endless supply of starting values by name. These have `memberships`, from spectral clusters."""
        guesses = communities(data.store.matrix(data.store.links), self.groups, rng)
        return ({"memberships": guess["memberships"]} for guess in guesses)

    def _ascent(self, data: Data, updates: str) -> Ascent:
        """Returns the CAVI updates, "default" or "paper". Without them SVI and NUTS start from `_guesses`."""
        raise NotImplementedError

    def _moves(self, data: Data, values: Values, rng: np.random.Generator) -> list[Values]:
        """Returns new starts near the best solution so far, which may lead to a better one."""
        return []


class Conversions(Definition):
    """For a model that has covariates, other sites than its variables, or a symmetry beyond relabelling."""

    def _constants(self, net: Network) -> Values:
        """Returns arrays made from the network's covariates. A fit keeps them, as `data.constants`."""
        return {}

    def _site_values(self, values: Values, data: Data) -> Values:
        """Returns the program's sample sites at these values of the variables."""
        return values

    def _complete(self, given: Values, data: Data, rng: np.random.Generator) -> Values:
        """Returns all the variables: those given, and the rest drawn from the prior. This one runs the program."""
        sites = run_forwards(self._program(data), given, rng)
        return {name: sites[name] for name in self._variables}

    def _orient(self, draws: Values, target: Values) -> Values:
        """Returns draws, which have a leading axis, rotated or otherwise turned to match `target`."""
        return draws
