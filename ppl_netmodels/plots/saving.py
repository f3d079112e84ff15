"""Writing a figure with one drawing. `savefig` alone would first draw it all just to lay it out."""

from pathlib import Path
from typing import IO

from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

_DOTS_AN_INCH, _DOTS_IN_A_PAGE, _POINTS_AN_INCH, _MARGIN_INCHES = 150, 115, 72, 0.1


def as_png(figure: Figure, path: Path) -> None:
    _lay_out(figure, _DOTS_AN_INCH)
    figure.savefig(path, dpi=_DOTS_AN_INCH)


def as_svg(figure: Figure, file: IO[bytes]) -> None:
    """Cropped to what it shows, and with no date or other metadata."""
    # So that text is measured as it will be drawn.
    FigureCanvasSVG(figure)
    _lay_out(figure, _POINTS_AN_INCH)
    bare = dict.fromkeys(["Creator", "Date", "Format", "Type"])
    box = figure.get_tightbbox().padded(_MARGIN_INCHES)
    figure.savefig(file, format="svg", dpi=_DOTS_IN_A_PAGE, metadata=bare, bbox_inches=box)


def _lay_out(figure: Figure, dots_an_inch: int) -> None:
    figure.set_dpi(dots_an_inch)
    if (engine := figure.get_layout_engine()) is not None:
        engine.execute(figure)
        # "none" would leave a stand-in, for which `savefig` still draws twice.
        figure.set_layout_engine(None)
