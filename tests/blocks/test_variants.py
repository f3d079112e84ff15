"""The SBM with two modes, layers, real values, hidden counts and pair covariates, against its plain likelihood."""

from itertools import product

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro.infer.util import log_density
from ppl_netmodels.models.sbm.general import coefficients, density, merges, search
from ppl_netmodels.models.sbm.general.climbing import climb
from ppl_netmodels.models.sbm.general.program import Drawn
from ppl_netmodels.models.sbm.general.samplers import BothLabels
from scipy import special, stats

import ppl_netmodels as pn
from ppl_netmodels.fitting.recipe import recipe_of
from ppl_netmodels.inference import factors
from ppl_netmodels.inference.options import GibbsOptions
from ppl_netmodels.numerics.precision import float64, to_device
from ppl_netmodels.results.record import result_of
from ppl_netmodels.results.story import sizes_of, story_of

from blocks.variants import KINDS, Kind
from support import monte_carlo_error, quietly

every_kind = pytest.mark.parametrize("kind", KINDS, ids=str)
EFFECT = dist.Gamma(3.0, 2.0)


def tame(kind, **more):
    """With priors whose draws have moderate likelihoods."""
    more |= {"activity_prior": EFFECT, "popularity_prior": EFFECT} if kind.corrected else {}
    more |= {"pair_coefficients_prior": dist.Normal(0.1, 0.5)} if kind.terms else {}
    if kind.links != "gaussian":
        more["block_matrix_prior"] = (
            dist.Gamma(2.0, 3.0) if kind.corrected or kind.links == "poisson" else dist.Beta(2.0, 3.0)
        )
    return kind.model(**more)


def point(kind, seed=0):
    """Values of the variables near the data, and both sides' labels."""
    rng, groups = np.random.default_rng(seed), sizes_of(kind.groups)
    shape = (kind.layers,) * bool(kind.layers) + (groups[0], groups[-1])

    def blocks(low, high):
        drawn = rng.uniform(low, high, shape)
        return (drawn + drawn.swapaxes(-1, -2)) / 2 if kind.mode == "undirected" else drawn

    values = {"block_matrix": blocks(17, 21) if kind.links == "gaussian" else blocks(0.2, 0.8)}
    values |= {"block_variance": blocks(25, 40)} if kind.links == "gaussian" else {}
    values |= (
        {"block_mean": blocks(1.5, 2.5), "block_variance": blocks(1, 2)} if kind.links == "lognormal" else {}
    )
    values |= (
        {"pair_coefficients": rng.normal(0, 0.3, len(kind.terms)) / kind.design.std((0, 1))}
        if kind.terms
        else {}
    )
    for name, n in list(zip(("activity", "popularity"), kind.shape[1:], strict=True))[
        : kind.corrected * (1 + (kind.mode != "undirected"))
    ]:
        values[name] = rng.uniform(0.5, 2, n)
    labels = [rng.integers(k, size=n) for k, n in zip(groups, kind.shape[1:], strict=False)]
    for prefix, own, k in zip(("", "column_"), labels, groups, strict=False):
        values |= {
            f"{prefix}memberships": np.eye(k)[own],
            f"{prefix}proportions": rng.dirichlet(np.full(k, 5.0)),
        }
    return values, labels


def variant_of(model):
    return model._variant


def optimum(kind, seed=0):
    model, data = kind.applied(tame(kind))
    updates, rng = variant_of(model).updates(data), np.random.default_rng(seed)
    guess = tuple(
        rng.dirichlet(np.ones(k), n) for k, n in zip(updates.groups, updates.layout.sizes, strict=True)
    )
    return climb(search.begun(updates, guess), 5000, 1e-13)


@every_kind
def test_predictions_and_scores_have_the_likelihood(kind):
    (model, data), (values, labels) = kind.applied(), point(kind)
    links, pairs = story_of(model).links, data.store.observed_pairs()
    ours = links.log_likelihood(values, data, pairs, links.observed(data.store, pairs)).sum()
    assert ours == pytest.approx(kind.log_likelihood(values, *labels), rel=1e-10)


@pytest.mark.slow
@every_kind
def test_the_program_and_its_form_for_inference_have_the_likelihood(kind):
    (model, data), (values, labels) = kind.applied(), point(kind)
    variant, sites = variant_of(model), recipe_of(model).site_values(values, data)
    sites |= dict(zip(("labels", "column_labels"), labels, strict=False))
    quick = variant._by_sums(density.with_labels, data)
    quick.data["labels"] = np.concatenate(labels)

    @jax.jit
    def of_links(programs, sites):
        traces = [log_density(program, (), {}, sites)[1] for program in programs]
        found = [trace[name] for trace, name in zip(traces, ("links", "labelled_links"), strict=True)]
        return [site["fn"].log_prob(site["value"]).sum() for site in found]

    with float64():
        found = of_links(*to_device(([variant.program(data), quick], sites)))
    np.testing.assert_allclose(found, kind.log_likelihood(values, *labels), rtol=1e-9)


