"""Turning TeX into MathML, so that the site needs no script from elsewhere."""

import html
import re

from latex2mathml.converter import convert

_TEX = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def _rendered(match: re.Match[str]) -> str:
    block = match[1] == "div"
    mathml = convert(html.unescape(match[2]), display="block" if block else "inline")
    # The converter passes on a command that it does not know.
    if "\\" in mathml:
        raise ValueError(f"Cannot render the equation {match[2]}")
    # It also leaves out TeX's spaces around a function's name and a tilde.
    mathml = re.sub(r"<mi>(log|exp)</mi>", r'<mo lspace="0.17em" rspace="0.17em">\1</mo>', mathml)
    mathml = mathml.replace("<mi>&#x0007E;</mi>", "<mo>&#x0223C;</mo>")
    return f'<div style="overflow-x: auto; padding: 0.4em 0">{mathml}</div>' if block else mathml


def with_mathml(page: str) -> str:
    return _TEX.sub(_rendered, page)
