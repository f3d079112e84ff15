"""Moving one node at a time. A node tries a few groups, each at a cost that grows with its links and not with K."""

from math import exp, log

import numpy as np
from jaxtyping import Bool, Float, Int

from ...numerics.sequential import kernel
from .graph import Ends, Labels, Law
from .score import Prices, of_group, of_marks, rise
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
    marks: Float[np.ndarray, "entry 2"],
    labels: Labels,
    tally: Tally,
    prices: Prices,
    heat: float,
    least: Int[np.ndarray, " mode"],
    awake: Bool[np.ndarray, " node"],
    rng: np.random.Generator,
) -> int:
    """Moves the nodes that are awake, in place, and returns how many moved. Groups may empty until a mode has `least`.

    Each takes its best group at a `heat` of 0, and otherwise draws one. It then sleeps until a neighbour moves. The
    gains are those of the score without `of_room`.
    """
    starts, others, of_kind, weights = links
    (counts, sizes, ends, sums, first_column), (shapes, slopes, table) = tally, prices
    groups, kinds, moved, spare, marked = len(sizes), len(mirror), 0, np.zeros(2, np.int64), len(marks) > 0
    own, own_sums, degrees = (
        np.zeros((groups, kinds), np.int64),
        np.zeros((groups, kinds, 2)),
        np.zeros(kinds),
    )
    cells: Int[np.ndarray, "cell 2"] = np.empty((groups * kinds + 1, 2), np.int64)
    tried, seen, levels = (
        np.empty(_NEAR + _FAR + 2 * _MORE + 2, np.int64),
        np.zeros(groups, np.int64),
        np.zeros(groups),
    )
    # A block's sums of marks and of their squares, without the node and with it.
    without, within = np.empty(2), np.empty(2)
    for group in range(groups):
        spare[1 * (group >= first_column)] += sizes[group] > 0
        for kind in range(0 if law.complete else kinds):
            levels[group] += of_group(law.corrected, sizes[group], ends[group, kind])
    for node in range(len(labels)):
        old, first, reach = np.int64(labels[node]), starts[node], starts[node + 1] - starts[node]
        mode = 1 * (old >= first_column)
        if not awake[node] or (sizes[old] == 1 and spare[mode] <= least[mode]):
            continue
        awake[node], tried[0], seen[old], choices, used = False, old, node + 1, 1, 0
        more = min(reach // _LINKS_FOR_MORE, _MORE)
        near, far = min(reach, _NEAR + more), (_FAR + more) * (reach > 0 and groups > _VERY_FEW)
        if law.two_mode:
            # Its own mode's groups are two steps away.
            near, far = 0, (_NEAR + _FAR + more) * (reach > 0)
        low, size = first_column * mode, groups - first_column if mode else first_column
        for attempt in range(near + far + (size <= _FEW or not reach) + (size <= _VERY_FEW)):
            if attempt >= near + far:
                group = int(low + rng.random() * size)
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
            if marked:
                own_sums[other, kind, 0] += marks[entry, 0]
                own_sums[other, kind, 1] += marks[entry, 1]
        new, best, total, level, left = old, -np.inf, 0.0, 0.0, 0.0
        for choice in range(choices):
            group, here, after = tried[choice], 1 * (choice == 0), 0.0
            step = 1 - 2 * here
            for kind in range(0 if law.complete else kinds):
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
                halved, both = inside and mirror[kind] == kind, inside and mirror[kind] != kind
                if halved:
                    count //= 2
                elif both:
                    # The links of a kind and of its mirror fall in one block here.
                    added += own[group, mirror[kind]]
                    share = own[other, kind] / added
                if marked:
                    for power in range(2):
                        mine, mirrored = own_sums[other, kind, power], own_sums[group, mirror[kind], power]
                        without[power] = (
                            sums[group, other, kind, power] - here * mine - (other == old) * mirrored
                        )
                        without[power] /= 1 + halved
                        within[power] = without[power] + mine + both * mirrored
                    gain += share * of_marks(1.0 * (count + added), within[0], within[1])
                    gain -= share * of_marks(1.0 * count, without[0], without[1])
                if law.complete:
                    continue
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
            for power in range(2 * marked):
                change, own_sums[other, kind, power] = own_sums[other, kind, power] * (new != old), 0.0
                sums[old, other, kind, power] -= change
                sums[other, old, mirror[kind], power] -= change
                sums[new, other, kind, power] += change
                sums[other, new, mirror[kind], power] += change
            own[other, kind], degrees[kind] = 0, 0.0
        if new != old:
            labels[node], levels[old], levels[new], awake[node] = new, left, level, True
            sizes[old], sizes[new] = sizes[old] - 1, sizes[new] + 1
            moved, spare[mode] = moved + 1, spare[mode] - (sizes[old] == 0)
            for entry in range(first, first + reach):
                awake[others[entry]] = True
    return moved
