"""However a covariate is held or spelt, it gives the design written out here, or a refusal that names the cause."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from kinds import truth_as_fit
from scipy import sparse

import ppl_netmodels as pn
from ppl_netmodels.cli.pair_files import read_pair_table
from ppl_netmodels.covariates import pair_terms
from ppl_netmodels.covariates.design import LoadedText, new_rows, node_design
from ppl_netmodels.fitting.requests import data_of
from ppl_netmodels.io.options import Options
from ppl_netmodels.results.generative import applied

IDS = list("fedcba")
AGE, TEAM = np.array([31.0, 45, 28, 52, 39, 60]), np.array(list("xyzxyx"))
NODES = pd.DataFrame({"age": AGE, "team": TEAM}, pd.Index(IDS, name="id"))
DAYS = pd.Timestamp("2020-01-01") + pd.to_timedelta(AGE, "D")
MATRIX, APART = np.arange(36.0).reshape(6, 6) ** 2, ~np.eye(6, dtype=bool)
FRAME = pd.DataFrame(MATRIX, IDS, IDS)
LONG = FRAME.stack().rename_axis(["source", "target"]).rename("x").reset_index()[::-1]


def design(formula, nodes=NODES):
    return node_design(formula, nodes)["design"][:, 1:]


def network(nodes=NODES, **options):
    return pn.Network.from_edges(
        pd.DataFrame({"source": ["f", "d"], "target": ["e", "c"]}), nodes=nodes, **options
    )


def values(covariates, net):
    grid = np.arange(6)[:, None], np.arange(6)
    return np.array([pair_terms.between(t.kind, t.values, *grid) for t in pair_terms.read(covariates, net)])


@pytest.mark.parametrize("gap", [None, np.nan, pd.NA, "", "  "], ids=repr)
@pytest.mark.parametrize("kind", [object, "string", "category"])
def test_a_missing_category_is_refused_however_it_is_spelt(gap, kind):
    column = pd.Series([*TEAM[:5], gap], NODES.index, object).astype(kind)
    nodes = NODES.assign(**{"type": column, "home town": column, "scale": column})
    for formula in [
        *(
            "type",
            "C(type, contr.sum)",
            "age:type",
            "I(type == 'x')",
            "type.str.upper()",
            "{type.isin(['x'])}",
        ),
        *("Q('home town')", 'I(Q("home town") != "x")', "C(`home town`)", "I(scale == 'x')"),
    ]:
        with pytest.raises(pn.NetModelsError, match="missing for the nodes 'a'"):
            design(formula, nodes)
    for term in ("type", "match(type)", "sender(`home town`)"):
        with pytest.raises(pn.NetModelsError, match="missing for the nodes 'a'"):
            values(term, network(nodes))


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("C(team, levels=['x', 'y'])", "leave out 'z', which the nodes 'd'"),
        ("age:C(team, contr.sum, levels=['x', 'y'])", "leave out 'z'"),
        ("C(team.map({'x': 'p', 'y': 'q'}))", "missing for the nodes 'd'"),
        ("team.map({'x': 'p', 'y': 'q'})", "missing for the nodes 'd'"),
        ("C(age.where(age < 60) // 20)", "missing for the nodes 'a'"),
        ("C(team, contr.treatment(base='Y'))", "Cannot use.*Y"),
        *(
            (name, "dates or durations")
            for name in ("day", "date", "month", "wait", "iso", "I(day - day.min())")
        ),
        ("scale(day)", "'day' holds datetime"),
        ("tags", "holds lists"),
        ("C(tags)", "holds lists"),
        ("I(age * 1j)", "complex"),
        ("I(age * 1e200)", "too large"),
        ("I(age * 1e-200)", "too small"),
        ("C(type)", "'type', which is no column"),
        ("log(log)", "both as a column and as a function"),
        *(
            (text, "Cannot use")
            for text in ("age +* (", "I(age[:2])", "I(1 / 0)", "I(age.nope)", "{lambda: 1}")
        ),
    ],
)
def test_a_formulas_fault_is_named(formula, words):
    dates = {"day": DAYS, "date": DAYS.date, "month": DAYS.to_period("M"), "wait": DAYS - DAYS[0]}
    nodes = NODES.assign(**dates, iso=DAYS.astype(str), tags=[[t] for t in TEAM], log=AGE)
    with pytest.raises(pn.NetModelsError, match=words):
        design(formula, nodes)


@pytest.mark.parametrize(
    "column",
    [[kind(int(age)) for age in AGE] for kind in (Decimal, Fraction)]
    + [
        pd.Series(AGE, NODES.index).astype(kind)
        for kind in (object, "Int64", "Float32", "uint8", "float16", "Sparse[float]")
    ],
)
def test_numbers_of_any_type_are_numbers(column):
    nodes = NODES.assign(x=column)
    np.testing.assert_allclose(design("x + I(x * x) + log(x)", nodes), np.c_[AGE, AGE**2, np.log(AGE)])
    wanted = [abs(AGE[:, None] - AGE), AGE[:, None] + 0 * AGE]
    np.testing.assert_array_equal(values("x + sender(x)", network(nodes)), wanted)


def test_what_a_formula_makes_of_dates_lists_and_ids_is_used():
    nodes = NODES.assign(day=DAYS, tags=[["a"] * n for n in (1, 2, 2, 4, 1, 0)])
    nodes[2020] = AGE**2
    found = design("I(day.dt.dayofyear) + tags.map(len) + I(id == 'e') + `2020`", nodes)
    np.testing.assert_array_equal(found, np.c_[AGE + 1, [1, 2, 2, 4, 1, 0], np.arange(6) == 1, AGE**2])


@pytest.mark.parametrize(
    ("column", "words"), [(AGE.astype(str), "numbers as text"), ([*TEAM[:5], "NA"], "'NA'")]
)
def test_text_that_may_be_no_category_is_warned_of(column, words):
    nodes = NODES.assign(x=column)
    with pytest.warns(pn.NetModelsWarning, match=words):
        unstated = design("x", nodes)
    with pytest.warns(pn.NetModelsWarning, match=words):
        values("x", network(nodes))
    np.testing.assert_array_equal(design("C(x)", nodes), unstated)
    np.testing.assert_array_equal(design("x", nodes.astype("category")), unstated)


def test_a_column_that_is_not_named_cannot_matter():
    nodes = NODES.copy()
    for name in ("scale", "np", "C", "contr", "Sum", "float", "x", 3, None, ("a", 1), "__FORMULAIC_STATE__"):
        nodes[name] = [[1], {}, None, {2}, "", np.ones(2)]
    found = design("scale(age.astype(float)) + np.log(age) + C(team, Sum)", nodes)
    wanted = [
        (AGE - AGE.mean()) / AGE.std(ddof=1),
        np.log(AGE),
        *(1 * (t == TEAM) - (TEAM == "z") for t in "xy"),
    ]
    np.testing.assert_allclose(found, np.transpose(wanted))
    np.testing.assert_array_equal(values("team", network(nodes))[0], TEAM[:, None] == TEAM)


def test_new_nodes_are_read_as_the_known_ones_were():
    known = NODES.assign(code=list("121212"), rank=pd.Categorical([1, 2, 3, 3, 2, 1]))

    def rows(formula, **new):
        joined = pd.concat([known, pd.DataFrame(new, ["new"])])
        return new_rows(formula, node_design(str(formula), known)["design"], known, joined)

    found = rows(LoadedText("center(age) + C(team)"), age=Decimal(50), team="z")
    np.testing.assert_allclose(found, [[1, 50 - AGE.mean(), 0, 1]])
    np.testing.assert_array_equal(rows("rank", rank=3), [[1, 0, 1]])
    for formula, new, words in [
        ("C(team, levels=['z', 'y', 'x'])", {"team": "w"}, "never saw.*'w'"),
        ("rank", {"rank": 4}, "never saw.*4"),
        ("I(Q('team') == 'x')", {"team": ""}, "missing for the nodes 'new'"),
        ("I(code == '1')", {"code": 1}, "in that type"),
        (LoadedText("I(age + 1)"), {"age": 1}, "not evaluated"),
    ]:
        with pytest.raises(pn.NetModelsError, match=words):
            rows(formula, **new)


@pytest.mark.parametrize("directed", [True, False])
def test_a_node_with_no_observed_pair_needs_no_value(directed):
    terms, lacking = "team + absdiff(age) + sender(age) + receiver(team)", NODES[:5].reindex(NODES.index)
    whole, net = (network(nodes, directed=directed) for nodes in (NODES, lacking))
    found = values(terms, net.hide_nodes(["a"]))
    np.testing.assert_array_equal(found[:, :5, :5], values(terms, whole)[:, :5, :5])
    assert np.isfinite(found).all()
    assert not found[0, 5, :5].any()
    for model in (pn.SBM, pn.MMSB, pn.LPCM, pn.DyadSBM):
        model(2, pair_covariates="team + sender(team)").program(net.hide_nodes(["a"]))
    with pytest.raises(pn.NetModelsError, match="missing for the nodes 'a'"):
        values("team", net.hide([("a", other) for other in IDS[1:5]]))


def test_placing_needs_the_new_nodes_values_in_the_fits_types():
    model, nodes = pn.SBM(2, pair_covariates="absdiff(age)"), NODES.assign(age=[*AGE[:5], np.median(AGE[:5])])
    net, truth = model.simulate(
        6, nodes=nodes, block_matrix=[[0.6, 0.2], [0.3, 0.4]], pair_coefficients=[0.1]
    )
    filled, lacking = (
        truth_as_fit(model, pn.Network.from_edges(net.links, nodes=own).hide_nodes(["a"]), truth)
        for own in (nodes, NODES[:5].reindex(NODES.index))
    )
    links, new = [("new", "f")], pd.DataFrame({"id": ["new"], "age": [Decimal(20)]})
    with pytest.warns(pn.NetModelsWarning, match="known nodes 'a' lack 'age'"):
        pd.testing.assert_frame_equal(lacking.place(links, new), filled.place(links, new))
    for age, words in [(None, "missing for the nodes 'new'"), ("20", "in that type")]:
        with pytest.raises(pn.NetModelsError, match=words):
            filled.place(links, new.assign(age=age))


def test_only_the_end_that_a_term_reads_must_be_unobserved():
    net = network(NODES[:5].reindex(NODES.index)).hide([("a", other) for other in IDS[:5]])
    np.testing.assert_array_equal(values("sender(age)", net)[0, :, 0], [*AGE[:5], np.median(AGE[:5])])
    with pytest.raises(pn.NetModelsError, match="missing for the nodes 'a'"):
        values("receiver(age)", net)


def holders(frame):
    turned = frame.iloc[::-1, [2, 0, 1, 5, 4, 3]]
    masked = np.ma.masked_array(frame.fillna(999).to_numpy(), frame.isna())
    long = frame.stack().rename_axis(["From", "TO"]).rename("weight")
    return [
        *(turned, [turned], turned.astype("Float64"), turned.astype("Int64"), turned.map(Decimal)),
        *(masked, [masked], list(masked), masked.tolist(), [row for _, row in turned.iterrows()]),
        *(xr.DataArray(turned), xr.DataArray(turned.T, dims=["to", "from"]), xr.DataArray(frame.to_numpy())),
        *(sparse.csr_array(frame.to_numpy()), turned.stack(), long, long.reset_index().iloc[::-1, ::-1]),
    ]


def test_labels_and_masks_are_kept():
    net, holed = network(), FRAME.mask(MATRIX == 4)
    for whole, lacking in zip(holders(FRAME), holders(holed), strict=True):
        np.testing.assert_array_equal(values(whole, net)[0][APART], MATRIX[APART])
        with pytest.raises(pn.NetModelsError, match="missing or infinite for the pair 'f', 'd'"):
            values(lacking, net)
        kept = APART & (MATRIX != 4)
        np.testing.assert_array_equal(values(lacking, net.hide([("f", "d")]))[0][kept], MATRIX[kept])


@pytest.mark.parametrize(
    ("covariates", "words"),
    [
        (pd.concat([FRAME, FRAME[:1]]), "more than one row or column for the nodes 'f'"),
        (xr.DataArray(MATRIX, {"a": range(6), "b": range(6)}), "no row or column"),
        (MATRIX.astype("m8[D]"), "dates or durations"),
        (MATRIX * 1j, "complex"),
        (np.full((6, 6), "far"), "must hold numbers"),
        ([[1, 2], [3]], "shape"),
        (object(), "shape"),
        (LONG.assign(x=[[1]] * 36), "holds lists"),
        (LONG.assign(source=[[1]] * 36), "not lists"),
        (LONG.assign(x=["p", "q", ""] * 12), "missing"),
        ("match(tags)", "holds lists"),
        *((term, "dates or durations") for term in ("day", "absdiff(day)", "receiver(day)")),
        ("team +", "Cannot read"),
    ],
    ids=lambda value: value if isinstance(value, str) else "table",
)
def test_a_pair_covariates_fault_is_named(covariates, words):
    with pytest.raises(pn.NetModelsError, match=words):
        values(covariates, network(NODES.assign(day=DAYS, tags=[[t] for t in TEAM])))


def test_a_matrix_whose_nodes_are_called_from_and_to_is_a_matrix():
    words = {"a": "from", "b": "to"}
    found = values(FRAME.rename(index=words, columns=words), network(NODES.rename(index=words)))
    np.testing.assert_array_equal(found[0][APART], MATRIX[APART])


def test_a_files_ends_are_found_by_name(tmp_path):
    LONG.rename(columns={"source": "Ego", "target": "Alter"}).iloc[:, ::-1].to_csv(
        tmp_path / "x.csv", index=False
    )
    frame = read_pair_table(tmp_path / "x.csv", network(), Options())
    np.testing.assert_array_equal(values(frame, network())[0][APART], MATRIX[APART])


def test_repeats_in_a_sparse_covariate_do_not_overflow():
    matrix = sparse.coo_array((np.full(2, 200, np.uint8), ([0, 0], [1, 1])), shape=(6, 6))
    assert values(matrix, network())[0, 0, 1] == 400


SCHOOL = np.arange(24) % 3 + 1
PUPILS = pd.DataFrame(
    {"school": SCHOOL, "sex": np.arange(24) // 12 + 1, "age": np.arange(24) ** 2}
).rename_axis("id")


def pupils(nodes=PUPILS):
    return pn.Network.from_adjacency(np.zeros((24, 24)), True, nodes)


@pytest.mark.parametrize("dtype", [int, np.uint8, float, "Int64", object])
@pytest.mark.parametrize("formula", ["school", "age + age:school"])
def test_codes_in_a_formula_are_mentioned(formula, dtype):
    with pytest.warns(pn.NetModelsWarning, match=r"1, 2, 3.*C\(school\).*I\(school\)"):
        design(formula, PUPILS.astype({"school": dtype}))


def test_a_formula_that_says_what_codes_are_is_obeyed_in_silence():
    assert design("C(school)", PUPILS).T.tolist() == [(SCHOOL == 2).tolist(), (SCHOOL == 3).tolist()]
    fitted = node_design("I(school) + sex + age", PUPILS)["design"]
    assert fitted[:, 1:].tolist() == PUPILS.to_numpy().tolist()
    joined = pd.concat([PUPILS, PUPILS[:1].set_axis([99])])
    assert new_rows(LoadedText("I(school) + sex + age"), fitted, PUPILS, joined).tolist() == [[1, 1, 1, 0]]


@pytest.mark.parametrize(
    ("model", "term", "categories", "numbers"),
    [
        (pn.SBM, "school", "match(school)", "absdiff(school)"),
        (pn.DyadSBM, "school", "match(school)", "absdiff(school)"),
        (pn.MMSB, "sender(school)", "sender(C(school))", "sender(I(school))"),
        (pn.LPCM, "receiver(school)", "receiver(C(school))", "receiver(I(school))"),
    ],
)
def test_codes_in_a_pair_term_are_mentioned_with_cures_that_work(model, term, categories, numbers):
    def constants(text):
        return data_of(applied(model(2, pair_covariates=text), pupils()), pupils()).constants

    with pytest.warns(pn.NetModelsWarning) as caught:
        unstated = constants(term)
    assert categories in str(caught[0].message) and numbers in str(caught[0].message)
    np.testing.assert_equal(constants(numbers), unstated)
    constants(categories)


def test_a_pair_term_makes_categories_of_codes():
    first, second, same = pair_terms.read("sender(C(school)) + C(`school`)", pupils(PUPILS.astype(float)))
    assert (first.name, second.name, same.name) == ("sender(school=2)", "sender(school=3)", "match(school)")
    assert (first.values == (SCHOOL == 2)).all() and (second.values == (SCHOOL == 3)).all()
