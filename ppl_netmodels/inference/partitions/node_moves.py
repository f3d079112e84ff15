"""Moving one node at a time. A node tries a few groups, each at a cost that grows with its links and not with K."""

from math import exp, log

import numpy as np
from jaxtyping import Bool, Int

from ...numerics.sequential import kernel
from .graph import Ends, Labels, Law
from .score import Prices, of_group, rise
from .totals import Tally

# A node tries the groups of some neighbours and of some neighbours' neighbours, more of each the more links it has.
_NEAR, _FAR, _MORE, _LINKS_FOR_MORE = 3, 1, 4, 8
# Among few groups it tries any one too. Among very few that does as well as two steps, which wait on memory.
_FEW, _VERY_FEW = 32, 8


@kernel
def sweep(
    links: Ends,
    mirror: Int[np.ndarray, " kind"],
    law: Law,
    labels: Labels,
    tally: Tally,
    prices: Prices,
    heat: float,
    least: int,
    awake: Bool[np.ndarray, " node"],
    rng: np.random.Generator,
) -> int:
    """Moves the nodes that are awake, in place, and returns how many moved. Groups may empty until `least` are left.

    Each takes its best group at a `heat` of 0, and otherwise draws one. It then sleeps until a neighbour moves. The
    gains are those of the score without `of_room`.
    """
    starts, others, of_kind, weights = links
    (counts, sizes, ends), (shapes, slopes, table) = tally, prices
    groups, kinds, moved, spare = len(sizes), len(mirror), 0, -least
    own, degrees = np.zeros((groups, kinds), np.int64), np.zeros(kinds)
    cells: Int[np.ndarray, "cell 2"] = np.empty((groups * kinds + 1, 2), np.int64)
    tried, seen, levels = (
        np.empty(_NEAR + _FAR + 2 * _MORE + 2, np.int64),
        np.zeros(groups, np.int64),
        np.zeros(groups),
    )
    for group in range(groups):
        spare += sizes[group] > 0
        for kind in range(kinds):
            levels[group] += of_group(law.corrected, sizes[group], ends[group, kind])
    for node in range(len(labels)):
        old, first, reach = np.int64(labels[node]), starts[node], starts[node + 1] - starts[node]
        if not awake[node] or (sizes[old] == 1 and spare <= 0):
            continue
        awake[node], tried[0], seen[old], choices, used = False, old, node + 1, 1, 0
        more = min(reach // _LINKS_FOR_MORE, _MORE)
        near, far = min(reach, _NEAR + more), (_FAR + more) * (reach > 0 and groups > _VERY_FEW)
        for attempt in range(near + far + (groups <= _FEW or not reach) + (groups <= _VERY_FEW)):
            if attempt >= near + far:
                group = int(rng.random() * groups)
            else:
                other = np.int64(
                    others[first + (attempt if attempt < reach == near else int(rng.random() * reach))]
                )
                if attempt >= near:
                    other = np.int64(
                        others[starts[other] + int(rng.random() * (starts[other + 1] - starts[other]))]
                    )
                group = labels[other]
            if seen[group] <= node and sizes[group]:
                tried[choices], seen[group], choices = group, node + 1, choices + 1
        if choices == 1:
            continue
        for entry in range(first, first + reach):
            other, kind = labels[others[entry]], of_kind[entry]
            cells[used, 0], cells[used, 1] = other, kind
            used += own[other, kind] == 0
            own[other, kind] += weights[entry]
            degrees[kind] += weights[entry]
        new, best, total, level, left = old, -np.inf, 0.0, 0.0, 0.0
        for choice in range(choices):
            group, here, after = tried[choice], 1 * (choice == 0), 0.0
            step = 1 - 2 * here
            for kind in range(kinds):
                after += of_group(
                    law.corrected, sizes[group] + step, ends[group, kind] + step * degrees[kind]
                )
            gain = log(sizes[group] + 1 - here) + step * (after - levels[group])
            left = after if here else left
            for cell in range(used):
                other, kind = cells[cell, 0], cells[cell, 1]
                added, inside, share = own[other, kind], 1 * (other == group), 1.0
                count = counts[group, other, kind] - here * added
                if other == old:
                    count -= own[group, mirror[kind]]
                if inside and mirror[kind] == kind:
                    count //= 2
                elif inside:
                    # The links of a kind and of its mirror fall in one block here.
                    added += own[group, mirror[kind]]
                    share = own[other, kind] / added
                if count + added < table.shape[2]:
                    gain += share * (table[inside, kind, count + added] - table[inside, kind, count])
                elif 32 * added < count:
                    # The midpoint rule, which is good to a hundred-thousandth here.
                    middle = shapes[inside, kind] + count + (added - 1) / 2
                    gain += share * added * (log(middle) + slopes[inside, kind])
                else:
                    gain += share * rise(shapes[inside, kind], slopes[inside, kind], count, added)
            taken = gain > best + 1e-9
            if heat and abs(gain - best) < 12 * heat:
                # A draw in one pass: each choice takes over with its share of the weight so far.
                weight = exp((gain - best) / heat)
                taken, total = rng.random() * (total + weight) < weight, (total + weight) / max(weight, 1.0)
            elif taken:
                total = 1.0
            new, level, best = group if taken else new, after if taken else level, max(best, gain)
        for cell in range(used):
            other, kind = cells[cell, 0], cells[cell, 1]
            if new != old:
                counts[old, other, kind] -= own[other, kind]
                counts[other, old, mirror[kind]] -= own[other, kind]
                counts[new, other, kind] += own[other, kind]
                counts[other, new, mirror[kind]] += own[other, kind]
                ends[old, kind] -= own[other, kind]
                ends[new, kind] += own[other, kind]
            own[other, kind], degrees[kind] = 0, 0.0
        if new != old:
            labels[node], levels[old], levels[new], awake[node] = new, left, level, True
            sizes[old], sizes[new] = sizes[old] - 1, sizes[new] + 1
            moved, spare = moved + 1, spare - (sizes[old] == 0)
            for entry in range(first, first + reach):
                awake[others[entry]] = True
    return moved
