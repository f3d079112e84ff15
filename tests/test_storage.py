import datetime
import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import h5netcdf
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import sparse

import ppl_netmodels as pn
from ppl_netmodels.storage import posterior
from ppl_netmodels.storage.decoding import decode
from ppl_netmodels.storage.encoding import Encoder

from cases import CASES, every_method, standard_fit
from support import quietly

FIXTURE = Path(__file__).parent / "fixtures" / "fit_version_1.nc"


@pytest.fixture
def fit():
    return pn.load(FIXTURE)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.nc"


def again(value):
    encode = Encoder({})
    return decode(json.loads(json.dumps(encode(value))), lambda place: encode.arrays[place.split("/")[1]])


@every_method()
def test_a_loaded_fit_behaves_as_the_original(case, method, path):
    fit = standard_fit(case, method)
    pn.save(fit, path)
    loaded = pn.load(path)
    assert repr(loaded.model) == repr(fit.model)
    assert str(loaded.summary()) == str(fit.summary())
    assert (loaded.seed, loaded.options, loaded.elbo) == (fit.seed, fit.options, fit.elbo)
    assert loaded.network._same(fit.network)
    assert loaded.simulate(3)._same(fit.simulate(3))
    pd.testing.assert_frame_equal(loaded.memberships, fit.memberships)
    np.testing.assert_allclose(loaded.predict(), fit.predict())
    if case.series:
        np.testing.assert_allclose(loaded.forecast(), fit.forecast())


@pytest.mark.arviz
def test_version_1_predicts_what_it_did(fit):
    stored = pd.read_csv(FIXTURE.with_suffix(".csv"))
    np.testing.assert_allclose(fit.predict(stored[["source", "target"]]), stored.probability)


@pytest.mark.arviz
@pytest.mark.parametrize("method", ["cavi", "nuts"])
def test_arviz_opens_the_file(method, path):
    fit = standard_fit(CASES[0], method)
    pn.save(fit, path)
    expected = fit.to_arviz().posterior["memberships"]
    import arviz

    found = arviz.from_netcdf(path).posterior["memberships"]
    np.testing.assert_allclose(found, expected)
    assert list(found.node.values) == list(fit.network.nodes.index)


def test_a_large_variational_fit_keeps_only_small_draws(fit, path, monkeypatch):
    monkeypatch.setattr(posterior, "_MOST_NUMBERS", 200)
    pn.save(fit, path)
    with h5netcdf.File(path) as file:
        assert "block_matrix" in file["posterior"].variables
        assert "memberships" not in file["posterior"].variables
    np.testing.assert_allclose(pn.load(path).predict(), fit.predict())


def test_a_loaded_formula_is_never_evaluated(fit):
    model, net = fit.model, fit.network
    for use in (
        model.fit,
        model.program,
        lambda n: pn.cross_validate(model, n),
        lambda n: pn.select(model, n),
    ):
        with pytest.raises(pn.NetModelsError, match="build the model again"):
            use(net)
    with quietly():
        pn.goodness_of_fit(fit, simulations=5)


@pytest.mark.parametrize(
    "ids",
    [
        pd.Index(["007", "NA", "José"]),
        pd.Index([10**12, 1, -2]),
        pd.Index([1, "1", (2, "a")], tupleize_cols=False),
        pd.MultiIndex.from_tuples([(1, "a"), (1, "b"), (2, "a")]),
        pd.date_range("2020-01-01", periods=3, tz="Europe/Paris"),
        pd.period_range("2020-01", periods=3, freq="M"),
    ],
)
def test_ids_and_attributes_keep_their_types(ids):
    columns = {
        "text": ["a", None, ""],
        "string": pd.array(["a", None, "b"], "string"),
        "count": pd.array([1, None, 3], "Int64"),
        "flag": [True, False, True],
        "rank": pd.Categorical(["low", None, "high"], ["low", "high"], ordered=True),
        "band": pd.cut([1, 2, 3], 2),
        "joined": pd.to_datetime(["2020-01-01", None, "2021-03-04"]),
        "mixed": [datetime.date(2020, 1, 2), np.inf, pd.NA],
        7: np.array([1.5, np.nan, 2], np.float32),
    }
    frame = pd.DataFrame(columns).set_axis(ids)
    pd.testing.assert_frame_equal(again(frame), frame, check_freq=False)


@pytest.mark.parametrize(
    "prior",
    [
        dist.TruncatedNormal(0.0, 1.0, low=0.1),
        dist.TruncatedNormal(0.0, 1.0, low=0.1, high=3.0),
        dist.Gamma(np.array([1.0, 2.0]), 3.0).expand((2, 2)).to_event(1),
        dist.InverseGamma(2.0, 3.0),
        dist.TransformedDistribution(
            dist.Normal(), [dist.transforms.AffineTransform(1.0, 2.0), dist.transforms.ExpTransform()]
        ),
    ],
    ids=lambda prior: type(prior).__name__,
)
def test_priors_survive(prior):
    model = pn.MMSB(2, concentration_prior=prior)
    loaded, point = again(model), np.full(prior.shape(), 0.7)
    assert repr(loaded) == repr(model)
    np.testing.assert_allclose(loaded.concentration_prior.log_prob(point), prior.log_prob(point))


def test_functions_and_matrices_in_a_model():
    model = pn.DyadSBM(2, {"links": lambda out, back: out + back}, {"near": sparse.eye_array(3)})
    loaded = again(model)
    assert repr(loaded) == repr(model)
    np.testing.assert_array_equal(loaded.pair_covariates["near"].toarray(), np.eye(3))
    with pytest.raises(ValueError, match="Make the model again"):
        loaded.family["links"](0, 1)


def test_what_cannot_be_stored_is_refused_before_writing(fit, path):
    class Mine(dist.Normal):
        pass

    with pytest.raises(pn.NetModelsError, match=r"coefficients_prior.*Mine"):
        pn.save(replace(fit, model=replace(fit.model, coefficients_prior=Mine())), path)
    assert not list(path.parent.iterdir())


@pytest.mark.parametrize("length", [0, 5, 2000, -1])
def test_a_cut_off_file_is_refused(path, length):
    path.write_bytes(FIXTURE.read_bytes()[:length])
    with pytest.raises(pn.NetModelsError, match="cut off"):
        pn.load(path)


def test_absent_foreign_and_newer_files_are_refused(path):
    with pytest.raises(pn.NetModelsError, match="Cannot read"):
        pn.load(path)
    h5netcdf.File(path, "w").close()
    with pytest.raises(pn.NetModelsError, match="not a saved fit"):
        pn.load(path)
    path.write_bytes(FIXTURE.read_bytes())
    with h5netcdf.File(path, "a") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(pn.NetModelsError, match="Upgrade"):
        pn.load(path)


_STALLED_SAVE = """
import sys, h5netcdf, ppl_netmodels as pn
fit, create = pn.load(sys.argv[1]), h5netcdf.Group.create_variable

def stall(group, name, *rest, **options):
    if name == "array_2":
        group.flush()
        print("midway", flush=True)
        sys.stdin.read()
    return create(group, name, *rest, **options)

h5netcdf.Group.create_variable = stall
pn.save(fit, sys.argv[1])
"""


def test_a_save_that_is_killed_leaves_the_earlier_file(path):
    path.write_bytes(FIXTURE.read_bytes())
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", _STALLED_SAVE, path], **pipes) as child:
        try:
            assert child.stdout.readline() == "midway\n"
        finally:
            child.kill()
    assert path.read_bytes() == FIXTURE.read_bytes()
