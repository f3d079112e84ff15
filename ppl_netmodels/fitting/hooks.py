"""The hooks through which any model, ours or a user's, supplies its mathematics. Only the library calls them."""

from collections.abc import Iterator

import numpy as np

from ..inference.cavi import Ascent
from ..inference.factors import Values
from ..inference.priors import run_forwards
from ..inference.program import Program
from ..inference.starts import communities
from ..links import Bernoulli, LinkFamily
from ..links.pairwise import PairLinks
from ..network import Network
from ..network.store import Pairs
from ..results.generative import Generative, Groups
from ..results.interface import ByPair, Data, Links


class Definition(Generative):
    """What a model must supply. `_variables`, `_program` and `_link_probability` are enough for SVI and NUTS."""

    @property
    def _link_family(self) -> LinkFamily:
        """The distribution of a pair's value. The default is `Bernoulli()`, and any other needs `_link_parameter`."""
        return Bernoulli()

    @property
    def _links(self) -> Links:
        return PairLinks(self._link_family, self._link_parameter)

    def _program(self, data: Data) -> Program:
        """The model's generative story.

        Args:
            data: The network, and any constants.

        Returns:
            The NumPyro program, with the network as its site `links`.
        """
        raise NotImplementedError

    def _link_probability(self, values: Values, data: Data, pairs: Pairs) -> ByPair:
        """The probability of a link, in NumPy and for one draw.

        Args:
            values: One draw of the variables.
            data: The network, and any constants.
            pairs: A list or a grid of pairs. `pairs.source` and `pairs.target` are positions, in arrays that
                broadcast.

        Returns:
            A probability for each pair.
        """
        if type(self)._link_parameter is Definition._link_parameter:
            raise NotImplementedError
        return self._link_family.chance(self._link_parameter(values, data, pairs))

    def _link_parameter(self, values: Values, data: Data, pairs: Pairs) -> ByPair:
        """In place of `_link_probability`, for a model with another `_link_family`.

        Args:
            values: One draw of the variables.
            data: The network, and any constants.
            pairs: A list or a grid of pairs.

        Returns:
            The family's parameter for each pair, such as a Poisson rate.
        """
        return self._link_probability(values, data, pairs)


class Search:
    """How CAVI looks for an optimum, from which the other methods then start."""

    groups: Groups

    @property
    def _has_ascent(self) -> bool:
        return type(self)._ascent is not Search._ascent

    def _guesses(self, data: Data, rng: np.random.Generator) -> Iterator[Values]:
        """Where the fits start. The default has `memberships`, from spectral clusters.

        Args:
            data: The network, and any constants.
            rng: The source of all randomness.

        Returns:
            An endless supply of starting values by name.
        """
        guesses = communities(data.store.matrix(data.store.links), self.groups, rng)
        return ({"memberships": guess["memberships"]} for guess in guesses)

    def _ascent(self, data: Data, updates: str) -> Ascent:
        """The CAVI updates. Without them SVI and NUTS start from `_guesses`.

        Args:
            data: The network, and any constants.
            updates: The option of `fit`, "default" or "paper".

        Returns:
            The updates, with their data.
        """
        raise NotImplementedError

    def _moves(self, data: Data, values: Values, rng: np.random.Generator) -> list[Values]:
        """New starts near the best solution so far, which may lead to a better one.

        Args:
            data: The network, and any constants.
            values: The means of the best solution.
            rng: The source of all randomness.

        Returns:
            The starts, each like one of `_guesses`. The default has none.
        """
        return []


class Conversions(Definition):
    """For a model that has covariates, other sites than its variables, or a symmetry beyond relabelling."""

    def _constants(self, net: Network) -> Values:
        """What the model needs of the network's covariates. A fit keeps it, as `data.constants`.

        Args:
            net: The network, with its node table.

        Returns:
            Arrays by name. One that is named after a dimension holds that dimension's labels. The default has none.
        """
        return {}

    def _site_values(self, values: Values, data: Data) -> Values:
        """From the variables to the program's sample sites, where the two differ.

        Args:
            values: Values of the variables.
            data: The network, and any constants.

        Returns:
            The sample sites at these values. The default returns `values`.
        """
        return values

    def _complete(self, given: Values, data: Data, rng: np.random.Generator) -> Values:
        """Draw from the prior the variables that are not given. The default runs the program.

        Args:
            given: The variables that are fixed.
            data: The network, and any constants.
            rng: The source of all randomness.

        Returns:
            All the variables.
        """
        sites = run_forwards(self._program(data), given, rng)
        return {name: sites[name] for name in self._variables}
