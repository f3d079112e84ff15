"""Version 3 of the saved format: from a fit to its manifest, and back. docs/file-format.md describes it.

Every name in a manifest is written out here, so that renaming a field of ours cannot change the format.
"""

from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from typing import Any, cast

import numpy as np
import numpyro.distributions as dist
import pandas as pd

from ..catalogue import MODELS, is_own
from ..covariates.design import LoadedText
from ..errors import NetModelsError, listing
from ..fitting.base import Model
from ..inference import factors
from ..inference.align import COLUMNS, ROWS
from ..inference.options import FitOptions
from ..network import Network
from ..network.network import parts_of, store_of
from ..network.store import Pairs, Store
from ..results.choice import Choice
from ..results.fit import Fit
from ..results.generative import changed, sizes_of
from ..results.interface import Data
from ..results.record import choice_of, reasons_of, whole_of
from . import distributions, stand_ins

VERSION = 3
Json = Any
#: From a value to its entry in a manifest, or back.
Code = Callable[[Any], Any]

#: By its name in a file, each family of posterior, and for each of its parameters the field that holds it.
FAMILIES: Mapping[str, tuple[type[factors.Factor], Mapping[str, str]]] = {
    "draws": (factors.Draws, {"values": "values"}),
    "label_draws": (factors.LabelDraws, {"labels": "labels", "rows": "rows"}),
    "point": (factors.Point, {"value": "value", "standard_error": "standard_error"}),
    "categorical": (factors.Categorical, {"probabilities": "probabilities"}),
    "dirichlet": (factors.Dirichlet, {"concentration": "concentration"}),
    "beta": (factors.Beta, {"successes": "successes", "failures": "failures", "symmetric": "symmetric"}),
    "gamma": (factors.Gamma, {"shape": "shape", "rate": "rate", "symmetric": "symmetric"}),
    "inverse_gamma": (factors.InverseGamma, {"shape": "shape", "rate": "rate", "symmetric": "symmetric"}),
    "normal": (factors.Normal, {"mean": "loc", "sd": "scale", "symmetric": "symmetric"}),
    "multivariate_normal": (factors.Correlated, {"mean": "loc", "root": "root"}),
    "joint_normal": (factors.JointNormal, {"mean": "loc", "roots": "roots", "logarithmic": "logarithmic"}),
    "logistic_normal": (factors.LogisticNormal, {"mean": "loc", "roots": "roots"}),
}

_OF_CHOICE = ("criterion", "numbers", "scores", "errors", "limited", "partitions", "best", "unit")


def write(fit: Fit, encode: Code) -> Json:
    """The manifest. `encode` keeps the arrays."""
    result, choice = whole_of(fit), choice_of(fit)
    return {
        "model": _write_model(fit.model, result.data, encode),
        "network": _write_network(fit.network, encode),
        "method": fit.method,
        "seed": encode(fit.seed),
        "options": _each(encode, fit.options),
        "departures": list(result.departures),
        "reasons": list(reasons_of(fit)),
        "converged": bool(fit.converged),
        "seconds": encode(fit.seconds),
        "elbo": encode(fit.elbo),
        "elbo_trace": encode(fit.elbo_trace),
        "restart_traces": [encode(trace) for trace in fit.restart_traces],
        "posterior": {name: _write_factor(factor, encode) for name, factor in result.posterior.items()},
        "constants": _each(encode, result.constants),
        "statistics": _each(encode, result.statistics),
    } | ({"choice": {name: encode(getattr(choice, name)) for name in _OF_CHOICE}} if choice else {})


def read(manifest: Json, decode: Code, kind: type[Model]) -> Fit:
    """The fit of a manifest of this version, whose model is of this class."""
    net, constants = _read_network(manifest["network"], decode), _each(decode, manifest["constants"])
    model = _read_model(manifest["model"], decode, kind)
    fit = Fit(
        model=model,
        network=net,
        method=manifest["method"],
        seed=decode(manifest["seed"]),
        options=cast(FitOptions, _each(decode, manifest["options"])),
        converged=manifest["converged"],
        seconds=decode(manifest["seconds"]),
        elbo=decode(manifest["elbo"]),
        elbo_trace=decode(manifest["elbo_trace"]),
        restart_traces=tuple(map(decode, manifest["restart_traces"])),
        _departures=tuple(manifest["departures"]),
        _reasons=tuple(map(str, manifest.get("reasons", ()))),
        _posterior={name: _read_factor(entry, decode) for name, entry in manifest["posterior"].items()},
        _constants=constants,
        _statistics=_each(decode, manifest["statistics"]),
        _choice=Choice(**_each(decode, manifest["choice"])) if "choice" in manifest else None,
    )
    result = whole_of(fit)
    sizes = (net.n_nodes, store_of(net).n_columns)
    for side, size, groups in zip((ROWS, COLUMNS), sizes, sizes_of(fit.groups), strict=False):
        held = result.posterior[side.memberships]
        labelled = isinstance(held, factors.LabelDraws) and (held.labels.shape[-1], held.rows.shape[-1])
        if (labelled or next(iter(vars(held).values())).shape[-2:]) != (size, groups):
            raise ValueError("The memberships are not those of this network and model.")
    if unknown := result.posterior.keys() - set(fit.variables):
        raise NetModelsError(
            f"it has the variables {listing(sorted(unknown))}, which this {kind.__name__} lacks"
        )
    defaults = _each(decode, manifest["model"]["default_priors"])
    return replace(fit, model=_with_defaults(fit.model, defaults, result.data))


