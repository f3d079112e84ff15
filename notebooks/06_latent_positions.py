# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 6. Latent positions: Sampson's monks
#
# **Can a map of a monastery's friendships show its factions?** In the 1960s Samuel Sampson asked 18 novice
# monks whom they liked. From living among them he named three factions: the Young Turks, the Loyal Opposition
# and the Outcasts. The network is downloaded on first use.

# %%
import inspect

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist

import ppl_netmodels as pn
from ppl_netmodels.models.lpcm import lpcm

net = pn.datasets.load("sampson")
net

# %% [markdown]
# ## The story
#
# The *latent position cluster model* (LPCM) of Handcock, Raftery and Tantrum (2007) gives every node a place
# in an unseen plane.
#
# 1. Draw $K$ clusters, each with a share $\pi_g$, a centre $\mu_g$ and a variance $\sigma_g^2$.
# 2. Each node picks a cluster, and draws its *position* $z_i \sim \text{Normal}(\mu_g, \sigma_g^2 I)$.
# 3. The log odds of a link fall with distance: $\text{logit} \, p_{ij} = \beta - \lVert z_i - z_j \rVert$.
#
# Two nodes that are near a third are near each other, so friends of friends tend to be friends. The program
# also allows covariates of pairs, and an effect for each node.

# %%
print(inspect.getsource(lpcm).split('"""')[-1])

# %% [markdown]
# Three monasteries from the prior, with $\beta$ held at 2:

# %%
model = pn.LPCM(groups=3)
_, axes = plt.subplots(1, 3, figsize=(9, 3))
for seed, ax in enumerate(axes):
    fake, truth = model.simulate(18, seed, coefficients=2.0)
    z = truth["positions"]
    for i, j in zip(fake.links.source, fake.links.target, strict=True):
        ax.plot(*z[[i, j]].T, color="0.8", linewidth=0.6, zorder=0)
    ax.scatter(*z.T, color=pn.plots.group_colours(3)[truth["memberships"].argmax(1)])
    ax.set_aspect("equal", "datalim")

# %% [markdown]
# ## Fit
#
# First, how many clusters? Given no number, this model chooses by the *Bayesian information criterion* (BIC),
# which weighs how well the clusters fit against their number of parameters. Here higher is better.

# %%
found = pn.LPCM().fit(net)
found.group_scores.round(1)

# %% [markdown]
# It looks no further than the number that a block model finds, and chooses three. `pn.select` would try any numbers
# that you list. We set this fit, which is by CAVI, beside one by NUTS.

# %%
fits = {"CAVI": found, "NUTS": model.fit(net, "nuts")}
pn.plots.positions(fits);

# %% [markdown]
# A pie shows a monk's cluster probabilities, and his ellipse holds half of his position's posterior. Only
# distances enter the likelihood, so the map can be turned, mirrored or shifted at will, and its axes mean
# nothing. The library turns every draw to match before it averages them.
#
# ## Check

# %%
correlation = np.corrcoef([pdist(fit.positions) for fit in fits.values()])[0, 1]
print(f"correlation of the two maps' distances: {correlation:.3f}")
print(f"NUTS's largest R-hat: {fits['NUTS'].diagnostics.r_hat.max():.2f}")
held_out = pn.cross_validate(model, net)
print(f"AUC on hidden pairs: {held_out.auc:.2f}")

# %% [markdown]
# The chains have mixed, and the two methods draw nearly the same map. It ranks a hidden link above a hidden
# non-link about four times in five.
#
# ## Interpret

# %%
agreement = pd.crosstab(net.nodes.faction, fits["NUTS"].labels)
agreement

# %% [markdown]
# The clusters are exactly Sampson's factions, which the model never saw.
#
# ## Exercises
#
# **1.** At what distance is a link as likely as not? What is its probability at twice that distance?
#
# <details><summary>Solution</summary>
#
# ```python
# beta = fits["NUTS"].coefficients.iloc[0]
# print(beta, 1 / (1 + np.exp(2 * beta - beta)))
# ```
#
# At the distance $\beta$, which is about 1.9. At twice that it is about 0.13.
#
# </details>
#
# **2.** Distance is symmetric, so the model gives $i \to j$ and $j \to i$ the same probability. Let each monk
# have an effect as a sender and one as a receiver. Which kind varies more?
#
# <details><summary>Solution</summary>
#
# ```python
# effects = pn.LPCM(3, node_effects=True).fit(net)
# print(effects.mean("sender").std(), effects.mean("receiver").std())
# ```
#
# The receiver effects. Each time, Sampson asked every monk for his top three, so all send about as many
# links, while some receive far more than others.
#
# </details>
