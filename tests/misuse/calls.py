"""Every public call, found by introspection, with sound arguments of which any one can be replaced.

A required argument is looked up by its name. A new call whose names are not known here fails until they are added.
"""

import inspect
import signal
import threading
from collections.abc import Callable
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import ppl_netmodels as pn
from ppl_netmodels.inference.options import FitOptions

SAVED = Path(__file__).parents[1] / "released" / "version_1"
BRIEF = {"restarts": 1, "max_iter": 3}
LINKS = pd.DataFrame(
    [(i, j) for i in range(8) for j in range(8) if (i != j and (i + j) % 2 == 0) or j == i + 1]
)
LINKS.columns = ["source", "target"]
NODES = pd.DataFrame({"id": range(8), "age": np.arange(8.0) ** 2, "team": list("aabbabab")})
# A model's fit comes from a file, so that nothing compiles.
FILES = {
    "CopulaMMSB": "copula-gibbs",
    "DyadSBM": "dyad-cavi",
    "DynamicMMSB": "dynamic-cavi",
    "LPCM": "lpcm-cavi",
    "LogisticNormalMMSB": "logistic-cavi",
    "MMESBM": "mmesbm-cavi",
    "MMSB": "mmsb-cavi",
    "SBM": "sbm-nuts",
}


@cache
def network(kind="plain"):
    if kind == "two modes":
        return pn.Network.from_edges(LINKS, two_mode=True)
    if kind == "plain":
        return pn.Network.from_edges(LINKS, nodes=NODES)
    table = pd.concat([LINKS.assign(**{kind: 0}), LINKS[1:].assign(**{kind: 1})])
    return pn.Network.from_edges(table, nodes=NODES, **{kind: kind})


@cache
def fit_of(name=None):
    """Without a name it is of two modes, which NumPy fits."""
    if name in FILES:
        return pn.load(SAVED / f"{FILES[name]}.nc")
    return pn.SBM(2).fit(network(name or "two modes"), **BRIEF)


@cache
def result_of(name):
    return CALLS[name].run()


@cache
def held_out_values():
    net = pn.Network.from_adjacency(np.random.default_rng(0).normal(size=(8, 6)), two_mode=True)
    return pn.cross_validate(pn.SBM(2, links="gaussian"), net, folds=2, **BRIEF)


def saved():
    return SAVED / "sbm-cavi.nc"


def written():
    LINKS.to_csv("links.csv", index=False)
    return "links.csv"


def fits(name):
    return {"fit": partial(fit_of, name)}


def results(name):
    return {"result": partial(result_of, name)}


# Sound values by the argument's name. A function stands for what it returns.
REQUIRED = {
    "ax": lambda: Figure().add_subplot(),
    "fit": fit_of,
    "fits": lambda: [fit_of(), fit_of()],
    "graph": lambda: network().to_networkx(),
    "groups": 2,
    "links": lambda: pd.DataFrame({"source": ["new"], "target": [1]}),
    "matrix": lambda: network().adjacency().toarray(),
    "model": lambda: pn.SBM(2),
    "models": lambda: [pn.SBM(1), pn.SBM(2)],
    "n_nodes": 8,
    "name": 0,
    "net": partial(network, "two modes"),
    "nodes": [1],
    "pairs": [(0, 1)],
    "path": "out",
    "period": 2,
    "points": lambda: np.zeros((3, 2)),
    "quantity": lambda: np.arange(8.0),
    "radius": 0.1,
    "shares": lambda: np.full((3, 2), 0.5),
    "table": LINKS.copy,
    "time": 1,
    "variable": "memberships",
}
# These would take long at their defaults.
SMALL = {"folds": 2, "replicates": 3, "simulations": 3, "effort": 0.001}
SPECIAL = {
    "Fit.cut": {"self": partial(fit_of, "SBM"), "groups": 1},
    "Fit.intervals": {"approximate": True},
    "Fit.changes": {"self": partial(fit_of, "DynamicMMSB")},
    "Fit.forecast": {"self": partial(fit_of, "DynamicMMSB")},
    "Network.at": {"self": partial(network, "time")},
    "Network.binned": {"self": partial(network, "time")},
    "Network.layer": {"self": partial(network, "layer")},
    "Network.until": {"self": partial(network, "time")},
    "MMESBM": {"covariates": "age"},
    "bootstrap": {"max_iter": 100},
    "datasets.load": {"name": "karate"},
    "evaluate_forecasts": {"model": lambda: pn.DynamicMMSB(2), "net": partial(network, "time")},
    "export": {"path": "out.graphml"},
    "load": {"path": saved},
    "plots.bootstrap": results("bootstrap"),
    "plots.coefficients": {"result": partial(fit_of, "MMESBM")},
    "plots.copula_parameter": fits("CopulaMMSB"),
    "plots.flows": fits("DynamicMMSB"),
    "plots.forecasts": results("evaluate_forecasts"),
    "plots.goodness_of_fit": results("goodness_of_fit"),
    "plots.group_sizes": fits("DynamicMMSB"),
    "plots.indicator_table": fits("CopulaMMSB"),
    "plots.link_probabilities": results("cross_validate"),
    "plots.modes": fits("SBM"),
    "plots.paths": fits("DynamicMMSB"),
    "plots.positions": {"fits": partial(fit_of, "LPCM")},
    "plots.predicted_values": {"result": held_out_values},
    "plots.roc": results("cross_validate"),
    "plots.roles": fits("DynamicMMSB"),
    "plots.selection": results("select"),
    "plots.traces": {"table": partial(result_of, "DyadSBM.parameter_traces")},
    "read_network": {"path": written},
    "report": {"fits": fit_of, "path": "out.html"},
    "select": {"groups": [1, 2]},
}


