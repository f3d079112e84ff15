import datetime
import json
import subprocess
import sys
from dataclasses import dataclass, fields, replace
from pathlib import Path

import h5netcdf
import h5py
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
import xarray as xr
from kinds import two_mode_layers
from scipy import sparse

import ppl_netmodels as pn
from ppl_netmodels.inference import factors
from ppl_netmodels.network.network import same_network
from ppl_netmodels.results.record import result_of
from ppl_netmodels.storage import posterior, schema
from ppl_netmodels.storage.decoding import decode
from ppl_netmodels.storage.encoding import Encoder

from cases import every_method, one_model, standard_fit
from released.outside_model import FastAssortative
from support import quietly

FIXTURE = Path(__file__).parents[1] / "fixtures" / "fit_version_1.nc"
FROZEN = Path(__file__).parents[1] / "released" / "version_1"


@pytest.fixture
def fit():
    return pn.load(FIXTURE)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.nc"


def again(value):
    encode = Encoder({})
    return decode(json.loads(json.dumps(encode(value))), lambda place: encode.arrays[place])


def model_again(model, fit, path):
    pn.save(replace(fit, model=model), path)
    return pn.load(path).model


def rewrite(path, change):
    """Apply `change` to the file's manifest."""
    with h5py.File(path, "a") as file:
        manifest = json.loads(file["saved_fit/manifest"][...].tobytes())
        change(manifest)
        del file["saved_fit/manifest"]
    with h5netcdf.File(path, "a", phony_dims="sort") as file:
        text = np.frombuffer(json.dumps(manifest).encode(), np.uint8)
        file["saved_fit"].dimensions["rewritten"] = len(text)
        file["saved_fit"].create_variable("manifest", ("rewritten",), data=text)


@every_method()
def test_a_loaded_fit_behaves_as_the_original(case, method, path):
    fit = standard_fit(case, method)
    pn.save(fit, path)
    loaded = pn.load(path)
    assert repr(loaded.model) == repr(fit.model)
    assert str(loaded.summary()) == str(fit.summary())
    assert (loaded.seed, loaded.options, loaded.elbo) == (fit.seed, fit.options, fit.elbo)
    assert same_network(loaded.network, fit.network)
    assert same_network(loaded.simulate(3), fit.simulate(3))
    pd.testing.assert_frame_equal(loaded.memberships, fit.memberships)
    np.testing.assert_allclose(loaded.predict(), fit.predict())
    if case.series:
        np.testing.assert_allclose(loaded.forecast(), fit.forecast())


@pytest.mark.arviz
def test_version_1_predicts_what_it_did(fit):
    stored = pd.read_csv(FIXTURE.with_suffix(".csv"))
    np.testing.assert_allclose(fit.predict(stored[["source", "target"]]), stored.probability)


@pytest.mark.arviz
@one_model("mmsb")
@pytest.mark.parametrize("method", ["cavi", "nuts"])
def test_arviz_opens_the_file(case, method, path):
    fit = standard_fit(case, method)
    pn.save(fit, path)
    expected = fit.to_arviz().posterior["memberships"]
    import arviz

    found = arviz.from_netcdf(path).posterior["memberships"]
    np.testing.assert_allclose(found, expected)
    assert list(found.node.values) == list(fit.network.nodes.index)


@pytest.mark.arviz
@pytest.mark.parametrize("name", ["dyad-cavi", "dynamic-cavi", "sbm_corrected-cavi"])
def test_arviz_finds_the_observed_data(name, path):
    fit = pn.load(FROZEN / f"{name}.nc")
    pn.save(fit, path)
    expected = fit.to_arviz().observed_data["links"]
    import arviz

    found = arviz.from_netcdf(path).observed_data["links"]
    assert set(found.coords) == set(expected.coords)
    for column in ("source", "target"):
        assert found[column].values.tolist() == expected[column].values.tolist()
    np.testing.assert_array_equal(found, expected)


