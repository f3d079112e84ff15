"""Networks on which chains can agree and still be wrong, with answers from symmetry or from plain NumPy."""

import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy.special import gammaln, logsumexp

import ppl_netmodels as pn
from ppl_netmodels.fitting.requests import data_of
from ppl_netmodels.inference.chains import run_chains
from ppl_netmodels.inference.nuts import Nuts
from ppl_netmodels.inference.program import Program
from ppl_netmodels.inference.tempering import Tempering
from ppl_netmodels.results import trust
from ppl_netmodels.results.record import whole_of

from support import monte_carlo_error, quietly

pytestmark = pytest.mark.slow

SHORT = {"warmup": 50, "draws": 60, "thin": 1}


def random_links(chances, rng, directed=False):
    links = (rng.random(chances.shape) < chances) & ~np.eye(len(chances), dtype=bool)
    return links if directed else np.triu(links) | np.triu(links).T


def log_joint(links, labels, rng, draws=1000):
    """Returns log p(links, labels) of the binary degree-corrected SBM(2), by importance sampling around its peak."""
    n, (i, j) = len(links), np.triu_indices(len(links), 1)
    linked, design, pairs = links[i, j], np.zeros((len(i), n + 3)), np.arange(len(i))
    design[pairs, i] = design[pairs, j] = design[pairs, n + labels[i] + labels[j]] = 1
    shapes, peak = np.repeat([0.1, 1 / 3], [n, 3]), np.repeat([0.0, -2.0], [n, 3])
    for _ in range(50):
        rates = np.exp(design @ peak)
        slopes = rates / np.expm1(np.minimum(rates, 500))
        curvature = design.T * np.where(linked, slopes * (slopes + rates - 1), rates) @ design
        curvature += np.diag(shapes * np.exp(peak))
        gradient = design.T @ np.where(linked, slopes, -rates) + shapes * (1 - np.exp(peak))
        step = np.linalg.solve(curvature, gradient)
        peak += step / max(1, np.abs(step).max())
    root, noise = np.linalg.cholesky(curvature), rng.standard_normal((draws, n + 3))
    points = peak + np.linalg.solve(root.T, noise.T).T
    rates = np.exp(points @ design.T)
    logs = np.log(-np.expm1(-rates[:, linked])).sum(1) - rates[:, ~linked].sum(1)
    logs += (points - np.exp(points)) @ shapes + np.square(noise).sum(1) / 2
    return logsumexp(logs) - np.log(np.diag(root)).sum() + gammaln(np.bincount(labels) + 1).sum()


def test_hidden_counts_do_not_weigh_against_a_dense_group():
    rng, communities = np.random.default_rng(0), np.repeat([0, 1, 2], [18, 40, 30])
    links = random_links((0.01 + np.diag([0.94, 0.29, 0.29]))[communities][:, communities], rng)
    model = pn.SBM(2, degree_corrected=True, links="bernoulli")
    data = data_of(model, pn.Network.from_adjacency(links.astype(int), directed=False))
    modes = [(communities == alone).astype(int) for alone in (0, 1)]
    starts = [{"memberships": np.eye(2)[labels], "block_matrix": 0.01 + np.eye(2)} for labels in modes]
    # Without a ladder each chain stays in its mode.
    drawn = run_chains(
        Tempering(model._tempered(data), False, 200), starts, 200, 400, rng, {}
    ).record.statistics
    weights = (drawn["lp"] + drawn.get("log_volume", 0)).mean(1)
    exact = [log_joint(links, labels, rng) for labels in modes]
    # Half of the margin by which a mode is ruled out.
    assert weights[0] - weights[1] == pytest.approx(exact[0] - exact[1], abs=5)


def _gaussian(covariance):
    numpyro.sample("x", dist.MultivariateNormal(np.zeros(len(covariance)), covariance))


