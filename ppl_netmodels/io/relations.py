"""What `layer=` asks of links that each name their relation."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from ..errors import NetModelsError, listing, suggestion, warn
from ..network import names


class Choice(NamedTuple):
    """The column or attribute that names the relations, and the one relation that is wanted, if only one is."""

    column: str
    relation: str | None = None


def choose(
    layer: str | bool | None, columns: Sequence[str], relations_in: Callable[[str], Iterable[str]], noun: str
) -> Choice | None:
    """None if all links are to be one relation. `noun` is what the format calls a column."""
    if layer is False:
        return None
    if layer in columns:
        return Choice(str(layer))
    usual = (name for word in names.LAYERS for name in columns if names.plain(name) == word)
    found = {name: list(dict.fromkeys(relations_in(name))) for name in usual}
    # Gephi's Type is the direction.
    found = {
        name: own for name, own in found.items() if {*map(str.lower, own)} - {"directed", "undirected", ""}
    }
    if layer is None:
        if name := next((name for name, own in found.items() if len(set(own) - {""}) > 1), None):
            warn(
                f"The {noun} {name!r} names the relations {listing(found[name])}, which were read as one. Pass "
                f"layer={name!r} for a layer of each, a relation's name for it alone, or layer=False to merge them."
            )
        return None
    for name, own in found.items():
        if layer is True or layer in own:
            return Choice(name, None if layer is True else layer)
    if layer is True:
        raise NetModelsError(f"It has no {noun} called layer or relation. Give the name of one to layer=.")
    known = [*columns, *(relation for own in found.values() for relation in own)]
    raise NetModelsError(f"layer={layer!r} names no {noun} and no relation. {suggestion(layer, known)}")