@every_kind
def test_simulation_has_the_predicted_means_and_chances(kind):
    (model, data), (values, labels) = kind.applied(), point(kind)
    links, pairs, rng = story_of(model).links, data.store.blank().observed_pairs(), np.random.default_rng(0)
    drawn = np.array([links.draw(values, data, rng).value_at(pairs) for _ in range(300)])
    means, chances = links.mean(values, data, pairs), links.probability(values, data, pairs)
    variances = means if kind.links == "poisson" else means * (1 - means)
    if "block_variance" in values:
        blocks = values["block_variance"].reshape(-1, *values["block_variance"].shape[-2:])
        own = blocks[pairs.time, labels[0][pairs.source], labels[-1][pairs.target]]
        variances = own if kind.links == "gaussian" else means**2 * (np.exp(own) / chances - 1)
    assert np.square(drawn.mean(0) - means) @ (len(drawn) / variances) < stats.chi2.isf(1e-4, len(means))
    assert abs((drawn != 0).mean() - chances.mean()) <= 4 * np.sqrt(0.25 / drawn.size)


@every_kind
def test_predictions_average_over_uncertain_labels(kind):
    (model, data), values = kind.applied(), point(kind)[0]
    links, grid, sizes = (
        story_of(model).links,
        data.store.grid(data.store.n_slices - 1),
        sizes_of(kind.groups),
    )
    # Only the first row and the last column are in doubt, and their pair is looked at.
    names = ["memberships", "column_memberships" if kind.mode == "two" else "memberships"]

    def mean(first, last):
        changed = {name: values[name].copy() for name in names}
        changed[names[0]][0], changed[names[1]][-1] = first, last
        return links.mean(values | changed, data, grid)[0, -1]

    rows, columns = np.array([0.3, 0.7]), np.arange(1, sizes[-1] + 1) / sum(range(sizes[-1] + 1))
    each = [[mean(row, column) for column in np.eye(sizes[-1])] for row in np.eye(2)]
    assert mean(rows, columns) == pytest.approx(rows @ each @ columns)


@every_kind
def test_the_bound_never_falls_and_ends_where_no_small_change_gains(kind):
    run, rng = optimum(kind), np.random.default_rng(0)
    assert run.converged and (np.diff(run.trace) >= 0).all()
    for _ in range(5):
        change = jax.tree.map(lambda leaf: 1e-4 * rng.standard_normal(leaf.shape), run.state)
        if change.log_counts is not None:
            change = change._replace(log_counts=change.log_counts[run.updates.layout.origins])
        if change.log_blocks is not None and kind.mode == "undirected":
            change = change._replace(log_blocks=change.log_blocks + change.log_blocks.swapaxes(1, 2))
        shift = 1e-4 * rng.standard_normal(len(kind.terms))
        ahead, behind = (
            run.updates.at(run.updates.coefficients + sign * shift)
            .step(jax.tree.map(lambda a, b, sign=sign: a + sign * b, run.state, change))
            .bound
            for sign in (1, -1)
        )
        assert abs(ahead - behind) / 2e-4 < 2e-4


def log_q_over_prior(factor, prior, drawn, directed):
    laws = {
        factors.Beta: lambda a, b: stats.beta(a, b),
        factors.Gamma: lambda a, b: stats.gamma(a, scale=1 / b),
        factors.InverseGamma: lambda a, b: stats.invgamma(a, scale=b),
        factors.Normal: stats.norm,
    }
    own, theirs = (
        list(vars(factor).values())[:2],
        [np.asarray(getattr(prior, n)) for n in prior.arg_constraints],
    )
    theirs = [prior.concentration1, prior.concentration0] if isinstance(prior, dist.Beta) else theirs
    gaps = laws[type(factor)](*own).logpdf(drawn) - laws[type(factor)](*theirs).logpdf(drawn)
    return (gaps if directed else np.triu(gaps)).reshape(len(drawn), -1).sum(1)


