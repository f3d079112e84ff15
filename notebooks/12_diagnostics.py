# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 12. Diagnostics with ArviZ
#
# **When can you believe a sampler, and when a model?** ArviZ has the standard checks. Networks trip each of them
# in a way of their own, so here six things go wrong, and we mend each in turn. The code runs under ArviZ 0.23 and
# 1.x. The monks and the lawyers are downloaded on first use.

# %%
import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

import ppl_netmodels as pn

rng = np.random.default_rng(0)

# %% [markdown]
# The library guards against the first four troubles, so to see them we need a sampler of our own. This is Gibbs
# sampling for a directed block model with flat priors. It is the CAVI of notebook 2, with a draw in the place of
# each expectation. ArviZ wants its draws in arrays whose first two axes are the chain and the draw.

# %%
def sweeps(Y, groups, warmup, draws):
    n, rows = len(Y), np.eye(groups)
    non_links, z = 1 - Y - np.eye(n), rows[rng.integers(groups, size=n)]  # a label is a row of 0 and 1
    for sweep in range(warmup + draws):
        if sweep < warmup / 2 and z.sum(0).min() < 3:  # a group died out before it found its nodes, so begin again
            z = rows[rng.integers(groups, size=n)]
        log_share = np.log(rng.dirichlet(1 + z.sum(0)))
        blocks = rng.beta(1 + z.T @ Y @ z, 1 + z.T @ non_links @ z)
        log_link, log_none = np.log(blocks), np.log1p(-blocks)
        for i, noise in enumerate(rng.gumbel(size=(n, groups))):
            sent = log_link @ (Y[i] @ z) + log_none @ (non_links[i] @ z)
            received = Y[:, i] @ z @ log_link + non_links[:, i] @ z @ log_none
            z[i] = rows[np.argmax(log_share + sent + received + noise)]  # a draw from the softmax
        yield z.copy(), blocks


def sample(Y, groups, chains, draws, warmup=200):
    """The labels and the block matrices of chains from random starts."""
    runs = [list(sweeps(Y, groups, warmup, draws))[warmup:] for _ in range(chains)]
    return [np.array([[draw[part] for draw in run] for run in runs]) for part in (0, 1)]


def traces(quantities):
    """A panel for each quantity, with its chains end to end."""
    _, axes = plt.subplots(len(quantities), figsize=(8, 1.7 * len(quantities)), sharex=True, layout="constrained")
    for ax, (name, draws) in zip(axes, quantities.items(), strict=True):
        ax.plot(np.arange(draws.size).reshape(draws.shape).T, draws.T, linewidth=0.5)
        ax.set_title(f"{name}: R-hat {float(az.rhat(draws)):.2f}", loc="left")
    axes[-1].set_xlabel("draw, chain after chain")

# %% [markdown]
# ## Label switching
#
# We begin with a made-up network of two clear groups, which should be easy. *R-hat* compares the spread between
# chains with that inside them, and should be at most 1.01.

# %%
def largest_r_hat(blocks):
    return max(float(az.rhat(blocks[:, :, g, h])) for g, h in np.ndindex(blocks.shape[2:]))


easy, _ = pn.SBM(2).simulate(30, labels=[0] * 18 + [1] * 12, block_matrix=[[0.5, 0.05], [0.05, 0.9]])
labels, blocks = sample(easy.adjacency().toarray(), groups=2, chains=12, draws=200)
print(f"largest R-hat in the block matrix: {largest_r_hat(blocks):.2f}")
print("the first node's usual group, by chain:", labels[:, :, 0].mean(1).argmax(1))

# %% [markdown]
# **It fails**, but this is a false alarm. The groups' numbers mean nothing, so the posterior has $K!$ copies of
# every peak, and each chain has settled on one. An average over the chains describes none of them.
#
# **The mend** is to renumber the groups of every draw, so that they best match one reference.

# %%
def aligned(labels, blocks):
    reference, result = labels[0, -1], np.empty_like(blocks)
    for draw in np.ndindex(labels.shape[:2]):
        order = linear_sum_assignment(reference.T @ labels[draw], maximize=True)[1]
        result[draw] = blocks[draw][np.ix_(order, order)]
    return result


mended = aligned(labels, blocks)
print(f"largest R-hat in the block matrix: {largest_r_hat(mended):.2f}")
traces({"Θ[0, 0] as drawn": blocks[:, :, 0, 0], "Θ[0, 0] aligned": mended[:, :, 0, 0]})

