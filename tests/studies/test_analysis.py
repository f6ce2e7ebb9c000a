"""A study's steps, called without the workflow."""

from io import BytesIO
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from linearmodels import IV2SLS
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import ivlab
from ivlab.artifacts.project import default_config
from ivlab.datasets.engel_simulated import households
from ivlab.datasets.steps import read_package_data
from ivlab.errors import InputError
from ivlab.studies import estimates, figures, memory, sensitivity
from ivlab.studies.analysis import COLUMNS, Analysis
from ivlab.studies.data import tidy_table, with_codes
from ivlab.studies.treatment_effects import treatment_effects
from tests.support import ENGEL, data_file

pytestmark = pytest.mark.filterwarnings("ignore::ivlab.IvlabWarning")
ROLES = {"controls": ["sex"], "absorb": ["year"], "weights": "w", "clusters": "school"}
LABELS = {"sex": {1: "man", 2: "woman", 5: "other", -9: "refused"}, "took": {0: "no", 1: "yes"}}


def prepared(path, **settings):
    settings |= {"name": "test", "seed": 1}
    stored = tidy_table(path, settings).to_parquet(index=False)
    table = pd.read_parquet(BytesIO(stored))
    table.attrs = {}  # as in a result, whose metadata is its provenance
    return Analysis(with_codes(table), settings)


@pytest.fixture(scope="module")
def trial():
    generator, rows = np.random.default_rng(0), 1500
    z, u = generator.standard_normal((2, rows))
    data = pd.DataFrame({"z": z, "offer": 1 * (z > 0), "x": z + u, "took": 1 * (z + u > 0)})
    data["sex"], data["year"] = generator.choice([1, 2, 5, -9], rows), np.arange(rows) % 3
    data["school"], data["w"] = generator.integers(80, size=rows), generator.uniform(1, 9, rows)
    return data.assign(y=data.x + u + data.year + data.sex + generator.standard_normal(rows))


@pytest.fixture(scope="module")
def stata(trial, tmp_path_factory):
    path = tmp_path_factory.mktemp("trial") / "trial.dta"
    trial.to_stata(path, write_index=False, value_labels=LABELS)
    return path


def test_simulated_engel_is_the_workflows():
    config = default_config()
    expected = households(config["engel_simulated"]["rows"], config["seed"])
    pd.testing.assert_frame_equal(ivlab.simulated_engel(), expected)


def test_the_china_shock_has_its_published_slope(tmp_path):
    read_package_data(data_file("ADH.rda")).to_parquet(path := tmp_path / "tidy.parquet")
    analysis = prepared(path, **default_config()["studies"]["china_shock"])
    estimates.linear(analysis)
    row = analysis.table("linear").set_index("estimator").loc["IV"]
    assert (round(row.slope, 5), round(row.std_error, 6)) == (-0.59636, 0.098774)
    assert row.ar_lower < row.slope < row.ar_upper < 0


@pytest.mark.parametrize("controls_at", ["mean", "zero"])
def test_every_method_gets_every_role(trial, stata, controls_at, monkeypatch):
    monkeypatch.setattr(sensitivity, "MARKED", [30])
    model = {"y": "y", "x": "x", "z": "z", **ROLES, "controls_at": controls_at}
    own = {"sensitivity": {"curvature": 1, "taus": [0.1]}}
    analysis = prepared(stata, **model, read={"missing": [-9]}, filter="sex < 5", settings=own)
    for step in (estimates.curves, estimates.linear, sensitivity.sensitivity):
        step(analysis)
    data, at = trial.query("sex in (1, 2)").eval("sex = sex - 1"), analysis.at
    found = analysis.table("curves").groupby("estimator")
    for name, (title, function) in estimates.CURVES.items():
        fit = function(
            data, **model, seed=1, **{"penalty": "likelihood"} if name == "spline" else {}
        )
        assert fit.title == title
        assert_allclose(found.get_group(title).estimate, fit.predict(at), atol=1e-6)
    assert set(found.groups) <= set(figures.STYLES)
    fit = ivlab.sensitivity_bounds(data, **model, curvature=1, tau=0.1)
    row = analysis.table("bounds").iloc[30]
    assert_allclose(row[["lower", "upper"]], fit.functional(at[30]), atol=1e-5)
    assert_allclose(row[["ci_lower", "ci_upper"]], fit.conf_int(at[30]), atol=0.02)
    exogenous = pd.get_dummies(data.year, prefix="year", dtype=float).assign(sex=data.sex)
    peer = IV2SLS(data.y, exogenous, data.x, data.z, weights=data.w)
    peer = peer.fit(cov_type="clustered", clusters=data.school)
    row = analysis.table("linear").iloc[1]
    assert_allclose([row.slope, row.std_error], [peer.params.x, peer.std_errors.x])