@every_kind
def test_the_bound_is_the_mean_log_weight_of_draws_from_q(kind):
    run, rng, size = optimum(kind), np.random.default_rng(0), 20_000
    (model, data), posterior, index = (
        kind.applied(tame(kind)),
        run.updates.posterior(run.state, run.seen),
        np.arange(size),
    )
    values, priors = factors.sample(posterior, rng, index), story_of(model).priors(data)
    labels, total = [], np.zeros(size)
    for prefix in ("", "column_")[: 1 + (kind.mode == "two")]:
        labels.append(values[f"{prefix}memberships"].argmax(-1))
        shares, q = values[f"{prefix}proportions"], posterior[f"{prefix}memberships"].mean()
        total += np.log(np.take_along_axis(shares, labels[-1], 1) / q[np.arange(len(q)), labels[-1]]).sum(1)
        total += special.gammaln(q.shape[1]) - stats.dirichlet.logpdf(
            shares.T, posterior[f"{prefix}proportions"].concentration
        )
    for name in run.updates.family.priors:
        total -= log_q_over_prior(posterior[name], priors[name], values[name], kind.mode != "undirected")
    for name, side, rates, own in zip(
        ("activity", "popularity"),
        run.seen.effects,
        run.state.log_rates,
        (labels[0], labels[-1]),
        strict=False,
    ):
        law = stats.gamma(side.shape + side.degree, scale=np.exp(-rates[np.arange(len(rates)), own]))
        values[name] = law.rvs(random_state=rng)
        total += (stats.gamma.logpdf(values[name], 3, scale=0.5) - law.logpdf(values[name])).sum(1)
    if kind.terms:
        values["pair_coefficients"] = run.updates.coefficients / data.constants["pair_scale"]
        total -= np.square((run.updates.coefficients - 0.1) / 0.5).sum() / 2
    total += kind.log_likelihood(values, *labels)
    gap, error = total.mean() - run.bound, 4 * stats.sem(total)
    # Hidden counts and the logistic family take Jensen's inequality once more, for each link or pair.
    slack = 0.25 * kind.net.n_links * (kind.links == "bernoulli" and (kind.corrected or bool(kind.terms)))
    assert -error < gap < error + slack


@pytest.mark.parametrize(
    "kind", [k for k in KINDS if k.terms and not k.corrected and k.links != "bernoulli"], ids=str
)
def test_the_coefficients_covariance_is_the_inverse_curvature_of_the_bound(kind):
    kind = Kind(kind.links, kind.mode, kind.layers, terms=kind.terms, rows=80)
    run = optimum(kind)
    covariance = coefficients.newton(run.updates, run.state, run.seen).covariance
    for step in np.linalg.cholesky(covariance).T / 10:
        ahead, behind = (
            run.updates.at(run.updates.coefficients + sign * step).step(run.state).bound for sign in (1, -1)
        )
        # The covariance holds the blocks' variances, which the bound lets move, so they agree only for many pairs.
        assert 100 * (2 * run.bound - ahead - behind) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    "kind", [k for k in KINDS if not k.terms and not k.corrected] + [Kind("poisson", "directed", 2)], ids=str
)
def test_a_merge_gains_what_the_bound_at_certain_labels_does(kind):
    kind = Kind(kind.links, kind.mode, kind.layers, rows=12)
    model, data = kind.applied(kind.model(4))
    updates = variant_of(model).updates(data)
    guess = tuple(np.eye(4)[np.arange(n) % 4] for n in updates.layout.sizes)
    totals, sizes = merges.hard_totals(updates, guess)
    for side in range(len(guess)):
        merged = tuple(merges.joined(own, 1, 3) if index == side else own for index, own in enumerate(guess))
        gain = search.begun(updates, merged).bound - search.begun(updates, guess).bound
        assert merges.gains(updates, totals, sizes[side], side)[1, 3] == pytest.approx(gain, abs=1e-4)


def labellings(kind):
    each = [
        np.array(list(product(range(k), repeat=n)))
        for k, n in zip(sizes_of(kind.groups), kind.shape[1:], strict=False)
    ]
    return [own[index.ravel()] for own, index in zip(each, np.indices(list(map(len, each))), strict=True)]


def assert_same_means(drawn, exact):
    drawn = np.asarray(drawn, float)[None]
    assert (np.abs(drawn.mean((0, 1)) - exact) < 4.5 * monte_carlo_error(drawn) + 1e-3).all()