# %% [markdown]
# The chains agreed on everything but the names. The library aligns its draws before `to_arviz` hands them over.

# %%
fit = pn.SBM(2).fit(easy, "gibbs")
az.summary(fit.to_arviz(), var_names=["block_matrix"])[["mean", "sd", "ess_bulk", "r_hat"]]

# %% [markdown]
# ## R-hat
#
# R-hat can also be silent when it should not be. Here is another network whose answer we know: three cliques of six nodes,
# with no link between them. We ask for two groups, so two cliques must share one, and any two will do equally well.

# %%
cliques = np.kron(np.eye(3), np.ones((6, 6))) - np.eye(18)
clique_labels, clique_blocks = sample(cliques, groups=2, chains=12, draws=200)
first_is_larger = clique_labels[..., 0].sum(-1) > 9
by_size = np.where(first_is_larger[..., None, None], clique_blocks, clique_blocks[..., ::-1, ::-1])
print(f"largest R-hat in the block matrix, with the larger group first: {largest_r_hat(by_size):.2f}")

# %% [markdown]
# **It fails** by passing. Every chain has a group of twelve and a group of six, with the same block matrix. But the
# block matrix does not say *who* is in them.
#
# **The mend** is to watch quantities that are about the nodes, and that ignore the groups' numbers. One is a pair's
# chance of a link, $\Theta_{z_i z_j}$.

# %%
chances = clique_labels @ clique_blocks @ clique_labels.swapaxes(-1, -2)
inside = {f"a pair in clique {name}": chances[:, :, i, i + 1] for name, i in zip("ABC", (0, 6, 12), strict=True)}
traces({"Θ of the larger group": by_size[:, :, 0, 0]} | inside)

# %% [markdown]
# Now the alarm rings, and it is a true one. The row `together` of `fit.diagnostics` does this job in the library.
#
# ## Modes
#
# The chains are in different *modes*, which no renumbering turns into each other. By symmetry, each clique is the one
# that stands alone with a probability of exactly a third. See what each chain makes of that.

# %%
def alone(labels):
    """For each draw and clique, whether the clique has a group to itself."""
    a, b, c = np.moveaxis(np.asarray(labels)[:, :, [0, 6, 12]].argmax(-1), -1, 0)
    return np.stack([(a != b) & (a != c), (b != a) & (b != c), (c != a) & (c != b)], axis=-1)


def visits(labels):
    """A row for each chain, and its first 200 draws coloured by the clique that stands alone."""
    _, ax = plt.subplots(figsize=(8, 0.9 + 0.15 * len(labels)), layout="constrained")
    modes, colours = alone(labels)[:, :200].argmax(-1), plt.get_cmap("cividis", 3)
    image = ax.imshow(modes, colours, aspect="auto", interpolation="none", clim=(-0.5, 2.5))
    plt.colorbar(image, label="alone").set_ticks(range(3), labels=list("ABC"))
    ax.set(xlabel="draw", ylabel="chain", yticks=range(len(labels)))


visits(clique_labels)
stuck = pd.DataFrame(alone(clique_labels).mean(1), columns=list("ABC"))
print("the shares of all the draws:", stuck.mean().round(2).to_dict())

# %% [markdown]
# **It fails.** Each chain is certain, and none ever crosses. To cross, a clique would have to move one node at a
# time, through states that are all but impossible, so a longer run would not help. Nor does pooling the chains, as
# their shares only tell where random starts tend to fall.
#
# **The mend** is a sampler with larger moves. The library's proposes whole groupings at once, and trades states with
# copies of itself that see a flattened likelihood.

# %%
three = pn.Network.from_adjacency(cliques, directed=True)
crossing = pn.SBM(2).fit(three, "gibbs")
visits(crossing.to_arviz()["posterior"]["memberships"])
crossing.modes.round(2)

# %% [markdown]
# Every chain visits all three modes, and each has about a third of the weight. The modes also tell us something about
# the model: it has too few groups.
#
# ## Effective sample size
#
# Do Sampson's monks (notebook 6) have a fourth faction? Allow four groups, and count those that hold anybody. Each
# draw is much like the last, so the draws are worth fewer independent ones. That number is the *effective sample
# size* (ESS), and should be at least 400. It sets the *Monte Carlo standard error* (MCSE) of a mean.

