"""The posterior means of new nodes' variables, by Metropolis chains that all run side by side in NumPy.

A node's prior is a Dirichlet, some standard normals, or both. Nothing is compiled, so a single node is quick.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float
from scipy.special import softmax

from ..numerics.dirichlet import log_gammas
from .factors import Values

ByChain = Float[np.ndarray, "chain node"]
Rows = Float[np.ndarray, "chain node k"]

# The steps of a chain, and the numbers that one step of all chains should visit.
_STEPS, _LEAST_ROUNDS, _NUMBERS = 900, 30, 5e4
# The spread of a proposal that brings a share level with the largest other one, on the log scale.
_LEVEL = 2.5
_LEVELLING, _FROM_PRIOR, _RANDOM_WALK = range(3)


def posterior_means(
    concentration: Float[np.ndarray, "node group"],
    normals: Float[np.ndarray, "node normal"],
    log_likelihood: Callable[[Rows, Rows], ByChain],
    report: Callable[[Rows, Rows], Values],
    work: float,
    rng: np.random.Generator,
) -> Values:
    """The posterior means of what `report` gives. It and `log_likelihood` take the memberships and the normals.

    `normals` is where those start. `work` is how many numbers the likelihood visits for one chain of each node.
    """
    groups, chains = concentration.shape[1], int(np.clip(_NUMBERS / work, 4, 64))
    logs = log_gammas(np.broadcast_to(concentration, (chains, *concentration.shape)), rng)
    point = np.concatenate([logs, np.broadcast_to(normals, (chains, *normals.shape))], -1)

    def parts(point: Rows) -> tuple[Rows, Rows]:
        return softmax(point[..., :groups], -1) if groups else point[..., :0], point[..., groups:]

    total: Values = {}
    level, count = log_likelihood(*parts(point)), 0
    columns = range(point.shape[-1])
    steps = [(column, _LEVELLING) for column in range(groups)] if groups > 1 else []
    steps += [(column, kind) for kind in (_FROM_PRIOR, _RANDOM_WALK) for column in columns]
    rounds = max(_STEPS // len(steps), _LEAST_ROUNDS)
    for round_ in range(rounds):
        for column, kind in steps:
            tried = point.copy()
            shape = concentration[:, column] if column < groups else None
            tried[..., column], odds = _proposal(point, column, kind, shape, groups, rng)
            new = log_likelihood(*parts(tried))
            taken = new - level + odds > -rng.standard_exponential(level.shape)
            point[taken], level = tried[taken], np.where(taken, new, level)
        if round_ >= rounds // 4:
            total = {n: total.get(n, 0.0) + v.mean(0) for n, v in report(*parts(point)).items()}
            count += 1
    return {name: value / count for name, value in total.items()}


def _proposal(
    point: Rows,
    column: int,
    kind: int,
    shape: Float[np.ndarray, " node"] | None,
    groups: int,
    rng: np.random.Generator,
) -> tuple[ByChain, ByChain | float]:
    """A proposed value of one coordinate, and the log acceptance ratio without the likelihood.

    It is a draw from the prior, a step of a random walk, or a share that is level with the largest other one, which
    the prior may seldom give.
    """
    old, noise = point[..., column], rng.standard_normal(point.shape[:2])
    if kind == _FROM_PRIOR:
        return noise if shape is None else log_gammas(np.broadcast_to(shape, old.shape), rng), 0.0
    new, odds = old + noise * np.exp(rng.uniform(-3.5, 1.0, old.shape)), 0.0
    if kind == _LEVELLING:
        centre = np.delete(point[..., :groups], column, -1).max(-1)
        # Laplace's tails let it leave a share that is far below the others.
        new = centre + rng.laplace(0.0, _LEVEL, old.shape)
        odds = (np.abs(new - centre) - np.abs(old - centre)) / _LEVEL
    if shape is None:
        return new, odds + (old**2 - new**2) / 2
    return new, odds + shape * (new - old) - np.exp(np.minimum(new, 700)) + np.exp(old)
