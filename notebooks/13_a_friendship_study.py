# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 13. A friendship study
#
# **Do lawyers choose friends who are like themselves?** The 71 lawyers of one firm each named their friends
# (Lazega, 2001). We go from two files to a table of effects. The data are downloaded on first use, and written
# out here as the files that a study of your own would begin with.

# %%
import tempfile
from pathlib import Path

import pandas as pd

import ppl_netmodels as pn

folder, firm = Path(tempfile.mkdtemp()), pn.datasets.load("lazega")
firm.links[["source", "target"]].to_csv(folder / "friends.csv", index=False)
firm.nodes.to_csv(folder / "lawyers.csv")

net = pn.read_network(folder / "friends.csv", nodes=folder / "lawyers.csv", directed=True)
net

# %% [markdown]
# ## The story
#
# 1. Some lawyers name many friends, and some are often named. Each has an `activity` and a `popularity`.
# 2. Sharing an office, a status or a practice multiplies the rate of a tie, by an amount that we seek.
# 3. A tie makes its reverse likelier. The `reciprocity` is what it adds to the log odds.
#
# That is a degree-corrected block model with one group. Is the third part needed? Simulate from a fit without it,
# and from one with it.

# %%
terms = "match(office) + match(status) + match(practice) + match(gender) + absdiff(age)"
independent = pn.SBM(1, degree_corrected=True, pair_covariates=terms)
model = pn.SBM(1, degree_corrected=True, pair_covariates=terms, reciprocity=True)


def returned(network):
    """The share of ties that are returned."""
    ties = network.adjacency().toarray() > 0
    return (ties & ties.T).sum() / ties.sum()


quick = {"independent": independent.fit(net), "reciprocity": model.fit(net)}
shares = pd.DataFrame({name: [returned(own.simulate(s)) for s in range(20)] for name, own in quick.items()})
print(f"actual: {returned(net):.2f}")
shares.mean().round(2)

# %% [markdown]
# The lawyers return 61% of their ties. Without reciprocity the model gives under 45%, so it takes each mutual
# friendship for two separate pieces of evidence.
#
# ## The table of effects
#
# CAVI's intervals are too narrow to publish, so the table comes from Gibbs sampling.

# %%
fit = model.fit(net, "gibbs", warmup=100, draws=500, thin=2)
effects = fit.intervals("pair_coefficients")
effects.round(2)

# %%
pn.plots.coefficients(fit);

# %% [markdown]
# These are logs of rate ratios. The office counts most, and then being partners or associates alike. Reciprocity
# is larger than either:

# %%
fit.intervals("reciprocity").round(2)

# %% [markdown]
# ## Who is in which group?
#
# Pair covariates explain ties. Node covariates explain groups: here, whether years with the firm sort the
# lawyers into two circles, once offices are allowed for.

# %%
circles = pn.SBM(2, degree_corrected=True, reciprocity=True, covariates="years", pair_covariates="match(office)")
circles = circles.fit(net, restarts=2)
pd.crosstab(circles.labels, net.nodes.status)

# %% [markdown]
# The two circles are mostly the partners and the associates.
#
# ## Several waves
#
# Sampson (1968) asked 18 monks three times whom they liked. `lag()` is whether a tie was there the time before.

# %%
monks = pn.datasets.load("sampson_over_time").signs()
waves = pn.SBM(3, reciprocity=True, pair_covariates="lag()")
over_time = waves.fit(monks, restarts=2)
print(f"lag: {over_time.pair_coefficients['lag()']:.1f}")
over_time.changes().max().round(2)

# %% [markdown]
# An old tie adds more than 1 to the log odds of the next. The last lines are the highest probability, among the
# monks, of a change of group at each time.
#
# ## Exercises
#
# **1.** Does reciprocity predict hidden pairs better?
#
# <details><summary>Solution</summary>
#
# ```python
# ranking = pn.compare_models({"independent": independent, "reciprocity": model}, net, folds=3, restarts=1)
# print(ranking.table.log_likelihood)
# ```
#
# Yes. Where a hidden pair's reverse is known, it tells much about the pair.
#
# </details>
#
# **2.** Does the lag improve the forecast of the monks' last wave?
#
# <details><summary>Solution</summary>
#
# ```python
# both = waves, pn.SBM(3, reciprocity=True)
# scores = [pn.evaluate_forecasts(own, monks, start=3, restarts=2).log_likelihood for own in both]
# print(scores)
# ```
#
# Yes. Groups say whom a monk might like, and the lag says whom he did.
#
# </details>