def _each(code: Code, values: Mapping[str, Any]) -> dict[str, Any]:
    coded = {}
    for name, value in values.items():
        try:
            coded[name] = code(value)
        except NetModelsError as error:
            raise NetModelsError(f"in {name}, {error}") from None
    return coded


def _write_model(model: Model, data: Data, encode: Code) -> Json:
    """A model's fields are its public arguments, which no release changes."""
    values = ((field, getattr(model, field.name)) for field in fields(model) if field.init)
    arguments = {
        field.name: value for field, value in values if value is not None or field.default is not None
    }
    defaults = {n: p for n, p in model._priors_in_use(data).items() if f"{n}_prior" not in arguments}
    return {
        "name": type(model).__name__,
        "outside": not is_own(type(model)),
        "arguments": _each(encode, arguments),
        "default_priors": _each(encode, defaults),
    }


def model_class(manifest: Json, given: type[Model] | None) -> type[Model]:
    """One of the package's own, or the user's. A file never says where to import one from."""
    name, outside = manifest["model"]["name"], manifest["model"]["outside"]
    if given is None and outside:
        raise NetModelsError(
            f"its model, {name}, is not one of the package's. Pass that class: pn.load(path, {name})"
        )
    if given is None and name not in MODELS:
        raise NetModelsError(f"it needs the model {name!r}, which this version does not have")
    if given is not None and (given.__name__ != name or outside == is_own(given)):
        whose = "your own" if outside else "the package's"
        raise NetModelsError(
            f"it is a fit of {whose} {name}, which the {given.__name__} given is not. Pass that class"
        )
    return given or MODELS[name]


def _read_model(entry: Json, decode: Code, kind: type[Model]) -> Model:
    arguments = _each(decode, entry["arguments"])
    # Any text of a model might be a formula.
    arguments |= {name: LoadedText(value) for name, value in arguments.items() if isinstance(value, str)}
    if unknown := arguments.keys() - {field.name for field in fields(kind)}:
        raise NetModelsError(
            f"its model has the arguments {listing(sorted(unknown))}, which this {kind.__name__} lacks"
        )
    return kind(**arguments)


def _with_defaults(model: Model, saved: Mapping[str, dist.Distribution], data: Data) -> Model:
    """A default that has changed since the file was written becomes an argument."""
    today = model._priors_in_use(data)
    others: dict[str, Any] = {
        f"{name}_prior": prior
        for name, prior in saved.items()
        # A mixed model's columns have no prior of their own, and follow the rows'.
        if name in today and hasattr(model, f"{name}_prior") and not distributions.same(prior, today[name])
    }
    return changed(model, **others)


def _write_network(net: Network, encode: Code) -> Json:
    store, net = store_of(net), stand_ins.for_labels(net)
    return {
        "directed": net.directed,
        "direction_note": parts_of(net).direction_note,
        "citation": net.citation,
        **_each(
            encode, {"nodes": net.nodes, "columns": net.columns, "times": net.times, "layers": net.layers}
        ),
        "links": _each(encode, _columns(store.links) | {"value": store.values}),
        "unobserved": _each(encode, _columns(store.unobserved)),
    }


def _columns(pairs: Pairs) -> dict[str, np.ndarray]:
    return {"source": pairs.source, "target": pairs.target, "time": pairs.time}


def _read_network(entry: Json, decode: Code) -> Network:
    nodes, columns, times, layers = (decode(entry[name]) for name in ("nodes", "columns", "times", "layers"))
    slices, targets = times if layers is None else layers, nodes if columns is None else columns
    if not (isinstance(nodes, pd.DataFrame) and isinstance(targets, pd.DataFrame)):
        raise ValueError("The nodes are not a frame.")
    links, unobserved = (_each(decode, entry[name]) for name in ("links", "unobserved"))
    shape = len(nodes), len(targets), 1 if slices is None else len(slices)
    store = Store(*shape, bool(entry["directed"]), columns is None)
    store = store.hide(_pairs(unobserved, store)).with_links(_pairs(links, store), links["value"])
    return Network(store, nodes, times, entry["citation"], columns, layers, entry.get("direction_note"))


def _pairs(columns: Mapping[str, np.ndarray], store: Store) -> Pairs:
    pairs = Pairs.of(columns["source"], columns["target"], columns["time"])
    for places, size in zip(pairs, (store.n_rows, store.n_columns, store.n_slices), strict=True):
        if len(places) and not 0 <= places.min() <= places.max() < size:
            raise ValueError("A pair lies outside the network.")
    return pairs


def _write_factor(factor: factors.Factor, encode: Code) -> Json:
    for name, (kind, parameters) in FAMILIES.items():
        if type(factor) is kind:
            return {"family": name} | {key: encode(getattr(factor, own)) for key, own in parameters.items()}
    raise NetModelsError(f"a posterior of type {type(factor).__name__} cannot be stored")


def _read_factor(entry: Json, decode: Code) -> factors.Factor:
    if entry["family"] not in FAMILIES:
        raise NetModelsError(f"it holds a {entry['family']!r} posterior, which this version does not know")
    kind, parameters = FAMILIES[entry["family"]]
    return kind(**{own: decode(entry[key]) for key, own in parameters.items()})