# %%
monks = pn.datasets.load("sampson").signs().adjacency().toarray()


def in_use(draws):
    return sample(monks, groups=4, chains=4, draws=draws)[0].any(2).sum(-1).astype(float)


def precision(draws):
    return {"draws": draws.size, "mean": draws.mean(), "ess": float(az.ess(draws)), "mcse": np.ravel(az.mcse(draws))[0]}


short = in_use(250)
pd.DataFrame({"short": precision(short)}).T.round(2)

# %% [markdown]
# **It fails.** A thousand draws are worth a small part of that.
#
# **The mend**, since these chains do move, is to run them for longer. The error falls as the square root of the ESS.

# %%
sizes = pd.DataFrame({"short": precision(short), "long": precision(in_use(4000))}).T
sizes.round(2)

# %% [markdown]
# The mean lies between three groups and four, so the data leave a fourth open. Unless you set their length,
# the library doubles a block model's Gibbs chains until R-hat and the ESS pass, or a budget is spent.
#
# ## Leave-one-out cross-validation
#
# The chains can be right and the model poor, so we turn to the model. `az.loo` estimates how well each pair would be
# predicted if it were left out (LOO). It does not refit, but reweights the draws. That works only if leaving the pair
# out would change the posterior little, and a *Pareto k* above 0.7 says that it would change too much.
#
# Take *Les Misérables*, and the simplest model with hubs: one group, with degree correction.

# %%
cast = pn.datasets.load("les_miserables").signs()
hubs = pn.SBM(1, degree_corrected=True, links="poisson")


def left_out(fit):
    """A row for each pair, with its Pareto k and the log probability that LOO gives to its value."""
    data = fit.to_arviz(log_likelihood=True)
    loo = az.loo(data, pointwise=True)
    scores = loo.loo_i if az.__version__.startswith("0.") else loo.elpd_i
    return data["observed_data"]["links"].to_dataframe().assign(k=loo.pareto_k.values, loo=scores.values)


pairs = left_out(hubs.fit(cast, "gibbs"))
degrees = pd.Series(cast.adjacency().sum(1), cast.nodes.index)
pairs["degree"] = np.minimum(pairs.source.map(degrees), pairs.target.map(degrees))

_, ax = plt.subplots(figsize=(6, 3.2))
for value, name, style in [(0, "non-links", {"color": "0.7", "marker": "."}), (1, "links", {"marker": "x"})]:
    ax.scatter("degree", "k", data=pairs[pairs.links == value], label=name, **style)
ax.axhline(0.7, color="black", linestyle="--")
ax.set(xlabel="the smaller degree of the pair's two ends", ylabel="Pareto k")
ax.legend();

# %% [markdown]
# **It fails**, as ArviZ warns, above all for the links of characters who have only one. Leave that link out, and nothing says that
# the character meets anybody. The draws, which all saw the link, cannot stand in for that posterior. Sparse networks
# are full of such nodes.
#
# **The mend** is to leave those links out in earnest. `hide` marks a pair as unobserved, and we fit again.

# %%
def refitted(pair):
    fit = hubs.fit(cast.hide([pair]), "gibbs", chains=1, draws=1000, thin=1)
    return np.log(fit.predict([pair])[0])


flagged = pairs[pairs.k > 0.7].copy()
flagged["refitted"] = [refitted(pair) for pair in zip(flagged.source, flagged.target, strict=True)]
print(len(flagged), "pairs")
flagged[["loo", "refitted"]].sum().round(1)

# %% [markdown]
# LOO had flattered the model on these pairs. Where many are flagged, use `pn.cross_validate`, which always refits.
# Use it for CAVI too, as LOO takes a narrow $q$ for the posterior.
#
# ## Predictive checks
#
# LOO scores a model, but does not say what it lacks. For that, simulate networks from the posterior, and compare a
# statistic of theirs with the real one. We take the lawyers' friendships. CAVI's draws will do, as we look for a
# gross misfit.

# %%
lawyers = pn.datasets.load("lazega")
statistics = {"links": lambda Y: Y.sum((-2, -1)), "mutual pairs": lambda Y: (Y * Y.swapaxes(-2, -1)).sum((-2, -1)) / 2}