def test_columns_and_layers_come_back(path):
    fit = two_mode_layers()
    pn.save(fit, path)
    loaded = pn.load(path)
    assert (loaded.groups, str(loaded.summary())) == ((2, 3), str(fit.summary()))
    assert same_network(loaded.network, fit.network)
    assert same_network(loaded.simulate(3), fit.simulate(3))
    pd.testing.assert_frame_equal(loaded.network.columns, fit.network.columns)
    pd.testing.assert_frame_equal(loaded.mean("block_mean"), fit.mean("block_mean"))
    np.testing.assert_array_equal(loaded.predict_mean(), fit.predict_mean())
    with h5netcdf.File(path) as file:
        # The releases that know only one mode read up to version 2.
        assert file.attrs["format_version"] > 2
    rewrite(path, lambda manifest: manifest["model"]["arguments"]["groups"].update(items=[2, 4]))
    with pytest.raises(pn.NetModelsError, match="damaged"):
        pn.load(path)


def test_an_undirected_gaussian_fit_keeps_its_symmetry_and_its_frame(path):
    frame = pd.DataFrame(np.transpose(np.triu_indices(12, 1)), columns=["source", "target"])
    model = pn.SBM(2, links="gaussian", pair_covariates={"far": frame.assign(x=np.sin(frame.index))})
    with quietly():
        fit = model.fit(model.simulate(12, directed=False)[0], restarts=1)
    pn.save(fit, path)
    loaded = pn.load(path)
    assert repr(loaded.model) == repr(fit.model)
    pd.testing.assert_frame_equal(loaded.model.pair_covariates["far"], model.pair_covariates["far"])
    for draws in result_of(loaded).sample(["block_matrix", "block_variance"]).values():
        np.testing.assert_array_equal(draws, draws.swapaxes(1, 2))


@pytest.mark.arviz
def test_arviz_finds_the_columns_and_the_layers(path):
    fit = two_mode_layers()
    pn.save(fit, path)
    expected = fit.to_arviz()
    import arviz

    found = arviz.from_netcdf(path)
    for name in fit.variables:
        xr.testing.assert_allclose(found.posterior[name], expected.posterior[name])
    for name in ("source", "target", "layer", "links"):
        assert found.observed_data[name].values.tolist() == expected.observed_data[name].values.tolist()


def test_a_large_network_has_its_links_alone_as_observed_data(fit, path, monkeypatch):
    monkeypatch.setattr(posterior, "_MOST_PAIRS", 10)
    pn.save(fit, path)
    with xr.open_dataset(path, group="observed_data") as found:
        assert found.attrs["pairs"] == "links only"
        assert found.source.values.tolist() == fit.network.links.source.tolist()


def test_the_manifest_has_the_documented_keys_and_the_priors(fit, path):
    pn.save(fit, path)
    with h5py.File(path) as file:
        manifest = json.loads(file["saved_fit/manifest"][...].tobytes())
    page = (Path(__file__).parents[2] / "docs" / "file-format.md").read_text("utf-8")
    keys = [*manifest, *manifest["model"], *manifest["network"], *manifest["constants"], *schema.FAMILIES]
    assert [key for key in keys if f"`{key}`" not in page] == []
    assert manifest["model"]["default_priors"]["coefficients"]["arguments"] == {"loc": 0.0, "scale": 2.0}


def test_every_factor_has_its_place_in_the_format():
    kinds = {k for k in vars(factors).values() if isinstance(k, type) and issubclass(k, factors.Factor)}
    # BothSides is only a view of two that are stored.
    assert kinds - {factors.Factor, factors.BothSides} == {kind for kind, _ in schema.FAMILIES.values()}
    for kind, parameters in schema.FAMILIES.values():
        assert {field.name for field in fields(kind)} == set(parameters.values())


@pytest.mark.parametrize("version", [1, schema.VERSION])
def test_a_small_file_that_unpacks_to_terabytes_is_refused_before_it_is_read(version, fit, path):
    path.write_bytes(FIXTURE.read_bytes()) if version == 1 else pn.save(fit, path)
    with h5netcdf.File(path, "a") as file:
        file["saved_fit"].dimensions["vast"] = 10**12
        file["saved_fit"].create_variable("huge", ("vast",), float, chunks=(1000,), compression="gzip")
    rewrite(
        path, lambda manifest: manifest.get("arguments", manifest)["elbo_trace"].update(at="saved_fit/huge")
    )
    assert path.stat().st_size < 1e6
    with pytest.raises(pn.NetModelsError, match=r"Loading .* would take about .* of memory"):
        pn.load(path)


def test_a_vast_type_is_refused_before_it_is_made(fit, path):
    pn.save(fit, path)
    vast = {"type": "array", "dtype": "<U500000000", "shape": [200], "items": ["a"] * 200}
    rewrite(path, lambda manifest: manifest["constants"].update(covariate=vast))
    with pytest.raises(pn.NetModelsError, match="would take about"):
        pn.load(path)


