"""Who is in each group."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy import sparse

from ..errors import NetModelsError, counted, one_of
from ..inference.align import COLUMNS, ROWS, Side
from ..inference.factors import Point
from ..network.network import ids_of, store_of, target_ids_of, time_index
from .attributes import Lineup, lineups
from .record import Record, result_of
from .text import Summarised, Summary

Shares = Float[np.ndarray, "node group"]
_TYPICAL, _NAMED, _MARKS, _BRIDGES, _GROUPS_SHOWN = 10, 5, 3, 20, 20
_NAMES = ("name", "label", "title")
# The spread of many memberships is taken from fewer draws.
_MOST_NUMBERS, _LEAST_DRAWS = 2e7, 40


@dataclass(frozen=True, eq=False, repr=False)
class Members(Summarised):
    """Who is in each group. A node counts for its most likely one, and a group with no such node is left out.

    With Gaussian values every pair is linked, so there are no columns about links.

    Attributes:
        groups: A row for each group: its `nodes`; in a one-mode network the share of their links that stay `inside`;
            its five most `typical` members, by a column `name`, `label` or `title` if the ids are numbers;
            and the `marks` in the node table that set it apart from the rest.
        nodes: A row for each node: its `group`; its `membership` of that, which in a block model is a probability; that
            share's posterior `sd`, where the fit has one; the `second` group, and the `second_membership`; its `links`;
            and `bridging`, which is its links times the chance that two of them lead to different groups.
        typical: The rows of each group's ten most typical nodes: the surest, and among those that are about as sure,
            the ones with most links in the group.
        bridges: The rows of the 20 nodes with the highest `bridging`. With Gaussian values that is the chance that a
            node draws two different groups.
        attributes: A row for each column of the node table, the closest to the groups first: its `kind`, and its
            `association`, from 0 to 1. That is Cramér's V for a category and the correlation ratio for a number,
            both less what chance would give. Columns of names are left out.
        composition: By attribute and value, the share of each group that has it, or for a number its mean. It is
            missing where none of a group's nodes has the attribute. A category has its 30 commonest values.

    Examples:
        >>> members = pn.SBM(2, degree_corrected=True).fit(pn.datasets.load("karate")).members()
        >>> int(members.groups.nodes.sum())
        34
        >>> bool(members.attributes.association["faction"] > 0.8)
        True
    """

    groups: pd.DataFrame
    nodes: pd.DataFrame
    typical: pd.DataFrame
    bridges: pd.DataFrame
    attributes: pd.DataFrame
    composition: pd.DataFrame
    _bridging: str
    _unlinked: str

    def summary(self) -> Summary:
        """Each group's size, typical members and marks; the bridges; and the attributes.

        Returns:
            What printing shows.
        """
        parts: list[str | tuple[str, pd.DataFrame]] = []
        for group, row in self.groups.head(_GROUPS_SHOWN).iterrows():
            size = counted(row.nodes, "member")
            parts.append(
                f"Group {group} has {size}, such as {row.typical}." + f" {row.marks}." * bool(row.marks)
            )
        if len(self.groups) > _GROUPS_SHOWN:
            parts.append(f"The frame `groups` has all {len(self.groups):,}.")
        if len(self.bridges):
            parts.append(f"The main bridges between groups are {self._bridging}.")
        parts += [self._unlinked] * bool(self._unlinked)
        if len(self.attributes):
            parts.append(("How closely the node table follows the groups, from 0 to 1", self.attributes))
        return Summary("Who is in each group", parts)


def side_named(fit: Record, name: str) -> Side:
    one_of("side", name, ("rows", "columns"))
    if name == "columns" and store_of(fit.network).one_mode:
        raise NetModelsError("This network has one mode, and so no columns. Leave side out.")
    return COLUMNS if name == "columns" else ROWS


def of_fit(fit: Record, side: str, time: Hashable | None) -> Members:
    chosen, place = side_named(fit, side), -1 if time is None else time_index(fit.network, time)
    nodes = node_table(fit, chosen, place).assign(name=names_of(fit, chosen).to_numpy())
    labels, order = nodes.group.to_numpy(), by_typicality(nodes)
    typical = nodes.iloc[order].groupby("group").head(_TYPICAL)
    found = lineups(attributes_of(fit, chosen), labels)
    groups = _groups(nodes, typical, found)
    bridges = nodes[nodes.bridging > 1e-6].nlargest(_BRIDGES, "bridging")
    remarks = _listed(bridges.name), _unlinked(nodes)
    nodes, typical, bridges = (
        own.drop(columns=["inside", "name"], errors="ignore") for own in (nodes, typical, bridges)
    )
    return Members(groups, nodes, typical, bridges, *_attributes(found, groups.index), *remarks)


def attributes_of(fit: Record, side: Side) -> pd.DataFrame:
    net = fit.network
    return net.nodes if side == ROWS or net.columns is None else net.columns


def names_of(fit: Record, side: Side) -> pd.Series:
    """What to call each node: its id, unless that is a number and the table has a column of names."""
    table = attributes_of(fit, side)
    ids = table.index.to_series().astype(object)
    for title, column in table.items() if table.index.dtype.kind in "iu" else ():
        if str(title).lower() in _NAMES and column.dtype.kind == "O" and column.nunique() > len(column) / 2:
            return column.astype(object).where(column.notna(), ids)
    return ids


def shares_of(fit: Record, side: Side, time: int = -1) -> Shares:
    """At one time, which is ignored unless the fit is of a series."""
    return _at(result_of(fit).means[side.memberships], time)


def spread_of(fit: Record, side: Side, time: int = -1) -> Shares | None:
    """The posterior sd of `shares_of`. A label's follows from its probability, and a point estimate has none."""
    result = result_of(fit)
    factor, mean = result.posterior[side.memberships], result.means[side.memberships]
    if isinstance(factor, Point) or result.variables[side.memberships].discrete:
        return None
    return _at(result.standard_error(side.memberships, max(_MOST_NUMBERS / mean.size, _LEAST_DRAWS)), time)


