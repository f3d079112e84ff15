"""The models that the package exports, which are those that the command and saved fits can name."""

from importlib import import_module

from .base import Model


def exported() -> dict[str, type[Model]]:
    """Looked up when asked for, so that a new model needs no list beyond its export."""
    package = import_module("ppl_netmodels")
    classes = {name: getattr(package, name) for name in package.__all__ if name[0].isupper()}
    return {name: kind for name, kind in classes.items() if issubclass(kind, Model)}
