"""Draws of a fit's global variables from their priors, on the scale on which the fit reports them."""

from contextlib import suppress
from dataclasses import replace

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Float
from numpy.random import Generator

from ..errors import NetModelsError
from ..inference.align import is_local
from ..inference.compiled import TRACING
from ..inference.factors import Values
from ..network.network import store_of
from ..numerics.forks import require_jax
from ..numerics.precision import float64
from . import sampling
from .generative import Priors
from .record import Record, result_of

# A program's data have a cell for every pair, so a larger one is not built just to read its priors.
_MOST_CELLS = 2000**2
_SCALINGS = {"coefficients": "scaling", "column_coefficients": "column_scaling"}


def priors_of(fit: Record) -> Priors:
    """The priors of the global variables: those that the model lists, or else those in its program."""
    listed = fit.model._priors_in_use(result_of(fit).data) or _in_program(fit)
    return {name: prior for name, prior in listed.items() if not is_local(result_of(fit).dims.get(name, ()))}


def draw(fit: Record, priors: Priors, size: int, rng: Generator) -> Values:
    """By variable, `size` draws. The groups are in the priors' order, which need not be the fit's."""
    shapes = {name: (size, *mean.shape) for name, mean in result_of(fit).means.items()}
    model = fit.model
    # An outside model's constants mean what it likes.
    constants = result_of(fit).constants if model._priors else {}
    found = {}
    for name in (name for name in {**priors, **model._prior_draws} if name in shapes):
        # A model draws its paths with even steps.
        if "gaps" in constants and "time" in result_of(fit).dims[name]:
            continue
        if name in model._prior_draws:
            found[name] = model._prior_draws[name](priors, shapes[name], rng)
        elif name in _SCALINGS:
            found[name] = _coefficients(priors[name], constants, _SCALINGS[name], shapes[name], rng)
        elif name == "pair_coefficients" and "pair_scale" in constants:
            drawn = sampling.draw(priors[name], shapes[name], rng)
            found[name] = None if drawn is None else drawn / constants["pair_scale"]
        else:
            found[name] = sampling.draw(priors[name], shapes[name], rng)
    return {name: draws for name, draws in found.items() if draws is not None}


def _in_program(fit: Record) -> Priors:
    """The distributions of the reported sites that depend on no other site. Nothing of the pairs is computed."""
    store = store_of(fit.network)
    found: Priors = {}
    if store.n_times * store.n_nodes**2 > _MOST_CELLS:
        return {}

    def run(arrays: Values, key: jax.Array) -> None:
        # What does not depend on the key or on the pairs is then a number, and all else stays abstract.
        with jax.ensure_compile_time_eval():
            seeded = numpyro.handlers.seed(replace(program, data=program.data | arrays), key)
            sites = numpyro.handlers.trace(seeded).get_trace()
        for name, site in sites.items():
            if site["type"] != "sample" or name not in fit.variables or site["is_observed"]:
                continue
            fixed = not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(site["fn"]))
            if fixed and site["value"].shape == result_of(fit).means[name].shape:
                found[name] = site["fn"]

    # A model that is fitted by CAVI alone may have no program, or one that JAX cannot trace.
    unreadable = suppress(
        NotImplementedError, NetModelsError, jax.errors.JAXTypeError, jax.errors.JAXIndexError
    )
    require_jax()
    with unreadable, TRACING, float64(), numpyro.validation_enabled(False):
        program = fit.model._program(result_of(fit).data)
        square = (store.n_nodes,) * 2
        arrays = {
            name: a
            for name, a in program.data.items()
            if isinstance(a, np.ndarray) and a.shape[-2:] == square
        }
        jax.eval_shape(run, arrays, np.zeros(2, np.uint32))
    return found


def _coefficients(
    prior: dist.Distribution, constants: Values, scaling: str, shape: tuple[int, ...], rng: Generator
) -> Float[np.ndarray, "draw coefficient ..."] | None:
    """A regression's prior is on the coefficients that are `free`, or on those of covariates after `scaling`."""
    if "free" in constants:
        free = constants["free"]
        drawn = sampling.draw(prior, (shape[0], int(free.sum())), rng)
        return None if drawn is None else np.where(free, drawn[:, np.cumsum(free) - 1], 0.0)
    drawn = sampling.draw(prior, shape, rng)
    if scaling in constants and drawn is not None:
        return np.einsum("pq,sq...->sp...", constants[scaling], drawn)
    return drawn
