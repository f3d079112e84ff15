"""The evidence on a real network, beside CAVI's bound: `python tests/benchmarks/evidence.py`."""

import time

import ppl_netmodels as pn

if __name__ == "__main__":
    for model in (pn.SBM(4), pn.MMSB(4)):
        fit, began = model.fit(pn.datasets.load("lazega")), time.process_time()
        print(model, f"bound {fit.elbo:.1f}", fit.log_evidence(), f"{time.process_time() - began:.0f} CPU s")
