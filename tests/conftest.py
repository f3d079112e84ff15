import os

import jax
import matplotlib
import pytest

import ppl_netmodels as pn
from ppl_netmodels.datasets.fetch import is_present
from ppl_netmodels.inference import compiled

matplotlib.use("agg")


def pytest_configure(config):
    """Compiling takes most of the time, so the workers and later runs share what has been compiled."""
    if hasattr(config, "cache"):
        os.environ.setdefault("PPL_NETMODELS_CACHE", str(config.cache.mkdir("library")))


@pytest.fixture(scope="session")
def dataset():
    """Loads an example network, and never downloads it."""

    def load(name, **options):
        if not is_present(name):
            reason = f"the files of {name} are not in PPL_NETMODELS_DATA, and tests never download"
            # CI has the files, so there a missing one is a fault.
            (pytest.fail if os.environ.get("PPL_NETMODELS_REQUIRE_DATA") else pytest.skip)(reason)
        return pn.datasets.load(name, **options)

    return load


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    """A Dask cluster of two processes."""
    from distributed import Client, LocalCluster

    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    folder = str(tmp_path_factory.mktemp("dask"))
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, local_directory=folder, **loopback) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture(autouse=True, scope="module")
def room_for_compiled_code():
    """The library lets its own code go. What tests compile themselves would use up the memory maps too."""
    if compiled._is_crowded():
        jax.clear_caches()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that compile the same code go to the same worker: those of one model, or else those of one file.

    The groups with the most tests begin first. A notebook has a process of its own and so needs no group, which
    leaves the notebooks to the end, where they keep every worker busy.
    """
    for item in items:
        if not item.get_closest_marker("xdist_group") and item.path.stem != "test_notebooks":
            case = getattr(item, "callspec", None) and item.callspec.params.get("case")
            item.add_marker(pytest.mark.xdist_group(getattr(case, "name", None) or item.path.stem))
