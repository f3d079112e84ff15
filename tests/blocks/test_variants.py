"""The SBM with two modes, layers, real values, hidden counts and pair covariates, against its plain likelihood."""

from itertools import product

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from numpyro.infer.util import log_density
from scipy import special, stats

import ppl_netmodels as pn
from ppl_netmodels.inference import block_gibbs, cavi, factors, priors
from ppl_netmodels.inference.cluster_moves import Clusters
from ppl_netmodels.inference.discrete import Labeller
from ppl_netmodels.inference.options import CaviOptions
from ppl_netmodels.models.sbm.blocks import spread
from ppl_netmodels.numerics.precision import float64, to_device, to_host
from ppl_netmodels.results.generative import sizes_of
from ppl_netmodels.results.record import result_of

from blocks.variants import KINDS, MARKED, Kind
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
    if kind.links in MARKED:
        values |= (
            {"block_positive": blocks(0.2, 0.8)}
            if kind.links == "signs"
            else {"block_mean": blocks(1.5, 2.5), "block_variance": blocks(1, 2)}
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


def optimum(kind, seed=0):
    model, data = kind.applied(tame(kind))
    ascent, rng = model._ascent(data, "default"), np.random.default_rng(seed)
    each = zip(("memberships", "column_memberships"), sizes_of(kind.groups), kind.shape[1:], strict=False)
    return ascent, cavi.climb(
        ascent, {name: rng.dirichlet(np.ones(k), n) for name, k, n in each}, 5000, 1e-13
    )


def joined(kind, labels):
    """The columns' groups are numbered after the rows'."""
    return np.concatenate([own + index * sizes_of(kind.groups)[0] for index, own in enumerate(labels)], -1)


@every_kind
def test_predictions_and_scores_have_the_likelihood(kind):
    (model, data), (values, labels) = kind.applied(), point(kind)
    links, pairs = model._links, data.store.observed_pairs()
    ours = links.log_likelihood(values, data, pairs, links.observed(data.store, pairs)).sum()
    assert ours == pytest.approx(kind.log_likelihood(values, *labels), rel=1e-10)


@pytest.mark.slow
@every_kind
def test_the_program_and_its_form_for_inference_have_the_likelihood(kind):
    (model, data), (values, labels) = kind.applied(), point(kind)
    sites = model._site_values(values, data)
    sites |= dict(zip(("labels", "column_labels"), labels, strict=False))
    quick = model._tabulated(data).with_labels()
    quick.data["labels"] = joined(kind, labels)

    @jax.jit
    def of_links(programs, sites):
        traces = [log_density(program, (), {}, sites)[1] for program in programs]
        found = [trace[name] for trace, name in zip(traces, ("links", "labelled_links"), strict=True)]
        return [site["fn"].log_prob(site["value"]).sum() for site in found]

    with float64():
        found = of_links(*to_device(([model._program(data), quick], sites)))
    np.testing.assert_allclose(found, kind.log_likelihood(values, *labels), rtol=1e-9)


@every_kind
def test_simulation_has_the_predicted_means_and_chances(kind):
    (model, data), (values, labels) = kind.applied(), point(kind)
    links, pairs, rng = model._links, data.store.blank().observed_pairs(), np.random.default_rng(0)
    drawn = np.array([links.draw(values, data, rng).value_at(pairs) for _ in range(300)])
    means, chances = links.mean(values, data, pairs), links.probability(values, data, pairs)
    variances = means if kind.links == "poisson" else means * (1 - means)
    if "block_variance" in values:
        blocks = values["block_variance"].reshape(-1, *values["block_variance"].shape[-2:])
        own = blocks[pairs.time, labels[0][pairs.source], labels[-1][pairs.target]]
        variances = own if kind.links == "gaussian" else means**2 * (np.exp(own) / chances - 1)
        variances = chances * own + means**2 * (1 / chances - 1) if kind.links == "normal" else variances
    variances = chances - means**2 if kind.links == "signs" else variances
    assert np.square(drawn.mean(0) - means) @ (len(drawn) / variances) < stats.chi2.isf(1e-4, len(means))
    assert abs((drawn != 0).mean() - chances.mean()) <= 4 * np.sqrt(0.25 / drawn.size)


@every_kind
def test_predictions_average_over_uncertain_labels(kind):
    (model, data), values = kind.applied(), point(kind)[0]
    links, grid, sizes = (
        model._links,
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
    (ascent, run), rng = optimum(kind), np.random.default_rng(0)
    assert run.converged and (np.diff(run.trace) >= -1e-12 * abs(run.bound)).all()
    for _ in range(5):
        change = jax.tree.map(lambda leaf: 1e-4 * rng.standard_normal(leaf.shape), run.state)
        if change.log_blocks is not None and kind.mode == "undirected":
            change = change._replace(log_blocks=change.log_blocks + change.log_blocks.swapaxes(1, 2))
        ahead, behind = (
            ascent.step(jax.tree.map(lambda a, b, sign=sign: a + sign * b, run.state, change), 0)[0]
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
    (ascent, run), rng, size = optimum(kind), np.random.default_rng(0), 20_000
    (model, data), posterior, index = (
        kind.applied(tame(kind)),
        ascent.posterior(run.state),
        np.arange(size),
    )
    values, in_use = factors.sample(posterior, rng, index), model._priors_in_use(data)
    labels, total = [], np.zeros(size)
    for prefix in ("", "column_")[: 1 + (kind.mode == "two")]:
        labels.append(values[f"{prefix}memberships"].argmax(-1))
        shares, q = values[f"{prefix}proportions"], posterior[f"{prefix}memberships"].mean()
        total += np.log(np.take_along_axis(shares, labels[-1], 1) / q[np.arange(len(q)), labels[-1]]).sum(1)
        total += special.gammaln(q.shape[1]) - stats.dirichlet.logpdf(
            shares.T, posterior[f"{prefix}proportions"].concentration
        )
    for name in ascent.family.priors:
        total -= log_q_over_prior(posterior[name], in_use[name], values[name], kind.mode != "undirected")
    effects, nodes = ascent._at(run.state)[0].effects, np.arange(sum(ascent.updates.nodes))
    for name, (shape, _, degree), rates in zip(
        ("activity", "popularity"), effects, run.state.labels.log_rates, strict=False
    ):
        law = stats.gamma(shape + degree, scale=np.exp(-rates[nodes, joined(kind, labels)]))
        values[name] = law.rvs(random_state=rng)
        total += (stats.gamma.logpdf(values[name], 3, scale=0.5) - law.logpdf(values[name])).sum(1)
        if kind.mode == "two":
            values["activity"], values["popularity"] = np.split(values[name], [kind.rows], 1)
    if kind.terms:
        values["pair_coefficients"] = run.state.coefficients / data.constants["pair_scale"]
        total -= np.square((run.state.coefficients - 0.1) / 0.5).sum() / 2
    total += kind.log_likelihood(values, *labels)
    gap, error = total.mean() - run.bound, 4 * stats.sem(total)
    # Hidden counts and the logistic family take Jensen's inequality once more, for each link or pair.
    slack = (
        0.25
        * kind.net.n_links
        * (kind.links != "poisson" if kind.corrected else kind.links == "bernoulli" and bool(kind.terms))
    )
    assert -error < gap < error + slack


@pytest.mark.parametrize(
    "kind", [k for k in KINDS if k.terms and not k.corrected and k.links != "bernoulli"], ids=str
)
def test_the_coefficients_covariance_is_the_inverse_curvature_of_the_bound(kind):
    kind = Kind(kind.links, kind.mode, kind.layers, terms=kind.terms, rows=80)
    ascent, run = optimum(kind)
    covariance = ascent._stepped(run.state)[2]
    for step in np.linalg.cholesky(covariance).T / 10:
        ahead, behind = (
            ascent.step(run.state._replace(coefficients=run.state.coefficients + sign * step), 0)[0]
            for sign in (1, -1)
        )
        # The covariance holds the blocks' variances, which the bound lets move, so they agree only for many pairs.
        assert 100 * (2 * run.bound - ahead - behind) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    "kind",
    [k for k in KINDS if not k.terms] + [Kind("poisson", "directed", 2, True)],
    ids=str,
)
def test_one_node_at_a_time_ends_where_all_at_once_does(kind):
    (ascent, run), (model, data) = optimum(kind), kind.applied(tame(kind))
    stepwise = model._cavi(data, CaviOptions("default", "auto", 1, 1, 0.0), {"labels": None})
    expected = factors.means(ascent.posterior(run.state))
    # From the very same shares, which a start would round to the leading groups.
    state = stepwise.init(stepwise.modes.memberships_apart(1.0 * stepwise.modes.allowed))
    state.shares.values[:, 0] = stepwise.modes.memberships(expected)[state.shares.nodes, state.shares.groups]
    state = state._replace(totals=stepwise._labels(state)._totals(state.shares))
    ended = cavi.climb(stepwise, cavi.Run(state, np.zeros(1), False), 5000, 1e-13)
    # Shares under 1e-5 are dropped.
    assert ended.bound == pytest.approx(run.bound, abs=1e-3) and np.diff(ended.trace).min() > -1e-4
    for name, mean in factors.means(stepwise.posterior(ended.state)).items():
        np.testing.assert_allclose(mean, expected[name], 5e-3, 1e-4)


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
    of_labels = sum(np.log(values[name])[own].sum(1) for name, own in zip(names, sides, strict=False))
    weights = special.softmax(power * kind.log_likelihood(values, *sides) + of_labels)
    tabulated, rng, drawn = model._tabulated(data), np.random.default_rng(0), [joined(kind, sides)[0]]
    with float64():
        given = to_device((tabulated.tabulation, model._site_values(values, data)))
        tables = to_host(jax.jit(lambda program, sites: handlers.substitute(program, sites)())(*given))
    labeller = Labeller(tabulated.layout)
    for _ in range(1500):
        drawn.append(labeller.sweep(drawn[-1], tables, rng, power))

    def features(labels):
        return np.hstack([labels == 0, labels == 2, labels[:, 1:] == labels[:, :-1]])

    assert_same_means(features(np.array(drawn[1:])), weights @ features(joined(kind, sides)))


def at(sampler, kind, values, rng):
    """The sampler's state at these values, with any hidden counts drawn from their distribution given those."""
    effects = [values.get(name, values.get("activity")) for name in ("activity", "popularity")]
    effects = [np.concatenate(effects)] * 2 if kind.corrected and kind.mode == "two" else effects
    labels = sampler.modes.labels(values)[None]
    state = sampler.at(labels, np.array([effects]) if kind.corrected else None)
    if "block_variance" in values:
        state.parameters[0, 2] = spread(values["block_variance"], kind.mode == "two")
    if state.hidden.size:
        (source, target, layer), matrix = (
            sampler.target.links,
            spread(values["block_matrix"], kind.mode == "two"),
        )
        rates = matrix.reshape(-1, *matrix.shape[-2:])[layer, labels[0, source], labels[0, target]]
        rates = effects[0][source] * rates * effects[1][target]
        state.hidden[0] = stats.poisson.isf(-np.expm1(-rates) * rng.random(len(rates)), rates).clip(1)
        block_gibbs._locate(sampler.target, state, True, rng)
    return state


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", [k for k in KINDS if not k.terms] + [Kind("bernoulli", "directed", 2, True)], ids=str
)
def test_gibbs_and_a_new_network_in_turn_keep_the_prior(kind, monkeypatch):
    """Geweke (2004)."""
    more = (
        {"block_variance_prior": dist.InverseGamma(6.0, 5.0)}
        if kind.links in ("gaussian", "lognormal", "normal")
        else {}
    )
    location = {
        "gaussian": "block_matrix_prior",
        "lognormal": "block_mean_prior",
        "normal": "block_mean_prior",
    }.get(kind.links)
    kind = Kind(kind.links, kind.mode, kind.layers, kind.corrected, rows=4)
    model, data = kind.applied(tame(kind, **more, **({location: dist.Normal(1.0, 0.7)} if location else {})))
    rng, ones = np.random.default_rng(0), np.ones(1)
    values, hidden, rows = point(kind)[0] | model._complete({}, data, rng), data.store.unobserved, []
    # Finding clusters would take most of the time, and any fixed set of nodes makes a valid move.
    cluster = Clusters(np.array([0, 3]), np.array([0, 1, 4 if kind.mode == "two" else 3]), 1)
    monkeypatch.setattr(Clusters, "of", lambda lists: cluster)
    for _ in range(3000):
        sampler = model._tempered(data._replace(store=model._links.draw(values, data, rng).hide(hidden)))
        state = at(sampler, kind, values, rng)
        for _ in range(2):
            sampler.sweep(state, ones, ones, rng)
        values = sampler.record(state, 0).values
        for prefix, k in zip(("", "column_"), sizes_of(kind.groups), strict=False):
            values[f"{prefix}memberships"] = np.eye(k)[values[f"{prefix}labels"]]
        rows.append(values)
    for name, prior in model._priors_for(data).of_program.items():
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


def by_prior_draws(kind, model, size=10_000):
    """Every labelling, and for each its log joint given each of some draws of the other variables from their priors."""
    (model, data), rng, sides = kind.applied(model), np.random.default_rng(0), labellings(kind)
    given = model._priors_for(data)
    values = {
        name: factors.mirrored(
            priors.draw(prior, (size, 1, *given.shapes[name]), rng),
            kind.mode == "undirected" and "block" in name,
        )
        for name, prior in given.in_use.items()
        if not name.endswith("proportions")
    }
    sizes = [np.eye(k)[own].sum(1) for own, k in zip(sides, sizes_of(kind.groups), strict=True)]
    logs = sum(
        special.gammaln(1 + own).sum(1)
        + special.gammaln(own.shape[1])
        - special.gammaln(own.shape[1] + own.sum(1))
        for own in sizes
    )
    return sides, logs + kind.log_likelihood(values, *(own[None] for own in sides))


TINY = [
    (Kind("poisson", "two", None, True, rows=4), {}),
    (Kind("bernoulli", "undirected", None, True, rows=4), {}),
    (Kind("signs", "undirected", rows=4), {}),
    (
        Kind("lognormal", "two", rows=4),
        {"block_mean_prior": dist.Normal(2.0, 1.0), "block_variance_prior": dist.InverseGamma(3.0, 2.0)},
    ),
    (
        Kind("gaussian", "undirected", rows=4),
        {"block_matrix_prior": dist.Normal(19.0, 3.0), "block_variance_prior": dist.InverseGamma(3.0, 20.0)},
    ),
]


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "given"), TINY, ids=[str(kind) for kind, _ in TINY])
def test_tempering_jumps_and_annealing_against_integration_over_the_priors(kind, given):
    model = tame(kind, **given)
    sides, logs = by_prior_draws(kind, model)
    batches, labels = (
        special.logsumexp(logs.reshape(10, -1, logs.shape[1]), 1, b=10 / len(logs)),
        joined(kind, sides),
    )
    exact = special.softmax(batches, 1) @ (labels[:, 1:] == labels[:, :-1])
    with quietly():
        fit = model.fit(kind.net, "gibbs", chains=1, warmup=200, draws=3000, thin=1)
    posterior = result_of(fit).posterior
    drawn = joined(
        kind, [posterior[name].values[0].argmax(-1) for name in posterior if name.endswith("memberships")]
    )
    together = 1.0 * (drawn[:, 1:] == drawn[:, :-1])
    error = np.hypot(monte_carlo_error(together[None]), stats.sem(exact))
    assert (np.abs(together.mean(0) - exact.mean(0)) <= 4.5 * error).all()
    evidence, (estimate, error) = special.logsumexp(batches, 1), fit.log_evidence(0.02)
    assert abs(estimate - evidence.mean()) < 4 * np.hypot(error, stats.sem(evidence)) < 2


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
