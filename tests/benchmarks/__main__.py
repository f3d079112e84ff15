"""`python tests/benchmarks [SECTION ...]` measures, and rewrites the docs' tables and figures.

Without a section it runs those of docs/performance.md. Keep the machine otherwise idle.
"""

import sys
import warnings
from importlib import import_module
from pathlib import Path

import matplotlib

sys.path.insert(0, str(Path(__file__).parents[1]))

PERFORMANCE = (
    "peers",
    "groups",
    "defaults",
    "first_answers",
    "small_fits",
    "sweeps",
    "scale",
    "mixed_at_scale",
    "corrected",
    "positions",
    "link_prediction",
    "reference",
    "samplers",
)
OTHERS = ("intervals", "calibration", "lawyers", "vignettes", "memory", "report_picture")

if __name__ == "__main__":
    matplotlib.use("agg")
    warnings.simplefilter("ignore", import_module("ppl_netmodels").NetModelsWarning)
    sections = sys.argv[1:] or PERFORMANCE
    if not set(sections) <= {*PERFORMANCE, *OTHERS}:
        sys.exit(f"The sections are {', '.join(PERFORMANCE + OTHERS)}.")
    for section in sections:
        import_module(section).run()
