"""What each notebook says of its output, as expressions: those of its prose, and those of each solution."""

CLAIMS = {
    1: {
        "prose": [
            "set(plain.labels[plain.labels == 1].index) == set(degrees.nlargest(5).index)",
            "degrees.min() > 0 and check.table['mean'].iloc[0] > 0.05",
            "check.table.observed.iloc[2] > check.table['mean'].iloc[2]",
            "(agreement > 0).sum().tolist() == [1, 1]",
            "members.attributes.association.idxmax() == 'faction'",
            "found.groups == 5 and with_hubs.groups == 2",
            "(net.nodes.faction.groupby(with_hubs.labels).nunique() == 1).all()",
            "(net.nodes.faction.groupby(found.labels).nunique() == 1).all()",
            "net.nodes.faction[found.labels >= 3].nunique() == 2",
            "set(found.labels.index[found.labels >= 3]) == set(degrees.nlargest(5).index)",
            "found.group_scores.difference[[2, 4, 6]].min() > -2",
        ],
        1: [
            "unsure == 10 and degrees[unsure] == 2 and corrected.memberships.loc[unsure].max() < 0.6",
            "net.nodes.faction.iloc[net.adjacency().toarray()[9] > 0].nunique() == 2",
        ],
        2: [
            "(recovered > 0).sum().tolist() == [1, 1]",
        ],
    },
    2: {
        "prose": [
            "np.median(prior_links) > 2 * net.n_links",
            "ends.nunique() == 1",
            "len(engine.restart_traces) < 12",
            "all(np.diff(run[2]).min() > -1e-9 for run in runs)",
            "abs(bounds[-1] - engine.elbo) < 1e-4 and gap < 1e-3",
            "set(np.flatnonzero(r[:, order[1]] > 0.5)) == set(np.argsort(-Y.sum(1))[:5])",
        ],
        1: [
            "np.isclose(exact, one_group)",
        ],
        2: [
            "from_factions[-1] < bounds[-1] - 10",
        ],
    },
    3: {
        "prose": [
            "fit.block_matrix.iloc[0].max() < 0.1 and np.diag(fit.block_matrix)[1:].min() > 0.7",
            "fit.labels[['Thenardier', 'Javert', 'Valjean', 'Enjolras']].tolist() == [1, 1, 1, 2]",
            "fit.labels[['Listolier', 'Champmathieu']].tolist() == [3, 4]",
            "scores.index[0] == 'mixed'",
            "-scores.log_likelihood_difference['single'] < scores.log_likelihood_difference_se['single']",
            "cast.loc['Valjean', [1, 4]].sum() > 0.95 and cast.loc['Valjean', 4] > 0.05",
            "cast.extent.idxmax() == 'Marius' and cast.loc['Marius', [1, 2]].sum() > 0.95",
            "cast.extent['Enjolras'] < 1.1",
            "np.corrcoef(plain.memberships[1], degrees)[0, 1] > 0.8 and 'degree_corrected' in plain.summary()",
            "factions.min(axis=1).sum() <= 2 and factions.shape == (2, 2)",
        ],
        1: [
            "np.isclose(by_hand, fit.predict([('Valjean', 'Javert')])[0])",
        ],
        2: [
            "single.max() > 0.99",
        ],
        3: [
            "(fit.labels[missed.source].to_numpy() == fit.labels[missed.target].to_numpy()).all()",
            "len(missed) == 5 and (fit.labels[missed.source] > 0).all()",
        ],
    },
    4: {
        "prose": [
            "fits['nuts'].converged and fits['nuts'].block_matrix.iloc[0, 0] < 0.05",
            "fits['nuts'].diagnostics.r_hat.max() <= 1.01 and fits['nuts'].diagnostics.ess.min() >= 400",
            "comparison.table.sd_ratio['cavi', 'memberships'] < 1 / 3",
            "comparison.table.coverage['cavi', 'memberships'] < 0.55",
            "fits['cavi'].extent_of_membership.mean() < fits['nuts'].extent_of_membership.mean()",
            "comparison.table.sd_ratio['svi'].between(0.8, 1.25).all()",
            "comparison.table.mean_error['svi'].max() < 0.02",
            "len(gibbs.modes) > 1 and gibbs.modes.weight.max() < 0.5 and set(gibbs.modes.chains) == {(0, 1, 2, 3)}",
            "versus.verdict == 'trusted' and not versus.table.same_mode['cavi'].any()",
            "versus.table.sd_ratio['cavi', 'together'] < 0.3",
        ],
        1: ["intervals['cavi'][0] > 0.5 and min(np.ptp(intervals[m]) for m in ('svi', 'nuts')) > 0.75"],
        2: [
            "0.25 < doubted < 0.45",
        ],
    },
    5: {
        "prose": [
            "np.diag(fit.block_matrix)[1:].min() > 0.85 and fit.block_matrix.iloc[0].max() < 0.02",
            "0.55 < check.table.observed.iloc[-1] < 0.65 and check.table.upper.iloc[-1] < 0.45",
            "shares[1].idxmax() == ('Boston', 'partner') and shares[2].idxmax() == ('Boston', 'associate')",
            "shares.loc['Hartford', 3].min() > 0.4 and shares.loc['Providence', 0].min() > 0.75",
            "set(attributes.index[:2]) == {'status', 'office'}",
            "attributes.association[['seniority', 'years', 'age']].min() > 0.3",
            "attributes.association[['gender', 'practice', 'school']].max() < 0.15",
        ],
        1: [
            "0 < scores.auc['with'] - scores.auc['without'] < 0.02",
        ],
        2: [
            "0.75 < narrow < 1.05",
        ],
        3: [
            "newcomer.iloc[0, 1:].idxmax() == 3",
        ],
    },
    6: {
        "prose": [
            "found.groups == 3",
            "correlation > 0.98 and fits['NUTS'].diagnostics.r_hat.max() < 1.05",
            "0.75 < held_out.auc < 0.85",
            "(agreement > 0).sum().tolist() == [1, 1, 1]",
        ],
        1: [
            "abs(beta - 1.9) < 0.1 and abs(1 / (1 + np.exp(beta)) - 0.13) < 0.01",
        ],
        2: [
            "effects.mean('receiver').std() > effects.mean('sender').std()",
        ],
    },
    7: {
        "prose": [
            "fit.block_matrix.iloc[0].max() < 0.01 and np.diag(fit.block_matrix)[1:].min() > 0.5",
            "(fit.block_matrix.to_numpy() - np.diag(np.diag(fit.block_matrix))).max() < 0.01",
            "fit.mean('autocorrelation') > 0.9",
            "auc(forecast) > auc(1.0 * november) + 0.1",
            "forecast[pairs].sum() > 1.4 * linked.sum()",
            "linked.sum() < min(year.at(month).n_links for month in (9, 10, 11))",
        ],
        1: [
            "round(auc(decayed), 2) == 0.91 and auc(decayed) < auc(forecast)",
        ],
        2: [
            "spread[0] > spread[11] > spread[23]",
        ],
    },
    8: {
        "prose": [
            "net.nodes.cloisterville.sum() == 6",
            "abs(density[1] - 0.5) < 0.03 and density[1] < density[2] < density[5] < density[20]",
            "fit.diagnostics.r_hat.max() < 1.05",
            "np.allclose(*(np.quantile(draws, [0.05, 0.5, 0.95]) for draws in (prior, posterior)), rtol=0.15)",
        ],
        1: [
            "pure_links[0] == pure_links[1]",
        ],
        2: [
            "change < 0.02",
        ],
    },
    9: {
        "prose": [
            "np.allclose(fit.coefficients[:3], [-24.020, 8.660, 9.899], atol=0.002)",
            "np.allclose(check.real[:4], check.simulated[:4], rtol=0.06)",
            "(check.real[4:] > 4 * check.simulated[4:]).all()",
            "round(groups.users[0] / net.n_nodes, 1) == 0.9 and round(groups.trust[0]) == 1",
            "round(groups.trust[4], -2) == 400 and groups.users[4] < 600",
            "(groups.distrust > groups.trust).tolist() == [False, False, False, True, False]",
            "np.allclose(odds, [20_000, 5_800], rtol=0.01)",
        ],
        1: [
            "[round(share, 2) for share in returned.values()] == [0.35, 0.04]",
        ],
        2: [
            "(round(gigabytes), round(megabytes)) == (17, 13)",
        ],
    },
    10: {
        "prose": [
            "scores.index[0] == 'LPCM with node effects'",
            "scores.log_likelihood['degree-corrected SBM'] > scores.log_likelihood['SBM']",
            "scores.log_likelihood['degree-corrected MMSB'] > scores.log_likelihood['MMSB']",
            "fit.method == 'svi'",
            "np.ptp(own_scores.log_likelihood) < own_scores.log_likelihood_difference_se.max()",
            "own_scores.log_likelihood.max() < scores.log_likelihood.max()",
            "spreads['activity'] > spreads['popularity']",
        ],
        1: [
            "-0.01 < on_advice.log_likelihood_difference['ours'] < 0",
        ],
        2: [
            "recovery > 0.8",
        ],
    },
    11: {
        "prose": [
            "fit.groups == (2, 3) and fit.labels.value_counts().tolist() == [9, 9]",
            "list(fit.column_labels.index[fit.column_labels == 2]) == ['E7', 'E8', 'E9']",
            "fit.block_matrix[[0, 1]].min().max() < 0.05 and np.ptp(fit.block_matrix[2]) < 0.05",
            "(sure < 0.9).sum() == 3",
            "of_women.table.observed.between(of_women.table.lower, of_women.table.upper).mean() > 0.9",
            "(groups.link_probability > 0.8).sum() >= 3",
            "1.6 < np.divide(*groups.typical_weight[weighted.labels[['Fantine', 'Champmathieu']]]) < 2.4",
            "groups.typical_weight.idxmax() == weighted.labels['Valjean']",
            "(weighted.labels == weighted.labels['Valjean']).sum() <= 5",
            "-scores.log_likelihood_difference['one'] > 3 * scores.log_likelihood_difference_se['one']",
            "of_cast.table.observed['weight'].iloc[0] == 0 < of_cast.table.lower['weight'].iloc[0]",
        ],
        1: [
            "circles.min(axis=1).sum() <= 2 and circles.shape == (2, 2)",
            "set(shared.index) <= {'E6', 'E7', 'E8', 'E9'}",
        ],
        2: [
            "misses[0] < misses[1] / 5",
        ],
    },
    12: {
        "prose": [
            "largest_r_hat(blocks) > 1.1 and len(set(labels[:, :, 0].mean(1).argmax(1))) > 1",
            "largest_r_hat(mended) < 1.015",
            "fit.diagnostics.r_hat.max() <= 1.01",
            "largest_r_hat(by_size) < 1.015 and set(clique_labels.sum(2).ravel()) == {6, 12}",
            "max(float(az.rhat(draws)) for draws in inside.values()) > 1.1",
            "(stuck.max(axis=1) == 1).all() and stuck.idxmax(axis=1).nunique() > 1",
            "len(crossing.modes) == 3 and set(crossing.modes.chains) == {(0, 1, 2, 3)}",
            "np.allclose(crossing.modes.weight, 1 / 3, atol=0.07)",
            "np.allclose(alone(crossing.to_arviz()['posterior']['memberships']).mean((0, 1)), 1 / 3, atol=0.07)",
            "2 * sizes.ess['short'] < 400 < sizes.ess['long'] and sizes.mcse['long'] < sizes.mcse['short'] / 2",
            "3.3 < sizes['mean']['long'] < 3.8",
            "(flagged.links == 1).all() and (flagged.degree == 1).mean() > 0.5",
            "(flagged.degree == 1).sum() > (degrees == 1).sum() / 2",
            "flagged.loo.sum() > flagged.refitted.sum() + 3",
            "0.05 < (statistics['links'](independent) > statistics['links'](real)).mean() < 0.95",
            "statistics['mutual pairs'](independent).max() < statistics['mutual pairs'](real)",
            "all(0.05 < (one(dyadic) > one(real)).mean() < 0.95 for one in statistics.values())",
            "np.array_equal(real, lawyers.adjacency().toarray())",
        ],
        1: ["alike.sum() >= 4 and fooled < 1.03"],
        2: ["after.max() < 0.7 < before.median()"],
        3: ["transitivity(real) > np.quantile(transitivity(dyadic), 0.975)"],
    },
    13: {
        "prose": [
            "round(returned(net), 2) == 0.61 and shares.independent.mean() < 0.45",
            "abs(shares.reciprocity.mean() - returned(net)) < 0.05",
            "effects['mean'].nlargest(2).index.tolist() == ['match(office)', 'match(status)']",
            "fit.mean('reciprocity') > effects['mean'].max()",
            "pd.crosstab(circles.labels, net.nodes.status).max().sum() > 0.75 * 71",
            "pd.crosstab(circles.labels, net.nodes.status).idxmax().nunique() == 2",
            "over_time.pair_coefficients['lag()'] > 1",
        ],
        1: ["ranking.table.index[0] == 'reciprocity'"],
        2: ["scores[0] > scores[1]"],
    },
}
