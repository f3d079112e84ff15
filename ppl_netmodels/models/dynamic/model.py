"""The specifications of the logistic-normal and the dynamic MMSB."""

from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from itertools import cycle
from typing import Any, ClassVar

import numpy as np
import numpyro.distributions as dist
import pandas as pd

from ...errors import NetModelsError, flag, whole_number
from ...inference.align import matching
from ...inference.cavi import Ascent
from ...inference.factors import Values
from ...inference.parallel import cores
from ...inference.program import Program
from ...inference.starts import communities, mixed_memberships
from ...network import Network
from ...network.store import Pairs, Store
from ...numerics import memory
from ...numerics.indicators import row_blocks
from ...results.fit import Fit
from ...results.interface import Data, Variable, bilinear
from .. import blocks, priors, simulation
from ..base import Model
from . import importance, logits, paths
from .blocks import FixedBlocks, MovingBlocks
from .population import Population, Walk, Wishart
from .program import dynamic_mmsb, logistic_normal_mmsb
from .updates import RoleUpdates

_SQUARE = ("from_group", "to_group")
_SMALL_VARIANCE = priors.Prior(dist.InverseGamma, {"concentration": 2.0, "rate": 0.2}, "positive")
_PRIORS = {
    "block_matrix": blocks.BLOCK_PRIOR._replace(default={"concentration1": 0.5, "concentration0": 1.0}),
    "logit_mean": priors.Prior(dist.Normal, {"loc": 0.0, "scale": 1.0}, "real"),
    "logit_covariance": priors.Prior(dist.InverseGamma, {"concentration": 2.0, "rate": 8.0}, "positive"),
}


