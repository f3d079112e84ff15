"""`together`, the modes and the verdict, on draws whose answers are known."""

from dataclasses import replace
from functools import partial

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest

import ppl_netmodels as pn
from ppl_netmodels.errors import listing
from ppl_netmodels.fitting import driver
from ppl_netmodels.fitting.outcome import Outcome
from ppl_netmodels.inference import jumps
from ppl_netmodels.inference.chains import continued, run_chains
from ppl_netmodels.inference.factors import Categorical, Draws
from ppl_netmodels.inference.nuts import Nuts
from ppl_netmodels.inference.program import Program
from ppl_netmodels.results import trust
from ppl_netmodels.results.choice import Choice
from ppl_netmodels.results.record import result_of

from cases import CASES, SIDES, N, every_method, standard_fit, two_sides
from support import monte_carlo_error, quietly

#: Two groupings, and the chance that a node strays from its group in a draw.
GROUPINGS, STRAYS = np.array([SIDES, np.arange(N) % 4 < 2], int), 0.02
# By default each comparison with Gibbs sampling would spend seconds on the evidence.
compare = partial(pn.compare, evidence=False)


@pytest.fixture
def sampled(monkeypatch):
    """A fit of the SBM whose sampler gave independent draws from these modes, of shape (chain, draw)."""

    def fit(visited, heights=(0.0, 0.0), starts=None, change=None, **options):
        rng, (chains, draws) = np.random.default_rng(0), visited.shape
        labels = GROUPINGS[visited] ^ (rng.random((chains, draws, N)) < STRAYS)
        posterior = {
            "memberships": Draws(np.eye(2)[labels]),
            "proportions": Draws(rng.dirichlet([9, 9], visited.shape)),
            "block_matrix": Draws(rng.beta(20, 20, (chains, draws, 2, 2))),
        }
        statistics = {
            "lp": np.take(heights, visited) + rng.normal(size=visited.shape),
            "start": by_chain(*(starts or range(chains)), draws=draws),
        }
        outcome = Outcome(posterior | (change(posterior) if change else {}), statistics=statistics)
        monkeypatch.setattr(driver, "_outcomes", lambda *_: [outcome])
        with quietly():
            made = pn.SBM(2).fit(
                CASES[2].network(two_sides()), "gibbs", chains=chains, draws=draws, **options
            )
        monkeypatch.undo()
        return made

    return fit


def by_chain(*modes, draws=500):
    return np.repeat(np.array(modes)[:, None], draws, 1)


def variational(grouping, doubt=1e-9):
    fit = standard_fit(CASES[2], "cavi")
    chances = np.abs(np.eye(2)[GROUPINGS[grouping]] - doubt)
    return replace(fit, _posterior=result_of(fit).posterior | {"memberships": Categorical(chances)})


@every_method()
def test_together_is_the_mean_over_the_draws(case, method):
    fit = standard_fit(case, method)
    draws, matrix = result_of(fit).sample(["memberships"])["memberships"], fit.together()
    products = draws @ draws.swapaxes(-1, -2)
    # A q is averaged exactly, and not over these draws.
    assert (
        np.abs(matrix - products.mean(0)) <= 7 * products.std(0) / np.sqrt(len(draws)) + 5 / len(draws)
    ).all()
    ids, when = fit.network.nodes.index, [fit.network.times[1]] if case.series else []
    chosen = fit.together([(ids[3], ids[20], *when), (ids[5], ids[5], *when)])
    np.testing.assert_allclose(chosen, (matrix[1] if case.series else matrix)[[3, 5], [20, 5]])


def test_chains_that_agree_from_different_starts_are_trusted(sampled):
    fit = sampled(by_chain(0, 0, 0, 0))
    assert fit.modes[["chains", "weight"]].values.tolist() == [[(0, 1, 2, 3), 1.0]]
    assert {"together", "log_density"} < set(fit.diagnostics.index)
    assert compare([variational(0), fit]).verdict == "trusted"


