"""Cross-validation over pairs of nodes (White and Murphy, 2016, section 3.2)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Unpack, cast

import numpy as np
import pandas as pd

from ..errors import ConvergenceWarning, NetModelsError, counted, warn
from ..fitting.base import Model
from ..fitting.open_requests import OpenRequest, decision, request_for, stand_in
from ..fitting.requests import Request
from ..inference.parallel import run_all
from ..network import Network
from ..network.network import describe, label_pairs, store_of, with_store
from ..results.generative import applied
from ..results.text import Summarised, Summary
from . import scores
from .arguments import Extra, a_model, place
from .folds import Folds, deal
from .held_out import Columns, HeldOut, predicted


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation(Summarised):
    """How well a model predicts whether held-out pairs are linked, or if their values are real, those.

    Attributes:
        model: The model.
        log_likelihood: The mean a pair, over all held-out pairs. For real values it is their log density.
        auc: The chance that a held-out link is ranked above a held-out non-link. It is None where no pair lacks a
            link, as with `links="gaussian"`.
        error_rate: The share of pairs on the wrong side of one half, or None as for `auc`.
        rmse: For real values, the root mean squared error of `predict_mean`, and otherwise None.
        mae: Likewise, its mean absolute error.
        standard_errors: Of the scores that are not None, by the jackknife over folds.
        table: Those scores by fold. A fold with no link, or with links alone, has an AUC of one half.
        sampled: Whether the pairs are a reweighted sample.

    Examples:
        >>> scores = pn.cross_validate(pn.SBM(2), pn.datasets.load("southern_women"), folds=3, restarts=2)
        >>> scores.standard_errors.index.tolist()
        ['log_likelihood', 'auc', 'error_rate']
        >>> len(scores.predictions) == 18 * 14
        True
    """

    model: Model
    log_likelihood: float
    auc: float | None
    error_rate: float | None
    rmse: float | None
    mae: float | None
    standard_errors: pd.Series
    table: pd.DataFrame
    sampled: bool
    _network: Network
    _held: HeldOut
    _left_out: np.ndarray

    @property
    def predictions(self) -> pd.DataFrame:
        """A row for each held-out pair: its ids, `fold`, `link`, predicted `probability` and `weight`.

        Real values add the `value`, its predicted `mean` and its `log_density`. Gaussian ones have no `link` or
        `probability`. The `weight` is the number of pairs that the row stands for.
        """
        return label_pairs(self._network, self._held.folds.pairs).assign(**self._held.frame())

    @property
    def roc(self) -> pd.DataFrame:
        """The ROC curve: `false_positive_rate` and `true_positive_rate` at each `threshold`.

        Raises:
            NetModelsError: If every pair has a value, so that there are no non-links to rank.
        """
        if (ranked := self._held.ranked) is None:
            raise NetModelsError(
                "Every pair has a value here, so there are no non-links to rank and no ROC curve. See rmse, mae "
                "and predictions."
            )
        return ranked.roc()

    def summary(self) -> Summary:
        """The scores with their standard errors.

        Returns:
            A summary that prints as text, and shows as HTML in a notebook.
        """
        table = pd.DataFrame({"score": self._scores, "standard_error": self.standard_errors})
        return Summary(
            f"{self.model!r}, cross-validated",
            [self._design(), ("Held-out scores", table), *self._troubles()],
        )

    @property
    def _scores(self) -> pd.Series:
        return pd.Series({name: getattr(self, name) for name in self.standard_errors.index})

    def _design(self) -> str:
        folds = self._held.folds
        kind = "a reweighted sample of links and non-links" if folds.stratified else "a sample of pairs"
        held = f"{folds.number} folds held out {kind if self.sampled else 'every observed pair'}"
        key = " log_likelihood is the log density of a value, and rmse and mae are the errors of its predicted mean."
        return f"Network: {describe(self._network)}. {held} ({len(folds.fold):,}).{key * (self.rmse is not None)}"

    def _troubles(self) -> list[str]:
        if not (failed := int((~self.table.converged).sum())):
            return []
        return [
            f"{self.model!r} did not converge in {failed} of {len(self.table)} folds, which are scored "
            "as they stood. Raise max_iter, or for MCMC warmup and draws, or for SVI draws and refine."
        ]


@dataclass(frozen=True, eq=False, repr=False)
class ModelComparison(Summarised):
    """Several models, scored on the same folds.

    Attributes:
        table: A row for each model, the best log-likelihood first. Each score has its standard error (`_se`),
            its `_difference` from the first row, and that paired difference's standard error.
        results: Each model's cross-validation, by name.

    Examples:
        >>> models = {"no groups": pn.SBM(1), "two groups": pn.SBM(2)}
        >>> ranking = pn.compare_models(models, pn.datasets.load("southern_women"), folds=3, restarts=2)
        >>> ranking.table.filter(like="auc").columns.tolist()
        ['auc', 'auc_se', 'auc_difference', 'auc_difference_se']
        >>> ranking.results["no groups"].model
        SBM(groups=1)
    """

    table: pd.DataFrame
    results: dict[str, CrossValidation]

    def summary(self) -> Summary:
        """Each score, with its paired differences.

        Returns:
            A summary that prints as text, and shows as HTML in a notebook.
        """
        best = next(iter(self.results.values()))
        parts: list[str | tuple[str, pd.DataFrame]] = [best._design()]
        for name in best.standard_errors.index:
            part = self.table.filter(like=name).set_axis(
                ["score", "se", "difference", "difference_se"], axis=1
            )
            parts.append((name, part))
        parts.append(
            "Differences are from the first row, on the same folds. One under twice its se may be noise."
        )
        return Summary(
            "Models compared by cross-validation",
            parts + [t for r in self.results.values() for t in r._troubles()],
        )


def cross_validate(
    model: Model,
    net: Network,
    folds: int = 10,
    seed: int = 0,
    *,
    sample: bool | None = None,
    by_node: bool = False,
    **fit_options: Unpack[Extra],
) -> CrossValidation:
    """Hide each fold of pairs in turn, fit the model to the rest, and predict the hidden pairs.

    An undirected pair is held out whole, and its value reaches neither the fit nor its starting values.

    Args:
        model: The model. With groups="auto" each fold chooses its own number, without its held-out pairs.
        net: The network.
        folds: The number of folds.
        seed: The same seed gives every model the same folds.
        sample: Whether to hold out only a sample of links and non-links, and reweight it. By default that
            is done above 2.5 million pairs. Gaussian values are sampled all alike.
        by_node: Whether each node's pairs are dealt evenly among the folds, as Fan, Cao and Xu do. In a two-mode
            network those are the rows.
        **fit_options: As for `model.fit`, with `method`, `executor` and `progress`.

    Returns:
        The held-out scores and predictions. It warns if a fold's fit did not converge.

    Raises:
        NetModelsError: If the network lacks links or non-links, there are fewer than 2 folds or more folds than
            pairs, both `sample` and `by_node` are true, `start_from` is given, or `fit` would refuse the model, the
            network or an option.

    Examples:
        >>> scores = pn.cross_validate(pn.SBM(2), pn.datasets.load("southern_women"), folds=3, restarts=2)
        >>> print(scores.auc > 0.5, len(scores.table))
        True 3
    """
    return run([model], net, folds, seed, sample, fit_options, by_node)[0]


def compare_models(
    models: Mapping[str, Model] | Sequence[Model],
    net: Network,
    folds: int = 10,
    seed: int = 0,
    *,
    sample: bool | None = None,
    by_node: bool = False,
    **fit_options: Unpack[Extra],
) -> ModelComparison:
    """Cross-validate several models on the same folds.

    Where only some of them give real values a density, all are scored by whether pairs are linked.

    Args:
        models: The models, by name or in a list.
        net: The network.
        folds: The number of folds.
        seed: The same seed gives the same folds.
        sample: Whether to hold out only a sample of the pairs, as for `cross_validate`.
        by_node: Whether each node's pairs are dealt evenly among the folds, as for `cross_validate`.
        **fit_options: As for `model.fit`, with `method`, `executor` and `progress`. They apply to every model.

    Returns:
        The models' scores, the best first, with their paired differences.

    Raises:
        NetModelsError: If there is no model, two in a list read the same, or one has a value for every pair and
            another the probability of a link; and wherever `cross_validate` does.

    Examples:
        >>> models = {"no groups": pn.SBM(1), "two groups": pn.SBM(2)}
        >>> ranking = pn.compare_models(models, pn.datasets.load("southern_women"), folds=3, restarts=2)
        >>> sorted(ranking.table.index)
        ['no groups', 'two groups']
    """
    if not isinstance(models, Mapping | list | tuple) or not models:
        raise NetModelsError(
            "compare_models needs a list or a dict of models, such as [pn.MMSB(2), pn.MMSB(3)]."
        )
    named = dict(models) if isinstance(models, Mapping) else {repr(model): model for model in models}
    if len(named) < len(models):
        raise NetModelsError("Two of the models read the same. Name them, in a dict.")
    results = dict(
        zip(named, run(list(named.values()), net, folds, seed, sample, fit_options, by_node), strict=True)
    )
    results = dict(sorted(results.items(), key=lambda item: -item[1].log_likelihood))
    best, rows = next(iter(results.values())), []
    for result in results.values():
        rows.append(np.column_stack([result._scores, result.standard_errors, paired(result, best)]).ravel())
    ends = ("", "_se", "_difference", "_difference_se")
    columns = [name + end for name in best.standard_errors.index for end in ends]
    return ModelComparison(pd.DataFrame(rows, pd.Index(list(results), name="model"), columns), results)


def paired(result: CrossValidation, other: CrossValidation) -> pd.DataFrame:
    """A row for each score: its `difference` from the other's on the same folds, and the `difference_se`."""
    errors = scores.jackknife(result._left_out - other._left_out)
    return pd.DataFrame({"difference": result._scores - other._scores, "difference_se": errors})


