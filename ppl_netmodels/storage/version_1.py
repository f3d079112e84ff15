"""From a manifest of version 1, which mirrored the first release's classes, to one of version 2.

Everything here describes that release, and must not follow later changes to the package.
"""

import numpy as np
import numpyro.distributions as dist

from .schema import Code, Json

_FAMILIES = {
    "Draws": "draws",
    "Point": "point",
    "Categorical": "categorical",
    "Dirichlet": "dirichlet",
    "Beta": "beta",
    "Gamma": "gamma",
    "InverseGamma": "inverse_gamma",
    "Normal": "normal",
    "Correlated": "multivariate_normal",
    "LogisticNormal": "logistic_normal",
}
_PARAMETERS = {"loc": "mean", "scale": "sd"}


def upgrade(manifest: Json, decode: Code, encode: Code) -> Json:
    """`encode` keeps the arrays that version 1 did not have."""
    fit = manifest["arguments"]
    name, options = fit["model"]["class"].removeprefix("model."), dict(fit["options"]["items"])
    arguments = {key: value for key, value in fit["model"]["arguments"].items() if value is not None}
    plain = {k: decode(v) for k, v in arguments.items() if k in ("groups", "dimensions", "copula", "links")}
    n_nodes = decode(fit["network"]["arguments"]["store"]["arguments"]["n_nodes"])
    defaults = {
        k: p for k, p in _default_priors(name, plain, n_nodes).items() if f"{k}_prior" not in arguments
    }
    return {key: fit[key] for key in ("method", "seed", "seconds", "elbo", "elbo_trace")} | {
        "model": {
            "name": name,
            "outside": False,
            "arguments": arguments,
            "default_priors": {key: encode(prior) for key, prior in defaults.items()},
        },
        "network": _network(fit["network"]["arguments"], decode, encode),
        "options": options,
        "departures": _departures(name, arguments, fit["method"], options),
        "converged": bool(decode(fit["converged"])),
        "restart_traces": fit["restart_traces"]["items"],
        "posterior": {key: _factor(factor) for key, factor in fit["_posterior"]["items"]},
        "constants": dict(fit["_constants"]["items"]),
        "statistics": dict(fit["_statistics"]["items"]),
    }


def _factor(entry: Json) -> Json:
    parameters = {_PARAMETERS.get(name, name): value for name, value in entry["arguments"].items()}
    return {"family": _FAMILIES[entry["class"].removeprefix("factor.")]} | parameters


def _network(entry: Json, decode: Code, encode: Code) -> Json:
    store = entry["store"]["arguments"]
    n_nodes = decode(store["n_nodes"])

    def columns(keys: Json) -> Json:
        """A pair's key was (time · N + source) · N + target."""
        rest, target = np.divmod(decode(keys), n_nodes)
        time, source = np.divmod(rest, n_nodes)
        return {"source": encode(source), "target": encode(target), "time": encode(time)}

    return {key: entry[key] for key in ("nodes", "times", "citation")} | {
        "directed": store["directed"],
        "links": columns(store["link_keys"]) | {"value": store["values"]},
        "unobserved": columns(store["unobserved_keys"]),
    }


def _departures(name: str, arguments: Json, method: str, options: Json) -> list[str]:
    cavi, lpcm = method == "cavi", method == "cavi" and name == "LPCM"
    found = {
        "the sparse path's approximate likelihood of non-links": cavi and options.get("path") == "sparse",
        "the uv sampler's approximate likelihood": method == "gibbs" and options.get("collapse") == "uv",
        "point estimates that ignore the prior": cavi and name == "DyadSBM" and not arguments["bayesian"],
        "a likelihood from a case-control sample of the non-links": lpcm and "case_control" in arguments,
        "the approximate likelihood of equation (10)": lpcm and options["updates"] == "paper",
    }
    return [words for words, applies in found.items() if applies]


def _default_priors(name: str, arguments: Json, n_nodes: int) -> dict[str, dist.Distribution]:
    """The first release's, by variable. Those of variables that the fit does not have do no harm."""
    flat, uniform = dist.Dirichlet(np.ones(1)), dist.Beta(1.0, 1.0)
    match name:
        case "SBM":
            blocks = dist.Gamma(1 / 3, 1 / 3) if arguments["links"] == "poisson" else dist.Beta(1 / 3, 1.0)
            effect = dist.Gamma(0.1, 0.1)
            return {"proportions": flat, "block_matrix": blocks, "activity": effect, "popularity": effect}
        case "DyadSBM":
            return {"proportions": flat, "coefficients": dist.Normal(0.0, 5.0)}
        case "MMSB":
            return {"block_matrix": uniform, "concentration": dist.LogNormal(0.0, 2.0)}
        case "MMESBM":
            return {"block_matrix": uniform, "coefficients": dist.Normal(0.0, 2.0)}
        case "LPCM":
            power = 1 / arguments["dimensions"]
            return {
                "proportions": flat,
                "cluster_means": dist.Normal(0.0, (3 * n_nodes**power) ** 0.5),
                "cluster_variances": dist.InverseGamma(2.0, (n_nodes / arguments["groups"]) ** power / 3),
                "coefficients": dist.Normal(0.0, 3.0),
                "effect_variances": dist.InverseGamma(2.0, 1.0),
            }
        case "LogisticNormalMMSB" | "DynamicMMSB":
            return {
                "block_matrix": dist.Beta(0.5, 1.0),
                "logit_mean": dist.Normal(0.0, 1.0),
                "logit_covariance": dist.InverseGamma(2.0, 8.0),
                "drift_covariance": dist.InverseGamma(2.0, 0.2),
                "autocorrelation": uniform,
                "block_drift": dist.InverseGamma(2.0, 0.2),
            }
        case "CopulaMMSB":
            thetas = {
                "gumbel": dist.TruncatedNormal(1.0, 3.0, low=1.0),
                "gaussian": dist.Uniform(-0.99, 0.99),
                "frank": dist.Normal(0.0, 5.0),
            }
            theta = {"copula_parameter": thetas[arguments["copula"]]} if arguments["copula"] in thetas else {}
            total = dist.Gamma(2.0, 2.0)
            return {
                "block_matrix": uniform,
                "sticks": uniform,
                "proportions": flat,
                "total_concentration": total,
            } | theta
    return {}
