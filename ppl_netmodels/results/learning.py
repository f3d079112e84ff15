"""Which global parameters the data say little about."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .fit import Fit


def remarks(fit: "Fit") -> list[str]:
    """Sentences for the summary. They raise no warning."""
    return []