def run(
    models: Sequence[Model],
    net: Network,
    folds: int,
    seed: int,
    sample: bool | None,
    extra: Extra,
    by_node: bool = False,
) -> list[CrossValidation]:
    """All the models' folds as one batch of tasks."""
    where, method, options = place(extra)
    models = [
        cast(Model, decision(a_model(model), net, method, options, seed, where).model) for model in models
    ]
    requests = [request_for(model, net, method, options) for model in models]
    held = deal(store_of(net), folds, seed, sample, by_node, _values_alone(models, net))
    # Fold by fold, so that the models compile side by side.
    tasks = [(index, fold) for fold in range(held.number) for index in range(len(models))]
    done = run_all(_predict_fold, (requests, net, held, seed), tasks, label="Cross-validation", **where)
    if not all("value" in columns for columns, _ in done):
        # Of different families, only whether pairs are linked can be compared.
        done = [({"probability": columns["probability"]}, converged) for columns, converged in done]
    results = [_scored(model, net, held, done[index :: len(models)]) for index, model in enumerate(models)]
    for trouble in (trouble for result in results for trouble in result._troubles()):
        warn(trouble, ConvergenceWarning)
    return results


def _values_alone(models: Sequence[Model], net: Network) -> bool:
    """Whether no pair counts as a non-link. It refuses models whose scores cannot be ranked together."""
    store, each = store_of(net), [applied(stand_in(model, 1), net) for model in models]
    real, complete = (
        [model._links.real for model in each],
        [model._links.complete_graph for model in each],
    )
    zeros = store.n_observed - store.n_links
    if any(complete) and not all(real):
        raise NetModelsError(
            f"{models[complete.index(True)]!r} is scored by the density of the values, and "
            f"{models[real.index(False)]!r} by the probability of a link, so they cannot be ranked together. Use "
            "pn.cross_validate on each."
        )
    if zeros and any(complete) and not all(complete):
        raise NetModelsError(
            f"The network has {counted(zeros, 'zero')}, to which {models[complete.index(True)]!r} gives a density and "
            f"{models[complete.index(False)]!r} a probability, so they cannot be ranked together. Use "
            "pn.cross_validate on each, and compare their rmse and mae."
        )
    return all(complete) or (all(real) and not zeros)


