"""The three verbs of every model, and the priors that its arguments name."""

import time
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Unpack

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpy.typing import ArrayLike

from ..errors import NetModelsError, flag, whole_number
from ..inference import priors
from ..inference.annealing import Annealers
from ..inference.chains import keeping_draws
from ..inference.executors import Pool, keeping_data
from ..inference.factors import Values
from ..inference.options import FitOptions
from ..inference.parallel import Where
from ..network import Network
from ..network.labels import NodesLike
from ..network.network import store_of
from ..numerics import memory
from ..results.fit import Fit
from ..results.generative import AUTO, sizes_of
from ..results.interface import Data
from ..results.record import reasons_of, set_reasons
from . import blocks, driver, evidence, simulation
from .fittable import Choosing, Fittable
from .free_links import FreeLinks
from .open_requests import OpenRequest, decision, request_for
from .requests import check_network, data_of
from .start_from import StartFrom


@dataclass(frozen=True, eq=False, repr=False)
class Model(Fittable):
    """An immutable specification of a network model, with three verbs: `fit`, `program` and `simulate`.

    It is the base of every model here, and of a model of your own.

    Args:
        groups: The number of groups. The library's own models also take "auto", and some take a pair for a two-mode
            network.

    Raises:
        NetModelsError: If `groups` is not a whole number of at least 1, or another value that the model takes.

    Examples:
        >>> model = pn.MMSB(groups=2)
        >>> isinstance(model, pn.extend.Model), model.groups
        (True, 2)
    """

    def __post_init__(self) -> None:
        if self._takes_any_form and isinstance(self.groups, tuple | list) and len(self.groups) == 2:
            object.__setattr__(self, "groups", tuple(whole_number("groups", each) for each in self.groups))
        elif not (self._is_open and isinstance(self, Choosing)):
            if isinstance(self.groups, str):
                cure = (
                    "or 'auto'"
                    if isinstance(self, Choosing)
                    else "since a model of your own cannot choose it (pn.select can)"
                )
                raise NetModelsError(
                    f"groups must be a whole number of at least 1, {cure}; not {self.groups!r}."
                )
            object.__setattr__(self, "groups", whole_number("groups", self.groups))
        for name, accepted in self._priors.items():
            if (prior := getattr(self, f"{name}_prior")) is not None:
                priors.check(f"{name}_prior", prior, accepted)
                dims = self._variables[name].dims if self._is_open and name in self._variables else ()
                sizes = zip(dims[::-1], prior.shape()[::-1], strict=False)
                if fixed := [size for dim, size in sizes if dim.endswith("group") and size > 1]:
                    raise NetModelsError(f"{name}_prior is for {fixed[0]} groups, so pass groups={fixed[0]}.")

    def fit(
        self,
        net: Network,
        method: str | None = None,
        seed: int = 0,
        progress: bool | None = None,
        *,
        executor: Pool | None = None,
        start_from: StartFrom | None = None,
        **options: Unpack[FitOptions],
    ) -> Fit:
        """Fit the model to a network.

        An option that the method makes no use of gives a warning. `fit.options` has the values that were used.
        Ctrl-C during MCMC returns the draws so far, if there are any.

        Args:
            net: The network.
            method: "cavi", "svi", "nuts" or, for the library's own models, "gibbs". The default is "cavi" where the
                model has it, and otherwise "svi".
            seed: The same seed gives the same fit.
            progress: Whether to show a bar. None shows one in a terminal or a notebook, and elsewhere writes a line
                now and then during long work.
            executor: A `concurrent.futures` executor or a Dask client for the restarts and chains.
                The default uses this machine's cores.
            start_from: Labels by node id, a frame of memberships, or an earlier fit; an array is taken in the
                nodes' order. It is the one start of CAVI and so of the other methods, or with groups="auto" the
                start of the search. Nodes that it lacks start in no one group. If it has fewer groups than the
                model, they are split where that pays. For a two-mode network it is the rows' start, or a tuple
                of the rows' and the columns'.

        Keyword Args:
            updates (str): "default" runs our best CAVI updates, and "paper" the published algorithm. `DyadSBM` also
                has "fixed_point", the plain E-step that its paper compares with.
            path (str): Whether a fit visits every pair ("dense") or only the links and unobserved pairs ("sparse").
                It is for `MMSB` and `MMESBM`, and for CAVI of `LogisticNormalMMSB` and `DynamicMMSB`. The default,
                "auto", chooses by size and density.
            restarts (int): The number of CAVI starts. The default is up to 12 or 18, by the model, and falls to 2
                on large networks. It is 1 where a search chose the number of groups. A default run stops early once
                its starts agree.
            max_iter (int): The most sweeps of CAVI, by default 5,000, or steps of SVI, by default 20,000. Reaching
                it gives a `ConvergenceWarning`.
            tol (float): The relative gain in the bound at which to stop. The default is 1e-9 for CAVI, unless the
                model's page gives another, and 1e-5 for SVI.
            chains (int): The number of Markov chains, or of dispersed SVI runs. The default is 4.
            warmup (int): For MCMC, the steps that each chain discards. The default is 500, but 200 draws' worth for
                Gibbs sampling of mixed memberships and positions.
            draws (int): The draws that are kept. The default is 500 a chain for MCMC, and 1,000 in all for CAVI and
                SVI, or 200 for SVI of a large `MMSB`.
            refine (int): For SVI, the leapfrog steps between two draws, which carry its Gaussian towards the
                posterior. 0 keeps the Gaussian. The default is 10, but 30 for `LPCM`, and 0 for the block models.
            init (str): "apart" starts the chains in distinct good optima, or if those are too few at points
                scattered around the best. "cavi" starts all in the best.
                "dispersed" starts each in a CAVI run of its own, good or not, with more noise. The default is
                "apart", but "cavi" for SVI, the block models' NUTS and the copula model's Gibbs sampling.
            target_accept (float): The acceptance rate that NUTS tunes its step size to. The default is 0.9.
            collapse (str): For `CopulaMMSB` with method="gibbs", which sampler runs: "pi", the default, or "uv".
            thin (int): For MCMC, the steps to a draw. The default is 1 for NUTS. For Gibbs sampling it is 2 for a
                block model, 10 for the copula model, and 1 to 4 by size for the others. Unless this, `warmup` or
                `draws` is given, it is doubled until R-hat is at most 1.01 and the effective size at least 400, or
                a budget of steps is spent. The copula model's Gibbs sampling and the block models' NUTS are not
                lengthened.

        Returns:
            The fit. It gives a `ConvergenceWarning` if it did not converge.

        Raises:
            NetModelsError: If the model does not take this kind of network or its values, lacks the method, or has
                more groups than there are nodes; if an option is unknown or out of range; if CAVI is given a prior
                of another family than the default's; if the work would not fit in memory; or if the fit breaks
                down.

        Examples:
            >>> net = pn.datasets.load("karate")
            >>> fit = pn.MMSB(2).fit(net, "cavi", seed=1, restarts=3)
            >>> fit.converged, fit.options["restarts"], fit.options["max_iter"]
            (True, 3, 5000)

            Start from groups that you know.

            >>> pn.MMSB(2).fit(net, start_from=net.nodes.club).memberships.shape
            (34, 2)
        """
        where = Where(executor=executor, progress=progress)
        with keeping_data(executor), keeping_draws():
            fit = unannounced(self, net, method, seed, where, start_from, options)
        driver.announce(fit)
        return fit

    def program(self, net: Network, observed: bool = True) -> Callable[[], None]:
        """The NumPyro model.

        Args:
            net: The network, for its links, its size and its covariates.
            observed: Whether the site `links` is conditioned on the network. If not, NumPyro's `Predictive`
                draws it: a matrix with an empty diagonal, and symmetric if the network is undirected.

        Returns:
            A function of no arguments.

        Raises:
            NetModelsError: If `groups` is "auto", the model does not take this kind of network, or its pairs would
                not fit in memory.

        Examples:
            >>> from numpyro.infer.inspect import get_model_relations
            >>> program = pn.MMSB(2).program(pn.datasets.load("karate"))
            >>> get_model_relations(program)["observed"]
            ['links']
        """
        self._require_groups("program")
        model = check_network(self, net)
        bound = model._program(data_of(model, net))

        def program() -> None:
            # JAX arrays can be indexed by sampled labels, and take the caller's precision.
            jax.tree.map(jnp.array, bound)()

        return program if flag("observed", observed) else FreeLinks(program, store_of(net))

    def simulate(
        self,
        n_nodes: int | tuple[int, int],
        seed: int = 0,
        *,
        directed: bool = True,
        nodes: NodesLike | None = None,
        columns: NodesLike | None = None,
        layers: int | Sequence[Hashable] | None = None,
        times: ArrayLike | None = None,
        **parameters: ArrayLike | None,
    ) -> tuple[Network, Values]:
        """A network, and the value of every variable behind it.

        Args:
            n_nodes: The number of nodes, or for a two-mode network those of its rows and its columns.
            seed: The same seed gives the same network.
            directed: Whether a link has a direction.
            nodes: A node table, for its ids and covariates.
            columns: The same for a two-mode network's columns.
            layers: The names of the layers, or their number. A block matrix then has the layers first.
            times: For a series, the number of snapshots, or their labels.
            **parameters: Values of variables, by name. The others are drawn from the prior.

        Returns:
            The network, and the variables by name.

        Raises:
            NetModelsError: If `groups` is "auto", the model does not take this kind of network, a node table has
                the wrong length, or a parameter is unknown, of the wrong shape or out of range.

        Examples:
            >>> net, truth = pn.SBM(2).simulate(6, labels=[0, 0, 0, 1, 1, 1], block_matrix=[[1, 0], [0, 1]])
            >>> net
            <Network: 6 nodes, 12 links, directed>
            >>> truth["memberships"].shape
            (6, 2)
        """
        self._require_groups("simulate")
        return simulation.simulate(
            self, simulation.shaped(n_nodes, directed, nodes, columns, layers, times), seed, parameters
        )

    def _annealers(self, data: Data, means: Values, rng: np.random.Generator) -> Annealers:
        store, program = data.store, self._program(data)
        of_node = self._pair_work * store.n_columns + 150 * sum(sizes_of(self.groups))
        cost = 2e4 + store.n_times * store.n_nodes * of_node
        return [partial(evidence.by_gradients, self, data, means, rng, program, program, cost)]

    @property
    def _is_open(self) -> bool:
        return isinstance(self.groups, str) and self.groups == AUTO

    def _require_groups(self, verb: str) -> None:
        if self._is_open:
            raise NetModelsError(
                f"{verb} needs a number of groups, which only fit can find. Give one, as in "
                f"{type(self).__name__}(groups=3), or use fit.model."
            )
        sizes = sizes_of(self.groups)
        memory.require(64 * sizes[0] * sizes[-1], f"groups={self.groups}", "Use fewer groups.")

    def _own(self, fit: Fit, method: str | None = None) -> Fit:
        """`fit`, if a model of this class made it, and by `method` if one is named."""
        if not isinstance(getattr(fit, "model", None), type(self)) or method not in (None, fit.method):
            by = f" by method={method!r}" if method else ""
            raise NetModelsError(
                f"Expected a fit of {type(self).__name__}{by}. Make one with model.fit(net)."
            )
        return fit

    def _priors_in_use(self, data: Data) -> dict[str, dist.Distribution]:
        return {name: self._given_or_default(name) for name in self._priors if name in self._variables}

    def _prior(self, name: str, shape: tuple[int, ...] = (), **default: float) -> dist.Distribution:
        """The prior of a variable of this shape. `default` has default parameters that depend on the network."""
        prior = self._given_or_default(name, **default)
        priors.check_shape(f"{name}_prior", prior, shape)
        return prior

    def _given_or_default(self, name: str, **default: float) -> dist.Distribution:
        prior, accepted = getattr(self, f"{name}_prior"), self._priors[name]
        if prior is None:
            return accepted.usual(**default)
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


def is_patient(options: FitOptions) -> bool:
    """Returns whether the user left the length of any chains open."""
    return all(options.get(name) is None for name in ("warmup", "draws", "thin"))


def unannounced(
    model: Fittable,
    net: Network,
    method: str | None,
    seed: int,
    where: Where,
    start_from: StartFrom | None,
    options: FitOptions,
) -> Fit:
    """Returns what `Model.fit` does, without its warnings about the result."""
    began, seed = time.perf_counter(), whole_number("seed", seed, 0)
    model, answer, reasons = decision(model, net, method, options, seed, where)
    request = request_for(model, net, method, options, start_from)
    request = request._replace(known=answer) if isinstance(request, OpenRequest) else request
    fit = request.fit(net, seed, where, patient=is_patient(options))
    if reasons:
        set_reasons(fit, reasons + reasons_of(fit))
        object.__setattr__(fit, "seconds", time.perf_counter() - began)
    return fit
