"""Values that nobody meant to pass. Each is made afresh, since a call may use it up."""

import datetime
import decimal
import fractions
import uuid
from pathlib import Path

import networkx as nx
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import scipy.sparse

import ppl_netmodels as pn


def ends(**more):
    return pd.DataFrame({"source": [0, 1, 2], "target": [1, 2, 3]} | more)


SCALARS = {
    "None": lambda: None,
    "True": lambda: True,
    "zero": lambda: 0,
    "negative": lambda: -1,
    "half": lambda: 0.5,
    "huge": lambda: 10**12,
    "beyond 64 bits": lambda: 10**30,
    "NaN": lambda: float("nan"),
    "infinity": lambda: float("inf"),
    "complex": lambda: 1j,
    "decimal": lambda: decimal.Decimal("0.5"),
    "fraction": lambda: fractions.Fraction(1, 2),
    "NA": lambda: pd.NA,
    "NaT": lambda: pd.NaT,
    "date": lambda: datetime.date(2020, 1, 1),
    "UUID": lambda: uuid.UUID(int=1),
    "no text": lambda: "",
    "text": lambda: "x",
    "null in text": lambda: "a\0b",
    "bytes": lambda: b"x",
    "folder": lambda: Path("."),
    "object": object,
    "function": lambda: len,
    "class": lambda: pn.SBM,
    "model": lambda: pn.SBM(2),
    "distribution": lambda: dist.Normal(0.0, 1.0),
}
COLLECTIONS = {
    "empty list": list,
    "list": lambda: [0, 1],
    "list of None": lambda: [None, None],
    "list of text": lambda: ["x", "y"],
    "ragged list": lambda: [[0, 1], [2]],
    "deep list": lambda: [[[0], [1]], [[2], [3]]],
    "tuple": lambda: (1, 2),
    "huge pair": lambda: (10**12, 10**12),
    "set": lambda: {0, 1},
    "empty dict": dict,
    "dict": lambda: {"x": [1], 0: None},
    "generator": lambda: (i for i in range(2)),
    "array of no axis": lambda: np.array(1),
    "empty array": lambda: np.empty((0, 2)),
    "vector": lambda: np.arange(8) % 2,
    "matrix": lambda: np.ones((8, 8)),
    "matrix of NaN": lambda: np.full((8, 8), np.nan),
    "matrix of text": lambda: np.full((8, 8), "x"),
    "sparse matrix": lambda: scipy.sparse.eye_array(8, k=1),
    "graph": lambda: nx.path_graph(3),
    "network": lambda: pn.Network.from_edges(ends()),
}
FRAMES = {
    "series": lambda: pd.Series(np.arange(8.0)),
    "series of lists": lambda: pd.Series([[0]] * 8),
    "series with one label": lambda: pd.Series(np.arange(8) % 2, [0] * 8),
    "empty frame": pd.DataFrame,
    "frame of no rows": lambda: ends().iloc[:0],
    "frame of no columns": lambda: pd.DataFrame(index=range(8)),
    "frame of one column": lambda: ends()[["source"]],
    "frame with a column twice": lambda: ends()[["source", "target", "target"]],
    "frame with two headers": lambda: pd.concat({"a": ends()}, axis=1),
    "frame with two indexes": lambda: pd.concat({"a": ends()}),
    "frame with gaps": lambda: ends(target=pd.array([1, None, 3], "Int64")),
    "frame of lists": lambda: ends(target=[[1], [2], [3]]),
    "frame of mixed types": lambda: ends(target=[1, "x", 2.5]),
    "frame of categories": lambda: ends().astype("category"),
    "frame with odd values": lambda: ends(value=[np.inf, "x", None]),
}
ODDITIES = SCALARS | COLLECTIONS | FRAMES
# These ask for minutes of annealing, and rightly get them.
SOUND_BUT_LONG = {("evidence", name) for name in ("True", "array of no axis")} | {
    ("effort", name) for name in ("half", "fraction", "huge", "beyond 64 bits")
}
