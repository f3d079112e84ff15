# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 2. CAVI by hand
#
# **How does a computer choose among the 17 billion ways to label the karate club?** Two groups and 34 members
# give $2^{34}$ labellings, and the denominator of Bayes' rule sums over them all. This notebook replaces that
# sum with an optimisation, in about twenty lines.

# %%
import matplotlib.pyplot as plt
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from scipy.special import betaln, digamma, entr, gammaln, softmax

import ppl_netmodels as pn

net = pn.datasets.load("karate").signs()
Y = net.adjacency().toarray()

# %% [markdown]
# ## The story
#
# It is the block model of notebook 1, with flat priors: $\pi \sim \text{Dirichlet}(1, \dots, 1)$,
# $z_i \sim \text{Categorical}(\pi)$, $\Theta_{gh} \sim \text{Beta}(1, 1)$ and
# $Y_{ij} \sim \text{Bernoulli}(\Theta_{z_i z_j})$.

# %%
model = pn.SBM(groups=2, block_matrix_prior=dist.Beta(1.0, 1.0))
prior_links = [model.simulate(34, seed, directed=False)[0].n_links for seed in range(100)]
print("links under the prior, 5% to 95%:", np.quantile(prior_links, [0.05, 0.95]).round())
print("links in the club:", net.n_links)

# %% [markdown]
# A flat prior expects far more links than the club has, but 561 pairs are enough data to overrule it.
#
# ## The bound
#
# *Variational Bayes* picks a family of simple distributions $q$, and finds the member nearest the posterior.
# For any $q$,
#
# $$\log p(Y) = \underbrace{E_q[\log p(Y, z, \Theta, \pi) - \log q(z, \Theta, \pi)]}_{\text{the bound, or ELBO}} + \text{KL}(q \,\|\, \text{posterior}).$$
#
# The *Kullback-Leibler* (KL) divergence measures how far $q$ is from the posterior, and is never negative. The
# left side is a constant, so raising the bound brings $q$ closer.
#
# The *mean-field* family makes everything independent: $q = q(\pi) \, q(\Theta) \prod_i q(z_i)$. With the
# other factors held, the best choice for one factor is proportional to $\exp E[\log p(Y, z, \Theta, \pi)]$,
# averaged over the others. *Coordinate ascent variational inference* (CAVI) applies that rule to each in
# turn. With $r_{ig} = q(z_i = g)$:
#
# - $q(\pi)$ is a Dirichlet, with 1 plus each group's expected size.
# - $q(\Theta_{gh})$ is a Beta, with 1 plus the block's expected links and 1 plus its expected non-links.
# - A node weighs how well each group explains its links and its non-links:
#
# $$\log r_{ig} = E \log \pi_g + \sum_{j \ne i} \sum_h r_{jh} \, [Y_{ij} E \log \Theta_{gh} + (1 - Y_{ij}) E \log (1 - \Theta_{gh})] + c.$$
#
# The expected logarithms are differences of digamma functions. Just after the first two updates the bound is
# simple too: the log normalising constants of $q(\pi)$ and $q(\Theta)$, less the priors', plus the labels'
# entropy.

# %%
def cavi(Y, r, sweeps=30):
    r, (n, K), bounds = r.copy(), r.shape, []
    non_links = 1 - Y - np.eye(n)
    once = 1 - np.eye(K) / 2  # a pair inside a group appears twice in the matrix
    for _ in range(sweeps):
        shares = 1 + r.sum(0)
        a, b = 1 + once * (r.T @ Y @ r), 1 + once * (r.T @ non_links @ r)
        of_shares = gammaln(shares).sum() - gammaln(shares.sum()) + gammaln(K)
        bounds.append(np.triu(betaln(a, b)).sum() + of_shares + entr(r).sum())

        log_share = digamma(shares) - digamma(shares.sum())
        log_link, log_none = digamma(a) - digamma(a + b), digamma(b) - digamma(a + b)
        for i in range(n):
            r[i] = softmax(log_share + log_link @ (Y[i] @ r) + log_none @ (non_links[i] @ r))
    return r, a / (a + b), np.array(bounds)

# %% [markdown]
# ## Fit
#
# CAVI only climbs, so where it ends depends on where it starts. We try twenty random starts.

# %%
rng = np.random.default_rng(0)
runs = [cavi(Y, rng.dirichlet([0.1, 0.1], len(Y)), 100) for _ in range(20)]

_, ax = plt.subplots(figsize=(6, 3.2))
for *_, trace in runs:
    ax.plot(trace[:30], color="tab:blue", alpha=0.5)
ax.set(xlabel="sweep", ylabel="bound")
ends = pd.Series([trace[-1] for *_, trace in runs], name="bound").round(2)
ends.value_counts()

# %% [markdown]
# Here all twenty reach the same top. That is the luck of a small network with two groups: exercise 2 finds a
# lower peak, and larger problems have many.
#
# ## Check
#
# A correct CAVI never lowers its bound, which catches most mistakes in a derivation. The library's engine,
# given the same priors, should also reach the same top.

# %%
r, blocks, bounds = max(runs, key=lambda run: run[2][-1])
engine = model.fit(net)
order = np.argsort(-r.sum(0))  # the library puts the largest group first
gap = np.abs(r[:, order] - engine.memberships.to_numpy()).max()

print("the bound never falls:", all(np.diff(trace).min() > -1e-9 for *_, trace in runs))
print(f"bound by hand {bounds[-1]:.4f}, by the engine {engine.elbo:.4f}")
print(f"largest difference in a label's probability: {gap:.4f}")
print("starts that the engine ran:", len(engine.restart_traces))

# %% [markdown]
# They agree. The engine does the same mathematics, but it visits only the links, updates all nodes at once,
# extrapolates, and chooses its starts with more care. It allows for twelve starts, and stops sooner if enough of
# them reach the same top, as they do here. Pass `restarts=` to set the number yourself.
#
# ## Interpret

# %%
print("hubs:", net.nodes.index[r[:, order[1]] > 0.5].tolist())
print(blocks[np.ix_(order, order)].round(2))

# %% [markdown]
# These are the five hubs of notebook 1, found without visiting the 17 billion labellings. The price is that
# $q$ describes one peak of the posterior, and ignores how the unknowns depend on each other. Notebook 4
# measures that price.
#
# ## Exercises
#
# **1.** With one group there is nothing to approximate. Show that the bound is then exactly $\log p(Y)$.
#
# <details><summary>Solution</summary>
#
# One coin is tossed 561 times, so $p(Y)$ is a Beta function.
#
# ```python
# exact, one_group = betaln(1 + 78, 1 + 561 - 78), cavi(Y, np.ones((34, 1)))[2][-1]
# print(exact, one_group)
# ```
#
# </details>
#
# **2.** Start from the true factions. Does CAVI prefer them to the hubs?
#
# <details><summary>Solution</summary>
#
# ```python
# from_factions = cavi(Y, pd.get_dummies(net.nodes.faction).to_numpy(float), 100)[2]
# print(from_factions[[0, -1]], bounds[-1])
# ```
#
# No. It stays at a peak of its own, with a much lower bound. A better optimiser would not find the factions.
# That takes a better model.
#
# </details>
