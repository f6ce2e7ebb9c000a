"""Each of the paper's criteria accepts a run like the paper's, and rejects one that is not."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ivlab.papers.beyhum import design
from ivlab.papers.beyhum.findings import FINDINGS, HARDEST, SIGNS
from ivlab.report.findings import judge
from tests.papers.falsifying import assert_every_criterion_can_fail

PRINTED = pd.read_csv(Path(__file__).parents[2] / "data/published/beyhum_table1.csv")


def engel_curves():
    """Straight lines of the right sign, but for Tikhonov's, which swing."""
    x = np.linspace(4, 7, 61)
    frames = []
    for good, sign in SIGNS.items():
        for estimator in ("constrained", "spline", "tikhonov", "series"):
            swing = 0.05 * np.sin(6 * x) if estimator == "tikhonov" else 0
            curve = {"x": x, "estimate": 0.3 + sign * 0.03 * x + swing}
            frames.append(pd.DataFrame({"good": good, "estimator": estimator, **curve}))
    return pd.concat(frames, ignore_index=True).assign(households=628)


def average_curves():
    """A series estimate that is too steep for g1, and rises throughout for g2."""
    x = design.POINTS
    g1, g2, _ = design.curves(x)
    steep = pd.DataFrame({"function": "g1", "x": x, "value": 2 * g1, "truth": g1})
    rising = pd.DataFrame({"function": "g2", "x": x, "value": np.tanh(x), "truth": g2})
    return pd.concat([steep, rising], ignore_index=True).assign(estimator="series", **HARDEST)


def tables_in_which_all_holds():
    table1 = PRINTED.assign(mc_se=0.001)
    by_the_letter = table1.query("estimator == 'spline'").assign(value=lambda t: 0.8 * t.value)
    verdicts = np.where(PRINTED.estimator == "tikhonov", "differs", "matches")
    errors = {"statistic": "curve", "n": [100, 400, 1600], "value": [0.4, 0.2, 0.1]}
    return {
        "beyhum_table1": PRINTED,
        "table1": table1,
        "table1_as_printed": by_the_letter,
        "scores": pd.DataFrame({"cell": "estimator=" + PRINTED.estimator, "verdict": verdicts}),
        "floor": pd.DataFrame({"value": [0.7, 0.9]}),
        "consistency": pd.DataFrame(errors).assign(mc_se=0.001),
        "engel_curves": engel_curves(),
        "average_curves": average_curves(),
    }


def changed(name, rows, **columns):
    """Those tables, but with new values in the rows of one table that a condition picks."""
    tables = tables_in_which_all_holds()
    table = tables[name].copy()
    picked = table.query(rows).assign(**columns)
    table.loc[picked.index] = picked
    return tables | {name: table}


def scaled(rows, factor, name="table1"):
    return partial(changed, name, rows, value=lambda table: factor * table.value)


def swinging(estimator):
    return partial(
        changed,
        "engel_curves",
        f"estimator == '{estimator}'",
        estimate=lambda curves: curves.estimate + 0.03 * np.sin(6 * curves.x),
    )


CASES = {
    "unbiased": scaled("estimator == 'spline' and statistic == 'bias2'", 4),
    "series_bias": scaled("estimator == 'series' and statistic == 'bias2'", 0.1),
    "between": scaled("estimator == 'tikhonov' and statistic == 'bias2'", 8),
    "series_variance": scaled("estimator == 'series' and statistic == 'variance'", 2),
    "tikhonov_variance": scaled("estimator == 'tikhonov' and statistic == 'variance'", 0.3),
    "least_mse": scaled("estimator == 'spline' and statistic == 'mse'", 2),
    "endogeneity": scaled("rho_ev == 0.8 and statistic == 'mse'", 1.5),
    "weaker": scaled("estimator == 'spline' and rho_wz == 0.7 and statistic == 'mse'", 1.5),
    "monotonicity": scaled("estimator == 'constrained' and statistic == 'variance'", 1.5),
    "households": partial(changed, "engel_curves", "x > 0", households=1655),
    "tikhonov_engel": partial(
        changed,
        "engel_curves",
        "estimator == 'tikhonov'",
        estimate=lambda curves: 0.3 + 0.03 * curves.good.map(SIGNS) * curves.x,
    ),
    "series_engel": swinging("series"),
    "spline_engel": swinging("spline"),
    "series_average": partial(changed, "average_curves", "x < 3", value=lambda t: 0.95 * t.truth),
    "tikhonov_average": scaled("estimator == 'tikhonov' and statistic == 'bias2'", 2),
    "consistent": scaled("n == 1600", 1.8, "consistency"),  # the error levels off
    "reproduce": partial(changed, "scores", "cell == 'estimator=series'", verdict="differs"),
    "by_the_letter": scaled("statistic == 'mse'", 1.5, "table1_as_printed"),
    "tikhonov_column": partial(changed, "scores", "verdict == 'differs'", verdict="matches"),
    "floor": scaled("value > 0", 0.2, "floor"),
}


def test_every_criterion_can_fail():
    assert_every_criterion_can_fail(FINDINGS, CASES)


@pytest.mark.parametrize("finding", FINDINGS, ids=lambda finding: finding.check.__name__)
def test_every_criterion_accepts_the_printed_table_and_curves_as_described(finding):
    holds, figures = finding.check(tables_in_which_all_holds())
    assert holds, figures


def test_conclusions_on_tikhonov_are_not_judged_even_where_they_would_pass():
    findings = judge("beyhum", FINDINGS, tables_in_which_all_holds())
    unjudged = set(findings.id[findings.status == "cannot_judge"])
    assert unjudged == {"between", "tikhonov_variance", "tikhonov_engel", "tikhonov_average"}
