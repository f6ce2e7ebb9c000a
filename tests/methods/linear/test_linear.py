import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from linearmodels.iv import IV2SLS, IVGMM, IVLIML
from numpy.testing import assert_allclose

import ivlab

ESTIMATORS = ["2sls", "liml", "ujive"]
ROLES = {"y": "y", "x": "x", "z": ["z", "group"], "controls": "age"}


def survey(rows=600, seed=0):
    """Two regressors, a numeric and a categorical instrument, and two factors."""
    generator = np.random.default_rng(seed)
    z, other, age, shock, noise, jitter = generator.standard_normal((6, rows))
    group, firm, year, town = generator.integers([[6], [12], [4], [60]], size=(4, rows))
    x = z + 0.4 * group + 0.3 * age + 0.1 * firm + shock
    second = other + np.cos(group) + 0.5 * shock + jitter
    y = 2 + x - age + 0.2 * year + shock + noise * (1 + np.abs(z))
    columns = {"y": y, "x": x, "second": second, "z": z, "other": other, "age": age}
    columns |= {"group": pd.Categorical(group), "firm": firm, "year": year, "town": town}
    return pd.DataFrame(columns).assign(w=generator.uniform(0.5, 3, rows), intercept=1.0)


def dummies(data, names):
    return pd.get_dummies(data[names].astype("category"), drop_first=True, dtype=float)


def peer_matrices(data, absorb=()):
    """The exogenous columns and the instruments."""
    exogenous = data[["intercept", "age"]]
    if absorb:
        exogenous = exogenous.join(dummies(data, absorb))
    return exogenous, data[["z", "other"]].join(dummies(data, ["group"]))


def judges(seed=0, n_judges=40, rows=4000, strength=1.0):
    generator = np.random.default_rng(seed)
    judge = generator.integers(n_judges, size=rows)
    shock, noise = generator.standard_normal((2, rows))
    x = strength * generator.standard_normal(n_judges)[judge] + shock
    columns = {"y": x + shock + noise, "x": x, "z": pd.Categorical(judge), "judge": judge}
    return pd.DataFrame(columns)


@pytest.mark.parametrize(("estimator", "model"), [("2sls", IV2SLS), ("liml", IVLIML)])
@pytest.mark.parametrize("x", [["x"], ["x", "second"]])
@pytest.mark.parametrize(
    "options",
    [{}, {"weights": "w"}, {"weights": "w", "clusters": "town", "absorb": ["firm", "year"]}],
)
def test_estimates_and_errors_equal_linearmodels(estimator, model, x, options):
    data = survey()
    exogenous, instruments = peer_matrices(data, options.get("absorb"))
    errors = {"cov_type": "clustered", "clusters": data.town} if "clusters" in options else {}
    weights = data.w if "weights" in options else None
    peer = model(data.y, exogenous, data[x], instruments, weights=weights).fit(**errors)

    z = ["z", "other", "group"]
    fit = ivlab.linear_iv(data, y="y", x=x, z=z, controls="age", estimator=estimator, **options)
    names = ["age", *x] if "absorb" in options else ["intercept", "age", *x]
    assert list(fit.params.index) == names
    assert_allclose(fit.params, peer.params[names], rtol=1e-8)
    assert_allclose(fit.std_errors, peer.std_errors[names], rtol=1e-8)
    assert_allclose(fit.conf_int(0.9), peer.conf_int(0.9).loc[names], rtol=1e-8)


def test_the_diagnostics_equal_their_regressions():
    data = survey()
    exogenous, instruments = peer_matrices(data)
    options = {"z": ["z", "other", "group"], "weights": "w", "clusters": "town"}
    fit = ivlab.linear_iv(data, **ROLES | options)

    errors = {"cov_type": "clustered", "clusters": data.town}
    for table, outcome in [(fit.first_stage, data.x), (fit.reduced_form, data.y)]:
        peer = IV2SLS(outcome, exogenous.join(instruments), None, None, weights=data.w)
        peer = peer.fit(**errors)
        assert_allclose(table.estimate, peer.params[2:], rtol=1e-8)
        assert_allclose(table.std_error, peer.std_errors[2:], rtol=1e-8)

    weighting = {"weight_type": "clustered", "clusters": data.town}
    peer = IVGMM(data.y, exogenous, data.x, instruments, weights=data.w, **weighting).fit().j_stat
    test = fit.specification_test
    assert_allclose([test.statistic, test.df, test.p_value], [peer.stat, peer.df, peer.pval])

    two_step = ivlab.two_step_iv(data, **ROLES | options)
    assert_allclose(fit.anderson_rubin(0.99), two_step.anderson_rubin(0.99))
    assert_allclose(fit.effective_f, two_step.first_stage.effective_F)


