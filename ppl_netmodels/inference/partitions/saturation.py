"""What the score gains by reading links as links, where with degree correction it would read them as Poisson counts.

A pair with the rate x = θ_i λ_rs θ_j is linked with probability 1 − exp(−x). As counts, the links of a dense block
would seem to say little, and hubs that can share only one link would seem to avoid each other, and pass for a group.
The effects θ and the rates λ are fitted by Newton's steps in their logs, from the Poisson's own solution.
"""

from math import exp, expm1, log, pi

import numpy as np
from jaxtyping import Int

from ...numerics.sequential import kernel, part
from .graph import Ends, Labels
from .totals import Tally

# The steps end once two in a row gain less than so many nats, and so many more for each link.
_MOST_STEPS, _NATS, _NATS_A_LINK = 30, 0.05, 2e-5
# Among more entries the steps would take most of a search's time, and the first few find nearly all the gain.
_FEW_ENTRIES, _FEWER_STEPS = 5000, 6
# But a node that links to more than this share of the others has an effect far beyond its degree.
_MOST_REACH = 0.3
# Under this rate a series is good to 1e-6, and spares an exponential.
_SMALL = 0.15
# The precision that holds a log effect near its degree's. Free effects could run off to fit nested cliques exactly,
# which the model's own evidence does not reward.
_FIRMNESS = 8.0


@part
def _step(unlinked: float, pull: float, bend: float) -> tuple[float, float]:
    """Returns Newton's step for a log and the gain that it promises, given the total rate of its unlinked pairs."""
    slope, curvature = pull - max(unlinked, 0.0), max(unlinked, 0.0) + bend + 1e-9
    step = min(max(slope / curvature, -1.0), 1.0)
    return step, step * (slope - step * curvature / 2)


@kernel
def gain(links: Ends, hidden: Ends, mirror: Int[np.ndarray, " kind"], labels: Labels, tally: Tally) -> float:
    """Returns the best log-likelihood of the links less the Poisson's, each given the blocks' numbers of links."""
    (groups, _, kinds), n, entries = tally.links.shape, len(labels), len(links.others)
    # Only the blocks that have links are held, from place 1 on. Each is met from both of its ends.
    places, cells = (
        np.zeros(tally.links.shape, np.int32),
        np.empty((min(entries, tally.links.size) + 1, 3), np.int32),
    )
    of_entries, effects, size = np.empty(entries, np.int32), np.zeros((n, kinds)), 1
    for node in range(n):
        for entry in range(links.starts[node], links.starts[node + 1]):
            row, column, kind = labels[node], labels[links.others[entry]], links.kinds[entry]
            if not places[row, column, kind]:
                places[row, column, kind] = size
                cells[size, 0], cells[size, 1], cells[size, 2], size = row, column, kind, size + 1
            of_entries[entry] = places[row, column, kind]
            effects[node, kind] += 1.0
    rates, degrees = np.zeros(size), effects.copy()
    for block in range(1, size):
        row, column, kind = cells[block, 0], cells[block, 1], cells[block, 2]
        rates[block] = tally.links[row, column, kind] / (
            tally.degrees[row, kind] * tally.degrees[column, mirror[kind]]
        )
    level, last, promised, done = 0.0, np.inf, np.inf, False
    most = _MOST_STEPS if entries <= _FEW_ENTRIES or degrees.max() > _MOST_REACH * n else _FEWER_STEPS
    for turn in range(most + 1):
        done = turn == most or last + promised < _NATS + _NATS_A_LINK * entries
        of_nodes, last, promised = turn % 2 == 1 and not done, promised, 0.0
        # For each block, or for each effect: the unlinked pairs' rate, the links' pull, and their curvature.
        sums, held = np.zeros((n * kinds if of_nodes else size, 3)), np.zeros((2, groups, kinds))
        for node in range(n):
            for kind in range(kinds):
                held[0, labels[node], kind] += effects[node, kind]
        for block in range(1, size):
            row, column, kind = cells[block, 0], cells[block, 1], cells[block, 2]
            reach = rates[block] * held[0, column, mirror[kind]]
            held[1, row, kind] += reach
            if not of_nodes:
                sums[block, 0] = reach * held[0, row, kind]
        for node in range(n):
            row = labels[node]
            for kind in range(kinds):
                block = places[row, row, kind]
                at = node * kinds + kind if of_nodes else block
                reach = of_nodes * held[1, row, kind] - rates[block] * effects[node, mirror[kind]]
                sums[at, 0] += effects[node, kind] * reach
            for entry in range(hidden.starts[node], hidden.starts[node + 1]):
                other, kind = hidden.others[entry], hidden.kinds[entry]
                block = places[row, labels[other], kind]
                at = node * kinds + kind if of_nodes else block
                sums[at, 0] -= effects[node, kind] * rates[block] * effects[other, mirror[kind]]
            for entry in range(links.starts[node], links.starts[node + 1]):
                kind, block = links.kinds[entry], of_entries[entry]
                at = node * kinds + kind if of_nodes else block
                rate = effects[node, kind] * rates[block] * effects[links.others[entry], mirror[kind]]
                pull = 1 - rate / 2 + rate * rate / 12 if rate < _SMALL else rate / expm1(min(rate, 700.0))
                sums[at, 0] -= rate
                if done:
                    # log(1 − exp −x) − log x, and the link's share of the variance of its block's number of links.
                    level += rate * (rate / 24 - 0.5) if rate < _SMALL else -log(pull + rate)
                    sums[at, 1] += pull / (pull + rate)
                else:
                    sums[at, 1] += pull
                    sums[at, 2] += pull * (pull + rate - 1)
        if done:
            break
        for at in range(1 - of_nodes, len(sums)):
            if of_nodes and degrees[at // kinds, at % kinds]:
                sums[at, 1] -= _FIRMNESS * log(
                    effects[at // kinds, at % kinds] / degrees[at // kinds, at % kinds]
                )
                sums[at, 2] += _FIRMNESS
            step, rise = _step(sums[at, 0], sums[at, 1], sums[at, 2])
            promised += rise if of_nodes else rise / 2
            if of_nodes:
                effects[at // kinds, at % kinds] *= exp(step)
            else:
                rates[at] *= exp(step)
    for node in range(n):
        for kind in range(kinds):
            if degrees[node, kind]:
                shift = log(effects[node, kind] / degrees[node, kind])
                level += (2 * degrees[node, kind] - _FIRMNESS * shift) * shift
    for block in range(1, size):
        row, column, kind = cells[block, 0], cells[block, 1], cells[block, 2]
        count, twice = tally.links[row, column, kind], 1 + (row == column and mirror[kind] == kind)
        level += count * log(
            rates[block] * tally.degrees[row, kind] * tally.degrees[column, mirror[kind]] / count
        )
        level += (
            count - max(sums[block, 0], 0.0) + twice * log(max(sums[block, 1], twice / (2 * pi)) / count) / 2
        )
    return level / 2
