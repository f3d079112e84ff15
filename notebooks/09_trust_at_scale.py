# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 9. Trust among 131,828 people
#
# **Is trust returned more readily than distrust?** On the review site Epinions, users could mark each other
# as trusted (+1) or distrusted (−1). Massa and Avesani collected these marks. There are 17 billion ordered
# pairs, so nothing here may visit them all. The network is downloaded on first use.

# %%
import inspect

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import ppl_netmodels as pn
from ppl_netmodels.models.dyad_sbm import dyad_sbm

net = pn.datasets.load("epinions")
net

# %% [markdown]
# ## The story
#
# A *dyad* is both directions of a pair, $(y_{ij}, y_{ji})$. With three values each way it has nine states.
# Vu, Hunter and Schweinberger (2013) draw the dyad as a whole, which lets a link depend on its reverse.
#
# 1. Each user has one label, $z_i \sim \text{Categorical}(\pi)$.
# 2. Each dyad takes a state with probability proportional to $e^{\text{score}}$.
#
# In their *excess trust* model, the empty dyad scores 0, and the others add up these coefficients:
#
# | Coefficient | Is added |
# | --- | --- |
# | `trust[k]` | For a positive link to a user of group $k$, and is subtracted for a negative one |
# | `negative` | For each negative link |
# | `positive_reciprocity` | If both links are positive |
# | `negative_reciprocity` | If both are negative |

# %%
print(inspect.getsource(dyad_sbm).split('"""')[-1])

# %% [markdown]
# Here is a small site with two groups, of which the second is more trusted. We choose the coefficients, and
# the prior draws the labels and links.

# %%
chosen = [-8, 2, 2, -4, -2]  # negative, the two reciprocities, and trust in each group
fake, truth = pn.DyadSBM(2, "excess_trust").simulate(80, proportions=[0.75, 0.25], coefficients=chosen)
order = np.argsort(truth["labels"])
_, ax = plt.subplots(figsize=(3.6, 3.6))
ax.imshow(fake.adjacency().toarray()[order][:, order], cmap="RdBu", vmin=-1, vmax=1)
ax.set(xlabel="receiver", ylabel="sender", title="trust (blue) and distrust (red)", xticks=[], yticks=[]);

# %% [markdown]
# ## Fit
#
# The program above visits every pair, which is out of reach here. But nearly every dyad is empty, and the sum
# over empty dyads is the sum over all of them, which needs only the groups' totals, less the sum over the
# links. So a sweep of CAVI takes time in proportion to the links.

# %%
fit = pn.DyadSBM(groups=5, family="excess_trust").fit(net)
fit.coefficients.round(3)

# %% [markdown]
# These match Table 1 of the paper, which has −24.020, 8.660 and 9.899 for the first three.
#
# ## Check
#
# Simulate a whole site from the fit, and compare some counts.

# %%
def counts(network):
    matrix = network.adjacency().tocsr()
    trust, distrust = (matrix > 0).astype(int), (matrix < 0).astype(int)
    return {
        "trust links": trust.sum(),
        "distrust links": distrust.sum(),
        "mutual trust": trust.multiply(trust.T).sum() // 2,
        "mutual distrust": distrust.multiply(distrust.T).sum() // 2,
        "most trust received": trust.sum(0).max(),
        "most trust given": trust.sum(1).max(),
    }


check = pd.DataFrame({"real": counts(net), "simulated": counts(fit.simulate())})
check

# %% [markdown]
# The totals, and the mutual dyads, are right to within a few percent. The extremes are not: the real site has
# users who give or receive several times as much trust as any simulated one. Five levels of trust cannot
# cover so long a tail.
#
# ## Interpret

# %%
matrix = net.adjacency()
received = pd.DataFrame({"trust": (matrix > 0).sum(0), "distrust": (matrix < 0).sum(0)}, net.nodes.index)
groups = received.groupby(fit.labels).mean().assign(users=fit.labels.value_counts())
groups.round(1)

# %% [markdown]
# Nine users in ten are in group 0, and receive about one mark of trust each. Three smaller groups are ever
# more trusted, up to a few hundred stars with some 400 marks each. Group 3 is the distrusted.

# %%
odds = np.exp(fit.coefficients[["positive_reciprocity", "negative_reciprocity"]])
odds.round(-2)

# %% [markdown]
# Being trusted by someone multiplies the odds of trusting them by about 20,000. Being distrusted multiplies
# the odds of distrusting them by about 5,800. Both are returned, and trust more readily.
#
# ## Exercises
#
# **1.** Check that answer without a model. What share of trust links is returned, and what share of distrust
# links?
#
# <details><summary>Solution</summary>
#
# ```python
# returned = {kind: 2 * check.real[f"mutual {kind}"] / check.real[f"{kind} links"] for kind in ("trust", "distrust")}
# print(returned)
# ```
#
# About 35% against 4%. The gap is wider than that of the odds ratios, because distrust is rarer to begin
# with.
#
# </details>
#
# **2.** How much memory would the full adjacency matrix take, at one byte a pair? And the links, at 16 bytes
# each?
#
# <details><summary>Solution</summary>
#
# ```python
# gigabytes, megabytes = net.n_nodes**2 / 1e9, 16 * net.n_links / 1e6
# print(gigabytes, "GB against", megabytes, "MB")
# ```
#
# About 17 GB against 13 MB. This is why `fit.predict` wants a list of pairs on a network of this size.
#
# </details>