def test_nuts_does_not_take_a_ridge_for_room():
    """Both densities integrate to 1 and have variances of 1, but the second lies along a line."""
    size, weights, errors = 40, [], []
    for shared in (0.0, 0.9):
        program = Program(_gaussian, {"covariance": shared + (1 - shared) * np.eye(size)})
        nuts, rng = Nuts(program, 0.1, 0.9, 200, ("x",)), np.random.default_rng(0)
        drawn = run_chains(nuts, [{"x": np.zeros(size)}], 200, 500, rng, {}).record.statistics
        weights.append((drawn["lp"] + drawn["log_volume"]).mean())
        errors.append(monte_carlo_error(drawn["lp"] + drawn["log_volume"]))
    # A mean field leaves out the length of the one ridge.
    ridge = np.log(1 + 0.9 * size / 0.1) / 2
    assert abs(weights[0] - weights[1]) < ridge + 4 * np.hypot(*errors)


def mirrored(rng, half, small, kind):
    """Returns two halves that are mirror images with a community tied to both alike, and a node of a half and of it."""
    inside, across, community = (
        random_links(np.full((n, n), chance), rng, kind != "undirected")
        for n, chance in ((half, 12 / half), (half, 1 / half), (small, 0.4))
    )
    ties = rng.random((small, half)) < 1 / half
    links = np.block([[inside, across, ties.T], [across, inside, ties.T], [ties, ties, community]])
    form = {"two_mode": True} if kind == "two-mode" else {"directed": kind == "directed"}
    pair = int(inside.sum(1).argmax()), 2 * half + int(community.sum(1).argmax())
    return pn.Network.from_adjacency(links.astype(np.int8), **form), pair


@pytest.mark.parametrize(
    ("model", "kind"),
    [
        (pn.SBM(2), "undirected"),
        (pn.SBM(2), "directed"),
        (pn.SBM(2), "two-mode"),
        (pn.MMSB(2, degree_corrected=True), "undirected"),
    ],
    ids=str,
)
def test_chains_start_with_a_community_in_either_of_two_equal_groups(model, kind):
    net, pair = mirrored(np.random.default_rng(0), 1000, 30, kind)
    with quietly():
        fit = model.fit(net, "gibbs", **SHORT)
    # One chain in four is on the other side.
    assert 0.15 < fit.together([pair])[0] < 0.85
    assert trust.verdict(fit) == "untrusted"


def test_with_one_optimum_some_chains_start_dispersed_and_a_saved_fit_says_so(tmp_path):
    labels = np.arange(2000) % 2
    net, _ = pn.SBM(2).simulate(2000, labels=labels, block_matrix=0.001 + 0.011 * np.eye(2))
    with quietly():
        first = pn.SBM(2).fit(net, "gibbs", warmup=0, draws=1, thin=1)
    pn.save(pn.SBM(2).fit(net, "gibbs"), tmp_path / "fit.nc")
    fit = pn.load(tmp_path / "fit.nc")
    assert fit.to_arviz().sample_stats["start"][:, 0].values.tolist() == [0, 1, 2, 0]
    assert trust.verdict(fit) == "trusted"
    # The first draw of the blocks is given the start's labels.
    between = whole_of(first).posterior["block_matrix"].values[:, 0, 0, 1]
    assert min(between[1:3]) > 2 * max(between[[0, 3]])


def test_a_sampled_number_of_groups_starts_from_independent_searches():
    """In a grid whose rows and columns are cliques, either can be the groups."""
    row, column = np.divmod(np.arange(49), 7)
    rows, columns = row[:, None] == row, column[:, None] == column
    net = pn.Network.from_adjacency((rows ^ columns).astype(int), directed=False)
    with quietly():
        fit = pn.SBM().fit(net, "gibbs", **SHORT)
    together = fit.together()
    assert min(together[rows & ~columns].mean(), together[columns & ~rows].mean()) > 0.15
    assert fit.diagnostics.r_hat["together"] > 1.5
    assert fit.disagreement.median() > 0.5
    assert not fit.converged