def test_a_file_whose_parts_disagree_is_refused(fit, path):
    pn.save(fit, path)
    rewrite(path, lambda manifest: manifest["model"]["arguments"].update(groups=10**10))
    with pytest.raises(pn.NetModelsError, match="damaged"):
        pn.load(path)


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
def test_priors_survive(prior, path):
    model = pn.MMSB(2, concentration_prior=prior)
    loaded, point = model_again(model, pn.load(FROZEN / "mmsb-cavi.nc"), path), np.full(prior.shape(), 0.7)
    assert repr(loaded) == repr(model)
    np.testing.assert_allclose(loaded.concentration_prior.log_prob(point), prior.log_prob(point))


def test_functions_and_matrices_in_a_model(path):
    model = pn.DyadSBM(2, {"links": lambda out, back: out + back}, {"near": sparse.eye_array(3)})
    loaded = model_again(model, pn.load(FROZEN / "dyad_own-cavi.nc"), path)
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
        file.attrs["format_version"] = schema.VERSION + 1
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


@pytest.mark.slow
def test_a_save_that_is_killed_leaves_the_earlier_file(path):
    path.write_bytes(FIXTURE.read_bytes())
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", _STALLED_SAVE, path], **pipes) as child:
        try:
            assert child.stdout.readline() == "midway\n"
        finally:
            child.kill()
    assert path.read_bytes() == FIXTURE.read_bytes()


_FULL_DISK = """
import gc, os, resource, sys, ppl_netmodels as pn
fit, usual = pn.load(sys.argv[1]), resource.getrlimit(resource.RLIMIT_FSIZE)
for name in ("fit.nc", "a.csv", "a.graphml", "a.gexf"):
    write = pn.save if name == "fit.nc" else pn.export
    write(fit, name)
    before = open(name, "rb").read()
    for limit in (*range(0, len(before), len(before) // 7), len(before) - 1):
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, usual[1]))
        try:
            write(fit, name)
            sys.exit(f"{name} was written in {limit} bytes")
        except pn.NetModelsError as error:
            assert "Free some space" in str(error) and len(str(error)) < 100, error
        gc.collect()
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        assert open(name, "rb").read() == before
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="limits on the size of files")
def test_a_full_disk_is_one_error_and_leaves_the_earlier_file(tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", _FULL_DISK, FIXTURE], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert {path.name for path in tmp_path.iterdir()} == {"fit.nc", "a.csv", "a.graphml", "a.gexf"}


def test_a_locked_file_is_not_called_damaged(path):
    fcntl = pytest.importorskip("fcntl")
    path.write_bytes(FIXTURE.read_bytes())
    with path.open("rb") as holder:
        fcntl.flock(holder, fcntl.LOCK_EX)
        with pytest.raises(pn.NetModelsError, match="another program has it locked"):
            pn.load(path)


@dataclass(frozen=True, eq=False, repr=False)
class Mine(FastAssortative):
    note: str | None = "unset"


def test_a_model_from_outside_is_saved_and_needs_its_class(path):
    with quietly():
        fit = Mine(2, note=None).fit(pn.datasets.load("karate"), restarts=2)
    pn.save(fit, path)
    loaded = pn.load(path, Mine)
    assert (type(loaded.model), loaded.model.note) == (Mine, None)
    np.testing.assert_array_equal(loaded.predict(), fit.predict())
    for given, words in [
        (None, r"Pass that class: pn.load\(path, Mine\)"),
        (FastAssortative, "fit of your own Mine"),
        (Mine(2), "the class itself"),
        (type("Mine", (FastAssortative,), {}), "arguments 'note'"),
    ]:
        with pytest.raises(pn.NetModelsError, match=words):
            pn.load(path, given)


def test_a_subclass_with_the_name_of_one_of_ours_is_not_taken_for_it(path):
    fit, mine = pn.load(FROZEN / "mmsb-cavi.nc"), type("MMSB", (pn.MMSB,), {})
    pn.save(replace(fit, model=mine(2)), path)
    assert type(pn.load(path, mine).model) is mine
    for given in (None, pn.MMSB):
        with pytest.raises(pn.NetModelsError, match="Pass that class"):
            pn.load(path, given)