@every_kind
def test_a_sweep_over_the_labels_against_enumeration(kind):
    (model, data), values, power = kind.applied(), point(kind)[0], 0.7
    sides, names = labellings(kind), ("proportions", "column_proportions")
    priors = sum(np.log(values[name])[own].sum(1) for name, own in zip(names, sides, strict=False))
    weights = special.softmax(power * kind.log_likelihood(values, *sides) + priors)
    updates = variant_of(model).updates(data)
    effects = [
        np.log(values.get(n, values.get("activity", np.ones(size))))
        for n, size in zip(("activity", "popularity"), kind.shape[1:], strict=True)
    ]
    tables = Drawn(
        [values[name] for name in names[: len(sides)]],
        {name: values[name] for name in updates.family.priors},
        *effects,
        values.get("pair_coefficients", np.empty(0)) * data.constants.get("pair_scale", 1),
    )
    labeller, rng, drawn = (
        BothLabels(updates.layout, updates.family),
        np.random.default_rng(0),
        [np.hstack(sides)[0]],
    )
    for _ in range(1500):
        drawn.append(labeller.sweep(drawn[-1], tables, rng, power))

    def features(labels):
        return np.hstack([labels == 0, labels[:, 1:] == labels[:, :-1]])

    assert_same_means(features(np.array(drawn[1:])), weights @ features(np.hstack(sides)))


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", [k for k in KINDS if not k.terms] + [Kind("bernoulli", "directed", 2, True)], ids=str
)
def test_gibbs_and_a_new_network_in_turn_keep_the_prior(kind):
    """Geweke (2004)."""
    more = (
        {"block_variance_prior": dist.InverseGamma(6.0, 5.0)}
        if kind.links in ("gaussian", "lognormal")
        else {}
    )
    location = {"gaussian": "block_matrix_prior", "lognormal": "block_mean_prior"}.get(kind.links)
    kind = Kind(kind.links, kind.mode, kind.layers, kind.corrected, rows=4)
    model, data = kind.applied(tame(kind, **more, **({location: dist.Normal(1.0, 0.7)} if location else {})))
    story, rng, options = (
        story_of(model),
        np.random.default_rng(0),
        GibbsOptions(None, "cavi", 1, 1, 0, 1, "pi"),
    )
    values, hidden, rows = point(kind)[0] | story.complete({}, data, rng), data.store.unobserved, []
    for _ in range(3000):
        sampler = recipe_of(model).gibbs(
            data._replace(store=story.links.draw(values, data, rng).hide(hidden)), options
        )
        record = sampler.advance(sampler.begin(values, rng.integers(2**31)), 2)[1].values
        values = {name: own[-1] for name, own in record.items()}
        for prefix, k in zip(("", "column_"), sizes_of(kind.groups), strict=False):
            values[f"{prefix}memberships"] = np.eye(k)[values[f"{prefix}labels"]]
        rows.append(values)
    for name, prior in story.priors(data).items():
        drawn = np.array([row[name].ravel()[[0, 1, -1]] for row in rows])
        mean, variance = (np.asarray(own).ravel()[0] for own in (prior.mean, prior.variance))
        assert_same_means(drawn, mean)
        assert_same_means(np.square(drawn - mean).mean(1), variance)
    assert_same_means([row["labels"][0] == row["labels"][1] for row in rows], 2 / 3)


def enumerated(kind):
    """The log joint of each labelling of a Bernoulli network with flat shares and the default prior for the blocks."""
    sides, total = labellings(kind), 0.0
    ends = [np.eye(k)[own] for own, k in zip(sides, sizes_of(kind.groups), strict=True)]
    for own in ends:
        total += (
            special.gammaln(1 + own.sum(1)).sum(1)
            + special.gammaln(own.shape[2])
            - special.gammaln(sum(own.shape[1:]))
        )
    links, gaps = (np.einsum("sik,yij,sjl->sykl", ends[0], 1.0 * (kind.matrix == v), ends[1]) for v in (1, 0))
    return sides, total + (special.betaln(1 / 3 + links, 1 + gaps) - special.betaln(1 / 3, 1)).sum((1, 2, 3))


@pytest.mark.parametrize("method", ["gibbs", pytest.param("nuts", marks=pytest.mark.slow)])
def test_a_two_mode_fit_with_layers_against_enumeration(method):
    (rows, columns), logs = enumerated(KINDS[0])
    with quietly():
        fit = KINDS[0].model().fit(KINDS[0].net, method, chains=1, warmup=200, draws=2000, thin=1)
    for name, labels in (("memberships", rows), ("column_memberships", columns)):
        drawn = result_of(fit).posterior[name].values[0].argmax(-1)
        assert_same_means(
            drawn[:, 1:] == drawn[:, :-1], special.softmax(logs) @ (labels[:, 1:] == labels[:, :-1])
        )


@pytest.mark.slow
def test_the_evidence_against_enumeration():
    with quietly():
        fit = KINDS[0].model().fit(KINDS[0].net)
    exact, (estimate, error) = special.logsumexp(enumerated(KINDS[0])[1]), fit.log_evidence(0.05)
    assert abs(estimate - exact) < 4 * error < 4
    assert fit.elbo < exact


def test_one_layer_has_the_plain_models_bound():
    net, truth = pn.SBM(3).simulate(60, block_matrix=0.05 + 0.3 * np.eye(3), proportions=1 / 3)
    layered = pn.Network.from_edges(net.links.assign(kind="only"), layer="kind", nodes=net.nodes)
    for model in (pn.SBM(3), pn.SBM(3, degree_corrected=True)):
        plain, general = (model.fit(own, start_from=truth["labels"]) for own in (net, layered))
        assert general.elbo == pytest.approx(plain.elbo, abs=0.01)
        np.testing.assert_allclose(general.predict_mean()[0], plain.predict_mean(), rtol=0.02)
