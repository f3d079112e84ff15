"""One self-contained HTML page about some fits."""

import os
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2

from .._version import __version__
from ..checks.arguments import named_fits
from ..checks.compare import Comparison
from ..errors import NetModelsError
from ..results.fit import Fit
from ..results.text import Summarised
from ..storage.atomic import replacing
from .sections import sections, verdict


def report(fits: Any, path: str | os.PathLike[str], *, checks: Any = ()) -> Path:
    """Write the data, the fits, their diagnostics and their figures as one HTML file, and return its path.

    The page has no script and asks for no other file. Fits of one model to one network are compared, and on
    a network of up to 300 nodes each fit gets a quick goodness of fit.

    Args:
        fits: A fit, a list of fits, fits by name, or the result of `pn.compare`.
        path: The file to write. One that is there is replaced only when the page is complete.
        checks: Results to add, each with its summary and figure: from `pn.cross_validate`,
            `pn.compare_models`, `pn.select`, `pn.bootstrap`, `pn.goodness_of_fit` or `pn.compare`.
    """
    comparison = fits if isinstance(fits, Comparison) else None
    named = named_fits(fits if comparison is None else comparison.fits)
    if not named:
        raise NetModelsError("A report needs at least one fit. Make one with model.fit(net).")
    checks = list(checks) if isinstance(checks, list | tuple) else [checks]
    for check in checks:
        if isinstance(check, Fit) or not isinstance(check, Summarised):
            raise NetModelsError(
                "checks takes a list of results, such as those of pn.cross_validate, pn.select, pn.bootstrap "
                f"and pn.goodness_of_fit, not {type(check).__name__}."
            )
    with replacing(path) as draft:
        draft.write_text(_render(named, comparison, checks), encoding="utf-8", errors="replace")
    return Path(path).expanduser()


def _render(fits: dict[str, Fit], comparison: Comparison | None, checks: list[Any]) -> str:
    source = resources.files(__package__).joinpath("page.html.jinja").read_text(encoding="utf-8")
    engine = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    models = dict.fromkeys(type(fit.model).__name__ for fit in fits.values())
    return engine.from_string(source).render(
        title=f"Report on {', '.join(models)}",
        verdicts=[verdict(name, fit) for name, fit in fits.items()],
        sections=list(sections(fits, comparison, checks)),
        version=__version__,
    )
