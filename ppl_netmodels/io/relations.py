"""What `layer=` asks of links that each name their relation."""

from typing import NamedTuple

import pandas as pd

from ..errors import NetModelsError, listing, suggestion, warn
from ..network import names


class Choice(NamedTuple):
    """The column or attribute that names the relations, and the one relation that is wanted, if only one is."""

    column: str
    relation: str | None = None


def choose(
    layer: str | bool | None, links: pd.DataFrame, noun: str, stated: str | None = None
) -> Choice | None:
    """None if all links are to be one relation.

    `noun` is what the format calls a column. A column that the layout has `stated` to name relations makes layers.
    """
    if layer is False or layer in list(links.columns):
        return Choice(str(layer)) if layer else None
    usual = [stated] if stated else map(str, names.called(links.columns, "layer"))
    known = {name: links[name].dropna().unique().tolist() for name in usual}
    for name, held in known.items():
        # Gephi's Type is the direction.
        kinds = set(map(str.lower, held)) - {"directed", "undirected", ""}
        if layer in held or (layer is True and kinds) or (layer is None and stated and len(kinds) > 1):
            return Choice(name, layer if isinstance(layer, str) else None)
        if layer is None and len(kinds) > 1:
            warn(
                f"The {noun} {name!r} names the relations {listing(held)}, which were read as one. Pass "
                f"layer={name!r} for a layer of each, a relation's name for it alone, or layer=False to merge them."
            )
    if layer is True:
        raise NetModelsError(f"It has no {noun} called layer or relation. Give the name of one to layer=.")
    if layer is not None:
        choices = [*links.columns, *(relation for held in known.values() for relation in held)]
        raise NetModelsError(f"layer={layer!r} names no {noun} and no relation. {suggestion(layer, choices)}")
    return None
