"""Results show themselves in a notebook, and take their place in a table beside PyFixest's."""

import warnings
from xml.etree import ElementTree

import numpy as np
import pytest

import ivlab
from ivlab.errors import SolverError, warn
from ivlab.methods.results import withheld_sentence, withheld_test

MARKUP = "<b>a & $b$</b>"
ROLES = {"y": "food", "x": "logexp", "z": "logwages"}


@pytest.fixture(scope="module")
def data():
    engel = ivlab.simulated_engel().iloc[:400]
    rows = np.arange(len(engel))
    return engel.assign(**{MARKUP: np.sin(rows)}, age=rows % 17, region=rows % 3, town=rows % 40)


def page_of(result):
    return ElementTree.fromstring(result._repr_html_())


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("two_step_iv", {}),
        ("sieve_iv", {}),
        ("penalized_iv", {}),
        ("spectral_iv", {}),
        ("spline_iv", {"penalty": 0.1}),
        ("sensitivity_bounds", {"b": 0.05, "curvature": 1, "at": [5.5]}),
    ],
)
def test_a_notebook_shows_the_whole_summary_with_tables(data, method, options):
    result = getattr(ivlab, method)(data, **ROLES, controls=MARKUP, **options)

    page = page_of(result)

    assert page.findall("table/tbody/tr/td")
    assert not page.findall(".//b")
    assert " ".join(page.itertext()).replace("Choices made", "").split() == result.summary().split()


def test_a_notebook_shows_the_choices(data):
    fit = ivlab.sieve_iv(data, **ROLES, weights="region + 1", weights_type="frequency")
    assert fit._choices()
    assert set(fit._choices()) <= set(page_of(fit).itertext())


def test_a_warning_or_an_error_on_display_becomes_a_sentence(data, monkeypatch):
    def failing_sections(self):
        warn("The band is doubtful.")
        raise SolverError("The solver gave up.")

    fit = ivlab.penalized_iv(data, **ROLES)
    monkeypatch.setattr(type(fit), "_sections", failing_sections)

    with warnings.catch_warnings(action="error"):
        html = fit._repr_html_()

    assert "The band is doubtful." in html
    assert "The solver gave up." in html


def test_a_curves_repr_has_its_value_at_the_median(data):
    fit = ivlab.sieve_iv(data, **ROLES)
    median = data.logexp.median()
    assert f"h({median:.4g}) = {fit.predict([median])[0]:.4g}" in repr(fit)


def test_a_withheld_test_holds_nan_and_its_reason():
    test = withheld_test(3, "there are two clusters")
    assert np.isnan([test.statistic, test.p_value]).all()
    assert withheld_sentence("J", test.reason) == "J is withheld, because there are two clusters."


def test_a_withheld_standard_error_is_shown_as_a_word(data):
    with pytest.warns(ivlab.IvlabWarning):
        fit = ivlab.linear_iv(data, **ROLES, clusters="nkids")

    assert "withheld" in [cell.text for cell in page_of(fit).iter("td")]
    for text in (repr(fit), fit.summary()):
        assert "withheld" in text
        assert "nan" not in text.lower()


@pytest.mark.parametrize("method", ["sieve_iv", "penalized_iv"])
def test_a_curves_controls_share_a_table_with_linear_iv(data, method):
    maketables = pytest.importorskip("maketables")
    estimate = getattr(ivlab, method)
    fits = [
        ivlab.linear_iv(data, **ROLES, controls="age"),
        estimate(data, **ROLES, controls="age"),
        estimate(data, **ROLES),
    ]

    table = maketables.ETable(fits, coef_fmt="b:.6f").df.droplevel(0)

    assert list(table.loc["age"]) == [f"{fit.params.age:.6f}" for fit in fits[:2]] + [""]
    assert list(table.loc["Observations"]) == ["400"] * 3
