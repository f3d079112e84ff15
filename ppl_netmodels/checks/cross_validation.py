"""Cross-validation over pairs of nodes (White and Murphy, 2016, section 3.2)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pandas as pd

from ..errors import ConvergenceWarning, NetModelsError, warn
from ..fitting.base import Model
from ..fitting.open_requests import OpenRequest, request_for
from ..fitting.requests import Request
from ..inference.parallel import run_all
from ..network import Network
from ..network.network import describe, label_pairs, store_of, with_store
from ..results.prediction import predict
from ..results.text import Summarised, Summary
from . import scores
from .arguments import Extra, a_model, place
from .folds import Folds, deal


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation(Summarised):
    """How well a model predicts whether held-out pairs are linked.

    Attributes:
        model: The model.
        log_likelihood: The mean a pair, over all held-out pairs.
        auc: The chance that a held-out link is ranked above a held-out non-link.
        error_rate: The share of pairs on the wrong side of one half.
        standard_errors: Of those three, by the jackknife over folds.
        table: The scores by fold. A fold with no link, or with links alone, has an AUC of one half.
        sampled: Whether the pairs are a reweighted sample.
    """

    model: Model
    log_likelihood: float
    auc: float
    error_rate: float
    standard_errors: pd.Series
    table: pd.DataFrame
    sampled: bool
    _network: Network
    _folds: Folds
    _probability: np.ndarray
    _left_out: np.ndarray

    @property
    def predictions(self) -> pd.DataFrame:
        """A row for each held-out pair: its ids, `fold`, `link`, predicted `probability` and `weight`."""
        folds = self._folds
        columns = {
            "fold": folds.fold,
            "link": folds.link,
            "probability": self._probability,
            "weight": folds.weight,
        }
        return label_pairs(self._network, folds.pairs).assign(**columns)

    @property
    def roc(self) -> pd.DataFrame:
        """The ROC curve: `false_positive_rate` and `true_positive_rate` at each `threshold`."""
        return _ranked(self._folds, self._probability).roc()

    def summary(self) -> Summary:
        """The scores with their standard errors."""
        table = pd.DataFrame({"score": self._scores, "standard_error": self.standard_errors})
        return Summary(
            f"{self.model!r}, cross-validated",
            [self._design(), ("Held-out scores", table), *self._troubles()],
        )

    @property
    def _scores(self) -> pd.Series:
        return pd.Series({name: getattr(self, name) for name in scores.NAMES})

    def _design(self) -> str:
        kind = "a reweighted sample of links and non-links" if self.sampled else "every observed pair"
        held = f"{len(self.table)} folds held out {kind} ({len(self._probability):,})"
        return f"Network: {describe(self._network)}. {held}."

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
    """

    table: pd.DataFrame
    results: dict[str, CrossValidation]

    def summary(self) -> Summary:
        """Each score, with its paired differences."""
        parts: list[str | tuple[str, pd.DataFrame]] = [next(iter(self.results.values()))._design()]
        for name in scores.NAMES:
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
            is done above 2.5 million pairs.
        by_node: Whether each node's pairs are dealt evenly among the folds, as Fan, Cao and Xu do.
        **fit_options: As for `model.fit`, with `method`, `executor` and `progress`.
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
    """Cross-validate several models, by name or in a list, on the same folds. See `cross_validate`."""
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
    columns = [name + end for name in scores.NAMES for end in ("", "_se", "_difference", "_difference_se")]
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
    requests = [request_for(a_model(model), net, method, options) for model in models]
    held = deal(store_of(net), folds, seed, sample, by_node)
    # Fold by fold, so that the models compile side by side.
    tasks = [(index, fold) for fold in range(held.number) for index in range(len(models))]
    done = run_all(_predict_fold, (requests, net, held, seed), tasks, label="Cross-validation", **where)
    results = [_scored(model, net, held, done[index :: len(models)]) for index, model in enumerate(models)]
    for trouble in (trouble for result in results for trouble in result._troubles()):
        warn(trouble, ConvergenceWarning)
    return results


def _predict_fold(
    shared: tuple[list[Request | OpenRequest], Network, Folds, int], task: tuple[int, int]
) -> tuple[np.ndarray, bool]:
    requests, net, held, seed = shared
    pairs = held.of(task[1])
    fit = requests[task[0]].fit(with_store(net, store_of(net).hide(pairs)), seed)
    return predict(fit, pairs), fit.converged


def _ranked(held: Folds, probability: np.ndarray) -> scores.Ranked:
    return scores.Ranked.of(probability, held.link, held.weight, held.fold)


def _scored(model: Model, net: Network, held: Folds, done: list[tuple[np.ndarray, bool]]) -> CrossValidation:
    probability = np.empty(len(held.fold))
    for fold, (predicted, _) in enumerate(done):
        probability[held.fold == fold] = predicted
    probability = held.corrected(probability)
    ranked, index = _ranked(held, probability), pd.RangeIndex(held.number, name="fold")
    table = pd.DataFrame(
        [ranked.where(ranked.fold == fold).scores() for fold in index], index, scores.NAMES
    ).assign(
        pairs=np.bincount(held.fold),
        links=np.bincount(held.fold[held.link], minlength=held.number),
        converged=[converged for _, converged in done],
    )
    left_out = ranked.without_each(held.number)
    errors = pd.Series(scores.jackknife(left_out), scores.NAMES)
    log_likelihood, auc, error_rate = ranked.scores().tolist()
    return CrossValidation(
        model, log_likelihood, auc, error_rate, errors, table, held.sampled, net, held, probability, left_out
    )