def leave_one_out(design, x, weights):
    root = np.sqrt(weights)
    predictions = np.empty(x.shape)
    for row in range(len(x)):
        rest = np.arange(len(x)) != row
        solution = np.linalg.lstsq((design.T * root).T[rest], (x.T * root).T[rest])[0]
        predictions[row] = design[row] @ solution
    return predictions


@pytest.mark.parametrize("x", [["x"], ["x", "second"]])
@pytest.mark.parametrize("absorb", [[], ["firm", "year"]])
def test_ujive_equals_a_leave_one_out_loop(x, absorb):
    data = survey(250)
    exogenous, instruments = peer_matrices(data, absorb)
    weights, regressors = data.w.to_numpy(), data[x].to_numpy()
    long = leave_one_out(exogenous.join(instruments).to_numpy(), regressors, weights)
    short = leave_one_out(exogenous.to_numpy(), regressors, weights)
    weighted = (long - short).T * weights

    options = {"x": x, "z": ["z", "other", "group"], "absorb": absorb, "weights": "w"}
    fit = ivlab.linear_iv(data, **ROLES | options, estimator="ujive")
    expected = np.linalg.solve(weighted @ regressors, weighted @ data.y)
    assert_allclose(fit.params[x], expected, rtol=1e-8)


@pytest.mark.filterwarnings("ignore:Weak first stage")
def test_many_weak_instruments_bias_2sls_and_its_warning_names_the_remedies():
    data = judges(n_judges=200, rows=20_000, strength=0.15)
    with pytest.warns(ivlab.IvlabWarning, match="LIML and UJIVE"):
        biased = ivlab.linear_iv(data, y="y", x="x", z="z")
    assert biased.params["x"] - 1 > 4 * biased.std_errors["x"]

    for estimator in ["liml", "ujive"]:
        fit = ivlab.linear_iv(data, y="y", x="x", z="z", estimator=estimator)
        assert abs(fit.params["x"] - 1) < 2.5 * fit.std_errors["x"]


def test_a_column_under_x_and_z_is_a_control():
    data = survey()
    fit = ivlab.linear_iv(data, y="y", x=["x", "age", "group"], z=["z", "group", "age"])
    expected = ivlab.linear_iv(data, y="y", x="x", z="z", controls=["age", "group"])
    pd.testing.assert_frame_equal(fit.to_frame(), expected.to_frame())
    assert fit.specification_test is None
    assert "under both x and z: 'age', 'group'" in fit.summary()


def numbers(fit):
    test = fit.specification_test
    return [
        *fit.params,
        *fit.std_errors,
        *fit.effective_f,
        test.statistic,
        *fit.reduced_form.std_error,
    ]


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("coarse", [False, True])
@settings(max_examples=3)
@given(scale=st.sampled_from([1e-9, 2, 11, 1e7]))
def test_weights_have_one_meaning(estimator, coarse, scale):
    data = survey().assign(count=lambda d: d.w.round())
    if coarse:
        data = data.assign(y=data.y > 3, x=data.x > 1, z=data.z > 0, age=data.age > 0)

    def fit(frame, **options):
        return numbers(ivlab.linear_iv(frame, **ROLES, estimator=estimator, **options))

    nearly_equal = data.assign(w=scale * (1 + 1e-9 * data.w))
    assert_allclose(fit(nearly_equal, weights="w"), fit(data), rtol=1e-6)

    rescaled = data[::-1].assign(count=scale * data["count"])
    assert_allclose(fit(rescaled, weights="count"), fit(data, weights="count"), rtol=1e-8)

    repeated = data.loc[data.index.repeat(data["count"])]
    assert_allclose(fit(data, weights="count", weights_type="frequency"), fit(repeated))


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_units_do_not_matter(estimator):
    data = survey()
    options = ROLES | {"x": ["x", "second"], "z": ["z", "other", "group"], "estimator": estimator}
    fit = ivlab.linear_iv(data, **options)
    refit = ivlab.linear_iv(data.assign(x=data.x * 1e7, z=data.z * 1e-5 + 3), **options)
    assert_allclose(refit.params * [1, 1, 1e7, 1], fit.params, rtol=1e-7)
    assert_allclose(refit.std_errors * [1, 1, 1e7, 1], fit.std_errors, rtol=1e-7)
    assert refit.specification_test.statistic == pytest.approx(fit.specification_test.statistic)


def test_bad_input_is_named():
    data = survey()
    with pytest.raises(ivlab.IvlabError, match="estimator must be one of"):
        ivlab.linear_iv(data, **ROLES, estimator="gmm")

    with pytest.raises(ivlab.IvlabError, match="at least as many"), pytest.warns(match="Weak"):
        ivlab.linear_iv(data, y="y", x=["x", "second"], z="z")