@dataclass(frozen=True, eq=False, repr=False)
class _Roles(Model):
    """What the two models share."""

    _multilinear: ClassVar[bool] = True
    _series: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in {"logit_covariance", "drift_covariance"} & set(self._priors):
            if not isinstance(self._prior(name), dist.InverseGamma):
                raise NetModelsError(
                    f"{name}_prior must be an InverseGamma, which sets an inverse Wishart prior."
                )

    def role_correlations(self, fit: Fit) -> pd.DataFrame:
        """The correlations between roles' centred logits. Unrelated roles have −1 / (K − 1), as they sum to 0."""
        table = _own(self, fit).mean("logit_covariance")
        covariance = fit._means["logit_covariance"]
        sd = np.sqrt(np.maximum(np.diagonal(covariance, 0, -2, -1), 1e-300))
        return table / (sd[..., None] * sd[..., None, :]).reshape(table.shape)

    def _all_priors(self, store: Store) -> dict[str, Any]:
        found = {
            name: self._prior(name)
            for name in self._variables
            if name in self._priors and name != "block_matrix"
        }
        of_blocks = self._prior("block_matrix", (self.groups, self.groups))
        return found | {"block_matrix": blocks.check_symmetric(of_blocks, self.groups, store.directed)}

    def _program(self, data: Data) -> Program:
        store = data.store
        arrays: dict[str, Any] = blocks.dense_links(store)
        if self._series:
            arrays = {name: array.reshape(store.n_times, store.n_nodes, -1) for name, array in arrays.items()}
        arrays |= {f"{name}_prior": prior for name, prior in self._all_priors(store).items()}
        options = (("groups", self.groups), ("directed", store.directed))
        return Program(dynamic_mmsb if self._series else logistic_normal_mmsb, arrays, options)

    def _ascent(self, data: Data, updates: str) -> Ascent:
        store, given, shape = data.store, self._all_priors(data.store), (self.groups, self.groups)
        size = store.n_times * store.n_nodes * ((3 + cores()) * store.n_nodes + 600 * self.groups**2)
        cure = (
            "Use fewer nodes, or fewer times with net.binned(period)."
            if self._series
            else "Use SBM, or fewer nodes."
        )
        memory.require(size, f"A sweep over all {store.n_pairs:,} pairs", cure)

        def wishart(name: str) -> Wishart:
            if name not in given:
                return Wishart(*_SMALL_VARIANCE.default.values())
            return Wishart(*priors.parameters(given[name], (), "concentration", "rate"))

        def beta(name: str, shape: tuple[int, ...]) -> np.ndarray:
            return np.stack(priors.parameters(given[name], shape, "concentration1", "concentration0"), -1)

        mean, sd = priors.parameters(given["logit_mean"], (1,), "loc", "scale")
        persistence = "autocorrelation" in given
        walk, of_memory = (
            Walk(mean, sd**2, wishart("drift_covariance")),
            beta("autocorrelation", ()) if persistence else np.ones(2),
        )
        matrix: FixedBlocks | MovingBlocks = FixedBlocks(beta("block_matrix", shape), store.directed)
        if "block_drift" in given:
            cells = np.arange(self.groups**2).reshape(shape)
            free, place = np.unique(
                cells if store.directed else np.minimum(cells, cells.T), return_inverse=True
            )
            centre, variance = (
                np.broadcast_to(m, shape).ravel()[free] for m in paths.block_moments(given["block_matrix"])
            )
            matrix = MovingBlocks(
                Walk(centre, variance, wishart("block_drift")), place.reshape(shape), store.directed
            )
        population = Population(walk, wishart("logit_covariance"), of_memory, persistence)
        return RoleUpdates(
            row_blocks(store.codes()),
            logits.basis(self.groups),
            population,
            matrix,
            self._series,
            updates == "paper",
        )

    def _restarts(self, data: Data) -> int:
        return int(
            np.clip(
                4e5 / (data.store.n_times * data.store.n_nodes**2), 4 if data.store.n_nodes < 500 else 2, 12
            )
        )

    def _tolerance(self) -> float:
        """The paper's rule. The variances creep for a long time after the memberships have settled."""
        return 1e-6

    def _guesses(self, data: Data, rng: np.random.Generator) -> Iterator[Values]:
        """From all the times together, so that a group means the same at each."""
        adjacency = data.store.matrix(data.store.links).sqrt()
        kinds = [source(adjacency, self.groups, rng) for source in (mixed_memberships, communities)]
        return map(next, cycle(kinds))

    def _site_values(self, values: Values, data: Data) -> Values:
        fixed = {} if "block_drift" in values else blocks.block_sites(values["block_matrix"])
        return values | fixed | paths.sites(values, self._all_priors(data.store))

    def _simulate(self, net: Network, seed: int, parameters: dict[str, Any]) -> tuple[Network, Values]:
        for name in {"logit_mean", "logit_covariance", "drift_covariance"} & set(parameters):
            if parameters[name] is not None:
                parameters[name] = logits.centred(parameters[name], self.groups, name != "logit_mean")
        return simulation.simulate(self, net, seed, parameters)

    def _complete(self, given: Values, data: Data, rng: np.random.Generator) -> Values:
        values, store, known, plane = (
            dict(given),
            data.store,
            self._all_priors(data.store),
            logits.basis(self.groups),
        )
        name: str
        for name in [name for name in ("logit_covariance", "drift_covariance") if name in known]:
            batch = (store.n_times,) * ("time" in self._dims[name])
            matrix = values.setdefault(name, paths.draw_covariance(known[name], self.groups, batch, rng))
            if not np.allclose(matrix, matrix.swapaxes(-1, -2)) or np.linalg.eigvalsh(matrix).min() < -1e-8:
                raise NetModelsError(f"{name} must be symmetric, with no negative variance in any direction.")
        for name in [
            name for name in ("autocorrelation", "block_drift") if name in known and name not in values
        ]:
            values[name] = priors.draw(known[name], (), rng)
        if "logit_mean" not in values:
            first = plane @ priors.draw(known["logit_mean"], plane.shape[1:], rng)
            steps = (
                paths.gaussian(values["drift_covariance"], (store.n_times - 1,), rng)
                if self._series
                else None
            )
            values["logit_mean"] = first if steps is None else np.cumsum([first, *steps], 0)
        if "block_matrix" not in values and "block_drift" in known:
            centre, variance = paths.block_moments(known["block_matrix"])
            first = rng.normal(centre, np.sqrt(variance), (self.groups, self.groups))
            values["block_matrix"] = paths.block_walk(
                first, values["block_drift"], store.n_times - 1, store.directed, rng
            )
        elif "block_matrix" not in values:
            values["block_matrix"] = blocks.draw_block_matrix(
                known["block_matrix"], self.groups, store.directed, rng
            )
        drawn = paths.draw_memberships(values, store.n_times, store.n_nodes, rng)
        return {"memberships": drawn if self._series else drawn[0]} | values

    def _link_probability(self, values: Values, data: Data, pairs: Pairs) -> np.ndarray:
        memberships = values["memberships"]
        sending = memberships @ values["block_matrix"]
        if not self._series:
            return bilinear(sending, memberships, pairs)
        if pairs.source.ndim == 2:
            return bilinear(sending[pairs.time], memberships[pairs.time], pairs)
        return (sending[pairs.time, pairs.source] * memberships[pairs.time, pairs.target]).sum(-1)


