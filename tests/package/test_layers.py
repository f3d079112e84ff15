"""import-linter holds the layers, from pyproject.toml. This holds what it cannot see."""

import ast
from pathlib import Path

import ppl_netmodels as pn
from ppl_netmodels.catalogue import MODELS

PACKAGE = Path(pn.__file__).parent
#: The modules that declare a model's hooks, through which the library reads it.
DESCRIPTIONS = ("results/generative.py", "fitting/hooks.py", "fitting/fittable.py")
#: Documented by Python and IPython, in spite of their underscores.
FOREIGN = {"_replace", "_asdict", "_make", "_fields", "_getframe", "_repr_html_"}


def private(name):
    return name.startswith("_") and not name.startswith("__")


def defined(nodes):
    stored = [node for node in nodes if isinstance(getattr(node, "ctx", None), ast.Store)]
    functions = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    return functions | {getattr(node, "id", None) or getattr(node, "attr", None) for node in stored}


HOOKS = defined(
    [node for name in DESCRIPTIONS for node in ast.walk(ast.parse((PACKAGE / name).read_text("utf-8")))]
)


def reaches(source):
    """The private members that this source uses and does not define, other than on self."""
    nodes = list(ast.walk(ast.parse(source)))
    used = {
        node.attr
        for node in nodes
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) not in ("self", "cls", "super()")
    }
    used |= {alias.name for node in nodes if isinstance(node, ast.ImportFrom) for alias in node.names}
    return {name for name in used - defined(nodes) - HOOKS - FOREIGN if private(name)}


def test_a_reach_is_noticed():
    assert reaches("from a import _b\ndef _own(x): return x._own, x._other, self._mine") == {"_b", "_other"}


def test_no_module_uses_anothers_private_members():
    found = {str(path): reaches(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py")}
    assert {path: names for path, names in found.items() if names} == {}


def test_every_exported_model_is_in_the_catalogue():
    exported = {name: getattr(pn, name) for name in pn.__all__ if name[0].isupper()}
    assert {name: kind for name, kind in exported.items() if issubclass(kind, pn.extend.Model)} == MODELS
