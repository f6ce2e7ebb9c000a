"""A study's average effects where only the eligible take the treatment, or all the offered do."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ivlab.inputs.sample import checked_sample
from ivlab.methods.mte.one_sided import identified_effects
from ivlab.studies.analysis import Analysis
from ivlab.studies.treatment_effects import treatment_effects

pytestmark = pytest.mark.filterwarnings("ignore::ivlab.IvlabWarning")
ROLES = {"y": "y", "x": "d", "z": "z"}


def people(seed, rows=2000):
    """Nobody is treated at z = 0. The gain varies with resistance and with income."""
    generator = np.random.default_rng(seed)
    income, u, w = generator.random((3, rows))
    school = generator.integers(40, size=rows)
    z = generator.binomial(2, 0.15 + 0.4 * income)
    d = 1 * (z > 0) * (u < 0.2 + 0.2 * z + 0.3 * income)
    gain = 1 + 2 * income - 2 * u
    y = d * gain + 3 * income + 2 * u + school / 20 + generator.standard_normal(rows)
    columns = {"y": y, "d": d, "z": z, "income": income, "school": school, "gain": gain}
    return pd.DataFrame(columns).assign(w=0.2 + w + income, kind=np.where(school < 9, "a", "b"))


def true_att(is_weighted):
    treated = people(0, 10**6).query("d == 1")
    return np.average(treated.gain, weights=treated.w if is_weighted else None)


def study(data, **settings):
    analysis = Analysis(data, ROLES | settings)
    treatment_effects(analysis)
    notes = " ".join(note for _, note in analysis.notes)
    return analysis.table("effects").set_index("target"), notes


def effects(data, **roles):
    sample = checked_sample(data, **ROLES, **roles)
    covariates = np.column_stack([data.income, pd.get_dummies(data.school)]).astype(float)
    return identified_effects(sample, covariates, 0.95)


def test_the_att_is_the_regression_among_the_ineligible_and_the_atu_its_mirror_image():
    data = people(1, 600)
    design = np.column_stack([np.ones(600), data.income, data.kind == "a"])
    root = np.sqrt(data.w * (data.z == 0)).to_numpy()
    untreated = design @ np.linalg.lstsq(root[:, None] * design, root * data.y)[0]
    expected = data.w @ (data.y - untreated) / (data.w @ data.d)

    table, notes = study(data, controls=["income", "kind"], weights="w")
    assert list(table.index) == ["ATE", "ATT", "ATU"]
    assert_allclose(table.loc["ATT", ["lower", "upper"]], expected)
    assert "The ATT is a point" in notes

    mirrored = data.assign(d=1 - data.d, y=-data.y, z=data.z.map({0: "b", 1: "a", 2: "c"}))
    mirror, _ = study(mirrored, controls=["income", "kind"], weights="w")
    assert_allclose(mirror.loc["ATU"], table.loc["ATT"])


@pytest.mark.parametrize("roles", [{}, {"weights": "w"}, {"clusters": "school"}])
def test_the_interval_covers_the_truth_and_is_no_wider_than_it_must_be(roles):
    fits = [effects(people(seed, 1000), **roles)["att"] for seed in range(150)]
    truth = true_att("weights" in roles)
    estimates = np.array([fit.estimate for fit in fits])
    lower, upper = np.array([fit.interval for fit in fits]).T

    assert abs(estimates.mean() - truth) < 3 * estimates.std() / np.sqrt(150)
    assert np.mean((lower < truth) & (truth < upper)) > 0.9
    assert np.mean(upper - lower) / (2 * 1.96 * estimates.std()) == pytest.approx(1, abs=0.2)


def test_full_compliance_identifies_all_three():
    data = people(2)
    offered = 1 * (data.z > 0)
    found = effects(data.assign(z=offered, d=offered, y=2 * offered + data.income + data.school))
    assert_allclose([found[target].estimate for target in ("ate", "att", "atu")], 2)


def test_values_that_are_unanimous_by_chance_identify_nothing():
    data = people(3)
    generator = np.random.default_rng(0)
    for z in (generator.standard_normal(2000), generator.integers(400, size=2000) / 400):
        assert not effects(data.assign(z=z, d=1 * (z + generator.standard_normal(2000) > 1)))


def test_groups_without_ineligible_rows_are_reported():
    data = people(4)
    att = effects(data.query("school > 0 or z > 0"))["att"]
    assert "leaves out" in att.notes[1]
    assert att.estimate == pytest.approx(effects(data.query("school > 0"))["att"].estimate)


def test_clusters_that_share_their_treatment_identify_nothing():
    data = people(4)
    z, resistance = np.random.default_rng(0).random((2, 40))[:, data.school]
    assert not effects(data.assign(z=z, d=1 * (resistance < z)), clusters="school")


def test_a_single_cluster_of_treated_rows_gives_no_interval():
    data = people(4)
    att = effects(
        data.assign(g=(data.school + 1) * (data.z == 0), z=1 * (data.z > 0)), clusters="g"
    )["att"]
    assert np.isnan(att.interval).all()
    assert "withheld" in att.notes[-1]


def test_a_study_takes_frequency_weights_as_repeated_rows():
    data = people(5, 300).assign(count=np.arange(300) % 3 + 1)
    counted, _ = study(data, absorb="kind", weights="count", weights_type="frequency")
    repeated = data.loc[data.index.repeat(data["count"])].reset_index(drop=True)
    assert_allclose(counted, study(repeated, absorb="kind")[0], atol=1e-6)
