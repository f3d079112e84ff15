"""The paper's two collapsed samplers (section 3.1).

Both draw B where the paper integrates it out. Pairs are then independent, and are updated many at once.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.scipy.special import betainc
from jaxtyping import Bool, Float, Int, Real
from numpyro.distributions import biject_to

from ...inference.chains import Kernel, Record
from ...inference.compiled import static
from ...inference.factors import mirrored
from ...inference.program import Sites
from ...links import Bernoulli
from ...numerics import copulas, dirichlet, indicators
from ...numerics.precision import Held
from . import program

_CHEAP_STEPS, _SMALLEST_STEP = 10, 0.01

#: Each pair's two indicators, as s·K + r.
Cells = Int[Array, "node node"]


class CopulaState(NamedTuple):
    """A chain's state. `free` has α, β and θ on unconstrained scales, and `uniforms` each pair's (u, v)."""

    key: Array
    free: Sites
    log_memberships: Float[Array, "node group"]
    block_matrix: Float[Array, "group group"]
    cells: Cells
    uniforms: Float[Array, "2 node node"]


@dataclass(frozen=True, eq=False)
class _Sampler(Kernel[CopulaState]):
    """The steps that the two samplers share. One draw is `thin` sweeps."""

    links: Real[Array, "node node"]
    observed: Bool[Array, "node node"]
    subgroups: Int[Array, "node node"]
    priors: dict[str, dist.Distribution]
    block_prior: Held
    copula: str = static()
    directed: bool = static()
    thin: int = static()

    @property
    def sweeps(self) -> int:
        return self.thin

    def sweep(self, state: CopulaState) -> CopulaState:
        raise NotImplementedError

    def init(self, values: Sites, key: Array) -> CopulaState:
        free = {
            name: jnp.nan_to_num(biject_to(p.support).inv(values[name]), posinf=5, neginf=-5)
            for name, p in self.priors.items()
        }
        key, draw = jax.random.split(key)
        memberships, groups = values["memberships"], len(self.block_prior)
        uniforms = jnp.stack(copulas.COPULAS[self.copula].sample(draw, self.theta(free)))
        ends = jnp.cumsum(memberships, 1)[:, :-1]
        sent = (uniforms[0, ..., None] > ends[:, None]).sum(-1)
        cells = sent * groups + (uniforms[1, ..., None] > ends).sum(-1)
        return CopulaState(key, free, jnp.log(memberships), values["block_matrix"], cells, uniforms)

    def step(self, state: CopulaState) -> CopulaState:
        return jax.lax.fori_loop(0, self.thin, lambda _, current: self.sweep(current), state)

    def record(self, state: CopulaState) -> Record:
        values, memberships = self.constrained(state.free), jnp.exp(state.log_memberships)
        values.pop("sticks", None)
        values |= {
            "memberships": memberships,
            "block_matrix": state.block_matrix,
            "groups_used": program.groups_used(memberships),
        }
        return Record(values | {"rank": 1.0 * jnp.arange(memberships.shape[1])}, {})

    def constrained(self, free: Sites) -> Sites:
        values = {name: biject_to(self.priors[name].support)(z) for name, z in free.items()}
        return values | {"proportions": program.broken(values["sticks"])} if "sticks" in values else values

    def theta(self, free: Sites) -> Float[Array, "node node"]:
        return program.parameters(self.copula, self.constrained(free), self.subgroups)

    def concentration(self, free: Sites) -> Float[Array, " group"]:
        return program.concentration(self.constrained(free))

    def metropolis(
        self, key: Array, free: Sites, of_copula: bool, density: Callable[[Sites], Array], steps: int
    ) -> Sites:
        """Random-walk steps on θ, or on α and β. Step sizes are drawn on a log scale, so none needs tuning."""
        start, unflatten = ravel_pytree(
            {name: z for name, z in free.items() if (name == "copula_parameter") == of_copula}
        )
        if not start.size:
            return free

        def level(flat: Array) -> Array:
            total = density(free | unflatten(flat))
            for name, z in unflatten(flat).items():
                transform = biject_to(self.priors[name].support)
                log_jacobian = transform.log_abs_det_jacobian(z, transform(z)).sum()
                total += self.priors[name].log_prob(transform(z)).sum() + log_jacobian
            return total

        def move(current: tuple[Array, Array], noise: tuple[Array, Array]) -> tuple[tuple, None]:
            tried = current[0] + noise[0]
            new = level(tried)
            taken = jnp.log(noise[1]) < new - current[1]
            return (jnp.where(taken, tried, current[0]), jnp.where(taken, new, current[1])), None

        first, second = jax.random.split(key)
        sizes, chances = jax.random.uniform(first, (2, steps + 1))
        noise = 2 * _SMALLEST_STEP ** sizes[:, None] * jax.random.normal(second, (steps + 1, start.size))
        # The first move is of length zero, which finds the log density at the start.
        noise = noise.at[0].set(0.0)
        return free | unflatten(jax.lax.scan(move, (start, jnp.array(-jnp.inf)), (noise, chances))[0][0])

    def node_counts(self, cells: Cells) -> Float[Array, "node group"]:
        """N_ik: how many of node i's indicators, sent or received, are k."""
        groups, seen = len(self.block_prior), self.observed[..., None]
        sent, received = jax.nn.one_hot(cells // groups, groups), jax.nn.one_hot(cells % groups, groups)
        return (sent * seen).sum(1) + (received * seen).sum(0)

    def draw_block_matrix(self, key: Array, cells: Cells) -> Float[Array, "group group"]:
        """B_gh ~ Beta(a + links, b + non-links), over the pairs whose indicators are (g, h)."""
        groups = len(self.block_prior)
        counts = jnp.zeros((groups**2, 2)).at[cells, 1 - self.links].add(1.0 * self.observed)
        counts = counts.reshape(groups, groups, 2)
        totals = self.block_prior + (counts if self.directed else indicators.tie(counts))
        return mirrored(jax.random.beta(key, totals[..., 0], totals[..., 1]), not self.directed)


def _draw_logs(key: Array, concentration: Float[Array, "node group"]) -> Float[Array, "node group"]:
    """The logs of Dirichlet draws, which stay finite under tiny concentrations."""
    return jax.nn.log_softmax(jax.random.loggamma(key, concentration))


def _draw_cells(key: Array, weights: Float[Array, "*pair group group"]) -> Int[Array, "*pair"]:
    """Draw each pair's two indicators, as s·K + r, in proportion to these weights."""
    running = jnp.cumsum(weights.reshape(*weights.shape[:-2], -1), -1)
    drawn = jax.random.uniform(key, running.shape[:-1]) * running[..., -1]
    return (running[..., :-1] <= drawn[..., None]).sum(-1)


def _chances(
    links: Real[Array, "*pair"], block_matrix: Float[Array, "group group"]
) -> Float[Array, "*pair group group"]:
    """P(Y_ij | s_ij = g, r_ij = h)."""
    return jnp.where(links[..., None, None] > 0, block_matrix, 1 - block_matrix)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class PiSampler(_Sampler):
    """The sampler of section 3.1.1, which keeps the memberships π and integrates (u, v) out. It is exact."""

    def log_likelihood(self, state: CopulaState, free: Sites) -> Float[Array, ""]:
        """log P(Y | π, B, θ), with the indicators summed out."""
        memberships = jnp.exp(state.log_memberships)
        chance = program.link_probabilities(self.copula, memberships, state.block_matrix, self.theta(free))
        return Bernoulli().distribution(chance).mask(self.observed).log_prob(self.links).sum()

    def cell_weights(
        self, state: CopulaState, theta: Float[Array, "node node"]
    ) -> Float[Array, "node node group group"]:
        """P(s_ij = g, r_ij = h, Y_ij | π, B, θ): equation (5) times the link's chance."""
        memberships = jnp.exp(state.log_memberships)
        table = copulas.table(self.copula, memberships[:, None], memberships, theta)
        return table * _chances(self.links, state.block_matrix)

    def sweep(self, state: CopulaState) -> CopulaState:
        key, *keys = jax.random.split(state.key, 7)
        # θ moves with the indicators summed out, which are then drawn afresh.
        free = self.metropolis(keys[0], state.free, True, partial(self.log_likelihood, state), 1)
        theta = self.theta(free)
        cells = _draw_cells(keys[1], self.cell_weights(state, theta))
        logs = self.move_memberships(
            keys[2], keys[3], state.log_memberships, self.concentration(free), cells, theta
        )

        def of_memberships(free: Sites) -> Array:
            delta = self.concentration(free)
            return logs.sum(0) @ delta - len(logs) * dirichlet.log_beta(delta)

        free = self.metropolis(keys[4], free, False, of_memberships, _CHEAP_STEPS)
        return CopulaState(key, free, logs, self.draw_block_matrix(keys[5], cells), cells, state.uniforms)

    def move_memberships(
        self,
        key: Array,
        other: Array,
        logs: Float[Array, "node group"],
        delta: Float[Array, " group"],
        cells: Cells,
        theta: Float[Array, "node node"],
    ) -> Float[Array, "node group"]:
        """The log memberships after a Metropolis step for each node in turn.

        Under a copula π_i given the indicators is not Dirichlet, so that draw is only the proposal.
        """
        counts, (n, groups) = self.node_counts(cells), logs.shape
        proposals, chances = _draw_logs(key, delta + counts), jnp.log(jax.random.uniform(other, (n,)))
        if self.copula == "independence":
            return proposals
        # The copulas are symmetric, so a node's sent and received pairs can be treated alike.
        of_node = jnp.stack([cells // groups, cells.T % groups], 1)
        of_partner = jnp.stack([cells % groups, cells.T // groups], 1)
        thetas, seen = jnp.stack([theta, theta.T], 1), jnp.stack([self.observed, self.observed.T], 1)
        ends = np.arange(2)[:, None, None]

        def edges(rows: Array) -> Array:
            return jnp.cumsum(jnp.pad(jnp.exp(rows), ((0, 0), (1, 0))), 1)

        def visit(node: Array, current: Array) -> Array:
            both = jnp.stack([proposals[node], current[node]])
            u, v = edges(both)[:, of_node[node] + ends], edges(current)[np.arange(n), of_partner[node] + ends]
            c = copulas.COPULAS[self.copula].cdf(u[:, :, None], v, thetas[node])
            boxes = jnp.log(jnp.maximum(c[:, 1, 1] - c[:, 1, 0] - c[:, 0, 1] + c[:, 0, 0], 1e-300))
            levels = (boxes * seen[node]).sum((1, 2)) - both @ counts[node]
            return current.at[node].set(jnp.where(chances[node] < levels[0] - levels[1], both[0], both[1]))

        return jax.lax.fori_loop(0, n, visit, logs)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class UvSampler(_Sampler):
    """The sampler of section 3.1.2, which keeps (u, v) and integrates π out by equation (8). It is approximate.

    Equation (8) takes π given the other indicators as Dirichlet, and ignores what their u and v say of it.
    """

    def sweep(self, state: CopulaState) -> CopulaState:
        key, *keys = jax.random.split(state.key, 8)
        copula, delta = copulas.COPULAS[self.copula], self.concentration(state.free)
        groups, rounds = len(self.block_prior), _matchings(len(state.cells))
        proposed = jnp.stack(copula.sample(keys[0], self.theta(state.free)))
        chances = jnp.log(jax.random.uniform(keys[1], state.cells.shape))

        def visit(carry: tuple[Array, Array, Array], work: tuple[Array, Array]) -> tuple[tuple, None]:
            (cells, uniforms, counts), (ends, cell_key) = carry, work
            (i, j), seen = ends, self.observed[ends[0], ends[1]][:, None]

            def tally(cell: Array) -> Array:
                return jax.nn.one_hot(jnp.stack([cell // groups, cell % groups]), groups) * seen

            counts = counts.at[ends].add(-tally(cells[i, j]))
            candidates = jnp.stack([proposed[:, i, j], uniforms[:, i, j]])
            weights = uv_weights(candidates, delta + counts[ends], self.links[i, j], state.block_matrix)
            levels = jnp.log(weights.sum((-1, -2)) + 1e-300)
            taken = chances[i, j] < levels[0] - levels[1]
            cell = _draw_cells(cell_key, jnp.where(taken[:, None, None], weights[0], weights[1]))
            uniforms = uniforms.at[:, i, j].set(jnp.where(taken, candidates[0], candidates[1]))
            return (cells.at[i, j].set(cell), uniforms, counts.at[ends].add(tally(cell))), None

        first = state.cells, state.uniforms, self.node_counts(state.cells)
        work = jnp.asarray(rounds), jax.random.split(keys[2], len(rounds))
        cells, uniforms, counts = jax.lax.scan(visit, first, work)[0]

        def of_uniforms(free: Sites) -> Array:
            logs = copula.log_density(uniforms[0], uniforms[1], self.theta(free))
            return jnp.where(self.observed, logs, 0.0).sum()

        def of_counts(free: Sites) -> Array:
            delta = self.concentration(free)
            return (dirichlet.log_beta(delta + counts) - dirichlet.log_beta(delta)).sum()

        free = self.metropolis(keys[3], state.free, True, of_uniforms, 2)
        free = self.metropolis(keys[4], free, False, of_counts, _CHEAP_STEPS)
        logs = _draw_logs(keys[5], self.concentration(free) + counts)
        return CopulaState(key, free, logs, self.draw_block_matrix(keys[6], cells), cells, uniforms)


def uv_weights(
    uniforms: Float[Array, "candidate 2 pair"],
    concentrations: Float[Array, "2 pair group"],
    links: Real[Array, " pair"],
    block_matrix: Float[Array, "group group"],
) -> Float[Array, "candidate pair group group"]:
    """P(s_ij = g, r_ij = h, Y_ij | u, v, B), where the two ends' π are Dirichlet with these concentrations."""
    shares = _interval_chances(uniforms, concentrations)
    return shares[:, 0, ..., None] * shares[:, 1, :, None] * _chances(links, block_matrix)


def _interval_chances(
    uniform: Float[Array, "..."], concentration: Float[Array, "... group"]
) -> Float[Array, "... group"]:
    """Equation (8): the chance that each interval of a Dirichlet vector holds `uniform`."""
    below = jnp.cumsum(concentration, -1)[..., :-1]
    above = jnp.cumsum(concentration[..., :0:-1], -1)[..., ::-1]
    beyond = jnp.zeros((*uniform.shape, 0))
    if below.size:
        beyond = betainc(below, above, copulas.inside(uniform)[..., None])
    return jnp.maximum(-jnp.diff(beyond, prepend=1.0, append=0.0), 0.0)


def _matchings(n: int) -> Int[np.ndarray, "round 2 pair"]:
    """Rounds that hold every ordered pair once, with no node twice in a round, as in a tournament."""
    ring, steps = n - 1 + n % 2, np.arange(1, (n + 1) // 2)
    turn = np.arange(ring)[:, None]
    first, second = (turn + steps) % ring, (turn - steps) % ring
    if n % 2 == 0:
        first, second = np.hstack([first, turn]), np.hstack([second, 0 * turn + ring])
    return np.concatenate([np.stack([first, second], 1), np.stack([second, first], 1)])
