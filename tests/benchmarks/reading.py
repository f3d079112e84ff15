"""How long read_network takes, against pandas.read_csv: 10 million links with integer ids, 2 million with text.

Run: python tests/benchmarks/reading.py [INTEGER_LINKS [TEXT_LINKS]]
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from ppl_netmodels import NetModelsWarning, read_network


def seconds(read, path):
    """Processor time, which other programs disturb less than they do the clock."""
    start = time.process_time()
    read(path)
    return time.process_time() - start


def compare(kind, ends):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "links.csv"
        pd.DataFrame(ends, columns=["source", "target"]).to_csv(path, index=False)
        turns = [(seconds(pd.read_csv, path), seconds(read_network, path)) for _ in range(2)]
    theirs, ours = np.min(turns, axis=0)
    print(
        f"{len(ends):,} links, {kind}: read_csv {theirs:.2f} s, read_network {ours:.2f} s, ratio {ours / theirs:.1f}"
    )


def main(n_links=10_000_000, n_text_links=2_000_000):
    warnings.simplefilter("ignore", NetModelsWarning)
    rng = np.random.default_rng(0)
    if n_links:
        compare("integer ids", rng.integers(n_links // 10, size=(n_links, 2)))
    ids = np.array([f"user_{i}" for i in range(n_text_links // 10)], dtype=object)
    compare("text ids", rng.choice(ids, size=(n_text_links, 2)))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