def test_a_table_beside_pyfixest():
    maketables = pytest.importorskip("maketables")
    pyfixest = pytest.importorskip("pyfixest")

    data = survey()
    options = {"y": "y", "x": "x", "z": "z", "controls": "age", "absorb": "firm"}
    fits = [
        pyfixest.feols("y ~ age | firm | x ~ z", data),
        ivlab.linear_iv(data, **options),
        ivlab.two_step_iv(data, **options),
    ]
    table = maketables.ETable(fits, coef_fmt="b:.4f").df.droplevel(0)
    assert list(table.loc["x"]) == [f"{fits[0].coef()['x']:.4f}"] * 2 + [f"{fits[2].params.x:.4f}"]
    assert list(table.loc["Observations"]) == ["600"] * 3
    assert table.loc["firm"].nunique() == 1


# Statistics that cannot be valid


def assert_withheld(fit, reason):
    with pytest.warns(ivlab.IvlabWarning, match=f"Hansen's J is withheld.*{reason}"):
        assert np.isnan(fit.specification_test.p_value)
    with pytest.warns(ivlab.IvlabWarning, match=f"Anderson-Rubin set is withheld.*{reason}"):
        assert fit.anderson_rubin() == [(-np.inf, np.inf)]
    assert "Hansen's J is withheld" in fit.summary()


def test_more_moments_than_clusters_leave_only_the_effective_f():
    data = judges().assign(town=np.arange(4000) % 35)
    fit = ivlab.linear_iv(data, y="y", x="x", z="z", clusters="town")
    assert_withheld(fit, "more than 40 clusters")

    unclustered = ivlab.linear_iv(data, y="y", x="x", z="z")
    assert_allclose(fit.effective_f, unclustered.effective_f, rtol=0.15)


@pytest.mark.parametrize("n_nested", [1, 10])
def test_judges_who_are_clusters_hide_their_noise_among_any_number_of_others(n_nested):
    data = judges()
    data["town"] = np.where(data.judge < n_nested, data.judge, 40 + np.arange(4000))
    fit = ivlab.linear_iv(data, y="y", x="x", z="z", clusters="town")
    assert_withheld(fit, "fit whole clusters")
    assert np.isfinite(fit.std_errors).all()
    with pytest.warns(ivlab.IvlabWarning, match="is withheld"):
        assert fit.first_stage[["std_error", "effective_F"]].isna().all(axis=None)


@pytest.mark.filterwarnings("ignore:A few clusters", "ignore:Weak", "ignore:With 9 weak")
def test_clusters_with_no_weight_do_not_count():
    data = judges(n_judges=10).assign(town=np.arange(4000) % 100)
    data["w"] = np.where(data.town < 5, 1, 1e-4)
    fit = ivlab.linear_iv(data, y="y", x="x", z="z", clusters="town", weights="w")
    assert_withheld(fit, "count as 5.0")


def test_a_hansen_test_that_could_never_reject_is_withheld():
    data = judges().assign(town=np.arange(4000) % 50)
    fit = ivlab.linear_iv(data, y="y", x="x", z="z", clusters="town")
    with pytest.warns(ivlab.IvlabWarning, match="could never reject"):
        assert np.isnan(fit.specification_test.statistic)


@pytest.mark.filterwarnings("ignore::ivlab.IvlabWarning")
def test_two_clusters_give_estimates_and_nothing_else():
    data = survey().assign(half=np.arange(600) % 2)
    fit = ivlab.linear_iv(data, **ROLES, clusters="half")
    assert_allclose(fit.params, ivlab.linear_iv(data, **ROLES).params)
    assert fit.std_errors.isna().all()
    assert "Each standard error is withheld" in fit.summary()

    two_step = ivlab.two_step_iv(data, **ROLES, clusters="half")
    assert two_step.hausman.p_value.isna().all()
    assert two_step.first_stage.effective_F.isna().all()
    assert "The robust Hausman test is withheld" in two_step.summary()


@pytest.mark.filterwarnings("ignore::ivlab.IvlabWarning")
def test_ujive_is_the_same_when_the_sample_makes_its_instrument(monkeypatch):
    options = {"y": "y", "x": "x", "z": "z", "clusters": "judge", "estimator": "ujive"}
    from_dummies = ivlab.linear_iv(judges(), **options)

    monkeypatch.setattr("ivlab.inputs.design.MAX_KEPT_DUMMIES", 10)
    from_leniency = ivlab.linear_iv(judges(), **options)
    assert len(from_leniency.first_stage) == 1
    assert_allclose(from_leniency.params, from_dummies.params)
    assert_allclose(from_leniency.std_errors, from_dummies.std_errors)