def matrices(fit):
    """The real adjacency matrix, and 200 simulated ones."""
    data = fit.to_arviz(posterior_predictive=True, draws=200)
    seen, ids = data["observed_data"]["links"], fit.network.nodes.index
    result = np.zeros((201, len(ids), len(ids)))
    values = np.vstack([seen.values, *data["posterior_predictive"]["links"].values])
    result[:, ids.get_indexer(seen.source.values), ids.get_indexer(seen.target.values)] = values
    return result[0], result[1:]


def check(real, simulated):
    _, axes = plt.subplots(1, 2, figsize=(8, 2.3), layout="constrained")
    for ax, (name, statistic) in zip(axes, statistics.items(), strict=True):
        ax.hist(statistic(simulated), 15, color="0.7", label="simulated")
        ax.axvline(statistic(real), color="black", label="real")
        ax.set(xlabel=name, yticks=[])
    axes[0].legend()


real, independent = matrices(pn.SBM(4).fit(lawyers))
check(real, independent)

# %% [markdown]
# The number of links passes, but a block model is fitted to its blocks' counts of links, so that check says next to
# nothing. Choose a statistic that the model was not fitted to. On mutual pairs **it fails**: no simulation has as many
# as the firm.
#
# **The mend** is a better story. The `DyadSBM` of notebook 9 draws both directions of a pair together.

# %%
_, dyadic = matrices(pn.DyadSBM(4, bayesian=True).fit(lawyers))
check(real, dyadic)

# %% [markdown]
# Now both pass. But this model is fitted to mutual pairs, so it needs a new test, which is exercise 3.
# `pn.goodness_of_fit` makes several such checks at once.
#
# ## What to do
#
# | You see | It may mean | Do this |
# | --- | --- | --- |
# | A high R-hat, though the chains group the nodes alike | Label switching | Align the draws |
# | A low R-hat for the global variables | Little, as yet | Watch quantities about pairs of nodes too |
# | Chains that group the nodes differently | Modes | Use a sampler that crosses, and question the number of groups |
# | A small ESS in chains that move | Slow mixing | Run for longer |
# | A Pareto k above 0.7 | A node rests on one pair | Refit without the pair |
# | A real statistic outside the simulated ones | The story lacks something | Change the model |
#
# ## Exercises
#
# **1.** Of our own chains on the cliques, keep only those in the commonest mode, as if all had started in one
# place. What does R-hat say of the pairs' chances now?
#
# <details><summary>Solution</summary>
#
# ```python
# mode = stuck.idxmax(axis=1)
# alike = (mode == mode.mode()[0]).to_numpy()
# fooled = max(float(az.rhat(draws[alike])) for draws in inside.values())
# print(alike.sum(), "chains, with an R-hat of", round(fooled, 2))
# ```
#
# It is close to 1, though two thirds of the posterior are missing. R-hat knows only where the chains have been, so
# start them apart.
#
# </details>
#
# **2.** The default prior of a character's activity, Gamma(0.1, 0.1), lets it be all but 0. Try Gamma(4, 4), which
# does not. What happens to the Pareto k of the links of characters who have only one?
#
# <details><summary>Solution</summary>
#
# ```python
# import numpyro.distributions as dist
#
# firmer = pn.SBM(1, degree_corrected=True, links="poisson", activity_prior=dist.Gamma(4.0, 4.0))
# only = (pairs.links == 1) & (pairs.degree == 1)
# before, after = pairs.k[only], left_out(firmer.fit(cast, "gibbs")).k[only]
# print(before.median(), after.median(), after.max())
# ```
#
# They all fall below 0.7, as one link now moves an activity much less. But this is another model, and its LOO says
# nothing of the first.
#
# </details>
#
# **3.** Are the friends of a lawyer's friends also hers? Count the triples with $i \to j$, $j \to k$ and $i \to k$, as
# a share of those with the first two links. Does the `DyadSBM` pass?
#
# <details><summary>Solution</summary>
#
# ```python
# def transitivity(Y):
#     paths = (Y @ Y) * (1 - np.eye(Y.shape[-1]))
#     return (paths * Y).sum((-2, -1)) / paths.sum((-2, -1))
#
#
# print(transitivity(real), np.quantile(transitivity(dyadic), [0.025, 0.975]))
# ```
#
# No. The firm closes more of its triples than the simulations do. Inside a block all pairs are alike, whereas the
# latent positions of notebook 6 bring friends of friends close.
#
# </details>
