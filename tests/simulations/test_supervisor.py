"""The loop in its worker: the values of the plain steps, whatever goes wrong beside them."""

import ctypes
import faulthandler
import os
import random
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ivlab.errors import IvlabError
from ivlab.montecarlo.simulation import generator
from ivlab.simulations import worker
from ivlab.simulations.experiment import Design, Experiment
from ivlab.simulations.preparation import Preparation
from ivlab.simulations.supervisor import compute_cells, compute_rows

CELL = {"n": 3}
REPLICATIONS = 20


def normal(rng, n):
    return rng.normal(size=n)


def first(data):
    return data[0]


def experiments(draw=normal, truth=lambda: 0, prepare=None, keys=("n",), **estimators):
    preparation = prepare and Preparation("prepare", prepare, keys, seed=1)
    design = Design.of(draw, truth, keys, preparation)
    return {key: Experiment.of_function(design, key, call, {}) for key, call in estimators.items()}


def tables(timeout=None, cores=1, **functions):
    loaded = experiments(**functions)
    plan = worker.Plan(lambda: loaded, seed=1, name="s", timeout=timeout)
    return compute_cells(plan, [(CELL, range(REPLICATIONS))], cores)[0]


def computed(**given):
    return {label: table.to_pandas() for label, table in tables(**given).items()}


FIRSTS = np.array([generator(1, '{"n": 3}', r).normal() for r in range(REPLICATIONS)])
LARGEST = FIRSTS.max() == FIRSTS


def segfault():
    faulthandler.disable()
    ctypes.string_at(0)


def abort():
    faulthandler.disable()
    os.abort()


@pytest.mark.parametrize(
    ("mishap", "reason"),
    [
        (segfault, "Crash: the process was ended by SIGSEGV"),
        (abort, "Crash: the process was ended by SIGABRT"),
        (lambda: os._exit(0), "Crash: the process exited with status 0"),
        (lambda: ctypes.PyDLL(None).sleep(600), "Timeout: the call took more than 1 s"),
    ],
)
def test_a_crash_or_a_hang_costs_one_estimator_one_replication(mishap, reason):
    def fragile(data):
        return mishap() if data[0] == FIRSTS.max() else data[0]

    rows = computed(before=first, fragile=fragile, after=first, timeout=1)
    assert list(rows["before"].estimate) == list(rows["after"].estimate) == list(FIRSTS)
    assert list(rows["fragile"].estimate[~LARGEST]) == list(FIRSTS[~LARGEST])
    assert list(rows["fragile"].failure.dropna()) == [reason]


def test_a_crash_in_the_draw_fails_every_estimator():
    def draw(rng, n):
        sample = rng.normal(size=n)
        return os._exit(3) if sample[0] == FIRSTS.max() else sample

    for rows in computed(draw=draw, a=first, b=first, cores=2).values():
        assert list(rows.failure.notna()) == list(LARGEST)


@pytest.mark.parametrize(
    "estimator",
    [
        lambda data: os.kill(os.getpid(), signal.SIGKILL),
        lambda data: subprocess.run(["/bin/sh", "-c", "kill -9 $$"], check=True),
    ],
)
def test_a_kill_such_as_the_kernels_is_no_result(estimator):
    with pytest.raises(IvlabError, match="SIGKILL"):
        computed(a=estimator)


@pytest.mark.parametrize("draw_uses_globals", [False, True])
def test_estimators_that_share_a_draw_get_what_each_would_alone(draw_uses_globals):
    def draw(rng, n):
        warnings.warn("drawn", stacklevel=1)
        shift = np.random.normal() + random.gauss() if draw_uses_globals else 0  # noqa: NPY002
        return {"y": rng.normal(size=n) + shift, "more": lambda: rng.normal()}

    def meddler(data, rng):
        data["y"] += np.random.normal() + random.gauss() + rng.normal()  # noqa: NPY002
        return data["y"][0] + data["more"]()

    def silencer(data):
        warnings.simplefilter("ignore")
        return 0.0

    loaded = experiments(draw=draw, a=meddler)["a"]
    alone = []
    for replication in range(REPLICATIONS):
        with warnings.catch_warnings(action="ignore"):
            sample = loaded.sample(loaded.generator(1, CELL, replication), CELL)
        alone.append(loaded.call(sample, CELL, worker.Truth(0)))

    rows = computed(draw=draw, a=meddler, b=meddler, silencer=silencer, c=meddler)
    for label in "abc":
        assert list(rows[label].estimate) == alone
        assert set(rows[label].warning) == {"UserWarning: drawn"}


