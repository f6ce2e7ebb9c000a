"""Users' functions and shipped methods, without the workflow around them."""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ivlab
from ivlab.artifacts.job import Job
from ivlab.errors import IvlabError
from ivlab.simulations import check
from ivlab.simulations.definition import user_simulations
from ivlab.simulations.experiment import Experiment, truth_of
from ivlab.simulations.return_values import read_answers, read_truth
from ivlab.source_code import sources
from tests.support import checked_config

DESIGN = """
import numpy as np, pandas as pd
def draw(rng, n): return pd.DataFrame({"y": rng.normal(size=n)})
def truth(n): return 0
def mean(data): return data.y.mean()
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("path", "meta_path"):
        monkeypatch.setattr(sys, name, list(getattr(sys, name)))
    monkeypatch.setattr(sources, "_module_prefixes", {"ivlab."})


def checked(code="", table=None, **changes):
    file = f"{Path.cwd().name}.py"  # a name of its own, since the process keeps its modules
    Path(file).write_text(DESIGN + code)
    simulation = {"design": file, "grid": {"n": [5, 9]}, "replications": 4}
    simulation |= {"estimators": {"mean": {"function": "mean"}}} | changes
    if table:
        Path("table.csv").write_text(table)
        simulation["published"] = {"file": "table.csv", "replications": 9, "decimals": 2}
    settings = user_simulations(checked_config(json.dumps({"simulations": {"s": simulation}})))["s"]
    given = {"seed": 1, "study": "s", "published": None, "untried": list(settings["estimators"])}
    check.run(Job(given | settings, {}, {}, {}))


def using(**spec):
    return {"estimators": {"e": spec}}


CURVE = "def truth(n): return pd.Series([0.0, 1.0], [0.2, 0.4])\n"
HEAD = "n,estimator,measure,value\n"


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (using(function="median"), r"\.py has no function 'median'.*draw, truth, mean"),
        (using(function="mean", trim=1), "unexpected keyword argument 'trim'"),
        (using(method="lasso"), "no method 'lasso'.*two_step"),
        (using(method="two-step", penaltee=1), "'penaltee'.*penalty"),
        (using(method="two_step"), "'x'.*Name the columns"),
        (using(method="sieve", function="mean"), "either a `method`"),
        ({"design": "beyhun"}, "neither a .py file nor a shipped design.*beyhum"),
        ({"grid": {"n": 5, "estimate": 1}}, "'estimate' is a name that ivlab uses"),
        ({"grid": {"n": 5, "rho": 1}}, "draw has no parameter 'rho'"),
        ({"grid": {"n": [5, 5.0]}}, "twice"),
        ({"grid": {"m": 5}}, "draw.*missing a required argument: 'n'"),
        ({"code": "def draw(n): pass"}, "first parameter must be for `rng`|multiple values"),
        ({"code": "def draw(rng, n): pass"}, "returned None"),
        ({"code": "def draw(rng, n): return np.random.default_rng().random(n)"}, "two samples"),
        ({"code": "def mean(data, level): pass"}, "missing a required argument: 'level'"),
        ({"code": "def mean(data): return 1, 2"}, "mean: Its estimate has 2 values"),
        ({"code": "def mean(data): return 'one'"}, "not made of real numbers"),
        ({"code": "def mean(data): return {'estimate': 1, 'se': 1}"}, "estimate, se.*std_error"),
        ({"code": "def mean(data): return {'estimate': 1, 'lower': 0}"}, "both lower and upper"),
        ({"code": "def mean(data): return data.w"}, r"(?s)\(8\).*line 6, in mean.*ivlab replay s"),
        ({"code": "def mean(data): return np.inf"}, "every replication"),
        ({"code": "def truth(n): return [1, 2]"}, "Series indexed by x"),
        ({"code": "import missing_one"}, r"(?s)cannot be imported.*line 6.*missing_one"),
        ({"code": CURVE}, "truth is a curve at 2 points"),
        ({"code": CURVE + "def mean(data): return pd.Series(0, [0.4, 0.3])"}, "other points"),
        ({"code": "def truth(n): return pd.Series({'a': 1})"}, "give each a cell"),
        ({"design": "babii", "grid": {"n": 9, "J0": 2.5}, **using(method="sieve")}, "whole number"),
        ({"table": "estimator,measure,value\nmean,bias,0\n"}, "needs exactly n, estimator"),
        ({"table": HEAD + "5,mean,coverage,95\n"}, "percentages"),
        ({"table": HEAD + "5,mean,Bias,0\n"}, "'Bias' is none of"),
        ({"table": HEAD + "5,mean,bias,0\n5.0,mean,bias,1\n"}, "twice"),
    ],
)
def test_a_mistake_is_named_before_any_job(given, message):
    with pytest.raises(IvlabError, match=message):
        checked(**given)


def test_an_estimator_that_sometimes_fails_is_no_mistake():
    checked("def mean(data, n): return 1 / (n - 5)")


@pytest.mark.parametrize(
    ("code", "warning"),
    [
        ("", ""),
        ("R = np.random.default_rng(0)\ndef mean(data): return R.normal()", "two estimates"),
        ("def draw(rng, n): return pd.DataFrame({'y': range(9)})", "one sample for two seeds"),
    ],
)
def test_a_seed_of_the_users_own_is_warned_of(code, warning, capsys):
    checked(code)
    said = capsys.readouterr().err
    assert warning in said if warning else not said


def test_a_script_that_changes_folder_does_not_move_the_results(tmp_path):
    checked("import os\nos.chdir('..')")
    assert Path.cwd() == tmp_path


def test_a_design_may_be_part_of_a_package():
    Path("kit/designs").mkdir(parents=True)
    files = {"__init__": "", "designs/__init__": "", "size": "N = 1", "designs/level": "L = 2"}
    files["designs/one"] = DESIGN + "from ..size import N\nfrom kit.designs.level import L\n"
    for name, text in files.items():
        Path(f"kit/{name}.py").write_text(text)
    checked(design="kit/designs/one.py")


def read_estimate(returned, truth):
    return read_answers(returned, truth.at)[None]


def test_a_series_is_matched_to_the_truth_by_its_index():
    truth = read_truth(pd.Series([0.0, 0.0, 0.0], [2, 0, 1]))
    by_group = pd.Series([5.0, 6.0, 7.0]).groupby([0, 1, 2]).mean()
    assert list(read_estimate(by_group, truth)["estimate"]) == [7, 5, 6]
    assert list(read_estimate(pd.Series([5.0, 6.0, 7.0]), truth)["estimate"]) == [5, 6, 7]


def replicated(design, spec, cell):
    experiment = Experiment.load(design, spec, list(cell))
    sample = experiment.sample(experiment.generator(1, cell, 0), cell)
    truth = truth_of(experiment.truth, cell)
    return sample, truth, read_estimate(experiment.call(sample.copy(), cell, truth), truth)


@pytest.mark.filterwarnings("ignore::ivlab.IvlabWarning")
@pytest.mark.parametrize("design", ["beyhum", "babii"])
@pytest.mark.parametrize("method", ["penalized", "sieve", "spline", "spectral"])
def test_a_shipped_curve_is_the_public_functions(design, method):
    sample, truth, values = replicated(design, {"method": method, "seed": 3}, {"n": 150})
    fit = getattr(ivlab, f"{method}_iv")(sample, y="y", x="x", z="z", seed=3)
    assert values["estimate"] == pytest.approx(fit.predict(truth.at, extrapolate=True))
    assert np.isfinite(values.get("lower", np.nan)).all() == (method in ("penalized", "sieve"))


def test_a_shipped_method_gives_a_number_and_takes_keys_that_the_design_does_not():
    sample, _, values = replicated("escanciano", {"method": "two_step"}, {"n": 200, "penalty": 0.3})
    fit = ivlab.two_step_iv(sample, y="y", x="x", z="z", penalty=0.3)
    assert (values["estimate"], values["std_error"]) == (fit.params.x, fit.std_errors.x)
    same, _, slope = replicated(
        "escanciano", {"method": "sieve", "at": 0, "derivative": 1}, {"n": 200}
    )
    assert same.equals(sample)
    assert slope["lower"] < 1 < slope["upper"]


def test_a_method_gets_its_key_though_the_design_takes_any():
    draw = "def draw(rng, **keys): return dict(zip('yxz', rng.normal(size=(3, 99)).cumsum(0)))"
    Path("open_draw.py").write_text(DESIGN + draw)
    sample, _, values = replicated("open_draw.py", {"method": "two_step"}, {"n": 9, "penalty": 9})
    assert values["estimate"] == ivlab.two_step_iv(sample, y="y", x="x", z="z", penalty=9).params.x


def test_linear_iv_is_a_method_and_its_regressor_may_be_a_term():
    model = {"x": "I(2 * x)", "estimator": "liml"}
    sample, _, values = replicated("escanciano", {"method": "linear", **model}, {"n": 200})
    fit = ivlab.linear_iv(sample, y="y", z="z", **model)
    assert values["estimate"] == fit.params["I(2 * x)"]
    assert values["std_error"] == fit.std_errors["I(2 * x)"]