def _predict_fold(
    shared: tuple[list[Request | OpenRequest], Network, Folds, int], task: tuple[int, int]
) -> tuple[Columns, bool]:
    requests, net, held, seed = shared
    pairs = held.of(task[1])
    fit = requests[task[0]].fit(with_store(net, store_of(net).hide(pairs)), seed)
    return predicted(fit, store_of(net), pairs), fit.converged


def _scored(model: Model, net: Network, folds: Folds, done: list[tuple[Columns, bool]]) -> CrossValidation:
    held, each = HeldOut.of(folds, [columns for columns, _ in done]), np.eye(folds.number, dtype=bool)
    table = held.scores(each).rename_axis("fold").assign(pairs=np.bincount(folds.fold))
    if "auc" in table:
        table["links"] = np.bincount(folds.fold[folds.link], minlength=folds.number)
    table["converged"] = [converged for _, converged in done]
    left_out = np.ascontiguousarray(held.scores(~each))
    overall = held.scores(np.ones((1, folds.number), bool)).iloc[0].to_dict()
    return CrossValidation(
        model,
        overall["log_likelihood"],
        overall.get("auc"),
        overall.get("error_rate"),
        overall.get("rmse"),
        overall.get("mae"),
        pd.Series(scores.jackknife(left_out), list(overall)),
        table,
        folds.sampled,
        net,
        held,
        left_out,
    )
