"""Files that releases wrote open, and say what they said then."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import ppl_netmodels as pn
from ppl_netmodels.storage.schema import VERSION

from released.freeze_fits import said
from support import quietly

HERE = Path(__file__).parent
FILES = sorted(HERE.glob("version_*/*.nc"))
every_file = pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
#: The oldest file of each model and method.
OLDEST = {path.stem: path for path in reversed(FILES)}
loaded = cache(pn.load)


def first(name):
    return loaded(HERE / "version_1" / f"{name}.nc")


def test_every_model_and_method_has_a_file_of_the_first_version():
    fits = [loaded(path) for path in FILES if path.parent.name == "version_1"]
    found = {(type(fit.model).__name__, fit.method) for fit in fits}
    assert len(found) == 24
    assert len({model for model, _ in found}) == 8


def test_every_version_has_files():
    assert {path.parent.name for path in FILES} == {f"version_{v}" for v in range(1, VERSION + 1)}


@every_file
def test_a_file_says_what_it_did_also_when_saved_again(path, tmp_path):
    expected = json.loads(path.with_suffix(".json").read_text())
    pn.save(loaded(path), tmp_path / "again.nc")
    for fit in (loaded(path), pn.load(tmp_path / "again.nc")):
        assert {name: getattr(fit, name) for name in expected["facts"]} == expected["facts"]
        assert repr(fit.model) == repr(loaded(path).model)
        assert list(fit.network.nodes.columns) == ["age", "team"]
        assert type(fit.model).__name__ in fit.summary()
        numbers = said(fit)
        for name, values in expected["numbers"].items():
            np.testing.assert_allclose(numbers[name], values, 1e-7, 1e-12, err_msg=name)


def test_unobserved_pairs_come_through_the_upgrade():
    assert first("mmsb-cavi").network.unobserved.to_numpy().tolist() == [["n0", "n7"], ["n14", "n0"]]


@pytest.mark.slow
@every_file
def test_a_file_is_compared_with_another_method(path):
    fit, family = loaded(path), path.stem.split("-")[0]
    others = [p for p in path.parent.glob(f"{family}-*.nc") if p != path]
    fits = {"this": fit, "other": loaded(min(others, default=path))}
    with quietly():
        table = pn.compare(fits, reference="other", evidence=False).table
    assert set(table.loc["this"].index) - {"together", "column_together"} == set(fit.variables)
    # Every fit finds the two planted sides, so the groups must have been matched.
    assert table.mean_error["this", "memberships"] < 0.35


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "mmsb-nuts",
        "mmsb_sparse-cavi",
        "mmesbm-cavi",
        "dyad_own-cavi",
        "lpcm_sampled-cavi",
        "dynamic-cavi",
        "sbm_prior-cavi",
        "sbm_auto-gibbs",
        "sbm_gaussian-cavi",
        "sbm_lognormal-cavi",
        "mmesbm_two_mode-cavi",
    ],
)
def test_a_file_is_bootstrapped_and_reported(name, tmp_path):
    """Between them these have each thing that a refit takes from a file: options, priors, formulas and tables."""
    fit = loaded(OLDEST[name])
    # The files' chains are too short to converge, and each method costs a compilation.
    changes = {} if fit.method == "cavi" else {"method": fit.model._methods[0]}
    if name == "mmsb-nuts":
        changes = {"draws": 2000}
    with quietly():
        result = pn.bootstrap(fit, 4, **changes)
    assert set(result.table.variable) == {
        n for n in fit.variables if not {"node", "column"} & set(fit.model._variables[n].dims)
    }
    assert result.table.standard_error.max() > 0
    page = pn.report(fit, tmp_path / "report.html", checks=[result]).read_text("utf-8")
    assert type(fit.model).__name__ in page
    assert ("14 nodes" if fit.network.columns is None else "14 rows") in page


def test_a_default_that_has_changed_keeps_its_old_value():
    prior = first("lpcm-cavi").model.proportions_prior
    assert isinstance(prior, dist.Dirichlet)
    np.testing.assert_array_equal(prior.concentration, 1.0)


def test_a_file_from_before_an_argument_keeps_what_its_fit_did():
    assert first("dynamic-cavi").model.use_gaps is False
    assert first("copula_sticks-gibbs").model.grow is False


def test_the_other_defaults_of_the_first_release_are_still_todays():
    """So the upgrade's own table of them is right. A default that changes on purpose joins the exceptions."""
    changed = {pn.LPCM: {"proportions_prior"}, pn.LogisticNormalMMSB: {"logit_covariance_prior"}}
    changed[pn.DyadSBM] = {"coefficients_prior"}
    given = {"sbm_prior": {"block_matrix_prior"}, "dyad_own": {"coefficients_prior"}}
    for path in (HERE / "version_1").glob("*.nc"):
        model = loaded(path).model
        expected = changed.get(type(model), set())
        named = {name for name, value in vars(model).items() if name.endswith("_prior") and value is not None}
        assert named == expected | given.get(path.stem.split("-")[0], set()), path.name


def test_a_later_change_of_a_default_does_not_change_a_saved_fit(tmp_path, monkeypatch):
    pn.save(first("mmsb-cavi"), tmp_path / "fit.nc")
    monkeypatch.setattr("ppl_netmodels.models.mmsb.defaults.block_prior", lambda *_: dist.Beta(7.0, 2.0))
    for path in (tmp_path / "fit.nc", HERE / "version_1" / "mmsb-cavi.nc"):
        model = pn.load(path).model
        assert (model.block_matrix_prior.concentration1, model.block_matrix_prior.concentration0) == (1, 1)
        assert model.concentration_prior is None


def test_an_old_fit_keeps_the_target_that_it_had():
    assert "ignore the prior" in first("dyad_own-cavi")._departures[0]
    assert "case-control" in first("lpcm_sampled-cavi")._departures[0]
    assert not first("mmsb-cavi")._departures


def test_a_loaded_model_is_fitted_again_to_the_same_result():
    fit = first("sbm_prior-cavi")
    with quietly():
        again = fit.model.fit(fit.network, **{k: fit.options[k] for k in ("restarts", "updates")})
    pd.testing.assert_frame_equal(again.block_matrix, fit.block_matrix, atol=1e-3)
