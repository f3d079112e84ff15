"""Every name in the API reference has its arguments, its result and an example, and the examples run."""

import dataclasses
import doctest
import inspect
import re
from contextlib import nullcontext
from functools import cached_property
from pathlib import Path
from pkgutil import resolve_name
from typing import NamedTuple, get_args

import pytest

import ppl_netmodels as pn

from support import quietly

REFERENCE = Path(__file__).parents[1] / "docs" / "reference.md"
# These need a whole model around them. The guide to adding one shows them, and test_docs.py runs it.
IN_THE_GUIDE = ("extend.Model._", "extend.Ascent", "extend.dense_links")


class Entry(NamedTuple):
    name: str
    value: object
    #: False for a class that only the library makes, whose fields are attributes and not arguments.
    called: bool = True
    #: Whether its class's example will do.
    shares: bool = False

    @property
    def doc(self):
        return inspect.cleandoc(self.value.__doc__ or "")

    @property
    def examples(self):
        return doctest.DocTestParser().get_examples(self.doc)


def listed(option, options):
    found = re.search(rf"\b{option}: (false|\[(.*?)\])", options)
    return found and re.findall(r"\w+", found[2] or "")


def entries():
    """What the page shows: each name after `:::`, and the public members of a class or a module."""
    for path, options in re.findall(r"^::: (\S+)\n((?: +.*\n)*)", REFERENCE.read_text("utf-8"), re.MULTILINE):
        name, value = path.removeprefix("ppl_netmodels."), resolve_name(path)
        if inspect.ismodule(value):
            yield from (Entry(f"{name}.{member}", getattr(value, member)) for member in value.__all__)
            continue
        called = "merge_init_into_class: false" not in options
        yield Entry(name, value, called)
        if inspect.isclass(value):
            if (members := listed("members", options)) is None:
                members = [member for member in vars(value) if not member.startswith("_")]
            for member in [*members, *(listed("inherited_members", options) or [])]:
                own = getattr(value, member)
                if inspect.isroutine(own) or is_property(own):
                    is_result = not called and value not in (pn.Network, pn.Fit)
                    yield Entry(f"{name}.{member}", own, shares=is_result or is_property(own))


def is_property(value):
    return isinstance(value, property | cached_property)


def section(doc, title):
    found = re.search(rf"^{title}:\n((?:(?: +.*)?(?:\n|$))*)", doc, re.MULTILINE)
    return found[1].strip("\n") if found else ""


def described(doc, *titles):
    text = "\n".join(section(doc, title) for title in titles)
    return set(re.findall(r"^    \**(\w+)(?: \(.*?\))?: \S", text, re.MULTILINE))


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


ENTRIES = {entry.name: entry for entry in entries()}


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