class Call(NamedTuple):
    function: Callable
    sound: dict
    arguments: list[str]
    #: What a user would do next, where a fault may wait until then.
    then: Callable = lambda result: result

    def run(self, /, **changes):
        given = {
            name: v() if inspect.isroutine(v) or isinstance(v, partial) else v
            for name, v in self.sound.items()
        }
        given |= changes
        return self.then(self.function(*([given.pop("self")] if "self" in given else []), **given))


def call_of(name, function, **own):
    parameters = inspect.signature(function).parameters
    named = {n: p for n, p in parameters.items() if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    sound = {n: v for n, v in (SMALL | own).items() if n in named} | SPECIAL.get(name, {})
    sound |= {n: REQUIRED[n] for n, p in named.items() if p.default is p.empty and n not in sound}
    arguments = [n for n in named if n != "self"]
    if "fit_options" in parameters:
        sound, arguments = BRIEF | sound, [*arguments, "method", "executor", "progress", "restarts"]
    elif name.endswith(".fit"):
        sound, arguments = sound | BRIEF, [*arguments, *FitOptions.__annotations__]
    elif "parameters" in parameters:
        arguments += ["memberships", "block_matrix", "labels", "logit_mean", "logit_covariance"]
        arguments += ["layers", "columns"] * ("layers" not in named)
    return Call(function, sound, arguments)


def methods_of(kind):
    return {name: f for name, f in inspect.getmembers(kind, callable) if not name.startswith("_")}


def used(model):
    """A model is judged against a network only when it meets one."""
    repr(model)
    if model.groups != "auto":
        model.program(network("time" if isinstance(model, pn.DynamicMMSB) else "plain"))
    return model


def calls_of_model(name, kind):
    yield name, call_of(name, kind, groups=2)._replace(then=used)
    net = partial(network, "time" if kind is pn.DynamicMMSB else "plain")
    for method, function in methods_of(kind).items():
        own = {"self": partial(kind, 2, **SPECIAL.get(name, {})), "net": net, "nodes": NODES.copy}
        if "fit" in inspect.signature(function).parameters:
            own = {"self": lambda: fit_of(name).model, "fit": partial(fit_of, name), "draws": 50}
        if method == "fit" and kind is pn.SBM:
            own["net"] = REQUIRED["net"]
        # All models share one `fit`, and the others would compile.
        if method != "fit" or kind is pn.SBM:
            yield f"{name}.{method}", call_of(f"{name}.{method}", function, **own)


def public_calls():
    kinds = {pn.Network: network, pn.Fit: fit_of}
    for prefix, module in {"": pn, "plots.": pn.plots, "datasets.": pn.datasets}.items():
        for name in module.__all__:
            if inspect.isfunction(found := getattr(module, name)):
                yield prefix + name, call_of(prefix + name, found)
                made = inspect.signature(found).return_annotation
                if getattr(made, "__module__", "").startswith("ppl_netmodels.checks"):
                    kinds[made] = partial(result_of, name)
            elif inspect.isclass(found) and issubclass(found, pn.extend.Model):
                yield from calls_of_model(name, found)
    for kind, make in kinds.items():
        for method, function in methods_of(kind).items():
            name = f"{kind.__name__}.{method}"
            yield name, call_of(name, function, self=make)


CALLS = dict(public_calls())


def has_nan(result):
    if isinstance(result, pn.Fit):
        return any(has_nan(result.mean(name)) for name in result.variables)
    if isinstance(result, tuple | dict):
        return any(map(has_nan, result.values() if isinstance(result, dict) else result))
    if isinstance(result, pd.DataFrame):
        result = result.select_dtypes("floating").to_numpy(float)
    if isinstance(result, np.ndarray | pd.Series | float):
        return np.asarray(result).dtype.kind == "f" and bool(np.isnan(np.asarray(result)).any())
    return False


@contextmanager
def in_time(seconds):
    """Of the processor, so that a busy machine is no hang."""

    def fail(*_):
        raise TimeoutError(f"still running after {seconds} s")

    if not hasattr(signal, "SIGPROF") or threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGPROF, fail)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)
