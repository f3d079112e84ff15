# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 4. VB against MCMC
#
# **How far is each karate club member part of its core, and how sure can we be?** A variational fit answers
# at once, with an interval. This notebook checks that interval against Markov chain Monte Carlo (MCMC), which
# is slower but exact in the long run. It shows VB's two failings: the wrong width, and the wrong mode.

# %%
import inspect

import arviz as az
import jax
import matplotlib.pyplot as plt
import numpy as np
from numpyro.diagnostics import split_gelman_rubin
from numpyro.infer import MCMC, NUTS

import ppl_netmodels as pn
from ppl_netmodels.models.mmsb import mmsb

net = pn.datasets.load("karate")
model = pn.MMSB(groups=2, concentration=0.5)

# %% [markdown]
# ## The story
#
# It is the MMSB of notebook 3: $\tau_i \sim \text{Dirichlet}(0.5, 0.5)$,
# $\Theta_{gh} \sim \text{Beta}(1, 1)$, and a link with probability $\tau_i \Theta \tau_j^\top$. Every unknown
# in the program is continuous, so a sampler can follow gradients.

# %%
print(inspect.getsource(mmsb).split('"""')[-1])

prior = np.concatenate([model.simulate(34, seed)[1]["memberships"][:, 0] for seed in range(30)])
_, ax = plt.subplots(figsize=(4.5, 2.2))
ax.hist(prior, 20)
ax.set(xlabel="membership of one group, under the prior", yticks=[]);

# %% [markdown]
# The prior leans towards pure members, and allows any mixture.
#
# ## Fit, three ways
#
# | Method | What it does |
# | --- | --- |
# | `"cavi"` | The coordinate ascent of notebook 2, with every pair's two picks in $q$ |
# | `"svi"` | Stochastic variational inference fits a Gaussian to the program, and refines its draws with a few MCMC steps |
# | `"nuts"` | The No-U-Turn Sampler, a kind of MCMC |

# %%
fits = {method: model.fit(net, method) for method in ("cavi", "svi", "nuts")}
fits["gaussian"] = model.fit(net, "svi", refine=0)  # SVI without its MCMC steps

# %% [markdown]
# ## Check the reference
#
# A sampler is a yardstick only if it has converged. We ran four chains. *R-hat* compares the spread between
# chains with that inside them, and should be near 1. The *effective sample size* (ESS) is the number of
# independent draws that ours are worth, and should be in the hundreds. A *divergence* is a step at which the
# sampler's arithmetic broke down.

# %%
data = fits["nuts"].to_arviz()
print("divergences:", fits["nuts"].divergences)
az.summary(data, var_names=["block_matrix"])[["mean", "sd", "ess_bulk", "r_hat"]]

# %%
az.plot_trace(data, var_names=["block_matrix"], coords={"from_group": [0]});

# %% [markdown]
# The chains overlap, with no drift and no divergence, so we can use them. As in notebook 1, the groups are a
# periphery (0), whose members hardly link to each other, and a core (1).
#
# ## Label switching
#
# The groups' numbers mean nothing. Swap them and the likelihood is the same, so the posterior has two
# mirror-image peaks. See what that does when we hand the program to NumPyro's own sampler, with eight chains
# from random starts.

# %%
raw = MCMC(
    NUTS(model.program(net)),
    num_warmup=300,
    num_samples=300,
    num_chains=8,
    chain_method="vectorized",
    progress_bar=False,
)
raw.run(jax.random.PRNGKey(0))
instructor = np.asarray(raw.get_samples(group_by_chain=True)["memberships"][:, :, 0, 0])
print("the instructor's share of group 0, by chain:", instructor.mean(1).round(2))
print(f"R-hat: {split_gelman_rubin(instructor):.1f}")

# %% [markdown]
# Some chains give the instructor's main group the number 0, and the others give it 1. Each is right, but
# R-hat is far above 1, and an average over chains describes none of them. The library permutes the labels of
# every draw to agree before it summarises anything.
#
# ## Interpret

# %%
comparison = pn.compare(fits)
comparison.table[["method", "mean_error", "sd_ratio", "coverage"]].round(2)

# %% [markdown]
# `mean_error` is the distance from NUTS's posterior means, and `sd_ratio` the width beside NUTS's. `coverage`
# is the share of NUTS's draws inside a fit's 90% intervals.

# %%
pn.plots.comparison(comparison);

# %% [markdown]
# CAVI's intervals for the memberships are under a third as wide as they should be, and hold only about half
# of the draws or fewer. Its means are off too: it makes members too pure. SVI matches NUTS in both mean and
# width, but it ends in MCMC steps. The rows of `gaussian` show what its variational part does alone.
# **Use CAVI to explore, and SVI or NUTS for any interval that you report.**
#
# Why is CAVI so sure? Its $q$ makes a node's memberships independent of its 33 picks, so it counts each pick
# as a fresh observation. In truth the picks are hidden too, and most belong to non-links, which say little.
#
# ## The other failing: the wrong mode
#
# So far CAVI had the right picture and the wrong width. It can also have the wrong picture. A posterior may
# have several *modes*, each a different way to group the nodes, and $q$ sits on just one. Take the friendships
# of 71 lawyers, and the block model of notebook 1. Its Gibbs sampler starts four chains apart, and has moves
# that carry them between modes, so the share of the draws in a mode is its weight.

# %%
lawyers, blocks = pn.datasets.load("lazega"), pn.SBM(groups=4)
gibbs = blocks.fit(lawyers, "gibbs")
pn.plots.modes(gibbs)
gibbs.modes.round(2)

# %% [markdown]
# Every chain visits every mode, and no mode has half of the weight. To compare fits across modes we need a
# quantity that ignores the groups' numbers: `together`, the chance that two nodes share a group.

# %%
versus = pn.compare({"cavi": blocks.fit(lawyers), "gibbs": gibbs})
pn.plots.together(versus)
print(versus.verdict, "| CAVI is in the main mode:", versus.table.same_mode["cavi"].all())

# %% [markdown]
# The verdict "trusted" says that the chains agree from different starts. CAVI's picture is black and white:
# it is sure of pairs that the posterior leaves grey, because it knows nothing of the other modes. Widening its
# intervals would not show them. Only a reference that can cross between modes does.
#
# ## Exercises
#
# **1.** Give a 90% interval for member 32's share in the periphery, by each method.
#
# <details><summary>Solution</summary>
#
# ```python
# intervals = {}
# for method, fit in fits.items():
#     draws = fit.to_arviz().posterior["memberships"].sel(node=32, group=0)
#     intervals[method] = np.quantile(draws, [0.05, 0.95])
#     print(method, intervals[method].round(2))
# ```
#
# CAVI is sure that it is above a half. For SVI and NUTS it could be almost anything.
#
# </details>
#
# **2.** Undo the label switching in `instructor`, and compute R-hat again.
#
# <details><summary>Solution</summary>
#
# ```python
# mirrored = instructor.mean(1, keepdims=True) < 0.5
# aligned_r_hat = split_gelman_rubin(np.where(mirrored, 1 - instructor, instructor))
# print(aligned_r_hat)
# ```
#
# It falls to about 1. The chains agreed on everything but the names.
#
# </details>