def test_a_binary_regressor_gets_every_role_and_an_interval(trial, stata):
    analysis = prepared(stata, y="y", x="took", z="offer", **ROLES)
    treatment_effects(analysis)
    rest, row = "C(sex) + C(year)", analysis.table("effects").iloc[1]
    matched = ["took", "offer", "took:offer", "C(sex)"]
    fit = ivlab.mte_bounds(
        trial,
        **{"y": "y", "d": "took", "weights": "w", "clusters": "school", "target": "att"},
        **dict.fromkeys(["m0", "m1"], "u + I(u**2) + C(sex)"),
        propensity=f"offer + {rest}",
        ivlike=[{"formula": f"took * offer + {rest}", "components": matched}, "1"],
    )
    assert_allclose([row.lower, row.upper], [fit.lower, fit.upper], atol=1e-3)
    assert_allclose([row.ci_lower, row.ci_upper], fit.conf_int(), rtol=0.05)


def test_effects_that_are_the_clusters_leave_an_interval_around_the_truth():
    generator, rows = np.random.default_rng(0), 4000
    school, offer = generator.integers(40, size=rows), generator.integers(2, size=rows)
    took = offer * (generator.random(rows) < 0.6 + school / 130)
    y = 0.5 * took + school / 20 + generator.random(rows)
    data = pd.DataFrame({"y": y, "took": took + 1, "offer": offer, "school": school})
    model = {"y": "y", "x": "took", "z": "offer", "absorb": "school", "clusters": "school"}
    treatment_effects(analysis := Analysis(data, model))
    att = analysis.table("effects").iloc[1]
    assert 0.3 < att.ci_lower < 0.5 < att.ci_upper < 0.7


def test_formulas_see_codes_other_columns_and_the_regressors_name(trial, stata):
    formulas = {"propensity": "offer + I(sex**2)", "m0": "u + I(sex - 1)", "m1": "u + year"}
    formulas |= {"ivlike": "took * offer + I(sex + 0) + year", "method": "gmm"}
    analysis = prepared(stata, y="y", x="took", z="offer", settings={"mte": formulas})
    treatment_effects(analysis)
    fit = ivlab.mte_bounds(trial, y="y", d="took", **formulas)
    assert analysis.table("effects").lower[0] == pytest.approx(fit.lower)


def test_a_category_of_numbers_stays_one_and_a_number_stays_one(trial, tmp_path):
    trial.astype({"sex": "category"}).to_feather(path := tmp_path / "trial.feather")
    analysis = prepared(path, y="y", x="x", z="z", controls=["sex", "school"], clusters="school")
    assert analysis.sample.control_names == ("sex[1]", "sex[2]", "sex[5]", "school")
    assert sorted(analysis.data) == ["school", "sex", "x", "y", "z"]


def test_an_empty_estimate_still_has_its_interval(simulated, tmp_path, monkeypatch):
    monkeypatch.setattr(sensitivity, "MARKED", [30])
    simulated.to_parquet(path := tmp_path / "engel.parquet")
    own = {"sensitivity": {"curvature": 0.05, "taus": [0]}}
    analysis = prepared(path, **ENGEL, settings=own)
    sensitivity.sensitivity(analysis)
    row = analysis.table("intervals").iloc[0]
    assert np.isnan(row.lower)
    assert row.ci_lower < row.ci_upper
    assert any("No curve fits exactly" in note for _, note in analysis.notes)


@pytest.mark.parametrize(("bend", "is_line"), [(0, True), (0.5, False)])
def test_linearity_is_rejected_only_for_a_bend(trial, bend, is_line):
    data = trial.assign(y=trial.y - trial.sex + bend * trial.x**2)
    analysis = Analysis(data, {"y": "y", "x": "x", "z": "z", "seed": 1})
    estimates.curves(analysis)
    estimates.linearity(analysis)
    row = analysis.table("linearity").iloc[0]
    assert (row.p_value > 0.05) == row.line_in_band == is_line


def test_a_band_holds_a_line_when_a_linear_program_finds_one():
    generator, x, answers = np.random.default_rng(0), np.linspace(0, 1, 8), set()
    rows = np.column_stack([np.ones(8), x])
    for middle in generator.normal(3 * x, 0.7, (40, 8)):
        limits = np.append(middle + 1, 1 - middle)
        found = linprog([0, 0], np.vstack([rows, -rows]), limits, bounds=(None, None)).success
        assert estimates.holds_a_line(x, middle - 1, middle + 1) == found
        answers.add(found)
    assert answers == {True, False}


def test_an_estimator_keeps_its_colour_when_others_are_missing():
    def colours(*names):
        table = pd.DataFrame({"estimator": names, "x": 0, "estimate": 0})
        table = table.assign(lower=np.nan, upper=np.nan)
        axes = figures.curves(table, "x", "y").axes
        return {line.get_label(): line.get_color() for ax in axes for line in ax.lines}

    assert colours("Two-step IV").items() < colours(*figures.ESTIMATORS).items()
    assert len(set(colours(*figures.ESTIMATORS).values())) == len(figures.ESTIMATORS)


