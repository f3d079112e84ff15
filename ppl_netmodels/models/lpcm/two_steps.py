"""Drawing each node's controls from those two steps away and from the rest, without keeping all the paths."""

import numpy as np
from jaxtyping import Float, Int

from ...numerics.sequential import kernel

Starts = Int[np.ndarray, " node+1"]


@kernel
def draw(
    starts: Starts,
    neighbours: Int[np.ndarray, " link"],
    ring: Int[np.ndarray, " node"],
    places: Int[np.ndarray, " node"],
    steps: Int[np.ndarray, " step"],
    size: float,
    each: float,
    offsets: Float[np.ndarray, " node"],
    ends: Starts,
    targets: Int[np.ndarray, " room"],
    weights: Float[np.ndarray, " room"],
) -> None:
    """Draw every node's controls into the CSR matrix of `ends`, `targets` and `weights`.

    Of the nodes two steps away, a node takes `each`, or the share `size` if that is at most 1, at even intervals
    from its uniform offset. If `each` is 0 they are no stratum. Its other controls are those that it meets by these
    `steps` from its place on the `ring`.
    """
    n, filled = len(ring), 0
    seen_by, near = np.zeros(n, np.uint32), np.zeros(n + 1, np.uint32)
    for node in range(n):
        adjacent, mark, n_near = neighbours[starts[node] : starts[node + 1]], node + 1, 0
        seen_by[node] = mark
        for other in adjacent:
            seen_by[other] = mark
        if each:
            for middle in adjacent:
                for other in neighbours[starts[middle] : starts[middle + 1]]:
                    # A branch here would be guessed wrongly half of the time.
                    near[np.uint32(n_near)] = other
                    n_near += seen_by[other] != mark
                    seen_by[other] = mark
        interval = 1 / size if size <= 1 else max(n_near / max(each, 1e-300), 1.0)
        for taken in range(int(np.ceil(n_near / interval - offsets[node]))):
            place = min(int((offsets[node] + taken) * interval), n_near - 1)
            targets[filled], weights[filled] = near[place], interval
            filled += 1
        for step in steps:
            ahead = places[node] + step
            other = ring[ahead - n if ahead >= n else ahead]
            if seen_by[other] != mark:
                targets[filled], weights[filled] = other, (n - 1) / len(steps)
                filled += 1
        ends[node + 1] = filled
