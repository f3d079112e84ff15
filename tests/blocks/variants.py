"""Small networks for the SBM's variants, and their likelihood written out pair by pair with SciPy."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special, stats

import ppl_netmodels as pn
from ppl_netmodels.fitting.requests import data_of
from ppl_netmodels.results.generative import applied

MARKED = ("lognormal", "counts", "normal", "signs")


@dataclass(frozen=True)
class Kind:
    links: str
    mode: str  # "directed", "undirected" or "two"
    layers: int | None = None
    corrected: bool = False
    terms: tuple[str, ...] = ()
    rows: int = 5

    def __str__(self):
        words = [
            self.links,
            self.mode,
            "layers" * bool(self.layers),
            "corrected" * self.corrected,
            *self.terms,
        ]
        return "-".join(filter(None, words))

    @property
    def shape(self):
        return self.layers or 1, self.rows, self.rows - (self.mode == "two")

    @property
    def groups(self):
        return (2, 3) if self.mode == "two" else 2

    @cached_property
    def tables(self):
        rng = np.random.default_rng(1)
        sides = [
            pd.DataFrame({"size": rng.normal(50, 10, n), "kind": np.arange(n) % 2}).rename_axis("id")
            for n in self.shape[1:]
        ]
        matrix = rng.normal(3, 2, self.shape[1:])
        return (
            sides[0],
            sides[1] if self.mode == "two" else sides[0],
            matrix + matrix.T if self.mode == "undirected" else matrix,
        )

    @cached_property
    def design(self):
        """By pair and covariate, centred over the pairs."""
        rows, columns, matrix = self.tables
        sent, received = np.broadcast_arrays(rows["size"].to_numpy()[:, None], columns["size"].to_numpy())
        each = {
            "matrix": matrix,
            "match(kind)": 1.0 * (rows.kind.to_numpy()[:, None] == columns.kind.to_numpy()),
            "sender(size)": sent + received if self.mode == "undirected" else sent,
            "receiver(size)": received,
        }
        design = np.array([each[term] for term in self.terms]).reshape(-1, *self.shape[1:])
        return np.moveaxis(design - design[:, self.pairs[0]].mean(1)[:, None, None], 0, -1)

    @cached_property
    def pairs(self):
        cells = np.ones(self.shape, bool)
        return (
            cells
            if self.mode == "two"
            else np.triu(cells, 1) | np.tril(cells, -1) * (self.mode == "directed")
        )

    def model(self, groups=None, **more):
        covariates = [self.tables[2] if term == "matrix" else term for term in self.terms] or None
        given = {"links": self.links, "degree_corrected": self.corrected, "pair_covariates": covariates}
        return pn.SBM(groups or self.groups, **given, **more)

    def simulate(self, model, seed=0, **given):
        size = self.shape[1:] if self.mode == "two" else self.rows
        columns = self.tables[1] if self.mode == "two" else None
        directed = self.mode != "undirected"
        return model.simulate(
            size, seed, directed=directed, nodes=self.tables[0], columns=columns, layers=self.layers, **given
        )

    @cached_property
    def matrix(self):
        """Values with no structure, and NaN where a cell is unobserved or no pair."""
        rng = np.random.default_rng(2)
        present = rng.random(self.shape) < 0.5
        values = {
            "bernoulli": 1.0 * present,
            "poisson": present * rng.integers(1, 5, self.shape),
            "gaussian": rng.normal(20, 3, self.shape) * (rng.random(self.shape) < 0.95),
            "lognormal": present * rng.lognormal(2, 1, self.shape),
            "counts": present * rng.integers(5, 9, self.shape),
            "normal": present * rng.normal(2, 2, self.shape),
            "signs": present * rng.choice([-1, 1], self.shape),
        }[self.links]
        return np.where(self.pairs & (rng.random(self.shape) < 0.85), values, np.nan)

    def network(self, matrix):
        layer, source, target = np.nonzero(self.pairs)
        table = pd.DataFrame(
            {"source": source, "target": target, "layer": layer, "value": matrix[self.pairs]}
        )
        more = {"two_mode": True, "columns": self.tables[1]} if self.mode == "two" else {}
        layered = "layer" if self.layers else None
        directed = self.mode != "undirected"
        return pn.Network.from_edges(
            table, value="value", nodes=self.tables[0], directed=directed, layer=layered, **more
        )

    @cached_property
    def net(self):
        return self.network(self.matrix)

    def applied(self, model=None, net=None):
        model = applied(model or self.model(), net or self.net)
        return model, data_of(model, net or self.net)

    def log_likelihood(self, values, rows, columns=None):
        """Of all the observed pairs, given these labels. Any axes before the variables' own are kept."""
        columns, y = rows if columns is None else columns, np.nan_to_num(self.matrix)

        def at(name):
            blocks = values[name] if self.layers else values[name][..., None, :, :]
            by_row = np.take_along_axis(
                blocks[(None,) * (rows.ndim + 2 - blocks.ndim)], rows[..., None, :, None], -2
            )
            return np.take_along_axis(by_row, columns[..., None, None, :], -1)

        offset = np.einsum("ijp,...p->...ij", self.design, values.get("pair_coefficients", np.empty(0)))[
            ..., None, :, :
        ]
        shift, effects = offset, 1.0
        if self.corrected:
            ends = values["activity"], values.get("popularity", values["activity"])
            effects = ends[0][..., None, :, None] * ends[1][..., None, None, :]
            offset = offset + np.log(effects)
        if self.links == "gaussian":
            each = stats.norm.logpdf(y, at("block_matrix") + offset, np.sqrt(at("block_variance")))
        elif self.links in MARKED:
            if self.links == "signs":
                mark = stats.bernoulli.logpmf(y > 0, at("block_positive"))
            else:
                logs = np.log(np.where(y > 0, y, 1)) * (self.links != "normal")
                law = stats.norm(at("block_mean") + shift, np.sqrt(at("block_variance")))
                # Gauss's two points give the mean of a quadratic over the interval that a tied value stands for.
                step = np.sqrt(self.applied()[1].constants.get("tie_variance", np.zeros(1)))[:, None, None]
                value = y if self.links == "normal" else logs
                mark = (law.logpdf(value - step) + law.logpdf(value + step)) / 2 - logs
            rate = at("block_matrix") * effects
            absent = -rate if self.corrected else np.log1p(-rate)
            each = np.where(y != 0, np.log(-np.expm1(absent)) + mark, absent)
        elif self.links == "poisson":
            each = stats.poisson.logpmf(y, at("block_matrix") * np.exp(offset))
        elif self.corrected:
            rate = at("block_matrix") * np.exp(offset)
            each = np.where(y > 0, np.log(-np.expm1(-rate)), -rate)
        else:
            each = stats.bernoulli.logpmf(y, special.expit(special.logit(at("block_matrix")) + offset))
        return np.where(np.isnan(self.matrix), 0.0, each).sum((-1, -2, -3))


