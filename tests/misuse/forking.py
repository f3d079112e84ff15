"""Fits in forked workers, before and after JAX begins. It needs a fresh process, and prints each outcome."""

import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import ppl_netmodels as pn

FORK = multiprocessing.get_context("fork")
LINKS = np.triu(np.random.default_rng(0).random((10, 10)) < 0.5, 1)
NET, TWO_MODES = (
    pn.Network.from_adjacency(LINKS, directed=True),
    pn.Network.from_adjacency(LINKS, two_mode=True),
)
MODEL = pn.SBM(2)


def outcome(work):
    try:
        work()
    except pn.NetModelsError as error:
        return str(error)
    return "ended"


def forked(work):
    ours, theirs = FORK.Pipe()
    worker = FORK.Process(target=lambda: theirs.send(outcome(work)), daemon=True)
    worker.start()
    found = ours.recv() if ours.poll(60) else "hung"
    worker.kill()
    return found


def by_numpy(**options):
    return MODEL.fit(TWO_MODES, restarts=2, **options)


def main():
    safe, unsafe = {"before any fit": forked(by_numpy)}, {}
    with ProcessPoolExecutor(1, FORK) as early:
        early.submit(int).result()
        fit = by_numpy()
        # This one begins JAX.
        MODEL.fit(NET)
        safe["a pool that began early"] = outcome(lambda: pn.bootstrap(fit, 2, executor=early))
    safe["predicting"] = forked(fit.predict)
    safe["a fit that needs only NumPy"] = forked(by_numpy)
    safe["a sampler that needs only NumPy"] = forked(lambda: by_numpy(method="gibbs", warmup=5, draws=10))
    for method in ("cavi", "svi", "nuts"):
        unsafe[method] = forked(lambda method=method: MODEL.fit(NET, method))
    unsafe["gibbs"] = forked(lambda: pn.CopulaMMSB(2).fit(NET, "gibbs"))
    unsafe["another model"] = forked(lambda: pn.MMSB(3).fit(NET))
    unsafe["simulating"] = forked(lambda: pn.LPCM(2).simulate(10))
    with ProcessPoolExecutor(1, FORK) as late:
        unsafe["a pool yet to begin"] = outcome(lambda: MODEL.fit(NET, executor=late))
    print(json.dumps({"safe": safe, "unsafe": unsafe}))


if __name__ == "__main__":
    main()
