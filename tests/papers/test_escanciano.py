"""The scoring of Escanciano and Li's tables, and a false case for each of the criteria."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from ivlab.papers.escanciano import scores
from ivlab.papers.escanciano.findings import FINDINGS
from tests.papers.falsifying import assert_every_criterion_can_fail

PUBLISHED = Path(__file__).parents[2] / "data" / "published"


def printed(name):
    return pd.read_csv(PUBLISHED / f"escanciano_tables{name}.csv")


def as_summary(table):
    return table.assign(mc_se=0.001 + 0.01 * table.value.abs(), replications=5000, failures=0)


def scored(accuracy, mse):
    """What the scoring step writes, if these are our Tables 1-3 and 6-8."""
    inputs = {
        "accuracy": accuracy,
        "rejections": as_summary(printed("4-5")),
        "mse": mse,
        "published_accuracy": printed("1-3"),
        "published_rejections": printed("4-5"),
        "published_mse": printed("6-8"),
        "held_out_mse": printed("6-8_holdout"),
    }
    written = {}
    scores.run(SimpleNamespace(read=inputs.get, write_table=written.__setitem__))
    return written


def paper_tables():
    """A run whose results are the printed ones, with plausible values for our own tables."""
    accuracy = as_summary(printed("1-3"))
    designs = accuracy[scores.DESIGN].drop_duplicates()
    quartiles = [
        designs.assign(estimator=estimator, quantile=quantile, value=spread * (quantile - 0.5))
        for estimator, spread in [("iv", 2), ("tsiv", 1)]
        for quantile in (0.25, 0.75)
    ]
    return {
        "tables1-3": accuracy,
        "tables4-5": as_summary(printed("4-5")),
        "tables6-8": as_summary(pd.concat([printed("6-8"), printed("6-8_holdout")])),
        "coverage": as_summary(designs.assign(value=0.95)),
        "quartiles": pd.concat(quartiles),
        "escanciano_tables1-3": printed("1-3"),
    }


def changed(name, where, value):
    """The paper's tables, in which the rows `where` of one take the value of an expression."""

    def case():
        tables = paper_tables()
        table = tables[name].reset_index(drop=True)
        table["value"] = table.value.mask(table.eval(where), table.eval(value))
        tables[name] = table
        return tables | scored(tables["tables1-3"], tables["tables6-8"])

    return case


TSIV_MSE = "estimator == 'tsiv' and statistic == 'mse'"
FALSE_CASES = {
    "oracle": changed("tables1-3", TSIV_MSE, "2 * value"),
    "ols": changed("tables1-3", "estimator == 'ols' and statistic == 'bias'", "value / 10"),
    "deteriorates": changed("tables1-3", "estimator == 'iv' and dgp == 2", "value / 5"),
    "converges": changed("tables1-3", TSIV_MSE, "value + rho ** 2"),  # the bias of OLS
    "endogeneity": changed("tables1-3", TSIV_MSE, "value + rho ** 2"),
    "insensitive": changed("tables6-8", "`lambda` == 0.6", "3 * value"),
    "standard_size": changed("tables4-5", "test == 'standard'", "value + 0.05"),
    "distortion": changed("tables4-5", "test == 'standard'", "0.05"),
    "robust_size": changed("tables4-5", "test == 'robust'", "0.0"),  # it never rejects
    "power": changed("tables4-5", "test == 'robust'", "0.05"),  # it ignores the data
    "intervals": changed("coverage", "dgp == 3", "0.8"),
    "normal": changed("tables4-5", "test == 'robust' and dgp == 1", "value / 10"),
    "conservative": changed("tables4-5", "test == 'robust' and rho == 0", "0.05"),
    "replications": changed(
        "escanciano_tables1-3", "statistic == 'bias'", "rho + (value - rho) / 2.3"
    ),
    "reproduce": changed("tables6-8", "dgp == 1", "1.5 * value"),
    "held_out": changed("tables6-8", "J == 7", "1.5 * value"),
}


def test_every_criterion_can_fail():
    assert_every_criterion_can_fail(FINDINGS, FALSE_CASES)


def test_the_printed_tables_meet_every_criterion():
    tables = changed("coverage", "dgp == 1", "value")()
    assert [finding.check.__name__ for finding in FINDINGS if not finding.check(tables)[0]] == []


def test_the_replication_count_comes_from_the_printed_numbers():
    assert scores.implied_replications(printed("1-3")).estimate == 954


def test_a_known_replication_count_is_recovered():
    bias = 0.3 + np.random.default_rng(0).normal(scale=800**-0.5, size=3000)
    cells = pd.DataFrame({"n": range(3000), "bias": bias, "mse": 1 + bias**2})
    table = cells.melt("n", var_name="statistic").assign(dgp=1, rho=0.3, gamma=0.4, estimator="ols")
    assert scores.implied_replications(table).estimate == pytest.approx(800, rel=0.1)


def test_evidence_and_a_useless_tolerance():
    tables = paper_tables()
    accuracy = tables["tables1-3"]
    wild = accuracy.eval("dgp == 2 and estimator == 'iv' and value == 1.0165")
    accuracy.loc[wild, ["value", "mc_se"]] = 3.74, 3.0
    card = scored(accuracy, tables["tables6-8"])["scores"]

    assert card.cell.is_unique
    assert card.evidence.value_counts()[["fitted", "independent"]].tolist() == [36, 180 + 141]
    assert card.verdict[card.exhibit == "Table 2"].value_counts()["not_comparable"] == 1