@pytest.mark.parametrize(
    ("visited", "options", "words"),
    [
        (by_chain(0, 0, 0, 0), {"init": "cavi"}, "began at one"),
        (by_chain(0), {}, "Only one chain"),
        (by_chain(0, 0, 0, 0), {"starts": (0, 0, 0, 0)}, "all had one start"),
        (by_chain(0, 1, 0, 1), {"starts": (0, 1, 0, 1), "heights": (0.0, -34.0)}, "all had one start"),
        (by_chain(0, 0, 0, draws=120), {}, "at least 400"),
    ],
)
def test_less_than_that_is_sound_within_one_mode(sampled, visited, options, words):
    result = compare([variational(0), sampled(visited, **options)])
    assert (result.verdict, result.trustworthy) == ("one mode", True)
    assert words in result.summary()


def test_a_fit_that_was_saved_without_its_starts_is_not_trusted(sampled):
    fit = sampled(by_chain(0, 0, 0, 0))
    result = compare([variational(0), replace(fit, _statistics={"lp": fit._statistics["lp"]})])
    assert result.verdict == "one mode"
    assert "did not record" in result.summary()


def test_a_tail_that_is_seldom_entered_is_not_trusted(sampled):
    def with_long_visits(posterior):
        """Each half of each chain has its highest twentieth in four runs."""
        values = posterior["block_matrix"].values.copy()
        values[:, np.arange(values.shape[1]) % 500 < 25, 0, 0] += 0.4
        return {"block_matrix": Draws(values)}

    fit = sampled(by_chain(0, 0, 0, 0, draws=2000), change=with_long_visits)
    assert trust.verdict(fit) == "one mode"
    assert fit.diagnostics.r_hat.max() <= 1.01
    assert fit.diagnostics.ess_tail["block_matrix"] < 400 < fit.diagnostics.ess.min()


def test_a_node_that_the_chains_place_differently_is_named(sampled):
    def with_one_node_moved(posterior):
        values = posterior["memberships"].values.copy()
        values[2, :, 5] = values[2, :, 5, ::-1]
        return {"memberships": Draws(values)}

    fit = sampled(by_chain(0, 0, 0, 0), change=with_one_node_moved)
    node, error = fit.network.nodes.index[5], 5 * np.sqrt(2 * STRAYS / 500)
    assert fit.disagreement[node] == pytest.approx(1 - 2 * STRAYS, abs=error)
    assert fit.disagreement.drop(node).max() < error
    assert any(f"groups of 1 node: {listing([node])}" in words for words in trust.shortfalls(fit))


def test_the_partitions_that_together_uses_are_the_ones_diagnosed(sampled):
    fit, partitions = sampled(by_chain(0, 0, 0, 0)), GROUPINGS[by_chain(0, 1, 0, 1)]
    fit = replace(fit, _choice=Choice("partition", np.array([2]), np.zeros(1), partitions=partitions))
    assert trust.verdict(fit) == "untrusted"
    assert fit.diagnostics.r_hat["together_given_groups"] < 1.01 < 2 < fit.diagnostics.r_hat["together"]


def test_a_stuck_chain_has_no_weight_and_stays_in_the_draws(sampled, tmp_path):
    pn.save(sampled(by_chain(0, 1, 0, 0), (0.0, -34.0)), tmp_path / "fit.nc")
    fit = pn.load(tmp_path / "fit.nc")
    assert fit.modes.chains.tolist() == [(0, 2, 3), (1,)]
    assert fit.modes.weight.tolist() == [1.0, 0.0]
    np.testing.assert_allclose(fit.modes.log_density, [0, -34], atol=0.2)
    assert np.abs(fit.together() - (SIDES[:, None] == SIDES)).max() < 4 * STRAYS
    assert fit.memberships.max(axis=1).min() > 1 - 2 * STRAYS
    assert fit.to_arviz().sample_stats["stuck"].all("draw").values.tolist() == [False, True, False, False]
    assert fit.converged
    assert "Chain 1 was stuck" in fit.summary()


def test_a_stuck_chain_does_not_count_as_one_that_agrees(sampled):
    assert compare([variational(0), sampled(by_chain(1, 1, 0, 1), (0.0, -34.0))]).verdict == "one mode"