def test_the_table_does_not_depend_on_when_rows_are_sent(monkeypatch):
    def uneven(data):
        return {"estimate": data[0], "steps": 3} if data[0] > 0 else data[0]

    whole = tables(a=uneven)["a"]
    monkeypatch.setattr(worker, "SENDING_INTERVAL", 0)
    assert str(tables(a=uneven, cores=2)["a"].to_pydict()) == str(whole.to_pydict())


def test_fixed_is_the_same_in_every_worker_and_cannot_be_spoilt():
    def spoiler(data, fixed):
        fixed += 1
        return fixed[0]

    rows = computed(prepare=lambda rng, n: rng.normal(size=n), a=spoiler, b=first, cores=2)
    assert set(rows["a"].estimate) == {generator(1, 'prepare {"n": 3}', 0).normal() + 1}
    assert list(rows["b"].estimate) == list(FIRSTS)


def test_a_truth_per_draw_leaves_the_estimators_draws_alone():
    def noisy(data):
        return random.random()

    with_truth = computed(truth=lambda data: data[0] + 0 * random.random(), a=noisy)["a"]
    assert list(with_truth["ivlab.truth"]) == list(FIRSTS)
    pd.testing.assert_series_equal(with_truth.estimate, computed(a=noisy)["a"].estimate)


def test_grid_keys_named_fixed_and_data_keep_their_meaning():
    cell = {"fixed": 2, "data": 5}
    loaded = experiments(
        lambda rng: [0], lambda data: data, keys=list(cell), a=lambda sample, fixed: fixed
    )
    [row] = compute_rows(loaded, 1, [(cell, 4)])["a"][0].to_pylist()
    assert row["estimate"] == 2
    assert "ivlab.truth" not in row


def passing_on(function):
    def wrapper(*arguments, **keywords):
        return function(*arguments, **keywords)

    return wrapper


def hiding(function):
    return lambda data: function(data)


@hiding
def hidden(data, n=1):
    return n


def test_a_decorated_estimator_gets_its_key_or_is_refused():
    twice_wrapped = passing_on(passing_on(lambda data, n=1: n))
    assert set(computed(a=twice_wrapped)["a"].estimate) == {3}
    with pytest.raises(IvlabError, match="names 'n', but its decorator hides"):
        experiments(a=hidden)


def is_running(pid):
    stat = Path(f"/proc/{pid}/stat")
    return stat.exists() and stat.read_text().rpartition(") ")[2][0] != "Z"


STUCK = """
import ctypes, os, subprocess
from tests.simulations.test_supervisor import computed

def stuck(data):
    print(os.getpid(), subprocess.Popen(["sleep", "600"]).pid, flush=True)
    ctypes.PyDLL(None).sleep(600)

computed(a=stuck)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="It looks in /proc.")
def test_no_process_outlives_a_run_that_is_killed():
    root = Path(__file__).parents[2]
    with subprocess.Popen([sys.executable, "-c", STUCK], stdout=subprocess.PIPE, cwd=root) as run:
        pids = run.stdout.readline().decode().split()
        assert [is_running(pid) for pid in pids] == [True, True]
        run.kill()

    deadline = time.monotonic() + 10
    while any(map(is_running, pids)) and time.monotonic() < deadline:
        time.sleep(0.02)
    assert not any(map(is_running, pids))
