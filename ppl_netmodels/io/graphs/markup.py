"""XML, as GraphML and GEXF use it."""

from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from ...errors import NetModelsError
from .words import typed

_NUMERIC = ("int", "integer", "long", "short", "byte", "float", "double", "bigdecimal", "biginteger")
_TRUTHS = {"true": True, "1": True, "false": False, "0": False}


def tree(text: str) -> Element:
    """The document, with no namespaces: writers disagree on them, and forget to declare them."""
    builder, parser = TreeBuilder(), expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler = lambda tag, attributes: builder.start(_local(tag), attributes)
    parser.EndElementHandler = lambda tag: builder.end(_local(tag))
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = parser.SkippedEntityHandler = _refuse_entity
    try:
        parser.Parse(text.lstrip(), True)
    except (expat.ExpatError, UnicodeError) as error:
        raise NetModelsError(f"Its XML is broken or cut off ({error}). Export it again.") from None
    return builder.close()


def attribute(text: str, kind: str) -> Any:
    """A node attribute of a declared type. One that does not fit its type stays text."""
    word = text.strip()
    if kind.lower() in _NUMERIC:
        return typed(word) if word else None
    return _TRUTHS.get(word.lower(), word or None) if kind.lower() == "boolean" else text


def is_mutual(word: str | None, meanings: dict[str, bool], default: bool) -> bool:
    """Whether a word for a direction means undirected."""
    if word is not None and word.lower() not in meanings:
        raise NetModelsError(f"The direction {word[:40]!r} is unknown. Use {' or '.join(meanings)}.")
    return default if word is None else meanings[word.lower()]


def _local(tag: str) -> str:
    return tag.rpartition(":")[2].lower()


def _refuse_entity(*_: Any) -> None:
    raise NetModelsError(
        "It declares or needs XML entities, which can exhaust memory or read other files. "
        "Remove its DOCTYPE and write their text in place."
    )