def links_to_groups(fit: Record, side: Side, time: int = -1) -> sparse.csr_array:
    """Each node's number of links with each group, in either direction and over all layers."""
    store = store_of(fit.network)
    if fit.network.times is not None:
        store = store.between(time % store.n_times, time % store.n_times + 1)
    own, other = store.links[:2] if side == ROWS else store.links[1::-1]
    if store.one_mode:
        own, other = np.append(own, other), np.append(other, own)
    facing = shares_of(fit, COLUMNS if side == ROWS and not store.one_mode else ROWS, time)
    shape = len(shares_of(fit, side, time)), facing.shape[1]
    return sparse.csr_array((np.ones(len(own)), (own, facing.argmax(1)[other])), shape)


def node_table(fit: Record, side: Side, time: int = -1) -> pd.DataFrame:
    """`Members.nodes`, and in a one-mode network each node's links `inside` its group."""
    shares = shares_of(fit, side, time)
    rows, labels = np.arange(len(shares)), shares.argmax(1)
    columns = {"group": labels, "membership": shares[rows, labels]}
    if (spread := spread_of(fit, side, time)) is not None:
        columns["sd"] = spread[rows, labels]
    if shares.shape[1] > 1:
        second = np.where(np.arange(shares.shape[1]) == labels[:, None], -1, shares).argmax(1)
        columns |= {"second": second, "second_membership": shares[rows, second]}
    if fit.model._links.complete_graph:
        columns["bridging"] = 1 - np.square(shares).sum(1)
    else:
        counts = links_to_groups(fit, side, time)
        links = counts.sum(1)
        columns |= {
            "links": links.astype(int),
            "bridging": links - (counts * counts).sum(1) / np.maximum(links, 1),
        }
        if fit.network.columns is None:
            columns["inside"] = counts[rows, labels]
    return pd.DataFrame(columns, (target_ids_of if side == COLUMNS else ids_of)(fit.network))


def _unlinked(nodes: pd.DataFrame) -> str:
    """A caution about the nodes that have no link, if there are any."""
    if "links" not in nodes or not len(alone := nodes.name[nodes.links.to_numpy() == 0]):
        return ""
    more = f" and {len(alone) - _NAMED:,} more" * (len(alone) > _NAMED)
    return f"No link supports the group of {_listed(alone)}{more}, as they have none."


def by_typicality(nodes: pd.DataFrame) -> Int[np.ndarray, " node"]:
    """Group after group, from a `node_table`."""
    keys = [nodes[name] for name in ("membership", "links", "inside") if name in nodes]
    return np.lexsort(-np.array([*keys, nodes.membership.round(1), -nodes.group], float))


def _at(array: Float[np.ndarray, "*time node group"], time: int) -> Shares:
    return array[time] if array.ndim > 2 else array


def _listed(names: pd.Series) -> str:
    return ", ".join(map(str, names.iloc[:_NAMED]))


def _groups(nodes: pd.DataFrame, typical: pd.DataFrame, found: list[Lineup]) -> pd.DataFrame:
    by_group = nodes.groupby("group")
    table = by_group.size().to_frame("nodes")
    if "inside" in nodes:
        table["inside"] = by_group.inside.sum() / by_group.links.sum().clip(lower=1)
    table["typical"] = [_listed(rows.name) for _, rows in typical.groupby("group")]
    marks = (
        sorted((own.marks[group] for own in found if group in own.marks), reverse=True)
        for group in table.index
    )
    table["marks"] = ["; ".join(words for _, words in own[:_MARKS]) for own in marks]
    return table


def _attributes(found: list[Lineup], groups: pd.Index) -> tuple[pd.DataFrame, pd.DataFrame]:
    names = pd.Index([str(own.name) for own in found], object, name="attribute")
    columns = {
        "kind": [own.kind for own in found],
        "association": np.array([own.association for own in found]),
    }
    rows = [(name, value) for name, own in zip(names, found, strict=True) for value in own.table.index]
    cells = [np.empty((0, len(groups))), *(own.table.reindex(columns=groups) for own in found)]
    index = pd.MultiIndex.from_tuples(rows, names=["attribute", "value"])
    return pd.DataFrame(columns, names), pd.DataFrame(np.vstack(cells), index, groups)
