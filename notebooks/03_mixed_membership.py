# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 3. Mixed membership
#
# **To which storyline of *Les Misérables* does Jean Valjean belong?** Donald Knuth linked two of the novel's
# 77 characters if they meet in a chapter. A block model must put each character in one group, but a hero
# moves through several.

# %%
import inspect

import matplotlib.pyplot as plt
import numpy as np
import numpyro.distributions as dist
import pandas as pd

import ppl_netmodels as pn
from ppl_netmodels.models.mmsb import mmsb

net = pn.datasets.load("les_miserables")
net

# %% [markdown]
# ## The story
#
# In the *mixed-membership* stochastic block model (MMSB) of Airoldi, Blei, Fienberg and Xing (2008), a node
# takes a role anew for each other node.
#
# 1. For each two groups draw a chance of linking, $\Theta_{gh} \sim \text{Beta}$.
# 2. Each node draws its *memberships*, $K$ shares that sum to 1: $\tau_i \sim \text{Dirichlet}(\delta)$.
# 3. For each pair, $i$ picks a group $g$ with the chances $\tau_i$, and $j$ picks a group $h$ with the
#    chances $\tau_j$.
# 4. They link with probability $\Theta_{gh}$.
#
# Averaging over the picks leaves $p_{ij} = \tau_i \Theta \tau_j^\top$, which is what the program computes.
# `sparsity` is 0 here.

# %%
print(inspect.getsource(mmsb).split('"""')[-1])

# %% [markdown]
# The *concentration* $\delta$ sets how mixed the nodes are. With a small one we are back at the block model,
# and with a large one the blocks fade.

# %%
_, axes = plt.subplots(1, 3, figsize=(8, 2.9))
for ax, delta in zip(axes, [0.02, 0.3, 3], strict=True):
    fake, truth = pn.MMSB(3, delta).simulate(77, directed=False, block_matrix=0.01 + 0.8 * np.eye(3))
    order = np.argsort(truth["memberships"].argmax(1))
    ax.imshow(fake.adjacency().toarray()[order][:, order], cmap="Greys")
    ax.set(title=f"concentration {delta}", xticks=[], yticks=[])

# %% [markdown]
# ## Fit
#
# We ask for five groups, with the flat prior on $\Theta$ that White and Murphy (2016) use.
# By default the model learns a concentration for each.

# %%
fit = pn.MMSB(groups=5, block_matrix_prior=dist.Beta(1.0, 1.0)).fit(net)
pn.plots.network(fit);

# %% [markdown]
# Each pie shows a character's memberships. To name the groups, read their members and the block matrix.

# %%
members = fit.members()
print(members)

# %%
fit.block_matrix.round(2)

# %% [markdown]
# Four groups are tight circles: the one around Thénardier and Javert, the students of the barricade, the four
# young couples of Fantine's youth, and the trial of Champmathieu. Group 0 is no storyline. It is the role of
# meeting almost nobody, and holds the minor characters. The model has no other way to give a node few
# links, so it spends a group on that. We come back to this below.
#
# ## Check
#
# Does mixing earn its keep? *Cross-validation* hides a tenth of the pairs, fits the rest and predicts the
# hidden ones, ten times over. The AUC is the chance that a hidden link is ranked above a hidden non-link, and
# the log-likelihood also rewards honest probabilities. Higher is better for both.

# %%
scores = pn.compare_models({"mixed": fit.model, "single": pn.SBM(5)}, net).table
scores[["auc", "log_likelihood", "log_likelihood_difference", "log_likelihood_difference_se"]].round(3)

# %% [markdown]
# The mixed model is ahead, but by less than the standard error of the difference. On this network it predicts
# about as well as the block model. What it adds is the description.
#
# ## Interpret
#
# The *extent of membership* is the effective number of groups that a node is in: the exponential of its
# memberships' entropy.

# %%
cast = fit.memberships.assign(extent=fit.extent_of_membership)
cast.loc[["Valjean", "Marius", "Fantine", "Enjolras"]].round(2)

# %% [markdown]
# Valjean is mostly in group 1, with his pursuers, and the rest of him is at the trial. Marius is the most
# mixed of all, between that group and the students. Enjolras lives for the barricade alone. These shares are
# point estimates, and the next notebook shows how uncertain such shares are.
#
# ## Hubs
#
# One group in five went on the degrees. With fewer groups or greater hubs, all of them can. Zachary's karate
# club split into two factions, each around a leader with many friends. Ask for two groups:

# %%
club = pn.datasets.load("karate")
plain = pn.MMSB(2).fit(club)
degrees = (club.adjacency() > 0).sum(1)
print("Correlation of group 1 with degree:", np.corrcoef(plain.memberships[1], degrees)[0, 1].round(2))

# %% [markdown]
# These groups say how many friends a member has, and `plain.summary()` points that out. *Degree correction*
# gives each node an *activity* $a_i$ for how much it links, which leaves its memberships to say to whom:
# $p_{ij} = 1 - \exp(-a_i a_j \, \tau_i \Theta \tau_j^\top)$.

# %%
corrected = pn.MMSB(2, degree_corrected=True).fit(club)
factions = pd.crosstab(corrected.labels, club.nodes.club)
factions

# %% [markdown]
# Now the groups are the factions, but for a member or two. Correct for degree when you want communities and
# the degrees vary widely, as they do in most real networks. Leave it out when a core and its periphery are what
# you seek.
#
# ## Exercises
#
# **1.** Compute by hand the probability that Valjean and Javert are linked, and compare it with
# `fit.predict`.
#
# <details><summary>Solution</summary>
#
# ```python
# by_hand = fit.memberships.loc["Valjean"] @ fit.block_matrix @ fit.memberships.loc["Javert"]
# print(by_hand, fit.predict([("Valjean", "Javert")]))
# ```
#
# They are equal. The probability is linear in each factor, and the factors are independent under CAVI's $q$,
# so their means can be multiplied.
#
# </details>
#
# **2.** `pn.SBM(5).fit(net).memberships` also has rows that sum to 1. What do they mean there, and what is
# Valjean's row?
#
# <details><summary>Solution</summary>
#
# ```python
# single = pn.SBM(5).fit(net).memberships.loc["Valjean"]
# print(single.round(2))
# ```
#
# They are our *doubt* about a node's one label, which more data would remove. Valjean has so many links that
# there is next to none. In the MMSB the shares are a property of the node, and more data would only measure
# them better.
#
# </details>
#
# **3.** Which characters never meet, though the model thinks that they should? Try `fit.likely_links`.
#
# <details><summary>Solution</summary>
#
# ```python
# missed = fit.likely_links(5)
# print(missed.assign(groups=list(zip(fit.labels[missed.source], fit.labels[missed.target], strict=True))))
# ```
#
# Each of the five pairs lies inside one tight circle. In data with gaps, these are the links to look for first.
#
# </details>
