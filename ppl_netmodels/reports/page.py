"""One self-contained HTML page about some fits."""

import os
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
from . import scripts, sections
from .chapters import chapters


def report(fits: Any, path: str | os.PathLike[str], *, checks: Any = ()) -> Path:
    """Write the findings, who is in each group, a network to explore and the fits' figures as one HTML file.

    The page asks for no other file, and can be read without JavaScript. Fits of one model to one network
    are compared, and on a network of up to 300 nodes each fit gets a quick goodness of fit.

    Args:
        fits: A fit, a list of fits, fits by name, or the result of `pn.compare`.
        path: The file to write. One that is there is replaced only when the page is complete.
        checks: Results to add, each with its summary and figure: from `pn.cross_validate`,
            `pn.compare_models`, `pn.select`, `pn.bootstrap`, `pn.goodness_of_fit` or `pn.compare`.

    Returns:
        The path of the file.

    Raises:
        NetModelsError: If there is no fit, a check is no such result, or the file cannot be written.

    Examples:
        >>> fit = pn.SBM(2, degree_corrected=True).fit(pn.datasets.load("karate"))
        >>> pn.report(fit, "report.html").name
        'report.html'
    """
    comparison = fits if isinstance(fits, Comparison) else None
    named = named_fits(fits if comparison is None else comparison.fits)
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
    given = [own for own in (comparison, *checks) if isinstance(own, Comparison)]
    found = chapters(fits, given)
    told = [account.comparison for accounts in found for account in accounts]
    engine = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    models = dict.fromkeys(type(fit.model).__name__ for fit in fits.values())
    return engine.from_string(scripts.own("page.html.jinja")).render(
        title=f"Report on {', '.join(models)}",
        chapters=[sections.chapter(accounts, checks) for accounts in found],
        checks=[sections.of_check(check) for check in checks if not any(check is own for own in told)],
        style=scripts.own("page.css"),
        scripts=scripts.inlined(),
        allowed=scripts.allowed(),
        version=__version__,
    )
