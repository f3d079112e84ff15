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
# **How far is each karate club member part of its core, and how sure can we be?** Variational Bayes (VB) answers
# at once, with an interval. This notebook checks that interval against Markov chain Monte Carlo (MCMC), which
# is slower but exact in the long run. It shows VB's two failings: the wrong width, and the wrong mode.

# %%
import matplotlib.pyplot as plt
import numpy as np
import numpyro.distributions as dist

import ppl_netmodels as pn

net = pn.datasets.load("karate")
model = pn.MMSB(groups=2, concentration=0.5, block_matrix_prior=dist.Beta(1.0, 1.0))

# %% [markdown]
# ## The story
#
# It is the MMSB of notebook 3: $\tau_i \sim \text{Dirichlet}(0.5, 0.5)$,
# $\Theta_{gh} \sim \text{Beta}(1, 1)$, and a link with probability $\tau_i \Theta \tau_j^\top$. Every unknown
# in the program is continuous, so a sampler can follow gradients.

# %%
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
print("divergences:", fits["nuts"].divergences)
fits["nuts"].diagnostics.round(2)

# %% [markdown]
# Each row has the worst of a variable's entries. All is well, so we can use these draws. Notebook 12 shows what
# it looks like when all is not well.

# %%
fits["nuts"].block_matrix.round(2)

# %% [markdown]
# As in notebook 1, the groups are a periphery (0), whose members hardly link to each other, and a core (1).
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
# of 71 lawyers, which are downloaded on first use, and the block model of notebook 1. Its labels have no gradient,
# so its MCMC is *Gibbs sampling*, which redraws each unknown in turn, given the others. The library starts four
# chains apart, and adds moves that carry them between modes, so the share of the draws in a mode is its weight.

# %%
lawyers, blocks = pn.datasets.load("lazega"), pn.SBM(groups=4)
gibbs = blocks.fit(lawyers, "gibbs")
pn.plots.modes(gibbs)
gibbs.modes.round(2)

# %% [markdown]
# Every chain visits every mode, and no mode has half of the weight. To compare fits across modes we need a
# quantity that ignores the groups' numbers: `together`, the chance that two nodes share a group.

# %%
cavi = blocks.fit(lawyers)
versus = pn.compare({"cavi": cavi, "gibbs": gibbs})
pn.plots.together(versus)
print(versus.verdict, "| CAVI's mode holds most of the posterior:", versus.table.same_mode["cavi"].all())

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
#     draws = fit.to_arviz()["posterior"]["memberships"].sel(node=32, group=0)
#     intervals[method] = np.quantile(draws, [0.05, 0.95])
#     print(method, intervals[method].round(2))
# ```
#
# CAVI is sure that it is above a half. For SVI and NUTS it could be almost anything.
#
# </details>
#
# **2.** Take the pairs of lawyers that CAVI puts together with a chance above 0.99. For what share of them does
# the posterior give less than 0.9?
#
# <details><summary>Solution</summary>
#
# ```python
# certain = np.triu(cavi.together() > 0.99, 1)
# doubted = (gibbs.together()[certain] < 0.9).mean()
# print(certain.sum(), doubted)
# ```
#
# For about a third. CAVI's certainty holds only inside its own mode.
#
# </details>
