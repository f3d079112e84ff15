"""Describing a call in plain values, which are the same in another process just if the call is."""

from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from inspect import isclass, isfunction
from itertools import accumulate, chain
from typing import Any, TypeVar

import numpy as np
from jax.tree_util import PyTreeDef
from numpyro.distributions import Distribution
from numpyro.distributions.constraints import Constraint

from ..numerics import sources

Part = TypeVar("Part")
_VERSIONED = ("builtins", "jax", "numpy", "numpyro", "optax")


class UnknownError(Exception):
    """A call holds something whose name does not say what it does, such as a user's function."""


def described(value: Any) -> object:
    """A tree's leaves are described in their `leaf_order`."""
    if value is None or type(value) in (bool, int, float, str, bytes) or isinstance(value, np.generic):
        return value
    if isinstance(value, PyTreeDef):
        return _of_tree(value)
    if isclass(value) or isfunction(value):
        # A closure or a lambda has "<" in its name.
        if "<" in value.__qualname__ or not (
            sources.is_ours(value.__module__) or value.__module__.partition(".")[0] in _VERSIONED
        ):
            raise UnknownError
        return value.__module__, value.__qualname__
    if isinstance(value, tuple | list):
        parts = value
    elif isinstance(value, dict):
        parts = list(value.items())
    elif is_dataclass(value):
        parts = [getattr(value, field.name) for field in fields(value)]
    elif isinstance(value, Constraint):
        parts = sorted(vars(value).items())
    else:
        raise UnknownError
    return described(type(value)), list(map(described, parts))


def leaf_order(tree: PyTreeDef, first: int = 0) -> list[int]:
    """An order that is the same in every process. NumPyro's own follows the hashes of its parameters' names."""
    if not (children := tree.children()):
        return [first] * tree.num_leaves
    firsts = accumulate((child.num_leaves for child in children), initial=first)
    parts = list(map(leaf_order, children, firsts))
    if (kind := _distribution(tree)) and kind.tree_flatten is Distribution.tree_flatten:
        parts = _by_name(kind.gather_pytree_data_fields(), parts)
    return list(chain(*parts))


def has_distribution(tree: PyTreeDef) -> bool:
    return bool(_distribution(tree)) or any(map(has_distribution, tree.children()))


def _of_tree(tree: PyTreeDef) -> object:
    node: Any = tree.node_data()
    children = tree.children()
    if kind := _distribution(tree):
        if kind.tree_flatten is not Distribution.tree_flatten:
            raise UnknownError
        node = kind, _by_name(kind.gather_pytree_aux_fields(), node[1])
        children = _by_name(kind.gather_pytree_data_fields(), children)
    return described(node), list(map(described, children))


def _distribution(tree: PyTreeDef) -> type[Distribution] | None:
    node = tree.node_data()
    return node[0] if node and issubclass(node[0], Distribution) else None


def _by_name(names: Sequence[str], parts: Sequence[Part]) -> list[Part]:
    return [parts[names.index(name)] for name in sorted(names)]
