"""SVI against a long NUTS run, in width of interval and in time, on real networks."""

import json
import time
from pathlib import Path

import ppl_netmodels as pn

from support import LAZEGA

#: The reference runs take most of the time, so they are kept. Delete the folder to run them again.
KEPT = Path(__file__).parents[2] / "build" / "references"
WARMUP, DRAWS, TARGET_ESS = 500, 1500, 400
VARIABLES = ("memberships", "block_matrix", "coefficients", "positions")
NETWORKS = {"karate": 2, "sampson": 3, "lazega": 4, "les_miserables": 4}
COVARIATES = {
    "karate": "club",
    "sampson": "cloisterville",
    "lazega advice": "status + practice",
    "lazega": LAZEGA,
}


def cases():
    for name, formula in COVARIATES.items():
        yield name, pn.MMESBM(NETWORKS.get(name, 3), formula)
    for model in (pn.MMSB, pn.LogisticNormalMMSB):
        yield from ((name, model(groups)) for name, groups in NETWORKS.items())
    yield from ((name, pn.LPCM(min(groups, 3))) for name, groups in NETWORKS.items())


def load(name):
    name, *relation = name.split()
    return pn.datasets.load(name, **dict(zip(["relation"], relation, strict=False)))


def reference(name, model):
    """The NUTS fit, and the CPU seconds that it took once compiled."""
    path = KEPT / f"{type(model).__name__} {name}.nc"
    if not path.exists():
        net = load(name)
        model.fit(net, "nuts", warmup=WARMUP, draws=1, chains=1)
        began = time.process_time()
        # A step of the LPCM takes hundreds of gradients on the larger networks.
        long_steps = isinstance(model, pn.LPCM) and net.n_nodes > 50
        fit = model.fit(net, "nuts", warmup=WARMUP, draws=DRAWS // (3 if long_steps else 1))
        KEPT.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".json").write_text(json.dumps(time.process_time() - began))
        pn.save(fit, path)
    return pn.load(path), json.loads(path.with_suffix(".json").read_text())
