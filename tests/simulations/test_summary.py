"""From what estimators return to the summary, in memory."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from ivlab.errors import IvlabError
from ivlab.simulations.options import Options
from ivlab.simulations.published import cell_of_each_row
from ivlab.simulations.return_values import read_truth
from ivlab.simulations.rows import Rows, chunk_table, join_ranges, stored_rows, values_by_answer
from ivlab.simulations.summary import summarise

N = 400
A, B = np.random.default_rng(0).normal(size=(2, N))


def table_of(returns, truth=0, truths_of_draws=None):
    rows = Rows(None if truths_of_draws is not None else read_truth(truth))
    for position, returned in enumerate(returns):
        if isinstance(returned, Exception):
            rows.add_failure(str(returned))
        elif truths_of_draws is None:
            rows.add(returned)
        else:
            rows.add(returned, read_truth(truths_of_draws[position]))
    return rows.to_table()


def summarised(returns, truth=0, truths_of_draws=None, functions=None, **keys):
    tables = {name: [table_of(values, truth, truths_of_draws)] for name, values in returns.items()}
    truths = [None if truths_of_draws is not None else read_truth(truth)]
    return summarise(tables, [{}], truths, Options.from_settings(keys), functions)


def measured(*arguments, **keys):
    return summarised(*arguments, **keys).summary.set_index(["estimator", "measure"])


def test_answers_of_one_fit_are_measured_as_separate_estimators_would_be():
    first = [{"estimate": a, "std_error": 1.0} for a in A]
    together = [{"x": x, "y": b} for x, b in zip(first, B, strict=True)]
    apart = summarised({"fit.x": first, "fit.y": list(B)})
    for ours, expected in zip(summarised({"fit": together}), apart, strict=True):
        pd.testing.assert_frame_equal(ours, expected)


def test_a_failure_counts_for_every_answer_and_a_missing_answer_only_for_itself():
    returns = [{"x": 1.0, "y": 2.0}, KeyError(), {"x": 3.0}, {"x": 5.0, "y": None}, np.nan]
    table = measured({"fit": returns}, truth={"x": 1, "y": 0}, measures=["bias"])
    assert table[["value", "failures"]].to_numpy().tolist() == [[2, 2], [2, 4]]


def test_an_answer_without_a_truth_is_refused():
    with pytest.raises(IvlabError, match=r"none for fit\.y"):
        summarised({"fit": [{"x": 1.0, "y": 2.0}]}, truth={"x": 1})


def test_a_truth_per_draw_is_subtracted_draw_by_draw():
    returns = [{"estimate": a + 10 * b, "std_error": 1.0} for a, b in zip(A, B, strict=True)]
    centred = [{"estimate": a, "std_error": 1.0} for a in A]
    ours = measured({"e": returns}, truths_of_draws=10 * B)
    pd.testing.assert_frame_equal(ours, measured({"e": centred}))


def test_a_curve_may_have_a_truth_per_draw_and_by_answer():
    truths = [{"x": pd.Series([b, 2 * b], [0.1, 0.2])} for b in B]
    returns = [KeyError(), *({"x": np.array([b + 1, 2 * b + 3])} for b in B[1:])]
    table = measured({"e": returns}, truths_of_draws=truths)
    np.testing.assert_allclose(table["value"], [5, 0, 5], atol=1e-12)


def test_level_and_df_give_students_interval():
    returns = [{"estimate": a, "std_error": 0.5, "df": 4} for a in A]
    table = measured({"e": returns}, level=0.9, alpha=0.01)["value"]["e"]
    assert table["width"] == pytest.approx(stats.t.ppf(0.95, 4))
    assert table["coverage"] == np.mean(abs(A) <= 0.5 * stats.t.ppf(0.95, 4))
    assert table["rejection_0.01"] == np.mean(abs(A) >= 0.5 * stats.t.ppf(0.995, 4))


def test_a_test_may_give_a_p_value_alone():
    returns = [{"p_value": p} for p in (0.001, 0.03, 0.5, 0.9, np.nan)]
    table = measured({"e": returns}, truth=None, alpha=[0.01, 0.05]).loc["e"]
    assert table["value"].to_dict() == {"rejection": 0.5, "rejection_0.01": 0.25}
    assert list(table.failures) == [1, 1]


def test_the_measures_on_request():
    returns = [{"estimate": a, "std_error": abs(b)} for a, b in zip(A, B, strict=True)]
    table = measured({"e": returns}, truth=1, measures=["mse", "median_bias", "mean_se"])
    expected = [np.mean((A - 1) ** 2), np.median(A) - 1, abs(B).mean()]
    np.testing.assert_allclose(table["value"], expected)


def test_an_own_measure_reads_further_numbers_and_has_the_error_of_a_mean():
    returns = {"e": [{"estimate": a, "f": b} for a, b in zip(A, B, strict=True)], "plain": list(A)}
    functions = {"mean_f": lambda results, truth: results.f.mean() - truth}
    table = measured(returns, truth=2, functions=functions, measures=["mean_f"])

    assert list(table.index) == [("e", "mean_f")]
    assert table["value"].item() == pytest.approx(B.mean() - 2)
    assert table.mc_se.item() == pytest.approx(stats.sem(B), rel=0.15)
    assert table.equals(measured(returns, truth=2, functions=functions, measures=["mean_f"]))


def test_a_difference_in_bias_is_a_paired_t_test():
    other = A + 0.1 * B
    table = measured({"a": list(A), "b": [KeyError(), *other[1:]]}, reference="a")
    row = table.loc["b", "bias_difference"]
    assert row["value"] / row.mc_se == pytest.approx(stats.ttest_rel(other[1:], A[1:]).statistic)
    assert row.failures == 1


def test_the_errors_of_differences_are_their_spread_over_simulations():
    rng = np.random.default_rng(1)
    names = ["sd", "rmse", "median_bias", "median_abs_error", "se_ratio", "coverage"]
    tables = []
    for _ in range(100):
        a, b, s = rng.normal(size=(3, 200))
        returns = {
            "a": [{"estimate": x, "std_error": 1.0} for x in a],
            "b": [
                {"estimate": x, "std_error": np.exp(y / 4)}
                for x, y in zip(a + b / 2, s, strict=True)
            ],
        }
        tables.append(measured(returns, reference="a", measures=names).loc["b"].iloc[len(names) :])

    by_measure = pd.concat(tables).groupby("measure")
    np.testing.assert_allclose(by_measure.mc_se.mean(), by_measure["value"].std(), rtol=0.25)


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        ({"estimate": 1, "stderr": 1}, "means std_error"),
        ({"estimate": 1, "pvalue": 1}, "means p_value"),
        ({"estimate": 1, "std_eror": 1}, "means std_error"),
        ({"estimat": 1}, "means estimate"),
        ({"coef": 1, "se": 1}, "means estimate"),
        ({"a": {"estimate": 1, "SE": 1}}, "means std_error"),
        ({"std_error": 1}, "p_value alone"),
        ({"estimate": 1, "name": "ols"}, "not made of real numbers"),
    ],
)
def test_a_wrong_name_is_refused(returned, message):
    with pytest.raises(IvlabError, match=message):
        table_of([returned])


def test_a_number_that_no_measure_uses_is_noted():
    problems = summarised({"e": [{"estimate": 1.0, "sigma_hat": 1.0}] * 2}).problems
    assert list(problems.kind) == ["note"]
    assert "sigma_hat" in problems.reason[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"measures": ["mean_se"]}, "applies to no estimator"),
        ({"measures": ["mine"]}, "neither built in"),
        ({"reference": "e"}, r"one of e\.x, e\.y"),
    ],
)
def test_what_cannot_be_reported_is_refused(keys, message):
    with pytest.raises(IvlabError, match=message):
        summarised({"e": [{"x": 1.0, "y": 2.0}] * 2}, **keys)


def test_a_series_at_other_whole_numbers_is_refused():
    truth = pd.Series(0.0, [1, 2, 3])
    for index in ([2, 3, 4], range(2, 5)):
        with pytest.raises(IvlabError, match="other points"):
            table_of([pd.Series(1.0, index)], truth)


RETURNS = [KeyError(), {"x": 1.0}, {"x": {"estimate": 2.0, "df": 3}, "y": 4.0}]


@given(st.lists(st.sampled_from(RETURNS), min_size=2, max_size=8), st.integers(1, 7))
@settings(max_examples=30, derandomize=True, deadline=None)
def test_a_replication_is_the_same_however_the_range_is_cut(returns, cut):
    joined = join_ranges([table_of(returns[:cut]), table_of(returns[cut:])])
    cells = [{"df": 1}, {"df": 2}]
    chunk = chunk_table("e", cells, [table_of(returns[::-1]), joined], start=10)

    for position, returned in enumerate(returns):
        rows = stored_rows(chunk, cells, cells[1], 10 + position)
        assert values_by_answer(rows) == values_by_answer(table_of([returned]))


def test_a_number_and_its_text_are_two_cells():
    cells = [{"k": 1}, {"k": "1"}, {"k": None}]
    options = Options(seed=0, measures=("bias", "sd"))
    summary = summarise({"e": [table_of(A)] * 3}, cells, [read_truth(0)] * 3, options).summary
    assert [cell["k"] for cell in cell_of_each_row(summary, cells)] == [1, 1, "1", "1", None, None]
