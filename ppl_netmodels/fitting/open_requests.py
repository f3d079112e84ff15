"""Requests that the network has yet to complete: with groups="auto", or with a start."""

import time
from operator import gt
from typing import Any, NamedTuple, cast

import numpy as np

from ..errors import NetModelsError, warn
from ..inference.align import sides_of
from ..inference.factors import Values
from ..inference.options import FitOptions, used
from ..inference.parallel import Where
from ..network.network import Network, ids_of, store_of, target_ids_of
from ..results import summary
from ..results.choice import in_words
from ..results.fit import Fit
from ..results.generative import AUTO, Groups, applied, applied_like, changed, sizes_of
from ..results.interface import Data
from ..results.record import result_of, set_choice
from . import choosing, start_from, starting
from .choosing import Answer, Question
from .fittable import Choosing, Deciding, Decision, Fittable, SamplingGroups
from .requests import Request, check_network
from .start_from import Start, StartFrom


def decision(
    model: Fittable, net: Network, method: str | None, given: FitOptions, seed: int, where: Where
) -> Decision:
    """Returns the variant of the model that this network chooses."""
    if not (isinstance(model, Deciding) and model._is_undecided):
        return Decision(model)
    # What would be refused after a search is refused now.
    trial = Request.of(
        stand_in(model, 1),
        net,
        method,
        given | FitOptions(updates="default") if "updates" in given else given,
    )
    model = applied_like(model, trial.model)
    assert isinstance(model, Deciding)
    return model._decide(net, given.get("updates"), np.random.default_rng([seed, 2]), where)


def request_for(
    model: Fittable, net: Network, method: str | None, given: FitOptions, start: StartFrom | None = None
) -> "Request | OpenRequest":
    if model.groups != AUTO and start is None:
        return Request.of(model, net, method, given)
    check_network(stand_in(model, 1), net)
    model, store = applied(model, net), store_of(net)
    # What would be refused with a number is refused now.
    trial = Request.of(stand_in(model, min(2, store.n_rows, store.n_columns)), net, method, given)
    if (
        start is not None
        and model.groups != AUTO
        and (idle := [n for n in ("restarts", "init") if given.get(n)])
    ):
        warn(f"start_from is the one start, so the fit makes no use of {' or '.join(idle)}.")
    begun = None if start is None else start_from.read(start, net)
    if begun is not None and begun.fit is None and model.groups != AUTO:
        own = sizes_of(model.groups)
        needed = (*begun.sizes, *own[len(begun.sizes) :])
        if any(map(gt, needed, own)):
            wanted = needed[0] if store.one_mode else needed
            raise NetModelsError(
                f"start_from has {in_words(wanted)} and the model has {model.groups}. Pass "
                f"groups={wanted}, or leave groups out to search from there."
            )
    return OpenRequest(model, trial, used(trial.method, given), begun)


def stand_in(model: Fittable, groups: Groups) -> Fittable:
    """The model, with so many groups if it has yet to choose."""
    return changed(model, groups=groups) if model.groups == AUTO else model