def _own(model: Model, fit: Fit) -> Fit:
    if not isinstance(getattr(fit, "model", None), type(model)):
        raise NetModelsError(f"Expected a fit of {type(model).__name__}. Make one with model.fit(net).")
    return fit


@dataclass(frozen=True, eq=False, repr=False)
class LogisticNormalMMSB(_Roles):
    """The logistic-normal MMSB of Xing, Fu and Song (2010), in which roles can go together.

    A node's `memberships` are the softmax of Gaussian logits, with a `logit_mean` and a `logit_covariance`.
    The K logits sum to 0.

    Args:
        groups: The number of roles, K.
        block_matrix_prior: The prior of each entry. The default is Beta(½, 1).
        logit_mean_prior: The prior of each coordinate. The default is Normal(0, 1).
        logit_covariance_prior: The InverseGamma prior of each variance, by default (2, 8). The matrix is the
            inverse Wishart with those variances.
    """

    _: KW_ONLY
    block_matrix_prior: dist.Distribution | None = None
    logit_mean_prior: dist.Distribution | None = None
    logit_covariance_prior: dist.Distribution | None = None

    _criteria: ClassVar[tuple[str, ...]] = ("bic",)
    _priors: ClassVar[Mapping[str, priors.Prior]] = _PRIORS

    def simulate(
        self, n_nodes: int, seed: int = 0, *, directed: bool = True, nodes: Any = None, **parameters: Any
    ) -> tuple[Network, Values]:
        """As for any model. A mean or covariance may be of K logits, or of the paper's first K − 1."""
        return self._simulate(simulation.blank(n_nodes, directed, nodes), seed, parameters)

    def log_likelihood(self, fit: Fit, draws: int = 1000, seed: int = 0) -> pd.Series:
        """A CAVI fit's `log_likelihood`, with the memberships integrated out by importance sampling from q.

        It comes with the weights' `pareto_k` and `effective_draws`, and warns if k is above 0.7.
        """
        if _own(self, fit).method != "cavi":
            raise NetModelsError("Importance sampling draws from CAVI's q. Pass a fit by method='cavi'.")
        return importance.log_likelihood(
            fit, whole_number("draws", draws, 50), np.random.default_rng(whole_number("seed", seed, 0))
        )

    @property
    def _variables(self) -> Mapping[str, Variable]:
        return {
            "memberships": Variable(("node", "group"), "simplex"),
            "block_matrix": blocks.BLOCK_MATRIX,
            "logit_mean": Variable(("group",)),
            "logit_covariance": Variable(_SQUARE),
        }

    def _criterion(self, fit: Fit, name: str) -> float:
        """The bound stands for the log-likelihood. It integrates μ out, so only Θ and Σ are counted.

        The sample size is the number of links, as for the LPCM.
        """
        if fit.elbo is None:
            raise NetModelsError("The BIC needs a variational fit. Use method='cavi', or criterion='cv'.")
        k, store = self.groups, fit.network._store
        count = (k * k if store.directed else k * (k + 1) / 2) + k * (k - 1) / 2
        return fit.elbo - (fit.method == "cavi") * count * float(np.log(max(len(store.link_keys), 2))) / 2


