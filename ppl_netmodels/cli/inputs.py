"""From the command's words to a network and a model."""

import ast
import dataclasses
import inspect
import os
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import ppl_netmodels as pn

from ..catalogue import MODELS
from ..errors import NetModelsError, one_of, suggestion
from ..fitting import requests, simulation
from ..fitting.base import Model
from ..fitting.open_requests import stand_in
from ..inference.options import FitOptions
from ..io.nodes import read_nodes
from ..io.options import Options
from ..io.read import read_with_notes
from ..models.default import in_suitable_form, left_open
from ..network import Network
from ..network.network import describe
from ..results.generative import AUTO, Groups, applied
from .pair_files import read_pair_table

#: A subcommand's flags, by name.
Flags = Mapping[str, Any]

_OF_MODEL = ("links", "covariates", "column_covariates", "concentration")
_OF_FILE = ("two_mode", "columns", "layer")
#: Without --model, the first of these that takes every argument given.
_TO_FIT, _TO_DRAW = ("SBM", "MMSB", "MMESBM"), ("MMSB", "MMESBM", "SBM")
_REAL_VALUES = ("gaussian", "lognormal", "counts", "normal", "signs")
_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods", ".parquet", ".gz", ".zip")


def model_and_network(flags: Flags, name: str, number: Groups | None) -> tuple[Model, Network]:
    """The model comes first, so that a slip in it costs no reading."""
    mixed_only = flags["path"] in ("dense", "sparse") or flags["updates"] == "paper" or flags.get("refine")
    defaults = _TO_FIT[1:] if mixed_only else _TO_FIT
    chosen = _model(flags, number, ("MMESBM", *defaults) if flags["covariates"] else defaults)
    if flags.get("likely_links") and stand_in(chosen, 1)._links.complete_graph:
        raise NetModelsError(
            "With Gaussian values every pair has one, so none lacks a link. Leave out --likely-links."
        )
    net = network(name, flags)
    if flags["model"] is None:
        net, reasons = in_suitable_form(net)
        print(*reasons, end="\n\n" * bool(reasons))
    if net.times is not None:
        sampled = {flags.get("method"), *(flags.get("methods") or "").split(",")} & {"svi", "nuts"}
        chosen = _model(flags, number, ("SBM", "DynamicMMSB")[bool(mixed_only or sampled) :])
    if flags["model"] is None and isinstance(chosen, pn.SBM) and "likely_links" in flags:
        given = {
            *_assignments("--set", flags["settings"]),
            *["pair_covariates"] * bool(flags["pair_covariates"]),
        }
        chosen = dataclasses.replace(
            chosen, **{n: v for n, v in left_open(net, flags["method"]).items() if n not in given}
        )
    read = _assignments("--read", flags["read"])
    spelling = Options(decimal=read.get("decimal"), encoding=read.get("encoding"))
    return _with_pair_files(chosen, flags, lambda: net, spelling), net


def model_and_shape(flags: Flags) -> tuple[Model, dict[str, Any]]:
    """The model, and the arguments of its `simulate` that say what kind of network to draw."""
    chosen = _model(flags, groups(flags["groups"]), _TO_DRAW)
    nodes, columns = (
        None if flags[name] is None else read_nodes(flags[name]) for name in ("nodes", "columns")
    )
    sizes = [100 if table is None else len(table) for table in (nodes, columns)]
    size = sizes[0] if flags["n_nodes"] is None else _one_or_two("--n-nodes", flags["n_nodes"], "50x30")
    if isinstance(size, int) and (columns is not None or isinstance(chosen.groups, tuple)):
        size = size, sizes[1]
    if (layers := flags["layers"]) is not None:
        layers = int(layers) if layers.isdecimal() else [name.strip() for name in layers.split(",")]
    directed = flags["directed"] is not False
    chosen = _with_pair_files(
        chosen, flags, lambda: simulation.shaped(size, directed, nodes, columns, layers), Options()
    )
    return chosen, {
        "n_nodes": size,
        "directed": directed,
        "nodes": nodes,
        "columns": columns,
        "layers": layers,
    }


def _model(flags: Flags, number: Groups | None, defaults: Sequence[str]) -> Model:
    """The model that --model names, or else the first of `defaults` that takes the other flags."""
    words = list(flags["pair_covariates"] or ())
    given = {name: flags[name] for name in _OF_MODEL} | {"pair_covariates": _alone(words), "groups": number}
    arguments = {name: _literal(value) for name, value in _assignments("--set", flags["settings"]).items()}
    arguments |= {flag: value for flag, value in given.items() if value is not None}
    if flags["model"] is not None:
        return _named(flags["model"], arguments)
    if arguments.get("links") in _REAL_VALUES and defaults == _TO_DRAW:
        return _named("SBM", arguments)
    name = next((name for name in defaults if set(arguments) <= set(_fields(MODELS[name]))), defaults[0])
    return _named(name, ({"degree_corrected": AUTO} if name == "SBM" else {}) | arguments)


def _with_pair_files(chosen: Model, flags: Flags, net: Callable[[], Network], spelling: Options) -> Model:
    """Each of --pair-covariates that names a file becomes its frame, whose ids are typed as the network's."""
    if not (words := flags["pair_covariates"]):
        return chosen
    entries = [
        read_pair_table(word, net(), spelling)
        if os.path.isfile(word) or word.lower().endswith(_TABLES)
        else word
        for word in words
    ]
    own: dict[str, Any] = {"pair_covariates": _alone(entries)}
    return dataclasses.replace(chosen, **own)


def _alone(entries: list[Any]) -> Any:
    return entries[0] if len(entries) == 1 else entries or None


