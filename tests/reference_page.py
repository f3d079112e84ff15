"""What the API reference shows, read from its page and from the docstrings."""

import doctest
import inspect
import re
from functools import cached_property
from pkgutil import resolve_name
from typing import NamedTuple

import ppl_netmodels as pn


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


def entries(reference):
    """What the page shows: each name after `:::`, and the public members of a class or a module."""
    for path, options in re.findall(r"^::: (\S+)\n((?: +.*\n)*)", reference.read_text("utf-8"), re.MULTILINE):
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
