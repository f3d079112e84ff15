"""The three verbs of every model, and the hooks through which a model supplies its mathematics."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from ..errors import NetModelsError, counted, one_of, whole_number
from ..inference.cavi import Ascent
from ..inference.chains import Kernel
from ..inference.factors import Values
from ..inference.nuts import Nuts
from ..inference.program import Program
from ..inference.starts import communities
from ..network import Network
from ..network.store import Store
from ..results.fit import Fit
from ..results.interface import Data, Generative
from . import blocks, fitting, priors, simulation
from .options import Options

# Noise on a chain's unconstrained start.
_JITTER = {"cavi": 0.1, "dispersed": 1.0}


@dataclass(frozen=True, eq=False, repr=False)
class Model(Generative):
    """An immutable specification of a network model, with three verbs: `fit`, `program` and `simulate`."""

    #: By variable. Each has a field `<variable>_prior`, where None stands for the default.
    _priors: ClassVar[Mapping[str, priors.Prior]] = {}
    #: The model's own criteria for `select`, the default first.
    _criteria: ClassVar[tuple[str, ...]] = ()
    #: SVI's default `refine`.
    _refine: ClassVar[int] = 10

    def __post_init__(self) -> None:
        object.__setattr__(self, "groups", whole_number("groups", self.groups))
        for name, accepted in self._priors.items():
            if (prior := getattr(self, f"{name}_prior")) is not None:
                priors.check(f"{name}_prior", prior, accepted)

    def fit(
        self,
        net: Network,
        method: str | None = None,
        seed: int = 0,
        progress: bool | None = None,
        *,
        executor: Any = None,
        **options: Any,
    ) -> Fit:
        """Fit the model to a network.

        Args:
            net: The network.
            method: "cavi" (the default where the model has it), "svi" or "nuts", and for `CopulaMMSB` "gibbs".
                The others start from a CAVI fit.
            seed: The same seed gives the same fit.
            progress: Whether to show a bar. None shows one only in a terminal or a notebook.
            executor: A `concurrent.futures` executor or a Dask client for the restarts and chains.
                The default uses this machine's cores.

        Keyword Args:
            updates (str): "paper" runs the published CAVI algorithm, and "default" our best.
            path (str): For `MMSB` and `MMESBM`, whether CAVI visits every pair ("dense") or only the links and
                unobserved pairs ("sparse"). "auto" chooses by size and density, and `fit.options` says which ran.
            restarts (int): The number of CAVI starts. The default falls as the network grows.
            max_iter (int): The most sweeps of CAVI (5,000) or steps of SVI (20,000).
            tol (float): The relative gain in the bound at which CAVI (for most models 1e-9) or SVI (1e-5) stops.
            chains (int): The number of Markov chains (4), or of dispersed SVI runs.
            warmup (int): Discarded steps a chain (500).
            draws (int): Draws a chain (500), or from a variational fit's q (1,000).
            refine (int): For SVI, the leapfrog steps between two draws, which carry its Gaussian towards the
                posterior (10; 30 for `LPCM`; 0 for `CopulaMMSB` and the block models). 0 keeps the Gaussian.
                At the default, chains that disagree are run once more with four times the steps.
            init (str): "cavi" starts every chain at the best CAVI solution. "dispersed" starts each from
                one of its own, with more noise, which can reveal other modes.
            target_accept (float): The acceptance rate that NUTS tunes its step size to (0.9).
            collapse (str): For `CopulaMMSB` with method="gibbs", which sampler: "pi" (the default) or "uv".
            thin (int): For method="gibbs", the sweeps in each step (10).
        """
        method, settings = self._settings(net, method, options)
        where = {"executor": executor, "progress": progress}
        fit = fitting.fit(self, net, self._data(net), method, whole_number("seed", seed, 0), settings, where)
        fitting.announce(fit)
        return fit

    def program(self, net: Network) -> Callable[[], None]:
        """The NumPyro model, conditioned on `net`: a function of no arguments."""
        self._check(net)
        bound = self._program(self._data(net))

        def program() -> None:
            # JAX arrays can be indexed by sampled labels, and take the caller's precision.
            jax.tree.map(jnp.array, bound)()

        return program

    def simulate(
        self, n_nodes: int, seed: int = 0, *, directed: bool = True, nodes: Any = None, **parameters: Any
    ) -> tuple[Network, Values]:
        """A network, and the value of every variable behind it.

        Args:
            n_nodes: The number of nodes.
            seed: The same seed gives the same network.
            directed: Whether a link has a direction.
            nodes: A node table, for its ids and covariates.
            **parameters: Values of variables, by name. The others are drawn from the prior.
        """
        return simulation.simulate(self, simulation.blank(n_nodes, directed, nodes), seed, parameters)

    # What a model must supply, beside the hooks of `Generative`.

    def _program(self, data: Data) -> Program:
        raise NotImplementedError

    # What a model may supply.

    def _ascent(self, data: Data, updates: str) -> Ascent:
        """The CAVI updates. Without them a model has SVI and NUTS, which start from `_guesses`."""
        raise NotImplementedError

    @property
    def _methods(self) -> tuple[str, ...]:
        """The first is the default."""
        return ("cavi", "svi", "nuts") if self._has_ascent else ("svi", "nuts")

    def _guesses(self, data: Data, rng: np.random.Generator) -> Iterator[Values]:
        """An endless supply of starting values for `Ascent.init`, of mixed kinds."""
        guesses = communities(data.store.matrix(data.store.links), self.groups, rng)
        return ({"memberships": guess["memberships"]} for guess in guesses)

    def _complete(self, given: Values, data: Data, rng: np.random.Generator) -> Values:
        """All the variables: those given, and the rest drawn from the prior. This one runs the program."""
        sites = simulation.run_forwards(self._program(data), given, rng)
        return {name: sites[name] for name in self._variables}

    def _check(self, net: Network) -> None:
        """Refuse a network of the wrong kind. This one wants a single network with no negative link."""
        if not isinstance(net, Network):
            raise NetModelsError(
                f"Expected a Network, not {type(net).__name__}. Build one with pn.Network.from_edges, "
                "from_adjacency or from_networkx, or with pn.read_network."
            )
        self._check_times(net)
        self._check_values(net)

    def _check_times(self, net: Network) -> None:
        if net.times is not None:
            raise NetModelsError(
                f"{type(self).__name__} takes a single network, and this is a series of "
                f"{counted(len(net.times), 'time')}. Pick one with net.at(time), or use DynamicMMSB."
            )

    def _check_values(self, net: Network) -> None:
        if negative := int((net._store.values < 0).sum()):
            raise NetModelsError(
                f"{type(self).__name__} cannot take negative values, and this network has "
                f"{counted(negative, 'negative link')}. Use DyadSBM for signed links, or drop them."
            )

    def _chosen_ascent(self, data: Data, options: Options) -> Ascent:
        return self._ascent(data, options.updates)

    def _path(self, store: Store, options: Options) -> str:
        """The path that CAVI takes, for a model that has a dense and a sparse one."""
        if options.path != "auto":
            raise NetModelsError(
                f"{type(self).__name__} has no choice of path: only MMSB and MMESBM do. Leave path out."
            )
        return options.path

    def _constants(self, net: Network) -> Values:
        """Arrays made from the network's covariates."""
        return {}

    def _restarts(self, data: Data) -> int:
        """The default number of starts."""
        return int(np.clip(4e6 / (data.store.n_times * data.store.n_nodes**2), 3, 18))

    def _tolerance(self) -> float:
        """CAVI's default `tol`."""
        return 1e-9

    def _departures(self, method: str, options: Options) -> tuple[str, ...]:
        """How this method's target differs from the program's posterior, in words that follow "it has"."""
        return ()

    def _priors_in_use(self, data: Data) -> dict[str, dist.Distribution]:
        """Every prior of the program, by variable, with the defaults filled in."""
        return {name: self._given_or_default(name) for name in self._priors if name in self._variables}

    def _criterion(self, fit: Fit, name: str) -> float:
        """One of `_criteria`, on the scale of a log-likelihood, so that higher is better."""
        raise NotImplementedError

    def _site_values(self, values: Values, data: Data) -> Values:
        """The program's sample sites at these values of the variables."""
        return values

    def _moves(self, data: Data, values: Values, rng: np.random.Generator) -> list[Values]:
        """New starts near the best solution so far, which may lead to a better one."""
        return []

    def _guided(self, data: Data) -> Program:
        """The program that SVI fits its guide to."""
        return self._program(data)

    def _kernel(self, data: Data, method: str, options: Options) -> Kernel:
        return self._nuts(self._program(data), options)

    # Shared by all models.

    @property
    def _has_ascent(self) -> bool:
        return type(self)._ascent is not Model._ascent

    def _own(self, fit: Any, method: str | None = None) -> Fit:
        """`fit`, if a model of this class made it, and by `method` if one is named."""
        if not isinstance(getattr(fit, "model", None), type(self)) or method not in (None, fit.method):
            by = f" by method={method!r}" if method else ""
            raise NetModelsError(
                f"Expected a fit of {type(self).__name__}{by}. Make one with model.fit(net)."
            )
        return fit

    def _nuts(self, program: Program, options: Options) -> Nuts:
        return Nuts(
            program, _JITTER[options.init], options.target_accept, options.warmup, tuple(self._variables)
        )

    def _data(self, net: Network) -> Data:
        return Data(net._store, self._constants(net))

    def _prior(self, name: str, shape: tuple[int, ...] = (), **default: float) -> dist.Distribution:
        """The prior of a variable of this shape. `default` has default parameters that depend on the network."""
        prior = self._given_or_default(name, **default)
        priors.check_shape(f"{name}_prior", prior, shape)
        return prior

    def _given_or_default(self, name: str, **default: float) -> dist.Distribution:
        prior, accepted = getattr(self, f"{name}_prior"), self._priors[name]
        if prior is None:
            return accepted.family(**accepted.default | default, validate_args=False)
        return priors.bare(prior)

    def _block_prior(self, data: Data) -> dist.Distribution:
        prior = self._prior("block_matrix", (self.groups, self.groups))
        return blocks.check_symmetric(prior, self.groups, data.store.directed)

    def _with_block_matrix(self, values: Values, data: Data, rng: np.random.Generator) -> Values:
        """`values`, with a draw from the prior if they have no block matrix."""
        if "block_matrix" in values:
            return values
        drawn = blocks.draw_block_matrix(self._block_prior(data), self.groups, data.store.directed, rng)
        return values | {"block_matrix": drawn}

    def _settings(self, net: Network, method: str | None, options: dict[str, Any]) -> tuple[str, Options]:
        """Check a request to fit, and fill in its defaults."""
        self._check(net)
        method = self._methods[0] if method is None else method
        one_of(f"method for {type(self).__name__}:", method, self._methods)
        if not net._store.n_observed:
            raise NetModelsError(
                f"The network ({net._describe()}) has no observed pair, so there is nothing to fit."
            )
        if self.groups > net.n_nodes:
            raise NetModelsError(
                f"There are more groups ({self.groups}) than nodes ({net.n_nodes}). Use fewer."
            )
        settings = Options.resolve(
            method, options, self._restarts(Data(net._store, {})), self._tolerance(), self._refine
        )
        return method, replace(settings, path=self._path(net._store, settings))