def network(name: str, flags: Flags) -> Network:
    """A file if there is one of that name, or else a data set. It says what it read."""
    options: dict[str, Any] = _assignments("--read", flags["read"])
    nodes, directed = flags["nodes"], flags["directed"]
    own = {option: flags[option] for option in _OF_FILE if flags[option] is not None}
    notes: list[str] = []
    known = list(pn.datasets.available().name)
    if name in known and not Path(name).is_file():
        if nodes is not None or directed is not None:
            raise NetModelsError(
                f"The data set {name!r} has its own nodes and direction. Leave out --nodes, --directed and "
                "--undirected, or name a file."
            )
        options.pop("cache", None)
        net = pn.datasets.load(name, cache=Path(flags["out"], "data"), **options)
        if own and own != {"two_mode": net.columns is not None}:
            raise NetModelsError(
                f"The data set {name!r} has its own modes and layers. Leave out --two-mode, --one-mode, --columns and "
                "--layer. `ppl-netmodels datasets` lists its options, such as --read relation=all."
            )
    elif not Path(name).exists():
        raise NetModelsError(f"There is no file or data set called {name!r}. {suggestion(name, known)}")
    else:
        for option in options:
            one_of("--read option", option, list(inspect.signature(pn.read_network).parameters)[3:])
        options = ({"two_mode": True} if "columns" in own else {}) | options | own
        net, notes = read_with_notes(name, nodes, directed, Options(**options))
    print(f"Read {name}: {describe(net)}.", *notes, sep="\n", end="\n\n")
    return net


def _named(name: str, arguments: Mapping[str, Any]) -> Model:
    """The exported model of that name, in any case and with or without dashes."""
    names = {own.lower(): own for own in MODELS}
    key = name.lower().replace("-", "").replace("_", "")
    one_of("model", key, names)
    kind = MODELS[names[key]]
    for argument in arguments:
        if argument not in _fields(kind):
            takers = [other for other, own in names.items() if argument in _fields(MODELS[own])]
            cure = (
                f"Leave it out, or use --model {takers[0]}."
                if takers
                else suggestion(argument, _fields(kind))
            )
            raise NetModelsError(f"The model {key} takes no {argument}. {cure}")
    return kind(**arguments)


def groups(text: str | None) -> Groups | None:
    if text is None or text.strip().lower() == AUTO:
        return None if text is None else AUTO
    return _one_or_two("--groups", text, "2x4", " or auto")


def _one_or_two(flag: str, text: str, example: str, other: str = "") -> int | tuple[int, int]:
    try:
        first, *rest = map(int, re.split("[,xX×]", text, maxsplit=1))
    except ValueError:
        raise NetModelsError(
            f"{flag} takes a whole number{other}, not {text!r}. For two modes it takes two, such as {example}."
        ) from None
    return (first, rest[0]) if rest else first


def comparison(
    chosen: Model, net: Network, methods: str | None, options_for: Callable[[str], FitOptions]
) -> dict[str, tuple[str, FitOptions]]:
    """By name, the method and the options of each fit to compare. A bad option is refused before any is fitted."""
    trial = requests.check_network(stand_in(chosen, 1), net)
    own = [method for method in trial._methods if method != "gibbs" or method == trial._reference]
    names = list(dict.fromkeys(method.strip() for method in methods.split(","))) if methods else own
    if len(names) < 2:
        raise NetModelsError("--methods needs two methods or more, such as cavi,nuts.")
    wanted = {}
    for method in names:
        wanted[method] = method, options_for(method)
        if method == "nuts" and trial._reference == "gibbs" and "gibbs" in names:
            # As a check beside the reference, it need not lengthen itself.
            wanted[method][1]["thin"] = wanted[method][1].get("thin") or 1
        if requests.settings(trial, net, *wanted[method])[1]["refine"] and method == "svi":
            # The same seed gives the very Gaussian that the MCMC steps start from.
            wanted["gaussian"] = method, options_for(method) | FitOptions(refine=0)
    return wanted


def reference(chosen: Model, net: Network, names: Collection[str]) -> str | None:
    """The model's best, if it was fitted."""
    return best if (best := applied(stand_in(chosen, 1), net)._reference) in names else None


def candidates(text: str) -> list[Groups]:
    """The numbers in a text such as 1-4,6, or the pairs in one such as 1-3x2-4,5x5."""
    if not re.search("[xX×]", text):
        return numbers("--groups", text)
    parts = [re.split("[xX×]", part) for part in text.split(",")]
    if any(len(sides) != 2 for sides in parts):
        raise NetModelsError(
            f"--groups takes rows by columns in every part, such as 1-3x2-4,5x5, not {text!r}."
        )
    return [pair for sides in parts for pair in product(*(numbers("--groups", side) for side in sides))]


def numbers(flag: str, text: str) -> list[int]:
    """The numbers in a text such as 1-4,6."""
    spans = [
        re.fullmatch(r"\s*(\d{1,4})\s*(?:(?:-|:|\.\.)\s*(\d{1,4})\s*)?", part) for part in text.split(",")
    ]
    found = [n for span in spans if span for n in range(int(span[1]), int(span[2] or span[1]) + 1)]
    if not all(spans) or not found:
        raise NetModelsError(f"{flag} takes numbers and ranges, such as 1-9 or 2,4,8, not {text!r}.")
    return found


def given(words: list[str] | None) -> dict[str, Any]:
    values = {name: _literal(value) for name, value in _assignments("--given", words).items()}
    if own := sorted(set(values) & {"n_nodes", "seed", "directed", "nodes", "columns", "layers"}):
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
