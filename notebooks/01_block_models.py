# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 1. Block models
#
# **Could you have foreseen how a club would split, from who spent time with whom?** In the 1970s Wayne
# Zachary recorded which of a karate club's 34 members met outside its classes. The instructor (node 1) and
# the president (node 34) then fell out, and the club broke in two.
#
# A *network* is a set of nodes and the links between some pairs of them. Its *adjacency matrix* has
# $Y_{ij} = 1$ if $i$ and $j$ are linked, and 0 if not. A node's *degree* is its number of links.

# %%
import inspect

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import ppl_netmodels as pn
from ppl_netmodels.models.sbm import sbm

net = pn.datasets.load("karate").signs()  # the links have weights, and signs() makes each of them 1
net

# %% [markdown]
# ## The story
#
# The *stochastic block model* (SBM) says that a network comes about in four steps.
#
# 1. Draw the shares of $K$ groups: $\pi \sim \text{Dirichlet}$.
# 2. Give each node a hidden label: $z_i \sim \text{Categorical}(\pi)$.
# 3. For each two groups draw a chance of linking: $\Theta_{gh} \sim \text{Beta}$. This is the *block matrix*.
# 4. For each pair of nodes toss a coin: $Y_{ij} \sim \text{Bernoulli}(\Theta_{z_i z_j})$.
#
# We see only $Y$, and Bayes' rule runs the story backwards to $p(z, \Theta, \pi \mid Y)$. The library's
# program, written in NumPyro, is the same story. The mask leaves out the diagonal and any pair that was
# not observed.

# %%
body = inspect.getsource(sbm).split('"""')[-1]
print(body)

# %% [markdown]
# Before fitting a model, see what it can make. Here are four networks from the prior, with their nodes sorted
# by group.

# %%
_, axes = plt.subplots(1, 4, figsize=(10, 2.7))
for seed, ax in enumerate(axes):
    fake, truth = pn.SBM(groups=2).simulate(34, seed, directed=False)
    order = np.argsort(truth["labels"])
    ax.imshow(fake.adjacency().toarray()[order][:, order], cmap="Greys", vmin=0, vmax=1)
    ax.set(title=f"{fake.n_links} links", xticks=[], yticks=[])

# %% [markdown]
# Nothing in the story says that a group is a set of friends. It is a set of nodes that *link alike*, and they
# may well avoid each other.
#
# ## Fit
#
# `fit` approximates the posterior, by a method that notebook 2 builds. Its `block_matrix` is the posterior mean
# of $\Theta$, and its `labels` are each node's likeliest group.

# %%
plain = pn.SBM(groups=2).fit(net)
plain.block_matrix.round(2)

# %%
degrees = pd.Series(net.adjacency().sum(1), net.nodes.index)
degrees.groupby(plain.labels).agg(["size", "min", "max"])

# %% [markdown]
# These are not the factions. Group 1 is the five members with the most links, and group 0 is everyone else.
# In this model all members of a group have the same expected degree, so its only way to explain a hub is to
# give hubs a group.
#
# The *degree-corrected* SBM gives each node an activity $a_i$ of its own, and links a pair with
# probability $1 - \exp(-a_i \, \Theta_{z_i z_j} \, a_j)$. That frees the groups to explain something else.

# %%
corrected = pn.SBM(groups=2, degree_corrected=True).fit(net)

_, axes = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
pn.plots.network(plain, axes[0]).set_title("plain", loc="left")
pn.plots.network(corrected, axes[1]).set_title("degree-corrected", loc="left");

# %% [markdown]
# ## Check
#
# If a model is right, networks simulated from its posterior look like the real one. The dots are the club,
# and the bands hold 95% of the simulations. A *geodesic* is a shortest path, and a link's *shared partners*
# are the nodes linked to both of its ends.

# %%
check = pn.goodness_of_fit(corrected)
pn.plots.goodness_of_fit(check);

# %% [markdown]
# The fit is rough. The simulations have members with no link at all, and so pairs with no path between them
# (∞), where the club has neither. They also have fewer members with exactly two links. The model knows
# nothing of the rule that everyone in the data has a contact.
#
# ## Interpret
#
# `members` says who is in each group, who bridges them, and which columns of the table `net.nodes` go with them.

# %%
members = corrected.members()
print(members)

# %% [markdown]
# The fit never saw that table, so the factions are a fair test of it.

# %%
agreement = pd.crosstab(net.nodes.faction, corrected.labels)
agreement

# %% [markdown]
# The groups are exactly the two factions. The split was already written in the friendships, but only a model
# that allows for hubs could read it.
#
# ## How many groups?
#
# We asked for two, since we knew how the story ends. Leave `groups` out, and the fit finds the number. A further
# group always fits the links better, so each must also pay for the labels that it needs.

# %%
found = pn.SBM().fit(net)
pn.plots.selection(found)
pd.crosstab(net.nodes.faction, found.labels)

# %% [markdown]
# With five groups, the plain model has room for both the hubs and the factions. Each faction has a small group of
# leaders, and one or two groups of followers. But two, four and six groups score almost as well, so the number is no
# firm finding.

# %%
with_hubs = pn.SBM(degree_corrected=True).fit(net)
with_hubs.groups

# %% [markdown]
# The degree-corrected model needs no groups for the hubs, and settles for two. They are the two factions.
#
# ## Exercises
#
# **1.** Which member is the degree-corrected model least sure of?
#
# <details><summary>Solution</summary>
#
# ```python
# unsure = corrected.memberships.max(axis=1).idxmin()
# print(unsure, degrees[unsure], corrected.memberships.loc[unsure].round(2).tolist())
# ```
#
# Member 10, at close to even odds. He has only two links, one to each side.
#
# </details>
#
# **2.** Simulate 60 nodes in two groups that link only *across* groups. Does the SBM find them, if it is not
# told their number?
#
# <details><summary>Solution</summary>
#
# ```python
# across, planted = pn.SBM(2).simulate(60, proportions=[0.5, 0.5], block_matrix=[[0, 0.3], [0.3, 0]])
# recovered = pd.crosstab(planted["labels"], pn.SBM().fit(across).labels.to_numpy())
# print(recovered)
# ```
#
# It finds them exactly. A method that looks for dense communities could not.
#
# </details>
