"""Which link family an SBM takes, and whether it corrects for degree, where its arguments leave those to the network.

Both are judged at the groups that a search finds under the model that assumes least. A simpler model that suits those
groups then gets a search of its own.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import ndtr, xlogy

from ...fitting.choosing import Answer, Question, partitions
from ...fitting.fittable import Choosing, Decision, Fittable
from ...inference import cavi
from ...inference.factors import Values, means
from ...inference.layout import Labels, Modes, jointly
from ...inference.options import CaviOptions
from ...inference.parallel import Where
from ...links.marks import TIES, Mark
from ...network.network import Network, store_of
from ...network.store import Pairs, Store
from ...results.generative import AUTO, Groups, changed, sizes_of
from ...results.interface import Data

_VALUES = {
    "bernoulli": "the links all have one value",
    "counts": "the values are whole numbers",
    "poisson": "the values are whole numbers",
    "lognormal": "the values are positive",
    "gaussian": "every pair has a real value",
    "normal": "the values are of either sign",
    "signs": "the values differ only in sign",
}
# A family is scored by its bound after at most so many sweeps from the search's labels.
_SWEEPS = CaviOptions(updates="default", path="auto", restarts=1, max_iter=20, tol=1e-4)
# A rival gets its own search if it is behind by less than so many nats a link, at the first family's groups.
_MARGIN = 0.1
# A Poisson may miss the number of links by this share, as judged from networks with so many links in all.
_MISSED, _DRAWN = 0.06, 10_000
# A node's own degree predicts its links better than its group's does, once degrees vary twice as much as by chance.
_UNEVEN = 2.0
# The log-normal density of higher counts adds up to its integral.
_SUMMED = 20


class Trial(NamedTuple):
    """A model, with the groups that a search found."""

    links: str
    corrected: bool
    groups: Groups
    labels: Values
    answer: Answer | None = None


class Spread(NamedTuple):
    """How much the degrees vary within groups, over what chance gives: by their deviance, and by their variance."""

    deviance: float
    variance: float
    effects: int

    @property
    def is_chance(self) -> bool:
        return self.variance < 1 + 3 * np.sqrt(2 / self.effects)


def decided(
    model: Fittable, families: Sequence[str], free: bool, net: Network, rng: np.random.Generator, where: Where
) -> Decision:
    """Returns the model with the best of these families. It is corrected for degree unless that is `free` and idle."""
    # Counts in tens say what those in ones do, though a Poisson could not give them.
    store, unit = store_of(net), 1
    if "poisson" in families[1:] and (unit := int(np.gcd.reduce(store.values.astype(np.int64)))) > 1:
        store = store.with_links(store.links, store.values // unit)

    def of(links: str, corrected: bool, groups: Groups) -> tuple[Fittable, Data]:
        candidate = changed(model, groups=groups, links=links, degree_corrected=corrected)
        return candidate, Data(store, candidate._constants(net))

    def searched(links: str, corrected: bool) -> Trial:
        candidate, data = of(links, corrected, model.groups)
        if model.groups != AUTO:
            (hint,) = partitions(candidate, data, [model.groups], rng)
            return Trial(links, corrected, model.groups, hint)
        assert isinstance(candidate, Choosing)
        answer = candidate._choose(Question(data, rng, where, None, quick=True))
        return Trial(links, corrected, answer.groups, answer.hint or {}, answer if answer.enough else None)

    def scored(trial: Trial) -> tuple[float, float]:
        """Returns the bound, and for a Poisson the share by which it misses the number of links."""
        (candidate, data), hint = of(*trial[:3]), trial.labels
        run = cavi.climb(ascent := candidate._cavi(data, _SWEEPS, hint), hint, _SWEEPS.max_iter, _SWEEPS.tol)
        values = means(ascent.posterior(run.state))
        if trial.links != "poisson":
            return run.bound - (_mass(values, data) if trial.links == "counts" else 0.0), 0.0
        draws = range(int(np.clip(_DRAWN / store.n_links, 1, 30)))
        drawn = [candidate._links.draw(values, data, rng).hide(store.unobserved).n_links for _ in draws]
        return run.bound, float(np.mean(drawn)) / store.n_links - 1

    def can_correct(links: str) -> bool:
        return not free or links == "poisson" or (links != "gaussian" and store.n_links < store.n_observed)

    best, why = searched(families[0], can_correct(families[0])), ""
    for links in families[1:]:
        # The two are compared with the same effects, or with none.
        rival = best._replace(links=links, corrected=best.corrected and links != "gaussian")
        (level, _), (bound, miss) = scored(best), scored(rival)
        if (bound > level - _MARGIN * store.n_links and abs(miss) < 2 * _MISSED) or not best.corrected:
            bound, miss = scored(rival := searched(links, can_correct(links)))
        if abs(miss) > _MISSED:
            why = f", and a Poisson would give {abs(miss):.0%} too {'many' if miss > 0 else 'few'} links"
            continue
        best, loser = (rival, best) if bound >= level else (best, rival)
        why = f", and it scores {abs(bound - level):,.0f} nats above {loser.links!r}"
    links, why = (best.links, why) if unit == 1 else (families[0], f" of {unit:,}")
    reasons = [f"The fit chose links={links!r}, since {_VALUES.get(links)}{why}."]
    if free and not best.corrected:
        reasons.append("It has no degree correction, since every pair has a value.")
    elif free:
        spread = _spread(store, best)
        if spread.deviance < _UNEVEN:
            plain = searched(best.links, False)
            # Where degrees vary, any further groups would sort the nodes by degree.
            if spread.is_chance or sum(sizes_of(plain.groups)) <= sum(sizes_of(best.groups)):
                best = plain
        reasons.append(
            f"It {'corrects' if best.corrected else 'does not correct'} for degree, since within groups the degrees "
            f"vary {spread.variance:,.1f} times as much as by chance."
        )
    return Decision(of(links, best.corrected, model.groups)[0], best.answer, tuple(reasons))


def _mass(values: Values, data: Data) -> float:
    """Returns the sum over the links of the log of all counts' total weight in the likelihood, which is not quite 1.

    Without it the score would count the ties' variance against the family.
    """
    (source, target, layer), rows = data.store.links, values["memberships"].argmax(1)
    columns = values.get("column_memberships", values["memberships"]).argmax(1)
    mean, variance = (values[name].reshape(-1, *values[name].shape[-2:]) for name in Mark(logs=True).priors)
    mass = ndtr((mean - np.log(_SUMMED + 0.5)) / np.sqrt(variance))
    for count in range(1, _SUMMED + 1):
        mass += np.exp(-np.square(np.log(count) - mean) / (2 * variance)) / (
            count * np.sqrt(2 * np.pi * variance)
        )
    logs = np.log(mass + 1e-300) - np.reshape(data.constants.get(TIES, 0.0), (-1, 1, 1)) / (2 * variance)
    return float(logs[layer, rows[source], columns[target]].sum())


def _spread(store: Store, trial: Trial) -> Spread:
    """Compares each node's degree in each direction with what its group's rates give it over its observed pairs."""
    labels: Labels = Modes.of(store, sizes_of(trial.groups)).labels(trial.labels)
    sizes, counted = np.bincount(labels), trial.links == "poisson"
    shape, values = (
        (store.n_slices, len(sizes), len(sizes)),
        store.values if counted else np.ones(store.n_links),
    )
    links, unseen = jointly(store, store.links), jointly(store, store.unobserved)
    if not store.directed:
        (links, unseen), values = (
            (Pairs.joined(own, own.turned()) for own in (links, unseen)),
            np.tile(values, 2),
        )

    def blocks(pairs: Pairs) -> np.ndarray:
        return np.ravel_multi_index((pairs.time, labels[pairs.source], labels[pairs.target]), shape)

    def expected(table: Float[np.ndarray, "layer group group"], unseen: Pairs) -> Float[np.ndarray, " node"]:
        of_groups = (table @ sizes - np.einsum("lkk->lk", table)).sum(0)
        return of_groups[labels] - np.bincount(unseen.source, table.ravel()[blocks(unseen)], len(labels))

    deviance, variance, effects = 0.0, 0.0, 0
    for sent, missed in [(links, unseen), (links.turned(), unseen.turned())][: 1 + store.directed]:
        totals, hidden = (
            np.bincount(blocks(pairs), weights, np.prod(shape)).reshape(shape)
            for pairs, weights in ((sent, values), (missed, None))
        )
        rates = totals / np.maximum(np.outer(sizes, sizes) - np.diag(sizes) - hidden, 1)
        usual, noise = expected(rates, missed), expected(rates if counted else rates * (1 - rates), missed)
        varies = noise > 1e-6
        degrees, usual, noise = (
            own[varies] for own in (np.bincount(sent.source, values, len(labels)), usual, noise)
        )
        deviance += 2 * (xlogy(degrees, degrees / usual) - degrees + usual) @ (usual / noise)
        variance += (np.square(degrees - usual) / noise).sum()
        effects += len(degrees) - len(np.unique(labels[varies]))
    return Spread(deviance / max(effects, 1), variance / max(effects, 1), max(effects, 1))
