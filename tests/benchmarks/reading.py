"""How long read_network takes on 10 million links, against pandas.read_csv.

Run: python tests/benchmarks/reading.py [LINKS]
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


def main(n_links=10_000_000):
    warnings.simplefilter("ignore", NetModelsWarning)
    ends = np.random.default_rng(0).integers(n_links // 10, size=(n_links, 2))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "links.csv"
        pd.DataFrame(ends, columns=["source", "target"]).to_csv(path, index=False)
        theirs, ours = seconds(pd.read_csv, path), seconds(read_network, path)
    print(f"{n_links:,} links: read_csv {theirs:.1f} s, read_network {ours:.1f} s, ratio {ours / theirs:.1f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
