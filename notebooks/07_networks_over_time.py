# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 7. Networks over time
#
# **Who at Enron would write to whom in December 2001, the month that it went bankrupt?** We have the e-mail
# among 184 addresses for each month of that year (Priebe, Conroy, Marchette and Park, 2005). We fit January
# to November, and keep December as a test. The data are downloaded on first use.

# %%
import inspect

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import mannwhitneyu

import ppl_netmodels as pn
from ppl_netmodels.models.dynamic import dynamic_mmsb

year = pn.datasets.load("enron")
past, december = year.until(11), year.at(12)
past

# %% [markdown]
# ## The story
#
# A Dirichlet is awkward to move through time, and a Gaussian is easy. So the *dynamic MMSB* of Xing, Fu and
# Song (2010) gets memberships from Gaussian *logits*, by the softmax
# $\tau_g = e^{\gamma_g} / \sum_h e^{\gamma_h}$. Its groups are often called *roles*.
#
# 1. The population's mean logits take a random walk: $\mu_t \sim \text{Normal}(\mu_{t-1}, \Phi)$.
# 2. Each node's logits are $\gamma_{it} = \mu_t + e_{it}$, with a deviation
#    $e_{it} \sim \text{Normal}(0, \Sigma)$.
# 3. A node's deviations in successive months have the *autocorrelation* $\rho$. The paper has $\rho = 0$, and
#    the library learns it.
# 4. In each month, $i$ writes to $j$ with probability $\tau_{it} \Theta \tau_{jt}^\top$.
#
# The program writes each Gaussian as standard noise times a scale, which is easier on a sampler.

# %%
print(inspect.getsource(dynamic_mmsb).split('"""')[-1])

# %% [markdown]
# Four nodes from the prior, without memory and with it:

# %%
_, axes = plt.subplots(1, 2, figsize=(8, 2.6), sharey=True, layout="constrained")
for ax, rho in zip(axes, [0, 0.98], strict=True):
    truth = pn.DynamicMMSB(2).simulate(4, times=12, autocorrelation=rho)[1]
    ax.plot(truth["memberships"][:, :, 0])
    ax.set(title=f"autocorrelation {rho}", xlabel="time")
axes[0].set_ylabel("membership of role 0");

# %% [markdown]
# ## Fit

# %%
fit = pn.DynamicMMSB(groups=5).fit(past)
print(f"autocorrelation: {fit.mean('autocorrelation'):.2f}")
fit.block_matrix.round(2)

# %% [markdown]
# Role 0 is silence, and each of the other four is a circle that writes only to itself. The autocorrelation is
# above 0.9, so people keep their roles for many months.
#
# ## Check
#
# The test of a dynamic model is its forecast. A forecast is good only if it beats a simple rule, such as
# "those who wrote last month will write again".

# %%
pairs = ~np.eye(year.n_nodes, dtype=bool)
linked = december.adjacency().toarray()[pairs] > 0


def auc(matrix):
    """The chance that a December link is ranked above a non-link."""
    yes, no = matrix[pairs][linked], matrix[pairs][~linked]
    return mannwhitneyu(yes, no).statistic / (len(yes) * len(no))


forecast = fit.forecast(steps=1)[0]
november = year.at(11).adjacency().toarray() > 0
print(f"AUC: the model {auc(forecast):.2f}, November's links {auc(1.0 * november):.2f}")
print(f"links expected {forecast[pairs].sum():.0f}, links seen {linked.sum()}")

# %% [markdown]
# The model ranks pairs much better than the rule does. But it expects far too many links, as nothing in the
# earlier months foretold how the traffic would fall. A good ranking is not a good count. One month is
# also a small test, and `pn.evaluate_forecasts` repeats it for several.
#
# ## Interpret

# %%
pn.plots.roles(fit);

# %% [markdown]
# These are the twenty addresses whose memberships changed the most. Most changes are into or out of silence
# (dark blue), as when somebody joins or leaves. Few move from one circle to another.
#
# ## Exercises
#
# **1.** Try a better simple rule: add up all earlier months, each weighted 0.6 times as much as the next.
#
# <details><summary>Solution</summary>
#
# ```python
# decayed = sum(0.6 ** (11 - month) * (year.at(month).adjacency().toarray() > 0) for month in past.times)
# print(auc(decayed))
# ```
#
# Its AUC is about 0.91, which closes much of the gap. The model still wins, as it can rank pairs that have
# never written.
#
# </details>
#
# **2.** Forecast two years ahead. What happens to the differences between pairs, and why?
#
# <details><summary>Solution</summary>
#
# ```python
# spread = np.nanstd(fit.forecast(steps=24), axis=(1, 2))
# print(spread[[0, 11, 23]])
# ```
#
# They shrink. A node's expected deviation is multiplied by $\rho$ each month, so every node drifts towards
# the population.
#
# </details>
