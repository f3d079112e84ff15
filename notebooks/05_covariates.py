# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 5. Covariates: the Lazega lawyers
#
# **What decides a lawyer's circle of friends?** Emmanuel Lazega (2001) asked the 71 lawyers of a New England
# firm whom they saw outside work. He also recorded *covariates*, such as each lawyer's status and office. The
# network is *directed*: $i$ may name $j$ without being named back. It is downloaded on first use.

# %%
import inspect

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import ppl_netmodels as pn
from ppl_netmodels.models.mmsb import mmesbm

net = pn.datasets.load("lazega")
print(net, list(net.nodes.columns))

# %% [markdown]
# ## The story
#
# The *mixed-membership of experts* model (MMESBM) of White and Murphy (2016) is the MMSB with a regression in
# its prior. With $W_i$ for node $i$'s covariates:
#
# 1. Draw *coefficients* $\beta_{pg} \sim \text{Normal}(0, 2)$, for each covariate and group.
# 2. Give each node its own concentrations, $\delta_i = \exp(W_i \beta)$.
# 3. Go on as in the MMSB: $\tau_i \sim \text{Dirichlet}(\delta_i)$, and a link with probability
#    $\tau_i \Theta \tau_j^\top$.
#
# A node's expected share of group $g$ is $\delta_{ig} / \sum_h \delta_{ih}$. So covariates make some groups
# likelier, and the links still have the last word. In the program, `design` is $W$, and `scaling` puts the
# prior on standardised covariates.

# %%
print(inspect.getsource(mmesbm).split('"""')[-1])

# %% [markdown]
# Here are three draws from the prior for two groups and one covariate. Each has its own $\beta$, and so its
# own trend.

# %%
_, axes = plt.subplots(1, 3, figsize=(9, 2.6), sharey=True, layout="constrained")
people = pd.DataFrame({"x": np.linspace(-2, 2, 100)})
for seed, ax in enumerate(axes):
    truth = pn.MMESBM(2, "x").simulate(100, seed, nodes=people)[1]
    ax.plot(people.x, truth["memberships"][:, 0], ".")
    ax.set(xlabel="covariate")
axes[0].set_ylabel("membership of group 0");

# %% [markdown]
# ## Fit
#
# Covariates are a formula over `net.nodes`. A text column is compared with its first category. We want
# intervals close to the exact posterior's, so we use SVI.

# %%
model = pn.MMESBM(groups=4, covariates="status + office + scale(years)")
fit = model.fit(net, "svi")

_, axes = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
pn.plots.network(fit, axes[0])
pn.plots.block_matrix(fit, axes[1]);

# %% [markdown]
# Three groups are tight circles, whose members nearly always name each other. Group 0 is the role of not
# being friends: it has almost no link, even within itself.
#
# ## Check

# %%
check = pn.goodness_of_fit(fit)
pn.plots.goodness_of_fit(check);

# %% [markdown]
# The degrees are reproduced fairly well. Reciprocity is not: about 60% of real friendships are returned, far
# above the band. Given the memberships, this model draws the two directions of a pair independently. Notebook
# 9 has one that does not.
#
# ## Interpret

# %%
pn.plots.coefficients(fit);

# %% [markdown]
# Read a covariate's coefficients *across* groups. Adding the same number to all four leaves the expected
# shares as they were, and only makes nodes more mixed. Mean memberships are often easier to read:

# %%
shares = fit.memberships.groupby([net.nodes.office, net.nodes.status], observed=True).mean()
shares.round(2)

# %% [markdown]
# Office and status sort the circles. Group 1 is Boston's partners, group 2 is Boston's associates, and group
# 3 is Hartford, where the two ranks mix. The few lawyers in Providence are in no circle.
#
# `members` sets the groups against every column of the node table, on a scale from 0 to 1.

# %%
attributes = fit.members().attributes
attributes.round(2)

# %% [markdown]
# Status and office lead. Seniority, years and age follow, and gender, practice and school say next to nothing. These
# are associations, and the first two were in the model's prior. Nobody assigned lawyers to offices at random.
#
# ## Exercises
#
# **1.** Do the covariates help to predict hidden friendships?
#
# <details><summary>Solution</summary>
#
# ```python
# scores = pn.compare_models({"with": model, "without": pn.MMSB(4)}, net).table
# print(scores[["auc", "log_likelihood", "log_likelihood_difference_se"]].round(3))
# ```
#
# A little: the AUC rises by less than 0.02. Each lawyer has 140 pairs, which already place most of them. The
# covariates mainly *explain* the groups.
#
# </details>
#
# **2.** CAVI's standard errors for $\beta$ come from the curvature of its bound. How do they compare with SVI's?
#
# <details><summary>Solution</summary>
#
# ```python
# narrow = np.median(model.fit(net).standard_error("coefficients")) / np.median(fit.standard_error("coefficients"))
# print(narrow)
# ```
#
# They are nearly as large. But curvature cannot show a bias, and CAVI's intercepts tend to be too low.
# `pn.bootstrap` corrects for that.
#
# </details>
#
# **3.** A new associate joins the Hartford office, and has no friends yet. Which circle do you expect for her? Try
# `fit.place`.
#
# <details><summary>Solution</summary>
#
# ```python
# hired = pd.DataFrame({"node": [72], "status": ["associate"], "office": ["Hartford"], "years": [1]})
# newcomer = fit.place(None, hired)
# print(newcomer.round(2))
# ```
#
# Hartford's, which is group 3. With no links to go by, her covariates decide. A plain MMSB would give every newcomer
# the same answer.
#
# </details>
