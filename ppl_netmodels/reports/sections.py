"""The parts of the report, ready for its template."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from ..checks.compare import Comparison
from ..checks.cross_validation import CrossValidation, ModelComparison
from ..checks.goodness import GoodnessOfFit, goodness_of_fit
from ..errors import listing
from ..inference.diagnostics import MOST_R_HAT
from ..network.network import describe, store_of
from ..plots.inputs import Snapshot
from ..results import misfit, summary
from ..results.fit import Fit
from ..results.members import Members
from ..results.text import Summarised, Summary
from . import data, scripts, tables
from .chapters import Account, numbered_like
from .figures import Picture, pictures, still_network
from .findings import Finding, findings
from .maps import Json, Map
from .tables import Table

_MOST_DRAWN_FITS, _LARGE_NODES, _PRINTED_ROWS, _MOST_BESIDE = 4, 2000, 1000, 20
# Limits on the work that the report takes upon itself.
_SMALL_NODES, _SIMULATIONS = 300, 40


class Section(NamedTuple):
    heading: str
    summary: Summary
    pictures: Sequence[Picture] = ()


class Verdict(NamedTuple):
    sound: bool
    text: str


class Who(NamedTuple):
    """One side of one fit."""

    noun: str
    colours: list[str]
    groups: Table
    bridges: Table
    attributes: Table
    nodes: Table


class Pane(NamedTuple):
    """All that the switch changes."""

    name: str
    remark: str
    sides: list[Who]
    verdict: Verdict
    sections: list[Section]


class Chapter(NamedTuple):
    """All the fits of one network. `explored` is for the script, and `slices` names its times or layers."""

    network: str
    findings: list[tuple[str, list[Finding]]]
    panes: list[Pane]
    still: Picture
    slices: str
    is_sample: bool
    comparisons: list[Section]
    data: Summary
    explored: str


class _Shown(NamedTuple):
    """A fit with its groups numbered as the page has them."""

    name: str
    fit: Fit
    remark: str
    sides: list[Members]
    goodness: GoodnessOfFit | None
    drawn: bool


def verdict(fit: Fit) -> Verdict:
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
    # The summary below it has the figures and the cure.
    sentences[:0] = ["The model does not fit this network."] * len(misfits := misfit.remarks(fit))
    return Verdict(not (troubles or misfits), " ".join(sentences))


def chapter(accounts: list[Account], checks: Sequence[Summarised]) -> Chapter:
    shown: list[_Shown] = []
    opening, comparisons = [], []
    store = store_of(next(iter(accounts[0].fits.values())).network)
    drawn = _MOST_DRAWN_FITS if max(store.n_rows, store.n_columns) <= _LARGE_NODES else 1
    for account in accounts:
        own = _shown(account, checks, drawn - len(shown))
        shown += own
        opening.append(_opening(account, own[0], checks))
        comparisons += _compared(account, own)
    lead, net = shown[0], shown[0].fit.network
    map_, shots = Map.of(lead.fit), Snapshot.of(lead.fit, None).sides
    rows = list(map(tables.listed, lead.sides, map_.by_side))
    shared = list(map(tables.shared_columns, shots, lead.sides, rows))
    panes: list[Pane] = []
    fits: list[Json] = []
    for one in shown:
        fitted = list(map(tables.fitted_columns, Snapshot.of(one.fit, None).sides, one.sides, rows))
        fits.append(map_.groups_of(one.fit) | {"columns": [[c._asdict() for c in own] for own in fitted]})
        most = [_PRINTED_ROWS // len(shown) + 1] * len(rows)
        printed = map(tables.printed, shared, fitted, one.sides, rows, most)
        sides = list(map(_who, shots, fits[-1]["colours"], one.sides, printed))
        panes.append(Pane(one.name, one.remark, sides, verdict(one.fit), _details(one, checks)))
    listed = [
        {
            "columns": [c._asdict() for c in columns],
            "total": len(shot.ids),
            "drawn": own.searchsorted(nodes).tolist(),
        }
        for shot, columns, own, nodes in zip(shots, shared, rows, map_.by_side, strict=True)
    ]
    return Chapter(
        describe(net),
        opening,
        panes,
        still_network(map_),
        "" if len(map_.slices) < 2 else "Time" if net.times is not None else "Layer",
        len(map_.scene.nodes) < map_.total,
        comparisons,
        data.of_network(net, all(one.fit.model._links.complete_graph for one in shown)),
        scripts.packed({"sides": listed, "fits": fits, "map": map_.drawing()}),
    )


def of_check(result: Summarised, heading: str = "") -> Section:
    # CrossValidation becomes "Cross validation".
    words = "".join(f" {c}" if c.isupper() else c for c in type(result).__name__)
    return Section(heading or words.strip().capitalize(), result.summary(), pictures(result))


def _shown(account: Account, checks: Sequence[Summarised], drawn: int) -> list[_Shown]:
    (lead, base), found = next(iter(account.fits.items())), []
    for index, (name, given) in enumerate(account.fits.items()):
        fit, store = numbered_like(given, base), store_of(given.network)
        remark = f"The groups are numbered here as in {lead}, and not as in this fit's own tables." * (
            fit is not given
        )
        sides = [fit.members(side=side) for side in ("rows", "columns")[: 2 - store.one_mode]]
        goodness = next((c for c in checks if isinstance(c, GoodnessOfFit) and c.fit is given), None)
        if (
            goodness is None
            and index < drawn
            and store.n_rows * store.n_columns * store.n_slices <= _SMALL_NODES**2
        ):
            goodness = goodness_of_fit(fit, _SIMULATIONS, progress=False)
        found.append(_Shown(name, fit, remark, sides, goodness, index < drawn))
    return found


def _opening(account: Account, lead: _Shown, checks: Sequence[Summarised]) -> tuple[str, list[Finding]]:
    fit = lead.fit
    scored = [own for c in checks for own in (c.results.values() if isinstance(c, ModelComparison) else [c])]
    held_out = next((c for c in scored if isinstance(c, CrossValidation) and c.model is fit.model), None)
    comparison = account.comparison if isinstance(account.comparison, Comparison) else None
    source = f"From {fit.model!r}, fitted by {summary.method(fit)}"
    if others := list(account.fits)[1:]:
        source += f", which is {lead.name} here. Beside it: {listing(others, 10)}"
    elif lead.name != fit.method:
        source += f", which is {lead.name} here"
    return f"{source}.", findings(fit, lead.sides, lead.goodness, held_out, comparison)


def _compared(account: Account, shown: list[_Shown]) -> list[Section]:
    if account.comparison is None:
        return []
    if isinstance(account.comparison, str):
        return [
            Section("Comparison", Summary(f"Not compared: {listing(account.fits)}", [account.comparison]))
        ]
    section, beside = of_check(account.comparison), []
    for side, noun in enumerate(["Nodes"] if len(shown[0].sides) == 1 else ["Rows", "Columns"]):
        sizes = {
            one.name: one.sides[side].groups.nodes for one in shown if one.fit.groups == shown[0].fit.groups
        }
        table = pd.DataFrame(sizes).fillna(0).astype(int).head(_MOST_BESIDE).T
        beside.append((f"{noun} in each group, by each fit", table))
    return [section._replace(summary=Summary(section.summary.title, [*beside, *section.summary.parts]))]


def _who(shot: Snapshot, colours: list[str], members: Members, nodes: Table) -> Who:
    found = (
        tables.of_groups(members, shot.noun),
        tables.of_bridges(members, shot),
        tables.of_attributes(members),
    )
    return Who(shot.noun, colours, *found, nodes)


def _details(one: _Shown, checks: Sequence[Summarised]) -> list[Section]:
    own, heading = one.fit.summary(), f"Fit: {one.name}"
    if not one.drawn:
        return [
            Section(
                heading, Summary(own.title, [*own.parts, "To keep the page small, this fit has no figures."])
            )
        ]
    found = [Section(heading, own, pictures(one.fit))]
    if one.goodness is not None and not any(check is one.goodness for check in checks):
        found.append(of_check(one.goodness, f"Goodness of fit: {one.name}"))
    return found
