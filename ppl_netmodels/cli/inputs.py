"""From the command's words to a network and a model."""

import ast
import dataclasses
import inspect
import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import pandas as pd

import ppl_netmodels as pn

from ..catalogue import MODELS
from ..errors import NetModelsError, one_of, suggestion
from ..fitting import requests
from ..fitting.base import Model
from ..fitting.open_requests import stand_in
from ..fitting.recipe import recipe_of
from ..inference.options import FitOptions
from ..io.edge_list import read_nodes
from ..io.options import Options
from ..io.read import read_with_notes
from ..network import Network
from ..network.network import describe
from ..results.story import AUTO


def network(
    name: str, nodes: Path | None, directed: bool | None, read: list[str] | None, out: Path
) -> Network:
    """A file if there is one of that name, or else a data set. It says what it read."""
    options: dict[str, Any] = _assignments("--read", read)
    notes: list[str] = []
    known = list(pn.datasets.available().name)
    if name in known and not Path(name).is_file():
        if nodes is not None or directed is not None:
            raise NetModelsError(
                f"The data set {name!r} has its own nodes and direction. Leave out --nodes, --directed and "
                "--undirected, or name a file."
            )
        options.pop("cache", None)
        net = pn.datasets.load(name, cache=out / "data", **options)
    elif not Path(name).exists():
        raise NetModelsError(f"There is no file or data set called {name!r}. {suggestion(name, known)}")
    else:
        for option in options:
            one_of("--read option", option, list(inspect.signature(pn.read_network).parameters)[3:])
        net, notes = read_with_notes(name, nodes, directed, Options(**options))
    print(f"Read {name}: {describe(net)}.", *notes, sep="\n", end="\n\n")
    return net


def model(name: str, settings: list[str] | None, **flags: Any) -> Model:
    """The exported model of that name, in any case and with or without dashes."""
    models = {key.lower(): kind for key, kind in MODELS.items()}
    key = name.lower().replace("-", "").replace("_", "")
    one_of("model", key, models)
    arguments = {name: _literal(value) for name, value in _assignments("--set", settings).items()}
    arguments |= {flag: value for flag, value in flags.items() if value is not None}
    for argument in arguments:
        if argument not in _fields(models[key]):
            takers = [other for other, kind in models.items() if argument in _fields(kind)]
            cure = (
                f"Leave it out, or use --model {takers[0]}."
                if takers
                else suggestion(argument, _fields(models[key]))
            )
            raise NetModelsError(f"The model {key} takes no {argument}. {cure}")
    return models[key](**arguments)


def groups(text: str | None) -> int | str | None:
    if text is None or text.strip().lower() == AUTO:
        return None if text is None else AUTO
    try:
        return int(text)
    except ValueError:
        raise NetModelsError(f"--groups takes a whole number or auto, not {text!r}.") from None


def comparison(
    chosen: Model, net: Network, methods: str | None, options_for: Callable[[str], FitOptions]
) -> dict[str, tuple[str, FitOptions]]:
    """By name, the method and the options of each fit to compare. A bad option is refused before any is fitted."""
    trial = stand_in(chosen, 1)
    recipe = recipe_of(trial)
    own = [method for method in recipe.methods if method != "gibbs" or method == recipe.reference]
    names = list(dict.fromkeys(method.strip() for method in methods.split(","))) if methods else own
    if len(names) < 2:
        raise NetModelsError("--methods needs two methods or more, such as cavi,nuts.")
    wanted = {}
    for method in names:
        wanted[method] = method, options_for(method)
        if requests.settings(trial, net, *wanted[method])[1]["refine"] and method == "svi":
            # The same seed gives the very Gaussian that the MCMC steps start from.
            wanted["gaussian"] = method, options_for(method) | FitOptions(refine=0)
    return wanted


def reference(chosen: Model, names: Collection[str]) -> str | None:
    """The model's best, if it was fitted."""
    return best if (best := recipe_of(stand_in(chosen, 1)).reference) in names else None


def numbers(flag: str, text: str) -> list[int]:
    """The numbers in a text such as 1-4,6."""
    spans = [
        re.fullmatch(r"\s*(\d{1,4})\s*(?:(?:-|:|\.\.)\s*(\d{1,4})\s*)?", part) for part in text.split(",")
    ]
    found = [n for span in spans if span for n in range(int(span[1]), int(span[2] or span[1]) + 1)]
    if not all(spans) or not found:
        raise NetModelsError(f"{flag} takes numbers and ranges, such as 1-9 or 2,4,8, not {text!r}.")
    return found


def blank_nodes(n_nodes: int | None, path: Path | None) -> tuple[int, pd.DataFrame | None]:
    """The number of nodes to simulate, and their table if there is one."""
    if path is None:
        return 100 if n_nodes is None else n_nodes, None
    table = read_nodes(path)
    return len(table) if n_nodes is None else n_nodes, table


def given(words: list[str] | None) -> dict[str, Any]:
    values = {name: _literal(value) for name, value in _assignments("--given", words).items()}
    if own := sorted(set(values) & {"n_nodes", "seed", "directed", "nodes"}):
        raise NetModelsError(f"{own[0]} has a flag of its own, so leave it out of --given.")
    return values


def _fields(kind: type) -> list[str]:
    return [field.name for field in dataclasses.fields(kind)]


def _assignments(flag: str, words: list[str] | None) -> dict[str, str]:
    for word in words or []:
        if "=" not in word:
            raise NetModelsError(f"{flag} takes NAME=VALUE, not {word!r}.")
    return {
        name.strip().replace("-", "_"): value for name, _, value in (w.partition("=") for w in words or [])
    }


def _literal(text: str) -> Any:
    """A number, a truth value or None, if the text spells one."""
    try:
        return ast.literal_eval(text.capitalize() if text.lower() in ("true", "false", "none") else text)
    except (ValueError, SyntaxError):
        return text
