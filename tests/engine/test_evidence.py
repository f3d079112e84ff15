"""`log_evidence` against enumeration, and against plain Monte Carlo from the prior."""

from itertools import product

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from scipy.special import betaln, gammaln, logsumexp

import ppl_netmodels as pn
from ppl_netmodels.fitting import evidence, labelled
from ppl_netmodels.inference import annealing
from ppl_netmodels.numerics.precision import float64
from ppl_netmodels.results.evidence import at_hand

from support import quietly, random_matrix

slow = pytest.mark.slow


def enumerated(matrix, groups, prior=(1 / 3, 1.0), shares=1.0):
    """The directed Bernoulli SBM's evidence, over all labels."""
    labels = np.eye(groups)[np.array(list(product(range(groups), repeat=len(matrix))))]
    ones, zeros = (np.einsum("sik,ij,sjl->skl", labels, 1.0 * (matrix == y), labels) for y in (1, 0))
    alpha = np.broadcast_to(shares, groups)
    of_labels = (gammaln(alpha + labels.sum(1)) - gammaln(alpha)).sum(1)
    of_labels += gammaln(alpha.sum()) - gammaln(alpha.sum() + len(matrix))
    return logsumexp(of_labels + (betaln(prior[0] + ones, prior[1] + zeros) - betaln(*prior)).sum((1, 2)))


def cliques(sizes):
    labels = np.repeat(np.arange(len(sizes)), sizes)
    return np.where(np.eye(len(labels)), np.nan, labels[:, None] == labels)


def evidence_of(model, matrix, method=None, **options):
    with quietly():
        return model.fit(pn.Network.from_adjacency(matrix, directed=True), method, **options).log_evidence(
            0.15
        )


def agrees(found, exact, error=0.0):
    return found.standard_error < 0.7 and abs(found.estimate - exact) < 3 * np.hypot(
        found.standard_error, error
    )


GRAPHS = {"no groups": random_matrix(9), "three cliques": cliques([3, 3, 3])}


@slow
@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize("route", ["from the prior", "from q"])
def test_the_sbm_has_the_enumerated_evidence(graph, route, monkeypatch):
    """Among cliques the runs from q keep one labelling of six, and without groups they visit all."""
    if route == "from q":
        monkeypatch.setattr(labelled, "_MOST_HEATED", 0)
    assert agrees(evidence_of(pn.SBM(3), GRAPHS[graph]), enumerated(GRAPHS[graph], 3))


@pytest.mark.parametrize(("second", "alike"), [(1.0, True), (np.array([[1.0, 2.0], [1.0, 1.0]]), False)])
def test_a_beta_tells_groups_apart_only_if_its_entries_differ(second, alike):
    assert evidence._alike(dist.Beta(0.5, second)) == alike


@slow
def test_priors_that_tell_the_groups_apart_are_annealed_from_the_prior():
    shares, matrix = np.array([8.0, 1.0, 0.5]), cliques([3, 2])
    model = pn.SBM(3, proportions_prior=dist.Dirichlet(shares), block_matrix_prior=dist.Uniform(0.0, 1.0))
    found = evidence_of(model, matrix, "svi", max_iter=100, draws=20)
    assert agrees(found, enumerated(matrix, 3, (1.0, 1.0), shares))


def clear_groups(groups, two_mode):
    """Ten nodes a group, and log p(links, those labels) for all their numberings, which the evidence barely exceeds."""
    labels, rng = np.repeat(np.arange(groups), 10), np.random.default_rng(0)
    n, members = len(labels), np.eye(groups)[labels]
    observed = np.ones((n, n)) if two_mode else 1 - np.eye(n)
    matrix = observed * (rng.random((n, n)) < np.where(labels[:, None] == labels, 0.8, 0.06))
    ones, pairs = members.T @ matrix @ members, members.T @ observed @ members
    of_labels = gammaln(groups) + groups * gammaln(11) - gammaln(n + groups) + gammaln(groups + 1)
    least = (betaln(1 / 3 + ones, 1 + pairs - ones) - betaln(1 / 3, 1)).sum() + (1 + two_mode) * of_labels
    return pn.Network.from_adjacency(matrix, directed=True, two_mode=two_mode), least


@slow
@pytest.mark.parametrize("two_mode", [False, True])
def test_groups_that_runs_from_the_prior_cannot_find_have_their_evidence(two_mode):
    net, least = clear_groups(12, two_mode)
    estimate, error = pn.SBM((12, 12) if two_mode else 12).fit(net).log_evidence(0.1)
    assert error < 1 and -4 * error < estimate - least < 4 * error + 1