def test_memory_follows_rows_dummies_and_retries(tmp_path):
    def asked(attempt=1, **study):
        job = SimpleNamespace(name="big", data=tmp_path / "data.parquet")
        return memory.for_estimating({"big": {"x": "d", **study}}, job, job, attempt)

    assert asked() == memory.FLOOR_MB
    rows = np.arange(10**6)
    pd.DataFrame({"d": rows % 2, "firm": rows % 50}).to_parquet(tmp_path / "data.parquet")
    assert asked(2) == 2 * asked() > 4 * memory.FLOOR_MB
    assert asked(absorb="firm") > 2 * asked()
    assert asked(weights="firm") == asked()
    assert asked(weights="firm", weights_type="frequency") > 15 * asked()


@pytest.mark.parametrize("x", ["x", "took"])
def test_frequency_weights_give_the_tables_of_repeated_rows(trial, x, monkeypatch):
    monkeypatch.setattr(sensitivity, "MARKED", [30])
    data = trial[:200].assign(count=1 + np.arange(200) % 3, true=trial.x)
    repeated = data.loc[data.index.repeat(data["count"])].reset_index(drop=True)
    model = {"y": "y", "x": x, "z": "z", "absorb": "year", "truth": "true", "seed": 1}
    model["settings"] = {"sensitivity": {"taus": [0.1]}}

    found = estimates.analyse(data, model | {"weights": "count", "weights_type": "frequency"})
    expected = estimates.analyse(repeated, model)

    for name in COLUMNS:
        pd.testing.assert_frame_equal(found.table(name), expected.table(name), rtol=1e-3)
    assert len(found.table("effects" if x == "took" else "breakdown")) == 3
    assert any("frequency weight" in note for _, note in found.notes)


@pytest.mark.parametrize("x", ["I(2 * x)", "I(x > 0)"])
def test_terms_are_roles(trial, tmp_path, x):
    trial.to_csv(path := tmp_path / "trial.csv", index=False)
    model = {"y": "log(y + 30)", "x": x, "z": "z", "controls": ["C(sex)", "C(year):w"]}
    model |= {"absorb": "C(year)", "weights": "sqrt(w)", "clusters": "C(school):C(year)"}

    analysis = prepared(path, **model)
    estimates.linear(analysis)
    row = analysis.table("linear").set_index("estimator").loc["IV"]
    fit = ivlab.linear_iv(trial, **model)
    assert_allclose([row.slope, row.std_error], [fit.params[x], fit.std_errors[x]])

    if x == "I(x > 0)":
        treatment_effects(analysis)
        assert len(analysis.table("effects")) == 3


def test_a_term_cannot_be_both_a_product_and_groups(trial, tmp_path):
    trial.to_csv(path := tmp_path / "trial.csv", index=False)
    with pytest.raises(InputError, match="for a product in another role"):
        prepared(path, y="y", x="x", z="z", controls="year:school", clusters="year:school")


def test_too_few_clusters_give_reasons_and_no_verdicts(trial):
    analysis = Analysis(trial, {"y": "y", "x": "x", "z": ["z", "offer", "w"], "clusters": "year"})
    estimates.linear(analysis)
    estimates.linearity(analysis)

    assert analysis.table("linear").ar_set[1] == "withheld"
    assert any("Anderson-Rubin" in note and "withheld" in note for _, note in analysis.notes)
    row = analysis.table("linearity").iloc[0]
    assert np.isnan(row.p_value)
    assert "is withheld, because" in row.withheld


@pytest.mark.parametrize("two_step_applies", [True, False])
def test_many_judges_do_not_draw_linear_iv_towards_ols(two_step_applies, monkeypatch):
    """Detention has no effect. OLS gives -0.29, and 2SLS on the judges' dummies -0.17 (0.03)."""
    generator = np.random.default_rng(0)
    judge, risk = generator.integers(800, size=8000), generator.random(8000)
    detained = risk < generator.uniform(0.3, 0.7, 800)[judge]
    convicted = generator.random(8000) < 0.1 + 0.6 * risk
    data = pd.DataFrame({"y": 1 * convicted, "x": 1 * detained, "z": pd.Categorical(judge)})

    def refuse(**arguments):
        raise InputError("The data do not suit it.")

    if not two_step_applies:
        monkeypatch.setattr(estimates, "two_step_iv", refuse)
    analysis = Analysis(data, {"y": "y", "x": "x", "z": "z"})
    estimates.linear(analysis)

    row = analysis.table("linear").set_index("estimator").loc["IV"]
    assert abs(row.slope) < 2 * row.std_error
    assert any("leave-out instrument" in note for _, note in analysis.notes)
