"""Ordinary input gives the right answer, or says why not."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import ivlab
from ivlab.inputs.expressions import filter_rows
from ivlab.reading import CODES

ROLES = {"y": "y", "x": "x", "z": "z"}
MTE = {"y": "y", "d": "d", "m0": "u", "m1": "u", "propensity": "z", "ivlike": "d + z"}


@pytest.fixture(scope="module")
def data():
    generator = np.random.default_rng(0)
    z, v, e, other = generator.standard_normal((4, 900))
    x, code = 0.7 * z + 0.7 * v, generator.integers(1, 4, 900)
    frame = pd.DataFrame({"y": x + v + e + (code == 2), "x": x, "z": z, "other": other})
    return frame.assign(d=1 * (x > 0), code=code, year=generator.integers(1990, 2010, 900))


@pytest.fixture(scope="module")
def labelled(data):
    names = {1: "north", 2: "south", 3: "west"}
    frame = data.assign(code=pd.Categorical(data.code.map(names)))
    frame.attrs[CODES] = {"code": {label: float(code) for code, label in names.items()}}
    return frame


def slope(data=None, **options):
    return ivlab.two_step_iv(data, **ROLES | options).params.iloc[-1]


@pytest.mark.parametrize(
    "convert",
    [
        pa.Table.from_pandas,
        pl.from_pandas,
        lambda frame: pl.from_pandas(frame).lazy(),
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.set_index(["year", "code"]),
    ],
)
def test_any_data_frame_will_do(data, convert):
    frame = data.assign(
        kind=pd.Categorical(data.code.astype(str)), word=data.d.map({0: "a", 1: "b"})
    )
    options = {"controls": ["kind", "year"], "clusters": "other"}
    assert slope(convert(frame), **options) == pytest.approx(slope(frame, **options))
    model = MTE | {"propensity": "z + kind"}
    assert ivlab.mte_bounds(convert(frame), **model).lower == pytest.approx(
        ivlab.mte_bounds(frame, **model).lower
    )


def test_arrays_keep_their_index_and_their_mask(data):
    assert slope(y=data.y.sort_values(), x=data.x, z=data[["z"]][::-1]) == pytest.approx(
        slope(data)
    )
    with pytest.raises(ivlab.IvlabError, match="differ in their index"):
        slope(y=data.y.sort_values(), x=data.x, z=data.z.to_numpy())
    masked = np.ma.masked_greater(data[["z"]].to_numpy(), 1)
    with pytest.warns(ivlab.IvlabWarning, match="Dropped"):
        assert slope(y=data.y, x=data.x, z=masked) == pytest.approx(slope(data[data.z <= 1]))


@pytest.mark.parametrize("spell", ["{:03}".format, str, lambda code: 2**60 + code])
def test_codes_are_categories_and_the_user_is_told(data, spell):
    with pytest.warns(ivlab.IvlabWarning, match="'code'.*3 categories"):
        found = slope(data.assign(code=data.code.map(spell)), controls="code")
    assert found == pytest.approx(slope(data.astype({"code": "category"}), controls="code"))


def test_a_placeholder_is_named_however_common(data):
    income = data.other.astype(object).where(data.other > 1, "refused")
    with pytest.raises(ivlab.IvlabError, match="'refused', which is not a number"):
        slope(data.assign(income=income), controls="income")


@pytest.mark.parametrize(
    "condition",
    ["code != 2", "code != 'south'", "`code` in [1, 3] & z < 9", "~code.isin([2])", "code % 2 > 0"],
)
def test_a_filter_takes_codes_or_labels(data, labelled, condition):
    assert list(filter_rows(labelled, condition, "").index) == list(data.index[data.code != 2])


@pytest.mark.parametrize("condition", ["word != 2", "code != '2'"])
def test_text_is_never_compared_with_a_number_in_silence(data, condition):
    with pytest.raises(ivlab.IvlabError, match="quotation marks"):
        filter_rows(data.assign(word="a"), condition, "")


def test_formulas_subsets_and_targets_take_codes(data, labelled):
    model = MTE | {"propensity": "z + I(code**2)", "m1": "u + I(code > 1)"}
    model["ivlike"] = ["d + z + C(code)", {"formula": "d", "subset": "code != 2"}]
    model["target"] = ivlab.Late({"code": 1, "z": 0}, {"code": 3, "z": 1}, {"code": 2})
    found, expected = (ivlab.mte_bounds(frame, **model) for frame in (labelled, data))
    assert found.lower == pytest.approx(expected.lower)


@pytest.mark.parametrize("role", ["z", "controls", "absorb"])
def test_the_outcome_has_no_other_role(data, role):
    with pytest.raises(ivlab.IvlabError, match="'copy' is the outcome"):
        slope(data.assign(copy=data.y), **{role: ["other", "copy"]})


def test_the_outcome_is_known_in_other_units_or_on_another_scale(data):
    with pytest.raises(ivlab.IvlabError, match="'copy' is the outcome in other units"):
        slope(data.assign(copy=(1 - 100 * data.y).astype("float32")), z=["z", "copy"])
    with pytest.warns(ivlab.IvlabWarning, match="'level' ranks the rows as the outcome"):
        slope(data.assign(level=np.exp(data.y)), controls="level")
    with pytest.warns(ivlab.IvlabWarning, match="takes x for exogenous"):
        slope(data, z=["z", "x"])


@pytest.mark.parametrize(
    ("value", "options"),
    [(1, {}), ("men", {}), (0, {"z": ["other", "z"]})],
)
def test_a_control_that_a_filter_fixed_or_that_is_listed_under_z_does_no_harm(data, value, options):
    with pytest.warns(ivlab.IvlabWarning, match="dropped"):
        found = slope(data.assign(sex=value), controls=np.array(["sex", "other"]), **options)
    assert found == pytest.approx(slope(data, controls={"other"}))


@pytest.mark.parametrize("spell", ["${:.1f}".format, "{:.1f}%".format, "{:.0f},000".format])
def test_dressed_up_numbers_are_not_categories_in_silence(data, spell):
    with pytest.warns(ivlab.IvlabWarning, match="'price' holds text.*categories"):
        slope(data.assign(price=data.other.map(spell)), controls="price")


def test_identifiers_and_weights_mean_the_same_in_any_type(data):
    mixed = [str(year) if row % 2 else year for row, year in enumerate(data.year)]
    frame = data.assign(id=mixed, w=data.code - 1, text=(data.code - 1).astype(str))
    fit = ivlab.two_step_iv(frame, **ROLES, absorb="id", weights="text")
    assert fit.rows_used == (frame.w > 0).sum()
    assert fit.params["x"] == pytest.approx(slope(frame, absorb="year", weights="w"))
    with pytest.warns(ivlab.IvlabWarning, match="too long for float32"):
        slope(data.assign(id=(data.year + 2**25).astype("float32")), absorb="id")


def test_neither_a_dominant_weight_nor_an_instrument_per_cluster_gives_comfort(data):
    with pytest.warns(ivlab.IvlabWarning, match="A few rows carry most of the weight"):
        slope(data.assign(w=1 + 1e4 * (data.index == 0)), weights="w")
    judges = data.assign(judge=pd.Categorical(data.index % 30))
    with pytest.warns(ivlab.IvlabWarning, match="Weak"):
        slope(judges, z="judge", clusters="judge")


def test_redundant_dummies_are_dropped_with_a_note(data):
    frame = data.join(pd.get_dummies(data.code, prefix="is")).assign(decade=data.year // 10)
    frame = frame.astype({"year": "category", "decade": "category"})
    with pytest.warns(ivlab.IvlabWarning, match=r"dropped 'is_3', 'year\[2009\]'"):
        found = slope(frame, controls=["is_1", "is_2", "is_3", "decade", "year"])
    assert found == pytest.approx(slope(frame, controls=["is_1", "is_2", "year"]))


@pytest.mark.parametrize("method", [ivlab.sieve_iv, ivlab.spline_iv, ivlab.spectral_iv])
def test_raw_polynomials_equal_centred_ones(data, method):
    def curve(origin):
        powers = {f"p{k}": (data.year - origin) ** k * 1.0 for k in range(1, 5)}
        fit = method(data.assign(**powers), **ROLES, controls=list(powers), controls_at="mean")
        return fit.predict([-1, 1])

    assert_allclose(curve(0), curve(2000), atol=1e-5)


def test_strength_is_that_of_the_model_being_fitted(data):
    second = data.assign(x2=data.z + data.other[::-1].to_numpy())
    with pytest.warns(ivlab.IvlabWarning, match="Weak"):
        assert (
            ivlab.two_step_iv(second, y="y", x=["x", "x2"], z=["z", "other"]).first_stage.F.max()
            < 5
        )
    heavy = data.assign(x=np.where(data.code == 1, data.other, data.x), w=1e-3 + (data.code == 1))
    with pytest.warns(ivlab.IvlabWarning, match="Weak"):
        slope(heavy, weights="w")
    with pytest.warns(ivlab.IvlabWarning, match="Weak"):
        ivlab.mte_bounds(heavy.assign(d=1 * (heavy.x > 0)), **MTE, weights="w")


@pytest.mark.parametrize(("truth", "spread"), [(np.positive, 1.2), (np.log, 1.2), (np.sqrt, 0.7)])
def test_spectral_iv_needs_no_logs(truth, spread):
    z, v, e = np.random.default_rng(2).standard_normal((3, 5000))
    x = np.exp(spread * (0.8 * z + 0.6 * v))
    fit, at = (
        ivlab.spectral_iv(y=truth(x) + 0.3 * v + 0.3 * e, x=x, z=z),
        np.quantile(x, [0.1, 0.9]),
    )
    assert np.diff(fit.predict(at)) == pytest.approx(np.diff(truth(at)), rel=0.12)
    for order in (1, 2):
        steps = (fit.predict(at + 1e-5, order - 1) - fit.predict(at - 1e-5, order - 1)) / 2e-5
        assert_allclose(fit.predict(at, order), steps, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize(
    "skew",
    [
        lambda u: np.minimum(np.exp(1.2 * u), 12),
        lambda u: np.maximum(np.exp(u) - 4.4, 0),
        lambda u: -np.exp(2 * u),
    ],
    ids=["top-coded", "nearly all zero", "long to the left"],
)
def test_spectral_iv_finds_a_line_whatever_the_skew(skew):
    z, v, e = np.random.default_rng(3).standard_normal((3, 2000))
    x = skew(0.8 * z + 0.6 * v)
    arrays, at = {"y": x + 0.3 * v + 0.3 * e, "x": x, "z": z}, np.quantile(x, [0.1, 0.97])
    assert np.diff(ivlab.spectral_iv(**arrays).predict(at)) == pytest.approx(np.diff(at), rel=0.1)
    with pytest.warns(ivlab.IvlabWarning, match="Leave `bandwidth` out"):
        ivlab.spectral_iv(**arrays, bandwidth=0.05)


@pytest.mark.filterwarnings("ignore::ivlab.IvlabWarning")
def test_spectral_iv_keeps_its_slope_when_a_control_explains_most_of_z(data):
    frame = data.assign(**{name: data[name] + 10 * data.other for name in ROLES})
    fit = ivlab.spectral_iv(frame, **ROLES, controls="other")
    assert np.diff(fit.predict([-10, 10])) / 20 == pytest.approx(1, abs=0.2)


def test_two_step_iv_says_when_many_instruments_draw_it_to_ols(data):
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(900, 30))).add_prefix("n")
    with pytest.warns(ivlab.IvlabWarning, match="towards OLS"):
        slope(data.join(noise), z=["z", *noise])


@pytest.mark.filterwarnings("ignore::ivlab.IvlabWarning")
def test_every_result_pickles(data):
    methods = [ivlab.sieve_iv, ivlab.spline_iv, ivlab.spectral_iv, ivlab.two_step_iv]
    methods += [ivlab.penalized_iv]
    fits = [method(data, **ROLES, controls="other") for method in methods]
    fits += [
        ivlab.functional_iv(data, **ROLES),
        ivlab.sensitivity_bounds(data, **ROLES, b=1, curvature=1),
    ]
    fits += [ivlab.mte_bounds(data, **MTE, target=ivlab.Policy(lambda p: p + 0.1))]
    for fit in fits:
        assert fit.summary() == pickle.loads(pickle.dumps(fit)).summary()


@pytest.mark.parametrize("kind", [int, "Int64", str])
def test_powers_of_an_income_are_numbers_however_long(data, kind):
    income = pd.Series(np.random.default_rng(0).integers(10**4, 10**6, len(data)), data.index)
    with pytest.warns(ivlab.IvlabWarning, match="'cube'"):
        found = slope(data.assign(cube=(income**3).astype(kind)), controls="cube")
    assert found == pytest.approx(slope(data.assign(cube=income**3.0), controls="cube"))


@pytest.mark.parametrize("kind", [int, "Int64", str])
def test_a_filter_tells_long_identifiers_apart(kind):
    frame = pd.DataFrame({"id": pd.Series(10**17 + np.arange(5)).astype(kind)})
    assert list(filter_rows(frame, f"id != {10**17 + 3}", "filter").index) == [0, 1, 2, 4]
    assert list(filter_rows(frame, f"id in [{10**17 + 1}]", "filter").index) == [1]


def test_a_filter_compares_two_labelled_columns_by_their_codes(tmp_path):
    frame = pd.DataFrame({"own": [1, 2, 2], "father": [2, 1, 2]}, dtype="int8")
    labels = {"own": {1: "school", 2: "college"}, "father": {1: "low", 2: "high"}}
    frame.to_stata(tmp_path / "d.dta", write_index=False, value_labels=labels)
    read = ivlab.read_table(tmp_path / "d.dta")
    for condition in ("own > father", "own == father"):
        assert filter_rows(read, condition, "filter").index.equals(frame.query(condition).index)


@pytest.mark.parametrize("clusters", [None, "month"])
@pytest.mark.filterwarnings("ignore:Errors are clustered by")
def test_very_many_judges_become_their_leave_out_means(clusters):
    generator, rows = np.random.default_rng(0), 12_000
    judge, month = generator.integers(600, size=rows), generator.integers(40, size=rows)
    v = generator.standard_normal(rows)
    x = 0.5 * generator.standard_normal(600)[judge] + v
    data = pd.DataFrame({"y": x + v, "x": x, "z": pd.Categorical(judge), "month": month})
    with pytest.warns(ivlab.IvlabWarning, match="600 categories, so the instrument is the mean"):
        found = ivlab.two_step_iv(data, y="y", x="x", z="z", clusters=clusters).comparison
    left_out = month if clusters else np.arange(rows)

    def mean_of_others(group):
        everyone, own = data.x.groupby(group), data.x.groupby([group, left_out])
        sums, counts = (everyone.transform(f) - own.transform(f) for f in ("sum", "size"))
        return sums / counts

    literal = data.assign(mean=mean_of_others(judge) - mean_of_others(np.zeros(rows)))
    expected = ivlab.two_step_iv(literal, y="y", x="x", z="mean", clusters=clusters or "z")
    pd.testing.assert_frame_equal(found, expected.comparison)
    assert found.iv["x"] == pytest.approx(1, abs=0.06)  # 2SLS on the dummies gives 1.17
    with pytest.raises(ivlab.IvlabError, match="unrelated to x"):
        ivlab.two_step_iv(data.assign(x=v, court=judge // 2), y="y", x="x", z="z", absorb="court")


@pytest.mark.parametrize("outlier", [1e3, 1e6])
def test_one_outlier_in_x_does_not_shrink_the_spectral_line(outlier):
    z, v, e = np.random.default_rng(0).standard_normal((3, 2000))
    x = np.append(outlier, (0.6 * z + 0.8 * v)[1:])
    with pytest.warns(ivlab.IvlabWarning, match="one row of 'x'"):
        fit = ivlab.spectral_iv(y=x + 0.8 * v + 0.3 * e, x=x, z=z)
    assert np.diff(fit.predict([-1, 1]))[0] / 2 == pytest.approx(1, abs=0.06)