def test_modes_that_the_chains_cross_are_weighed(sampled):
    fit = sampled((np.random.default_rng(1).random((4, 500)) < 0.3).astype(int), (0.0, -34.0))
    np.testing.assert_allclose(fit.modes.weight, [0.7, 0.3], atol=4 * np.sqrt(0.21 / 2000))
    result = compare([variational(1), fit])
    assert result.verdict == "trusted"
    assert f"has {fit.modes.weight[1]:.0%} of its weight" in result.summary()


def test_modes_that_they_do_not_cross_are_not(sampled):
    fit = sampled(by_chain(0, 1, 0, 1), (0.0, -2.0))
    assert fit.modes.weight.isna().tolist() == [True, True]
    assert "could not weigh" in fit.summary()
    assert compare([variational(0), fit]).verdict == "untrusted"
    legend = pn.plots.modes(fit)[1].get_legend()
    assert [text.get_text() for text in legend.texts] == ["0: not weighed", "1: not weighed"]


def test_the_wrong_mode_and_the_wrong_width_are_told_apart(sampled):
    fits = {
        "elsewhere": variational(1),
        "sure": variational(0, STRAYS / 4),
        "truth": sampled(by_chain(0, 0, 0, 0)),
    }
    result = compare(fits)
    assert result.table.same_mode.groupby("fit").all().to_dict() == {
        "elsewhere": False,
        "sure": True,
        "truth": True,
    }
    assert "elsewhere is in the wrong mode" in result.summary()
    assert "sure is in the right mode" in result.summary()
    assert "no spread" not in result.summary()
    apart = 2 * np.array([STRAYS / 4, STRAYS]) * (1 - np.array([STRAYS / 4, STRAYS]))
    row, spreads = result.table.loc["sure", "together"], np.sqrt(apart * (1 - apart))
    assert 0 < row.sd_ratio_mcse < 0.05
    assert abs(row.sd_ratio - spreads[0] / spreads[1]) < 4 * row.sd_ratio_mcse
    assert abs(row.mean_error - np.ptp(apart)) < 4 * row.mean_error_mcse
    image = pn.plots.together(result)[2].images[0].get_array()
    np.testing.assert_allclose(np.sort(image, None), np.sort(fits["truth"].together(), None))


def test_a_variational_fit_has_no_modes():
    with pytest.raises(pn.NetModelsError, match="Only MCMC"):
        variational(0).modes  # noqa: B018


def two_hills():
    """A fifth of the mass is far away in three of twenty coordinates, on a hill of another width."""
    x = numpyro.sample("x", dist.Normal(0.0, 1.0).expand([20]).to_event(1).mask(False))
    hills = dist.Normal(jnp.array([[-4.0], [4.0]]), jnp.array([[1.0], [0.6]])).log_prob(x[:3]).sum(1)
    numpyro.factor("hills", jnp.logaddexp(*(hills + jnp.log(jnp.array([0.8, 0.2])))) - (x[3:] ** 2).sum() / 2)
    numpyro.deterministic("memberships", jnp.eye(2))


@pytest.mark.slow
def test_jumps_give_two_hills_their_weights():
    nuts, rng = (
        Nuts(Program(two_hills, {}), 0.1, 0.9, 100, ("x", "memberships", "unconstrained")),
        np.random.default_rng(0),
    )
    pilot = run_chains(nuts, [{"x": np.full(20, side)} for side in (-4.0, 4.0)], 100, 200, rng, {})
    visited = (pilot.record.values["x"][..., 0] > 0).astype(int)
    assert (visited == [[0], [1]]).all()
    sampler = jumps.Jumping(nuts, jumps.learn(nuts, pilot.states[0], pilot.record.values, visited, rng))
    x = continued(sampler, pilot.states, 100, 300, 10, {}).record.values["x"]
    for series, mean in ((x[..., 0] > 0, 0.2), (np.square(x[..., 3:]).mean(-1), 1.0)):
        assert monte_carlo_error(series) < 0.03
        assert abs(series.mean() - mean) < 4 * monte_carlo_error(series)
