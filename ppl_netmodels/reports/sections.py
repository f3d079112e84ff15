"""What the report says about the data, each fit and each check."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..checks import targets
from ..checks.compare import Comparison, compare
from ..checks.goodness import GoodnessOfFit, goodness_of_fit
from ..errors import NetModelsError, counted, listing
from ..inference.align import sides_of
from ..inference.diagnostics import MOST_R_HAT
from ..network import Network
from ..network.network import describe, same_network, store_of
from ..network.store import Store
from ..plots.inputs import Snapshot
from ..results import summary
from ..results.fit import Fit
from ..results.record import result_of
from ..results.story import story_of
from ..results.text import Summarised, Summary, number
from .figures import Picture, pictures

_MOST_ROWS, _MOST_ATTRIBUTES, _MOST_GROUPS, _MOST_DRAWN_FITS = 200, 8, 20, 4
# Limits on the work that the report takes upon itself.
_SMALL_NODES, _SIMULATIONS, _MOST_COMPARED = 300, 40, 20_000


class Section(NamedTuple):
    """`nodes` has a caption and a table for each side, as HTML that pandas has escaped."""

    heading: str
    summary: Summary
    pictures: Sequence[Picture] = ()
    nodes: Sequence[tuple[str, str]] = ()


class Verdict(NamedTuple):
    name: str
    sound: bool
    text: str


def verdict(name: str, fit: Fit) -> Verdict:
    """Whether the run went well, in plain words."""
    troubles = summary.troubles(fit)
    if troubles:
        lead = "Do not rely on this fit yet."
    elif fit.diagnostics is not None:
        lead = f"The chains agree: no R-hat is above {MOST_R_HAT}."
    else:
        lead = "The fit settled on a solution."
    sentences = [lead, summary.outcome(fit), *troubles, *summary.notices(fit)]
    sentences += summary.departures(fit) + summary.caveats(fit)
    return Verdict(name, not troubles, " ".join(sentences))


def sections(
    fits: dict[str, Fit], comparison: Comparison | None, checks: Sequence[Summarised]
) -> Iterator[Section]:
    """The data, the comparisons, each fit, and then the checks."""
    networks = _classes(fits, lambda a, b: same_network(a.network, b.network))
    for same in networks:
        heading = "Data" if len(networks) == 1 else f"Data of {', '.join(same)}"
        complete = all(story_of(fit.model).complete_graph for fit in same.values())
        yield Section(heading, _data(next(iter(same.values())).network, complete))
    if comparison is not None:
        yield _of_check("Comparison", comparison)
    elif not any(isinstance(check, Comparison) for check in checks):
        yield from _comparisons(fits)
    for index, (name, fit) in enumerate(fits.items()):
        if index >= _MOST_DRAWN_FITS:
            own = fit.summary()
            remark = f"Only the first {_MOST_DRAWN_FITS} fits have figures."
            yield Section(f"Fit: {name}", Summary(own.title, [*own.parts, remark]), (), _nodes(fit))
            continue
        yield Section(f"Fit: {name}", fit.summary(), pictures(fit), _nodes(fit))
        given = any(isinstance(check, GoodnessOfFit) and check.fit is fit for check in checks)
        store = store_of(fit.network)
        if not given and store.n_rows * store.n_columns * store.n_slices <= _SMALL_NODES**2:
            yield _of_check(f"Goodness of fit: {name}", goodness_of_fit(fit, _SIMULATIONS, progress=False))
    for check in checks:
        # CrossValidation becomes "Cross validation".
        words = "".join(f" {c}" if c.isupper() else c for c in type(check).__name__)
        yield _of_check(words.strip().capitalize(), check)


def _of_check(heading: str, result: Summarised) -> Section:
    return Section(heading, result.summary(), pictures(result))


def _classes(fits: dict[str, Fit], alike: Callable[[Fit, Fit], bool]) -> list[dict[str, Fit]]:
    classes: list[dict[str, Fit]] = []
    for name, fit in fits.items():
        own = next((members for members in classes if alike(next(iter(members.values())), fit)), None)
        if own is None:
            classes.append(own := {})
        own[name] = fit
    return classes


def _comparable(a: Fit, b: Fit) -> bool:
    """Models that print alike may differ in an array, which the comparison then says."""
    return same_network(a.network, b.network) and (
        repr(a.model) == repr(b.model) or not targets.differences(a, b)
    )


def _comparisons(fits: dict[str, Fit]) -> Iterator[Section]:
    """One for each set of fits of the same model to the same network."""
    for same in _classes(fits, _comparable):
        if len(same) < 2:
            continue
        title = f"Not compared: {listing(same)}"
        means = result_of(next(iter(same.values()))).means
        if sum(means[side.memberships].size for side in sides_of(means)) > _MOST_COMPARED:
            cure = "On a network this large that takes time. Pass pn.compare(fits) in place of the fits."
            yield Section("Comparison", Summary(title, [cure]))
            continue
        # Without MCMC, SVI is the better reference: CAVI's intervals are the narrowest.
        reference = min(same, key=lambda name: (same[name].elbo is not None, same[name].method == "cavi"))
        try:
            yield _of_check("Comparison", compare(same, reference=reference))
        except NetModelsError as error:
            yield Section("Comparison", Summary(title, [str(error)]))


def _degrees(store: Store) -> str:
    sides = {"node": np.bincount(np.concatenate(store.links[:2]), minlength=store.n_nodes)}
    if not store.one_mode:
        sides = {
            "row": np.bincount(store.links.source, minlength=store.n_rows),
            "column": np.bincount(store.links.target, minlength=store.n_columns),
        }
    return " ".join(
        f"The median {noun} is in {counted(int(np.median(degree)), 'link')} and the best connected in "
        f"{degree.max():,}. {noun.capitalize()}s with no link: {np.sum(degree == 0):,}."
        for noun, degree in sides.items()
    )


def _data(net: Network, complete: bool) -> Summary:
    """If `complete`, the fits read 0 as a value like any other."""
    store = store_of(net)
    parts: list[str | tuple[str, pd.DataFrame]] = []
    if complete:
        values = np.pad(store.values, (0, store.n_observed - store.n_links))
        parts.append(
            f"The observed pairs' values run from {values.min():g} to {values.max():g}, with a mean of "
            f"{values.mean():.3g} and a standard deviation of {values.std():.3g}."
        )
    else:
        density = 100 * net.n_links / max(store.n_observed, 1)
        parts.append(f"Of the observed pairs, {density:.3g}% are linked. {_degrees(store)}")
        if (store.values != 1).any():
            parts.append(f"The links' values run from {store.values.min():g} to {store.values.max():g}.")
    if net.times is not None:
        first, last = net.times.astype(str)[[0, -1]]
        parts.append(f"The times run from {first} to {last}. Figures and tables of nodes show the last.")
    if len(net.nodes.columns):
        parts.append(f"{'Node' if store.one_mode else 'Row'} attributes: {listing(net.nodes.columns, 20)}.")
    if net.columns is not None and len(net.columns.columns):
        parts.append(f"Column attributes: {listing(net.columns.columns, 20)}.")
    if net.layers is not None:
        counts = {"links": store.links, "unobserved": store.unobserved}
        table = {name: np.bincount(pairs.time, minlength=store.n_slices) for name, pairs in counts.items()}
        parts.append(("Layers", pd.DataFrame(table, net.layers)))
    if net.citation:
        parts.append(f"Source: {net.citation}")
    return Summary(describe(net), parts)


def _nodes(fit: Fit) -> list[tuple[str, str]]:
    tables = fit.network.nodes, fit.network.columns
    sides = zip(Snapshot.of(fit, None).sides, tables, strict=False)
    return [_side(side, table) for side, table in sides if table is not None]


def _side(side: Snapshot, whole: pd.DataFrame) -> tuple[str, str]:
    """A caption, and the first nodes with their groups and attributes."""
    total, attributes = len(whole), whole.iloc[:_MOST_ROWS, :_MOST_ATTRIBUTES]
    shares = side.memberships[:_MOST_ROWS]
    shown = {f"in {group}": column for group, column in enumerate(shares.T)}
    shown = shown if len(shown) <= _MOST_GROUPS else {"in that group": shares.max(1)}
    columns = {"group": shares.argmax(1)} | {
        name: [f"{share:.2f}" for share in own] for name, own in shown.items()
    }
    table = pd.concat([pd.DataFrame(columns), attributes.reset_index(drop=True)], axis=1)
    table.insert(0, side.noun, [str(name) for name in attributes.index], allow_duplicates=True)
    caption = (
        f"The first {len(table):,} of {total:,} {side.noun}s"
        if total > len(table)
        else f"All {counted(total, side.noun)}"
    )
    return caption, table.to_html(index=False, float_format=number, na_rep="", border=0)
