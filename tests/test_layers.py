import ast
from importlib.util import resolve_name
from pathlib import Path

import ppl_netmodels as pn

PACKAGE = Path(pn.__file__).parent
#: As in docs/architecture.md. Folders on one line do not import each other.
LAYERS = ["__main__", "cli", "reports", "plots storage", "checks", "extend", "models", "results", "inference"]
LAYERS += ["datasets", "io", "numerics", "network", "errors _version"]
DEPTH = {name: depth for depth, line in enumerate(LAYERS) for name in line.split()}


def imports(path):
    """The package's own folders that this file imports from."""
    home = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), home)
            names = [f"{module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        # The top of the package is what the command is a layer over.
        yield from ([*name.split("."), "cli"][1] for name in names if name.startswith(PACKAGE.name))


def test_imports_point_down():
    edges = {
        (path.relative_to(PACKAGE).parts[0].removesuffix(".py"), other)
        for path in PACKAGE.rglob("*.py")
        if path != PACKAGE / "__init__.py"
        for other in imports(path)
    }
    assert ("models", "inference") in edges
    assert not [(one, other) for one, other in edges if one != other and DEPTH[one] >= DEPTH[other]]
