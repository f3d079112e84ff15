"""Knowing when more starts would only find the same optimum again."""

from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import Protocol, TypeVar

# Two bounds within so many nats, and this share of either, are those of one optimum.
_SAME_NATS, _SAME_SHARE, _OFTEN = 0.01, 1e-6, 3
# The starts between two looks. They do not depend on the machine, so that the fit does not.
_WAVES = (4, 4, None)


class Bounded(Protocol):
    @property
    def bound(self) -> float: ...


Start = TypeVar("Start")
Ended = TypeVar("Ended", bound=Bounded)


def is_confirmed(bounds: Sequence[float]) -> bool:
    """Whether the best was found several times, and by half of the starts. A rarer one may well have a better."""
    least = max(bounds) - _SAME_NATS - _SAME_SHARE * abs(max(bounds))
    return sum(bound > least for bound in bounds) >= max(_OFTEN, len(bounds) / 2)


def until_confirmed(
    run: Callable[[list[Start]], list[Ended]], starts: Iterable[Start], thrifty: bool
) -> list[Ended]:
    """The runs from all the starts, or if `thrifty` from as many waves of them as it takes."""
    waiting, ended = iter(starts), []
    for size in _WAVES if thrifty else (None,):
        if not (wave := list(islice(waiting, size))):
            break
        ended += run(wave)
        if is_confirmed([one.bound for one in ended]):
            break
    return ended
