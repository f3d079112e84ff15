# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 10. Choosing between models, and writing your own
#
# **Which story best explains the lawyers' friendships, and can we tell a better one?** We return to Lazega's
# firm (notebook 5), with three families of models to choose from, each with node effects and without.

# %%
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import numpyro
import numpyro.distributions as dist

import ppl_netmodels as pn
from ppl_netmodels import extend

net = pn.datasets.load("lazega")

# %% [markdown]
# ## Choosing
#
# The bounds of different models are loose by different amounts, so they cannot be compared. Predictions of
# hidden pairs can. Every model gets the same folds, so each difference from the best has a small standard
# error of its own.

# %%
models = {
    "SBM": pn.SBM(4),
    "degree-corrected SBM": pn.SBM(4, degree_corrected=True),
    "MMSB": pn.MMSB(4),
    "degree-corrected MMSB": pn.MMSB(4, degree_corrected=True),
    "LPCM": pn.LPCM(4),
    "LPCM with node effects": pn.LPCM(4, node_effects=True),
}
columns = ["auc", "log_likelihood", "log_likelihood_difference", "log_likelihood_difference_se"]
scores = pn.compare_models(models, net, folds=5).table[columns]
scores.round(3)

# %% [markdown]
# The best model lets each lawyer be more or less active and popular. Such node effects help in all three families.
#
# ## A story of our own
#
# The degree-corrected MMSB has a rate for each two groups, which makes sixteen. Perhaps friendship is simpler, and
# comes only from a circle that both lawyers are in. That needs four.
#
# 1. Each lawyer has memberships $\tau_i \sim \text{Dirichlet}(0.2)$, an `activity` $a_i$ and a `popularity`
#    $b_i$, both log-normal.
# 2. Each group has a `strength` $s_g$, also log-normal.
# 3. Lawyer $i$ has a Poisson number of reasons to name $j$, with the mean
#    $\lambda_{ij} = a_i b_j \sum_g \tau_{ig} s_g \tau_{jg}$.
# 4. One reason is enough, so $p_{ij} = 1 - e^{-\lambda_{ij}}$.

# %%
def sociable(links, observed, groups):
    strength = numpyro.sample("strength", dist.LogNormal(0, 1).expand([groups]).to_event(1))
    with numpyro.plate("node", len(links)):
        memberships = numpyro.sample("memberships", dist.Dirichlet(np.full(groups, 0.2)))
        activity = numpyro.sample("activity", dist.LogNormal(0, 0.7))
        popularity = numpyro.sample("popularity", dist.LogNormal(0, 0.7))
    rate = (activity[:, None] * memberships * strength) @ (popularity[:, None] * memberships).T
    numpyro.sample("links", dist.Bernoulli(-jnp.expm1(-rate - 1e-9)).mask(observed), obs=links)

# %% [markdown]
# To join the library, a model names its variables, hands over its program, and says how to predict in NumPy.

# %%
class Sociable(extend.Model):
    @property
    def _variables(self):
        return {
            "memberships": extend.Variable(("node", "group"), "simplex"),
            "strength": extend.Variable(("group",), "positive"),
            "activity": extend.Variable(("node",), "positive"),
            "popularity": extend.Variable(("node",), "positive"),
        }

    def _program(self, data):
        return extend.Program(sociable, extend.dense_links(data.store), (("groups", self.groups),))

    def _link_probability(self, values, data, pairs):
        sending = values["activity"][:, None] * values["memberships"] * values["strength"]
        receiving = values["popularity"][:, None] * values["memberships"]
        return -np.expm1(-extend.bilinear(sending, receiving, pairs))

# %% [markdown]
# It can now simulate. The stripes in these draws from the prior are active senders and popular receivers.

# %%
_, axes = plt.subplots(1, 3, figsize=(8, 2.9))
for seed, ax in enumerate(axes):
    fake, truth = Sociable(4).simulate(71, seed)
    order = np.argsort(truth["memberships"].argmax(1))
    ax.imshow(fake.adjacency().toarray()[order][:, order], cmap="Greys")
    ax.set(title=f"{fake.n_links} links", xticks=[], yticks=[])

# %% [markdown]
# ## Fit
#
# We derived no updates, so the model has no CAVI. It has SVI, which is then the default, and NUTS.

# %%
fit = Sociable(4).fit(net)
pn.plots.network(fit);

# %% [markdown]
# ## Check
#
# The same seed gives the same folds as above. The rival gets SVI too, so that we compare stories and not
# methods. A score needs only the mean prediction, so `refine=0` spares us SVI's MCMC steps.

# %%
rivals = {"ours": Sociable(4), "degree-corrected MMSB": models["degree-corrected MMSB"]}
own_scores = pn.compare_models(rivals, net, folds=5, method="svi", refine=0, draws=200).table[columns]
own_scores.round(3)

# %% [markdown]
# Our story predicts as well as the larger one, to within the standard error. Rates between groups add next to nothing
# here. The LPCM with node effects is still ahead of both.
#
# ## Interpret

# %%
spreads = {name: np.log(fit.mean(name)).std() for name in ("activity", "popularity")}
print({name: round(float(spread), 2) for name, spread in spreads.items()})

# %% [markdown]
# These are the standard deviations of the logarithms. Lawyers differ more in how many friends they name than
# in how often they are named.
#
# We wrote this story after seeing the scores of the others on these very pairs, so its own score is a little
# flattered. A fair test needs a network that we have not looked at.
#
# ## Exercises
#
# **1.** Give it that test: compare the two models on the firm's *advice* network.
#
# <details><summary>Solution</summary>
#
# ```python
# advice = pn.datasets.load("lazega", relation="advice")
# on_advice = pn.compare_models(rivals, advice, folds=5, method="svi", refine=0, draws=200).table[columns]
# print(on_advice.round(3))
# ```
#
# Ours is a little behind there, by under 0.01 a pair. The simpler story holds up fairly well on a network that did not
# suggest it.
#
# </details>
#
# **2.** Does the fit recover the truth when the story is right? Simulate from it, fit, and compare the
# activities.
#
# <details><summary>Solution</summary>
#
# ```python
# simulated, true = Sociable(4).simulate(71, seed=1)
# refit = Sociable(4).fit(simulated, refine=0)
# recovery = np.corrcoef(np.log(true["activity"]), np.log(refit.mean("activity")))[0, 1]
# print(recovery)
# ```
#
# The logarithms correlate at over 0.8. Run this check on any model of your own before you trust it on real
# data. The manual's "Adding a model" goes on to CAVI.
#
# </details>
