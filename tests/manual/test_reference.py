"""Every name in the API reference has its arguments, its result and an example, and the examples run."""

import dataclasses
import doctest
import inspect
from contextlib import nullcontext
from pathlib import Path
from typing import get_args

import pytest

import ppl_netmodels as pn

from reference_page import Entry, described, entries, is_property, section
from support import quietly

REFERENCE = Path(__file__).parents[2] / "docs" / "reference.md"
# These need a whole model around them. The guide to adding one shows them, and test_docs.py runs it.
IN_THE_GUIDE = ("extend.Model._", "extend.Ascent", "extend.LinkFamily", "extend.dense_links")


def arguments(value):
    """Keywords that a function passes on count as one argument, but `fit` describes each of its options."""
    if is_property(value) or (inspect.isclass(value) and issubclass(value, Exception)):
        return set()
    parameters = dict(inspect.signature(value).parameters)
    if value is pn.extend.Model.fit:
        parameters |= get_args(parameters.pop("options").annotation)[0].__annotations__
    return set(parameters) - {"self"}


def faults(entry):
    value, doc = entry.value, entry.doc
    if not doc:
        yield "no docstring"
    if entry.called:
        wanted, found = arguments(value), described(doc, "Args", "Keyword Args")
    else:
        fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
        wanted = {field.name for field in fields if not field.name.startswith("_")}
        found = described(doc, "Attributes")
    yield from (f"{name} is not described" for name in sorted(wanted - found))
    yield from (f"{name} is described, and does not exist" for name in sorted(found - wanted))
    if inspect.isroutine(value) and not is_property(value):
        if inspect.signature(value).return_annotation is not None and not section(doc, "Returns"):
            yield "no Returns"
        if "raise NetModelsError" in inspect.getsource(value) and not section(doc, "Raises"):
            yield "no Raises"
    shown = ">>>" in section(doc, "Examples") and any(example.want for example in entry.examples)
    if not (shown or entry.shares or entry.name.startswith(IN_THE_GUIDE)):
        yield "no example with its output"


ENTRIES = {entry.name: entry for entry in entries(REFERENCE)}


def test_every_public_name_is_described():
    some = {
        "compare",
        "Fit.predict",
        "Fit.diagnostics",
        "Network.from_edges",
        "plots.roc",
        "extend.Model.fit",
    }
    assert some <= set(ENTRIES)
    assert not {name: found for name, entry in ENTRIES.items() if (found := list(faults(entry)))}


def test_what_a_docstring_lacks_is_found():
    def halved(number, exact=True) -> float:
        """Half of it.

        Args:
            number: What to halve.
            rounded: Whether to round it.

        Examples:
            >>> half = halved(2)
        """
        raise NetModelsError  # noqa: F821

    assert list(faults(Entry("halved", halved))) == [
        "exact is not described",
        "rounded is described, and does not exist",
        "no Returns",
        "no Raises",
        "no example with its output",
    ]


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, entry in ENTRIES.items() if entry.examples])
def test_an_example_prints_what_it_shows(name, tmp_path, monkeypatch):
    """A warning fails it, unless the example says that it warns."""
    monkeypatch.chdir(tmp_path)
    entry, report = ENTRIES[name], []
    test = doctest.DocTest(entry.examples, {"pn": pn}, name, None, None, None)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    with quietly() if " warns " in section(entry.doc, "Examples") else nullcontext():
        outcome = runner.run(test, out=report.append)
    assert not outcome.failed, "".join(report)