@dataclass(frozen=True, eq=False, repr=False)
class DynamicMMSB(_Roles):
    """The dynamic MMSB of Xing, Fu and Song (2010), for a series of networks on the same nodes.

    It is a logistic-normal MMSB at each time, whose `logit_mean` is a random walk with a `drift_covariance`.
    Each snapshot is one step after the last, whatever the gap between their times.

    Args:
        groups: The number of roles, K.
        persistence: Whether each node remembers its own roles, with a learned `autocorrelation`. False is the
            paper's model, which has a `logit_covariance` for each time.
        dynamic_blocks: Whether the block matrix's logits are a random walk, with the variance `block_drift`.
        block_matrix_prior: As for `LogisticNormalMMSB`, and so are the next two.
        drift_covariance_prior: The InverseGamma prior of each variance, by default (2, 0.2).
        autocorrelation_prior: The default is Beta(1, 1).
        block_drift_prior: The default is InverseGamma(2, 0.2).
    """

    persistence: bool = True
    dynamic_blocks: bool = False
    _: KW_ONLY
    block_matrix_prior: dist.Distribution | None = None
    logit_mean_prior: dist.Distribution | None = None
    logit_covariance_prior: dist.Distribution | None = None
    drift_covariance_prior: dist.Distribution | None = None
    autocorrelation_prior: dist.Distribution | None = None
    block_drift_prior: dist.Distribution | None = None

    _series: ClassVar[bool] = True
    _priors: ClassVar[Mapping[str, priors.Prior]] = _PRIORS | {
        "drift_covariance": _SMALL_VARIANCE,
        "autocorrelation": blocks.BLOCK_PRIOR,
        "block_drift": _SMALL_VARIANCE,
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("persistence", "dynamic_blocks"):
            object.__setattr__(self, name, flag(name, getattr(self, name)))
        if self.dynamic_blocks and not isinstance(self._prior("block_matrix", (self.groups,) * 2), dist.Beta):
            raise NetModelsError(
                "With dynamic_blocks, block_matrix_prior must be a Beta. It sets the first matrix."
            )

    def simulate(
        self,
        n_nodes: int,
        seed: int = 0,
        *,
        directed: bool = True,
        nodes: Any = None,
        times: Any = 10,
        **parameters: Any,
    ) -> tuple[Network, Values]:
        """As for `LogisticNormalMMSB`. `times` is the number of snapshots, or their labels."""
        labels = pd.Index(times if np.ndim(times) else np.arange(whole_number("times", times)), name="time")
        if not len(labels) or not labels.is_unique:
            raise NetModelsError("times must be a number, or a list of different labels.")
        return self._simulate(simulation.blank(n_nodes, directed, nodes, labels), seed, parameters)

    @property
    def _variables(self) -> Mapping[str, Variable]:
        variables = {
            "memberships": Variable(("time", "node", "group"), "simplex"),
            "block_matrix": Variable(("time",) * self.dynamic_blocks + _SQUARE, "probability"),
            "logit_mean": Variable(("time", "group")),
            "logit_covariance": Variable(("time",) * (not self.persistence) + _SQUARE),
            "drift_covariance": Variable(_SQUARE),
        }
        if self.persistence:
            variables["autocorrelation"] = Variable((), "probability")
        return variables | ({"block_drift": Variable((), "positive")} if self.dynamic_blocks else {})

    def _guesses(self, data: Data, rng: np.random.Generator) -> Iterator[Values]:
        """Some starts are made time by time, since roles that change fast wash out of the total."""
        store, pooled = data.store, super()._guesses(data, rng)
        snapshots = [store.between(time, time + 1) for time in range(store.n_times)]
        separate = [communities(one.matrix(one.links), self.groups, rng, ("spectral",)) for one in snapshots]
        for index, guess in enumerate(pooled):
            memberships = np.tile(guess["memberships"], (store.n_times, 1, 1))
            for time in range(store.n_times if index % 4 == 3 or (index % 2 and not self.persistence) else 0):
                own = next(separate[time])["memberships"]
                memberships[time] = own[:, matching(own, guess["memberships"])]
            yield {"memberships": memberships}

    def _check_times(self, net: Network) -> None:
        if net.times is None:
            raise NetModelsError(
                "DynamicMMSB takes a series, and this is a single network. Build one with time= in "
                "Network.from_edges, or use LogisticNormalMMSB."
            )

    def _ahead(self, values: Values, data: Data, steps: int, rng: np.random.Generator) -> Values:
        return paths.ahead(values, steps, data.store.directed, rng)
