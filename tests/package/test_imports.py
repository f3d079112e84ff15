"""A first fit does not wait for libraries that it has no use for."""

import subprocess
import sys

import pytest

UNUSED = {
    *("arviz", "dask", "formulaic", "networkx", "numba", "optax", "pooch", "requests", "xarray"),
    *("matplotlib.pyplot", "scipy.optimize", "scipy.stats"),
    *(f"ppl_netmodels.models.{name}" for name in ("copula", "dyad_sbm", "dynamic", "lpcm")),
}
SCRIPT = """
import sys
import ppl_netmodels as pn
from ppl_netmodels.cli import main

pn.MMSB(2).fit(pn.read_network("links.csv"))
print(*sys.modules)
try:
    main(["fit", "links.csv", "--groups", "2", "--method", "cavi"])
finally:
    print(*sys.modules)
"""


@pytest.mark.slow
def test_a_fit_by_cavi_imports_no_heavy_library_in_a_script_or_in_the_command(tmp_path):
    pairs = [f"{i},{j}\n" for i in range(12) for j in range(i) if i // 6 == j // 6]
    (tmp_path / "links.csv").write_text("source,target\n" + "".join(pairs))
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    script, *_, command = (set(line.split()) for line in done.stdout.splitlines())
    assert "jax" in script
    assert not script & (UNUSED | {"matplotlib", "h5py"})
    assert "matplotlib" in command
    # The command chooses its model by the search.
    assert command & UNUSED == {"numba"}