ALL_TERMS = ("matrix", "match(kind)", "sender(size)", "receiver(size)")
KINDS = [
    Kind("bernoulli", "two", 2),
    Kind("bernoulli", "undirected", 2, terms=("match(kind)", "sender(size)")),
    Kind("bernoulli", "directed", terms=("matrix", "receiver(size)")),
    Kind("bernoulli", "two", 2, terms=("match(kind)",)),
    Kind("bernoulli", "undirected", corrected=True),
    Kind("bernoulli", "two", 2, True, ("matrix",)),
    Kind("poisson", "two", corrected=True),
    Kind("poisson", "directed", 2, True, ("match(kind)",)),
    Kind("poisson", "two", terms=ALL_TERMS),
    Kind("poisson", "undirected", terms=("match(kind)", "sender(size)")),
    Kind("gaussian", "undirected", 2),
    Kind("gaussian", "two", terms=ALL_TERMS),
    Kind("gaussian", "directed", 2, terms=("sender(size)", "match(kind)")),
    Kind("lognormal", "two", 2),
    Kind("lognormal", "undirected", terms=("matrix", "sender(size)")),
    Kind("counts", "directed", 2, True, ("sender(size)",)),
    Kind("normal", "undirected", corrected=True),
    Kind("signs", "two", 2, True),
]
