"""`ivlab.simulate` against the workflow, and as a script or a notebook uses it."""

import runpy
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import yaml
from matplotlib import pyplot

import ivlab
from tests.workflow.project import Project

DESIGN = """
import os, random, time
import numpy as np

def regressors(rng, n):
    return rng.lognormal(size=n)

def draw(rng, fixed, sigma):
    slope = 1 + np.random.normal() / 10
    return {"x": fixed, "slope": slope, "y": slope * fixed + sigma * rng.normal(size=len(fixed))}

def truth(data):
    return data["slope"]

def ols(data, fixed):
    estimate = fixed @ data["y"] / (fixed @ fixed)
    data["y"] -= estimate * fixed
    error = data["y"].std() / np.linalg.norm(fixed)
    return {"z": {"estimate": estimate, "std_error": error},
            "t": {"estimate": estimate, "std_error": error, "df": len(fixed) - 1}}

def fragile(data, rng, shrink):
    if data["slope"] > 1.17:
        os._exit(1)
    return shrink * data["y"].sum() / data["x"].sum() + rng.normal() + random.random()

def worst(results):
    return results.estimate.max()
"""
KEYS = {"grid": {"n": [6, 9], "sigma": [0.5]}, "replications": 24, "level": 0.9, "timeout": 60}


@pytest.mark.workflow
def test_the_values_are_those_of_the_workflow(tmp_path):
    (tmp_path / "design.py").write_text(DESIGN)
    estimators = {"ols": {"function": "ols"}, "fragile": {"function": "fragile", "shrink": 0.9}}
    simulation = KEYS | {"design": "design.py", "estimators": estimators, "chunk_size": 13}
    simulation |= {"prepare": "regressors", "measures": ["bias", "coverage", "worst"]}
    config = {"seed": 5, "simulations": {"s": simulation}}
    (tmp_path / "s.yaml").write_text(yaml.dump(config, sort_keys=False))
    Project(tmp_path).ivlab("simulate", "s.yaml")

    design = runpy.run_path(str(tmp_path / "design.py"))
    run = ivlab.simulate(
        design["draw"],
        {"ols": design["ols"], "fragile": {"function": design["fragile"], "shrink": 0.9}},
        truth=design["truth"],
        prepare=design["regressors"],
        measures=["bias", "coverage", design["worst"]],
        seed=5,
        cores=2,
        **KEYS,
    )

    folder = tmp_path / "results/simulations/s"
    stored_summary = pd.read_parquet(folder / "summary.parquet")
    pd.testing.assert_frame_equal(run.summary, stored_summary, check_exact=True)

    order = ["estimator", "n", "replication"]
    chunks = pd.concat(map(pd.read_parquet, folder.glob("chunks/*/*/*.parquet")))
    stored = chunks.sort_values(order, ignore_index=True)
    results = run.results.sort_values(order, ignore_index=True)
    np.testing.assert_array_equal(results.estimate, stored.estimate)
    np.testing.assert_array_equal(results.truth, stored["ivlab.truth"])
    assert set(results.failure.dropna()) == {"Crash: the process exited with status 1"}


def normal(rng, n=5):
    return rng.normal(size=n)


def mean(data):
    return data.mean()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"estimators": [mean]}, "by name"),
        ({"estimators": {"a": "mean"}}, "must be a function"),
        ({"estimators": {"a": {"method": "lasso"}}}, "no method 'lasso'"),
        ({"estimators": {"a": lambda data: data.w}}, "(?s)every replication.*no attribute 'w'"),
        ({"truth": 0}, "truth must be a function"),
        ({"grid": {"m": [1]}}, "no parameter 'm'"),
        ({"grid": {"n": [3, 3.0]}}, "twice"),
        ({"grid": {"n": [np.sin]}}, "give such a thing a name"),
        ({"replications": 1}, "^simulate: replications: 1 is less"),
        ({"seed": -1}, "seed: -1 is less"),
        ({"level": 95}, "level"),
        ({"cores": 0}, "cores"),
        ({"measures": ["bais"]}, "No built-in measure"),
        ({"draw": lambda rng: np.random.default_rng().normal(size=3)}, "two samples"),
    ],
)
def test_a_mistake_is_named(changes, message):
    arguments = {"draw": normal, "estimators": {"mean": mean}, "replications": 4} | changes
    with pytest.raises(ivlab.IvlabError, match=message):
        ivlab.simulate(**arguments)


def test_the_result_shows_its_table_and_failures_as_text():
    def picky(data):
        return data.mean() if data[0] < 1 else np.nan

    run = ivlab.simulate(
        normal, {"<b>": picky}, truth=lambda: 0, grid={"n": np.arange(4, 6)}, replications=50
    )
    n_failures = run.results.failure.notna().sum()
    assert f"<b>, failure in {n_failures} of its replications" in repr(run)
    assert "<table" in run._repr_html_()
    assert "<b>" not in run._repr_html_()

    figure = run.plot()
    assert figure.axes[0].lines
    pyplot.close(figure)


NOTEBOOK = """
import functools, threading, time
import numpy as np
import ivlab

@functools.cache
def scale(n):
    return n ** 0.5

def simulated():
    estimators = {"t": lambda data, n: data.mean() * scale(n)}
    draw = lambda rng, n: rng.normal(size=n)
    return ivlab.simulate(draw, estimators, grid={"n": [4]}, replications=30, cores=2).results

np.random.seed(0)
forked = simulated()
threading.Thread(target=time.sleep, args=[600], daemon=True).start()
assert simulated().equals(forked)
assert np.random.random() == np.random.RandomState(0).random()
"""


def test_functions_without_a_file_give_the_same_in_a_program_with_threads(tmp_path):
    subprocess.run([sys.executable, "-c", NOTEBOOK], cwd=tmp_path, check=True)
    assert list(tmp_path.iterdir()) == []
