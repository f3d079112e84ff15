"""The numbers of groups, by held-out links under the stand-in. Nothing is compiled."""

from dataclasses import dataclass, field
from itertools import islice

import numpy as np
from jaxtyping import Float

from ....fitting.by_roles import FOLDS, dealt, worthwhile
from ....fitting.choosing import Answer, Labels, Question, climbed, ladder
from ....inference.parallel import heartbeat, run_one
from ....inference.roles import STOPS
from ....inference.starts import soften
from ....network.store import Pairs
from ....numerics import blas
from ....results.choice import Choice
from . import roles, starts
from .relations import ByPair, Relations

Sizes = tuple[int, ...]
_MOST, _LEAST_RANK = 30, 8


@dataclass(eq=False)
class _Fold:
    kept: Relations
    held: Pairs
    values: ByPair
    spectra: dict[int, starts.Spectrum] = field(default_factory=dict)

    def scores(
        self, sizes: Sizes, corrected: bool, rng: np.random.Generator
    ) -> Float[np.ndarray, "stop 2 link"]:
        """For each start and stop, each held-out link's log rate and its share of the sum of the rates."""
        rank, found, scale = max(_LEAST_RANK, 2 ** max(sizes).bit_length()), [], 1 / (FOLDS - 1)
        if rank not in self.spectra:
            rough = roles.Regression.of(self.kept).with_one_group()
            self.spectra[rank] = starts.Spectrum.of(self.kept, rough, rank, rng)
        spectrum = self.spectra[rank]
        for scaled in (False,) if corrected else (False, True):
            shares = [
                soften(own, size, 0.05)
                for own, size in zip(spectrum.labels(sizes, scaled, rng), sizes, strict=True)
            ]
            steps = roles.fitted(self.kept, shares, spectrum.coefficients, corrected)
            for step, fit in enumerate(islice(steps, STOPS[-1] + 1)):
                if step in STOPS:
                    heartbeat(note=f"{' × '.join(map(str, sizes))} groups")
                    logs = self.values * np.log(scale * fit.rates(self.kept, self.held) + 1e-300)
                    found.append([logs, np.full(len(logs), -scale * fit.total / len(logs))])
        return np.array(found)


def by_held_out(relations: Relations, corrected: bool, question: Question) -> Answer:
    """Both sides' numbers grow together while that predicts clearly better, and then each alone."""
    return run_one(_chosen, (relations, corrected, question.start), question.rng, "Search", question.where)


@blas.one_thread()
def _chosen(shared: tuple[Relations, bool, Labels | None], rng: np.random.Generator) -> Answer:
    relations, corrected, start = shared
    store, links = relations.store, relations.links
    most = [min(_MOST, max(size // 2, 1)) for size in relations.sizes]
    folds = [
        _Fold(
            Relations(store.with_links(links, store.values * ~held), relations.offsets),
            links.take(held),
            store.values[held],
        )
        for held in dealt(store, rng)
    ]
    least = best = (1,) * len(most)
    terms: dict[Sizes, Float[np.ndarray, "2 link"]] = {} if folds else {least: np.zeros((2, 0))}

    def gap(sizes: Sizes, other: Sizes) -> tuple[float, float]:
        for new in sorted({sizes, other} - terms.keys()):
            terms[new] = max(
                np.concatenate([fold.scores(new, corrected, rng) for fold in folds], -1), key=np.sum
            )
        differences = terms[sizes] - terms[other]
        # The sum of the rates is not a sample, and adds no error.
        return differences.sum(), np.sqrt(np.square(differences[0]).sum())

    def pays(larger: Sizes, smaller: Sizes) -> bool:
        (gain, error), usual = gap(larger, smaller), gap(smaller, least)[0] / max(sum(smaller) - len(most), 1)
        return gain > max(error, worthwhile(usual, sum(larger) - sum(smaller)))

    def takes(number: int, sides: tuple[int, ...]) -> bool:
        nonlocal best
        tried = tuple(min(number, most[side]) if side in sides else own for side, own in enumerate(best))
        best = tried if pays(tried, best) else best
        return best == tried

    if folds:
        climbed(ladder(max(most)), lambda number: takes(number, (0, 1)))
    for side in range(2 * (len(most) == 2 and bool(folds))):
        before = best
        climbed([n for n in ladder(most[side]) if n > best[side]], lambda n, side=side: takes(n, (side,)))  # type: ignore[misc]
        for number in reversed(ladder(before[side])[:-1] * (best == before)):
            if pays(before, fewer := (*best[:side], number, *best[side + 1 :])):
                break
            best = fewer
    numbers = sorted(terms)
    top = max(numbers, key=lambda sizes: terms[sizes].sum())
    gaps, errors = np.transpose([gap(sizes, top) for sizes in numbers])
    limited = any(own == _MOST < size // 2 for own, size in zip(best, relations.sizes, strict=True))
    listed = np.array(numbers)[:, 0] if store.one_mode else np.array(numbers)
    choice, hint = Choice("held_out", listed, gaps + terms[top].sum(), errors, limited), None
    if start is not None:
        hint = starts.resized(relations, best, {"memberships": soften(start, start.max() + 1)}, rng)
    return Answer(best[0] if store.one_mode else best, choice, hint)