@slow
def test_compare_shows_no_gap_from_runs_that_froze_in_a_poorer_mode():
    net, least = clear_groups(12, False)
    with quietly():
        fits = {
            "gibbs": pn.SBM(12).fit(net, "gibbs", chains=2, warmup=20, draws=20),
            "cavi": pn.SBM(12).fit(net),
        }
    result = pn.compare(fits)
    assert result.gaps.empty and "not known well enough" in " ".join(str(result).split())
    estimate, error = at_hand(fits["gibbs"])
    assert estimate - error < least < estimate + error


def averaged(logs):
    weights = np.exp(logs - logs.max())
    return logsumexp(logs) - np.log(len(logs)), weights.std() / weights.mean() / np.sqrt(len(logs))


@slow
def test_the_mmsb_has_the_evidence_of_plain_monte_carlo():
    matrix, rng, size = cliques([3, 2]), np.random.default_rng(0), 1_000_000
    delta = np.exp(2 * rng.standard_normal((size, 1, 2)))
    logs = np.log(rng.gamma(delta + 1, size=(size, 5, 2))) - rng.exponential(size=(size, 5, 2)) / delta
    shares = np.exp(logs - logsumexp(logs, 2, keepdims=True))
    chances = shares @ rng.random((size, 2, 2)) @ shares.swapaxes(1, 2)
    logs = np.log(chances[:, matrix == 1]).sum(1) + np.log1p(-chances[:, matrix == 0]).sum(1)
    assert agrees(evidence_of(pn.MMSB(2, block_matrix_prior=dist.Beta(1.0, 1.0)), matrix), *averaged(logs))


@slow
@pytest.mark.parametrize(
    "model",
    [pn.SBM(2, True), pn.DyadSBM(2), pn.LPCM(2), pn.DynamicMMSB(2), pn.CopulaMMSB(2)],
    ids=lambda model: type(model).__name__,
)
def test_the_other_models_have_the_mean_likelihood_under_their_prior(model):
    matrix = cliques([2, 2])[None].repeat(2, 0) if isinstance(model, pn.DynamicMMSB) else cliques([2, 2])
    program = model.program(pn.Network.from_adjacency(matrix, directed=True))

    def log_likelihood(key):
        site = handlers.trace(handlers.seed(program, key)).get_trace()["links"]
        return site["fn"].log_prob(site["value"]).sum()

    with float64():
        logs = np.array(jax.jit(jax.vmap(log_likelihood))(jax.random.split(jax.random.PRNGKey(0), 200_000)))
    quick = {"max_iter": 100, "draws": 20, "refine": 0} if isinstance(model, pn.CopulaMMSB) else {}
    assert agrees(evidence_of(model, matrix, restarts=2, **quick), *averaged(logs))


@pytest.mark.parametrize("variance", [0.3, 3.0, 30.0])
def test_the_standard_error_is_that_of_the_estimate(variance):
    """Normal log weights, whose means are half their variance to either side of the truth."""
    noise = np.sqrt(variance) * np.random.default_rng(0).standard_normal((400, 2, annealing.RUNS))
    estimates, errors = np.array([annealing.bridged(a - variance / 2, b + variance / 2) for a, b in noise]).T
    assert (np.abs(estimates) > 3 * errors).mean() < 0.02
    # Runs that do not overlap only bracket the truth, and the error is then half their gap.
    assert np.median(errors) < (1.5 * estimates.std() if variance < 10 else variance / 2)


def test_runs_that_end_in_unlike_modes_have_the_error_of_their_few_ancestors():
    assert annealing.of_ancestors(np.repeat([-40.0, -30.0], [15, 1])) == pytest.approx(2.5, abs=0.01)
    assert annealing.of_ancestors(np.repeat([-30.1, -29.9], 8)) == pytest.approx(0.1 / 15**0.5, rel=0.01)


@slow
def test_compare_has_the_gap_and_select_the_criterion():
    matrix = GRAPHS["three cliques"]
    net = pn.Network.from_adjacency(matrix, directed=True)
    chosen = pn.select(pn.SBM(1), net, range(1, 4), "evidence")
    exact = [enumerated(matrix, groups) for groups in range(1, 4)]
    assert (np.abs(chosen.table.score - exact) < 4 * chosen.table.standard_error + 1e-6).all()
    assert chosen.best.model.groups == 3
    with quietly():
        fits = {"cavi": pn.SBM(3).fit(net), "gibbs": pn.SBM(3).fit(net, "gibbs", draws=50, warmup=50)}
    result = pn.compare(fits)
    row = result.gaps.loc["cavi"]
    assert abs(row.gap - (exact[-1] - fits["cavi"].elbo)) < 4 * row.standard_error
    assert "in nats" in result.summary()
    assert pn.compare(fits, evidence=False).gaps.empty
    with pytest.raises(pn.NetModelsError, match="effort must be"):
        fits["cavi"].log_evidence(0)
