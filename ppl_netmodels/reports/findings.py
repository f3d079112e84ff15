"""The report's opening, in plain words."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..checks.compare import Comparison, conclusions
from ..checks.cross_validation import CrossValidation
from ..checks.goodness import GoodnessOfFit, misfits
from ..checks.scores import Ranked
from ..errors import counted
from ..inference.align import ROWS
from ..network.network import store_of
from ..numerics.subsets import some
from ..plots.predictions import fitted_chances
from ..results import degrees, misfit, summary, trust
from ..results.fit import Fit
from ..results.generative import sizes_of
from ..results.members import Members, links_to_groups, shares_of
from ..results.prediction import predict_mean
from ..results.record import MCMC_METHODS, choice_of, result_of

_MOST_LISTED, _MOST_PAIRS = 8, 5000
# A node with less than this of its group is mixed or unsure, and an attribute with less has little to do with it.
_CLEAR, _LEAST_ASSOCIATION = 0.8, 0.3
# A statistic is missed if more than this share of its values lies outside the band.
_MISSED = 0.2
Blocks = Float[np.ndarray, "group group"]


class Finding(NamedTuple):
    heading: str
    paragraphs: list[str]
    doubtful: bool = False


def findings(
    fit: Fit,
    sides: Sequence[Members],
    goodness: GoodnessOfFit | None,
    held_out: CrossValidation | None,
    comparison: Comparison | None,
) -> list[Finding]:
    nouns = ["node"] if len(sides) == 1 else ["row", "column"]
    groups = [_groups(fit, *side) for side in zip(sides, nouns, sizes_of(fit.groups), strict=False)]
    fitting = [_prediction(fit, held_out), misfit.in_words(misfit.check(fit)), _simulation(goodness)]
    return [
        *(Finding("A poor fit", [words], True) for words in misfit.remarks(fit)),
        Finding("The groups", [*groups, *summary.notices(fit)]),
        Finding("How they link", [_linking(fit), *degrees.remarks(fit)]),
        Finding("How well the model fits", list(filter(None, fitting))),
        Finding(
            "How far to trust it", _trust(fit, comparison), bool(summary.troubles(fit) or misfit.remarks(fit))
        ),
    ]


def _and(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def _groups(fit: Fit, members: Members, noun: str, groups: int) -> str:
    sizes, total = members.groups.nodes, counted(len(members.nodes), noun)
    when = "At the last time, the" if fit.network.times is not None else "The"
    source = "The fit chose that number." if choice_of(fit) else "That number was given."
    if groups == 1:
        return f"{when} {total} are in one group. {source}"
    if len(sizes) <= _MOST_LISTED:
        spread = f"of {_and([f'{size:,}' for size in sizes])} {noun}s"
    else:
        spread = (
            f"from {sizes.max():,} {noun}s down to {sizes.min():,}, with a median of {sizes.median():,.0f}"
        )
    used = f", of which {len(sizes):,} lead in some {noun}" * (len(sizes) < groups)
    unclear = int((members.nodes.membership < _CLEAR).sum())
    doubt = "sure of" if result_of(fit).variables["memberships"].discrete else "in"
    words = [
        f"{when} {total} fall into {groups:,} groups{used}: {spread}. {source}",
        f"{counted(unclear, noun).capitalize()} {'is' if unclear == 1 else 'are'} less than {_CLEAR:.0%} {doubt} "
        "any one group."
        if unclear
        else f"Every {noun} is at least {_CLEAR:.0%} {doubt} one group.",
    ]
    if "links" in members.nodes and (alone := int((members.nodes.links == 0).sum())):
        words.append(f"For {alone:,} with no link, the group says little.")
    close = members.attributes.association[members.attributes.association > _LEAST_ASSOCIATION][:3]
    if len(close):
        named = _and([f"{name} ({value:.2f})" for name, value in close.items()])
        words.append(f"On a scale from 0 to 1, the groups line up with {named}.")
    elif len(members.attributes):
        words.append(f"No column of the {noun}s' table lines up well with them.")
    return " ".join(words)


def _linking(fit: Fit) -> str:
    store = store_of(fit.network)
    if max(sizes_of(fit.groups)) == 1:
        return "With one group there is no pattern of links between groups."
    if fit.model._links.complete_graph:
        return _of_means(fit)
    counts, labels = links_to_groups(fit, ROWS), shares_of(fit, ROWS).argmax(1)
    if not counts.sum():
        return "There are no links to describe."
    cells = counts.tocoo()
    blocks = np.zeros((sizes_of(fit.groups)[0], counts.shape[1]))
    np.add.at(blocks, (labels[cells.coords[0]], cells.coords[1]), cells.data)
    blocks /= blocks.sum()
    return _within(blocks) + _signs(fit, labels) if store.one_mode else _across(blocks)


def _within(blocks: Blocks) -> str:
    ends = blocks.sum(1)
    inside, by_chance = np.trace(blocks), np.square(ends).sum()
    lead = "Links do not much follow the groups"
    if inside - by_chance > 0.15 * (1 - by_chance):
        lead = "Links favour a node's own group"
    elif inside < 0.7 * by_chance:
        lead = "Links favour other groups than a node's own"
    words = f"{lead}: {inside:.0%} of them stay inside a group, where chance would give {by_chance:.0%}."
    between = np.triu(blocks, 1)
    if len(blocks) > 2 and between.any():
        first, second = np.unravel_index(between.argmax(), between.shape)
        share = _share(2 * between.max())
        words += f" The busiest tie is between groups {first} and {second}, with {share} of all links."
    outward = np.flatnonzero((blocks.argmax(1) != np.arange(len(blocks))) & (ends > 0))
    if 0 < len(outward) <= 3:
        words += "".join(
            f" Group {group} has more links with group {blocks[group].argmax()} than within itself."
            for group in outward
        )
    return words


def _share(share: float) -> str:
    return f"{share:.{0 if share >= 0.05 else 1}%}"


def _signs(fit: Fit, labels: np.ndarray) -> str:
    store = store_of(fit.network)
    negative, inside = store.values < 0, labels[store.links.source] == labels[store.links.target]
    if not negative.any() or inside.all() or not inside.any():
        return ""
    within, between = negative[inside].mean(), negative[~inside].mean()
    return f" Inside groups {within:.0%} of links are negative, and between them {between:.0%}."


def _across(blocks: Blocks) -> str:
    rows = np.flatnonzero(blocks.sum(1))
    return " ".join(
        f"Row group {row} has {blocks[row].max() / blocks[row].sum():.0%} of its links with column group "
        f"{blocks[row].argmax()}."
        for row in rows[:_MOST_LISTED]
    )


def _of_means(fit: Fit) -> str:
    means = result_of(fit).means["block_matrix"]
    layered, means = means.ndim > 2, means.reshape(-1, *means.shape[-2:]).mean(0)
    first, second = ("row group", "column group") if fit.network.columns is not None else ("group", "group")
    (a, b), (c, d) = (np.unravel_index(place, means.shape) for place in (means.argmax(), means.argmin()))
    return (
        f"{'Over the layers, the' if layered else 'The'} values are highest from {first} {a} to {second} {b}, with a "
        f"mean of {means.max():.3g}, and lowest from {first} {c} to {second} {d}, with {means.min():.3g}."
    )


def _prediction(fit: Fit, held_out: CrossValidation | None) -> str:
    ranks = "the model ranks a link above a non-link {:.1%} of the time, where guessing would give 50%."
    if held_out is not None:
        if held_out.auc is None:
            return (
                f"On pairs that it had not seen, the model's root mean squared error is {held_out.rmse:.3g}."
            )
        return f"On pairs that it had not seen, {ranks.format(held_out.auc)}"
    store, fairer = store_of(fit.network), "pn.cross_validate gives the fairer figure, on unseen pairs."
    if fit.model._links.complete_graph:
        pairs = store.observed_pairs().take(some(store.n_observed, _MOST_PAIRS))
        values = fit.model._links.observed(store, pairs)
        explained = 1 - np.square(values - predict_mean(fit, pairs)).mean() / max(values.var(), 1e-300)
        return (
            f"The model explains {max(explained, 0):.0%} of the variance of the values that it saw. {fairer}"
        )
    links, non_links, _ = fitted_chances(fit)
    if not len(links) or not len(non_links):
        return "The network does not have both links and non-links, so there is nothing to tell apart."
    chances = np.append(links, non_links)
    ones = np.ones(len(chances))
    auc = Ranked.of(chances, np.arange(len(chances)) < len(links), ones, ones).scores()[1]
    return f"On the pairs that it was fitted to, {ranks.format(auc)} {fairer}"


def _simulation(goodness: GoodnessOfFit | None) -> str:
    if goodness is None:
        return "No networks were simulated from this fit. Pass checks=[pn.goodness_of_fit(fit)] to see what it misses."
    counts = misfits(goodness)
    missed = counts.outside > _MISSED * counts["values"]
    kept, lost = (_and([name.replace("_", " ") for name in counts.index[own]]) for own in (~missed, missed))
    if not lost:
        return f"Networks simulated from the fit resemble this one in all that was checked: {kept}."
    alike = f" They resemble it in {kept}." * bool(kept)
    return f"Networks simulated from the fit differ from this one in {lost}.{alike}"


def _trust(fit: Fit, comparison: Comparison | None) -> list[str]:
    if comparison is not None:
        return conclusions(comparison)
    if troubles := summary.troubles(fit):
        return [" ".join(["Do not rely on this fit yet.", *troubles])]
    lead = "The fit settled on a solution."
    if fit.method in MCMC_METHODS:
        lead = "The sampler did its work" if misfit.remarks(fit) else "The intervals can be trusted"
        lead += (
            ": the chains agree from different starts."
            if trust.verdict(fit) == "trusted"
            else " within one mode."
        )
    lead += " But the model fits poorly, so do not rely on the intervals." * bool(misfit.remarks(fit))
    return [" ".join([lead, *summary.departures(fit), *summary.caveats(fit)])]
