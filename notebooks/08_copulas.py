# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 8. Copulas
#
# **Do old schoolmates meet each other in the same role?** Some of Sampson's monks (notebook 6) had been
# together at a seminary, Cloisterville. In the MMSB the two nodes of a pair pick their groups independently.
# People with a shared past might pick *in step*. The network is downloaded on first use.

# %%
import inspect

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import ppl_netmodels as pn
from ppl_netmodels.models.copula import copula_mmsb

net = pn.datasets.load("sampson")
print(net, net.nodes.cloisterville.sum(), "from Cloisterville")

# %% [markdown]
# ## The story
#
# To pick a group with the chances $\tau_i$, cut the interval from 0 to 1 into pieces of those lengths, and
# see which piece holds a uniform number. A pair needs two numbers, $u$ and $v$. A *copula* is a joint
# distribution in which each is uniform, but the two may depend on each other. The model of Fan, Cao and Xu
# (2013) is:
#
# 1. Draw the groups' shares $\beta$, a total concentration $\alpha$, and memberships
#    $\tau_i \sim \text{Dirichlet}(\alpha \beta)$.
# 2. For a pair inside a known *subgroup*, draw $(u, v)$ from a copula with the parameter $\theta$. For other
#    pairs draw them independently.
# 3. The sender's group $g$ is the piece of $\tau_i$ that holds $u$. The receiver's $h$ is the piece of
#    $\tau_j$ that holds $v$.
# 4. They link with probability $\Theta_{gh}$.
#
# We use the Gumbel copula. At $\theta = 1$ it is independence, and as $\theta$ grows, $u$ and $v$ become
# equal.

# %%
print(inspect.getsource(copula_mmsb).split('"""')[-1])

# %% [markdown]
# To see what $\theta$ does, simulate nodes that are all half in each of two groups, and that link only when
# they pick the same one.

# %%
halves = {"memberships": [0.5, 0.5], "block_matrix": np.eye(2)}
density = {
    theta: pn.CopulaMMSB(2).simulate(60, copula_parameter=theta, **halves)[0].n_links / (60 * 59)
    for theta in (1, 2, 5, 20)
}
pd.Series(density, name="share of pairs linked").rename_axis("θ").round(2)

# %% [markdown]
# Every node still picks each group half of the time. Yet the share of pairs that match rises from a half
# towards one.
#
# ## Fit
#
# This model has no CAVI. The network is small, so we go straight to NUTS.

# %%
model = pn.CopulaMMSB(groups=3, subgroups="cloisterville")
fit = model.fit(net, "nuts")

_, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
pn.plots.network(fit, axes[0])
pn.plots.indicator_table(fit, axes[1]);

# %% [markdown]
# On the right is how often a sender in one group meets a receiver in another, averaged over all pairs.
#
# ## Check
#
# Converged chains are not enough. A posterior always exists, even if the data say nothing, so set it beside
# the prior, which is 1 + HalfNormal(3).

# %%
print(f"largest R-hat {fit.diagnostics.r_hat.max():.2f}, {fit.divergences} divergences")
posterior = fit.to_arviz()["posterior"]["copula_parameter"].to_numpy().ravel()
prior = 1 + 3 * np.abs(np.random.default_rng(0).standard_normal(20_000))

_, ax = plt.subplots(figsize=(5.5, 3))
for name, draws in {"prior": prior, "posterior": posterior}.items():
    ax.hist(draws, np.linspace(1, 11, 21), density=True, histtype="step", label=name)
    print(name, "90% interval:", np.quantile(draws, [0.05, 0.95]).round(1))
ax.set(xlabel="θ", yticks=[])
ax.legend();

# %% [markdown]
# ## Interpret
#
# The posterior is the prior. So the answer is neither yes nor no: **this network cannot tell**. Six monks
# make only 30 ordered pairs, and of each pair we see one link or non-link, and never the two picks. To report
# the posterior mean of $\theta$ as evidence of dependence would be to report the prior.
#
# ## Exercises
#
# **1.** Repeat the simulation with pure nodes, half in each group. What does $\theta$ do now?
#
# <details><summary>Solution</summary>
#
# ```python
# pure = {"memberships": np.eye(2)[np.arange(60) % 2], "block_matrix": np.eye(2)}
# pure_links = [pn.CopulaMMSB(2).simulate(60, copula_parameter=theta, **pure)[0].n_links for theta in (1, 20)]
# print(pure_links)
# ```
#
# Nothing. A pure node picks its one group whatever $u$ is, so only mixed nodes carry news of $\theta$.
#
# </details>
#
# **2.** Does the copula change the predictions? Compare with `copula="independence"`.
#
# <details><summary>Solution</summary>
#
# ```python
# independent = pn.CopulaMMSB(3, copula="independence").fit(net, "nuts")
# change = np.nanmean(np.abs(fit.predict() - independent.predict()))
# print(change)
# ```
#
# Hardly: on average a pair's probability moves by less than 0.02.
#
# </details>