class OpenRequest(NamedTuple):
    """`trial` is the same request with some number of groups, and `given` has the options that the user set."""

    model: Fittable
    trial: Request
    given: FitOptions
    start: Start | None
    #: What a search of the whole network has already found.
    known: Answer | None = None

    @property
    def method(self) -> str:
        return self.trial.method

    def fit(self, net: Network, seed: int, where: Where | None = None, patient: bool = False) -> Fit:
        began, where = time.perf_counter(), where or Where()
        fit = (self._chosen if self.model.groups == AUTO else self._started)(net, seed, where, patient)
        object.__setattr__(fit, "seconds", time.perf_counter() - began)
        return fit

    def _started(self, net: Network, seed: int, where: Where, patient: bool) -> Fit:
        assert self.start is not None
        earlier, rng = self.start.fit, np.random.default_rng([seed, 2])
        data, guess = Data(store_of(net), self.trial.constants), self.start.guess()
        if (resized := self.model._resized(data, guess, rng)) is not None:
            guess = resized
        elif self.start.sizes != sizes_of(self.model.groups):
            labels = {"labels": self.start.labels} | (
                {"column_labels": self.start.columns.labels} if self.start.columns else {}
            )
            (guess,) = choosing.partitions(self.model, data, [self.model.groups], rng, labels)
        guess = self.model._warmed(guess, data, rng)
        if earlier is not None and _is_alike(earlier, self.model, net, data.constants):
            guess = result_of(earlier).means
        # R-hat must not be read as if the chains had begun apart.
        options = self.trial.options | FitOptions(restarts=1, init="cavi")
        return self.trial._replace(options=options).fit(net, seed, where, guess, patient)

    def settled(self, net: Network, seed: int, where: Where) -> Request:
        """With the number of groups that this network chooses. The constants stay those of the whole."""
        model = stand_in(self.model, self._answer(net, seed, where).groups)
        return Request.of(model, net, self.method, self.given)._replace(constants=self.trial.constants)

    def _answer(self, net: Network, seed: int, where: Where) -> Answer:
        model, data = self.trial.model, Data(store_of(net), self.trial.constants)
        assert isinstance(model, Choosing)
        dropped: dict[str, Any] = dict.fromkeys(starting.foreign_priors(self.trial.model))

        def by_cavi(groups: Groups, hint: Values | None) -> Fit:
            options = (self.given if self.method == "cavi" else {}) | ({"restarts": 1} if hint else {})
            request = Request.of(
                changed(self.model, groups=groups, **dropped), net, "cavi", cast(FitOptions, options)
            )
            return request.fit(net, seed, where, hint=hint)

        labels = None if self.start is None else self.start.labels
        question = Question(data, np.random.default_rng([seed, 2]), where, labels, by_cavi)
        answer = self.known if self.known and labels is None else model._choose(question)
        if self.method == "gibbs" and isinstance(model, SamplingGroups):
            return model._sample_groups(question, answer, self.given)
        return answer

    def _chosen(self, net: Network, seed: int, where: Where, patient: bool) -> Fit:
        answer = self._answer(net, seed, where)
        options = (
            FitOptions(restarts=1) if answer.enough and self.method == "cavi" else FitOptions()
        ) | self.given
        request = Request.of(stand_in(self.model, answer.groups), net, self.method, options)
        fit = request.fit(net, seed, where, None, patient, answer.hint)
        if answer.choice.criterion == "held_out" and self.method == "cavi" and _has_merged(fit):
            fit = self._apart(request, answer.hint, net, seed, where)
        set_choice(fit, answer.choice)
        if answer.choice.partitions is not None:
            object.__setattr__(fit, "converged", not summary.troubles(fit))
        return fit

    def _apart(self, request: Request, hint: Values | None, net: Network, seed: int, where: Where) -> Fit:
        """Returns the fit from the search's groups alone, or with one group if those merge too.

        On a small network the bound can be highest with every node in one group, though more groups predict better.
        """
        if hint is not None:
            data, options = Data(store_of(net), request.constants), request.options | FitOptions(restarts=1)
            guess = request.model._warmed(hint, data, np.random.default_rng([seed, 2]))
            if not _has_merged(fit := request._replace(options=options).fit(net, seed, where, guess)):
                return fit
        return Request.of(stand_in(self.model, 1), net, self.method, self.given).fit(net, seed, where)


def _has_merged(fit: Fit) -> bool:
    """Whether a fit has several groups, and yet in each mode all nodes have the same likeliest one."""
    means = result_of(fit).means
    alike = not any(np.ptp(means[side.memberships].argmax(-1)) for side in sides_of(means))
    return alike and max(sizes_of(fit.model.groups)) > 1


def _is_alike(fit: Fit, model: Fittable, net: Network, constants: Values) -> bool:
    """Whether every variable of the fit can start one of the model."""
    same = repr(fit.model) == repr(model) and fit.model._variables == model._variables
    shape = store_of(fit.network).blank() == store_of(net).blank()
    own = result_of(fit).constants
    same = same and own.keys() == constants.keys() and all(own[n].shape == constants[n].shape for n in own)
    ids = all(ends(fit.network).equals(ends(net)) for ends in (ids_of, target_ids_of))
    return same and shape and fit.method == "cavi" and ids
