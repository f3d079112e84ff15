# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 11. Two modes and weights
#
# Many networks are not a square table of 0 and 1. Here are two that are not, each from its file to a conclusion.
# We first write the files, as a colleague might send them.

# %%
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import ppl_netmodels as pn

folder = Path(tempfile.mkdtemp())
example = pn.datasets.load("southern_women")
table = pd.DataFrame(example.adjacency().toarray(), example.nodes.index, example.columns.index)
table.rename_axis("woman").to_csv(folder / "attendance.csv")
scenes = pn.datasets.load("les_miserables").links
scenes.rename(columns={"value": "weight"}).to_csv(folder / "chapters.csv", index=False)

print(*(folder / "attendance.csv").read_text().splitlines()[:4], sep="\n")

# %% [markdown]
# ## Who went to which events?
#
# Davis, Gardner and Gardner (1941) noted which of 18 women came to each of 14 social events. **Were there
# separate circles, and what held them together?** The rows and the columns are different things, so the network
# has *two modes*. A table alone does not say so, and we do.

# %%
women = pn.read_network(folder / "attendance.csv", two_mode=True)
women

# %% [markdown]
# The story is the block model's, with groups on each side:
#
# 1. Each woman $i$ draws a row group $z_i$, and each event $j$ a column group $w_j$.
# 2. She attends with probability $\Theta_{z_i w_j}$, so $\Theta$ need not be square.
#
# We let the fit find both numbers.

# %%
fit = pn.SBM().fit(women)
print(fit.groups)

_, axes = plt.subplots(1, 2, figsize=(10, 4.6), layout="constrained")
pn.plots.adjacency(fit, axes[0])
pn.plots.block_matrix(fit, axes[1]);

# %% [markdown]
# There are two circles of nine women, and three kinds of event. Each circle has events of its own, which the other
# all but never attends. The third kind, E7 to E9, draws both alike.
#
# CAVI is too sure of its labels, so we ask Gibbs sampling who is in doubt.

# %%
mcmc = pn.SBM(fit.groups).fit(women, "gibbs")
sure = mcmc.memberships.max(axis=1)
sure.nsmallest(4).round(2)

# %% [markdown]
# Three women could be in either circle. They came to few events, and mostly to the shared ones, which say nothing
# about a circle. Lastly, can the model make networks like this one?

# %%
of_women = pn.goodness_of_fit(mcmc)
pn.plots.goodness_of_fit(of_women);

# %% [markdown]
# It can: nearly every statistic lies in its band. **Two circles, then, which meet at three events.**
#
# ## How often do two characters meet?
#
# In *Les Misérables*, a link's weight is the number of chapters in which both characters appear (Knuth, 1993). So
# far we have asked only whether they meet at all. **Do the weights say more?**

# %%
print(*(folder / "chapters.csv").read_text().splitlines()[:4], sep="\n")
cast = pn.read_network(folder / "chapters.csv", directed=False)
cast.links.value.describe().round(1)

# %% [markdown]
# What a value is decides the *link family*:
#
# | Values | `links=` | A block has |
# | --- | --- | --- |
# | Counts of independent events | `"poisson"` | A rate |
# | A link or none, and then a positive weight | `"lognormal"` | A probability, and the mean and variance of the log weight |
# | A real number for every pair, such as a correlation | `"gaussian"` | A mean and a variance |
#
# Most pairs never meet, and a few meet dozens of times. The log-normal family tells those two things apart.

# %%
model = pn.SBM(6, links="lognormal")
weighted = model.fit(cast)
pn.plots.block_matrix(weighted);

# %%
strength = pd.Series(cast.adjacency().sum(axis=1), cast.nodes.index)
inside = np.diag(weighted.block_matrix), np.exp(np.diag(weighted.mean("block_mean")))
groups = pd.DataFrame({"link_probability": inside[0], "typical_weight": inside[1]})
groups["best_known"] = strength.groupby(weighted.labels).apply(lambda own: ", ".join(own.nlargest(3).index))
groups.round(2)

# %% [markdown]
# Several groups are all but cliques, and whether they meet cannot tell them apart. How often does: Fantine's
# companions meet about twice as often as those at Champmathieu's trial. And the few heroes around Valjean
# share far more chapters than any others.
#
# ## Check
#
# Cross-validation now scores each hidden value by its log density, and its predicted mean by the error.

# %%
scores = pn.compare_models({"six groups": model, "one": pn.SBM(1, links="lognormal")}, cast, 5, restarts=3).table
scores[["log_likelihood", "log_likelihood_difference_se", "auc", "mae"]].round(3)

# %%
of_cast = pn.goodness_of_fit(weighted)
of_cast.table.loc["weight"].head(3).round(2)

# %% [markdown]
# The groups predict much better than none. But the model expects some weights under 1, and chapters are whole
# numbers. **The weights do show which cliques are close**, and a log-normal is a rough guide to the smallest of them.
#
# ## Exercises
#
# **1.** Give each side of the women's network mixed memberships. Do the same circles appear?
#
# <details><summary>Solution</summary>
#
# ```python
# mixed = pn.MMSB((2, 2), degree_corrected=True).fit(women)
# circles = pd.crosstab(mixed.labels, fit.labels)
# shared = mixed.column_memberships.min(axis=1).nlargest(3)
# print(circles, shared, sep="\n")
# ```
#
# They do, but for a woman or two. The shared events need no group of their own now: they are the ones that lie most
# evenly between the two.
#
# </details>
#
# **2.** Characters who appear often would meet often by chance alone. Read the weights as Poisson counts with degree
# correction. Which family expects each character's total weight better?
#
# <details><summary>Solution</summary>
#
# ```python
# counted = pn.SBM(6, degree_corrected=True, links="poisson").fit(cast)
# misses = [np.abs(np.nansum(one.predict_mean(), axis=1) - strength).mean() for one in (counted, weighted)]
# print(misses)
# ```
#
# The counts, by far, since each character has an effect of their own. The groups then mean something else: who meets
# more often than their totals would suggest.
#
# </details>
