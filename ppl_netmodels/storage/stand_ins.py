"""Text in place of labels that a file cannot hold, since nothing in it may name a class to import."""

from typing import Any

import pandas as pd

from ..errors import NetModelsError, listing, warn
from ..network.labels import index_of
from ..network.network import Network, parts_of, with_parts
from ..results.labelling import storable
from .encoding import Encoder


def for_labels(net: Network) -> Network:
    """The network, with text for any ids, times or layers of a class that cannot be stored."""
    changes: dict[str, Any] = {}
    for name in ("nodes", "columns", "times", "layers"):
        own = getattr(parts_of(net), name)
        labels = own.index if isinstance(own, pd.DataFrame) else own
        if labels is None or labels.dtype != object:
            continue
        try:
            Encoder({})(labels)
        except NetModelsError as error:
            text = index_of(storable(labels), labels.name)
            changes[name] = own.set_axis(text) if isinstance(own, pd.DataFrame) else text
            warn(f"The labels of the {name} are saved as text, such as {listing(text, 2)}, since {error}.")
    return with_parts(net, **changes)
