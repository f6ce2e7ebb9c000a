"""The trial of a user's functions, given as functions and without any file."""

import functools
import os
import signal
import time
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from ivlab.errors import IvlabError
from ivlab.simulations import check
from ivlab.simulations.experiment import Design, Experiment
from ivlab.simulations.probe import Probe

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
CELLS = [{"n": 8}, {"n": 9}]


def unseeded():
    return np.random.default_rng().normal()


def tried(draw=lambda rng, n: rng.normal(size=n), truth=lambda: 0, **estimators):
    design = Design.of(draw, truth, ["n"])
    experiments = {
        label: Experiment.of_function(design, label, function, {})
        for label, function in estimators.items() or [("zero", lambda data: 0.0)]
    }
    probe = Probe(lambda: experiments, seed=1)
    return list(check.try_functions(probe, CELLS, 4, list(experiments)))


@pytest.mark.parametrize(
    "container",
    [
        lambda value: np.array([value]),
        lambda value: (np.zeros(2), np.full((3, 2), value)),
        lambda value: {"y": np.zeros(2), "more": {"x": [value]}},
        lambda value: pd.DataFrame({"y": [0.0], "group": [str(value)]}),
        lambda value: pd.Series([str(value)], dtype="category"),
        lambda value: SimpleNamespace(y=value),
    ],
)
def test_any_kind_of_sample_must_be_repeatable_in_every_cell(container):
    assert tried(lambda rng, n: container(rng.normal())) == []
    with pytest.raises(IvlabError, match="two samples for one seed in the cell n=9"):
        tried(lambda rng, n: container(unseeded() if n == 9 else rng.normal()))


def test_state_that_leaks_between_replications_is_named_with_its_remedy():
    regressors = functools.cache(lambda n: np.random.normal(size=n))  # noqa: NPY002

    (of_the_draw,) = tried(lambda rng, n: regressors(n) + rng.normal(), mean=lambda data: data[0])
    assert of_the_draw.startswith("draw gave another sample")
    assert "`prepare`" in of_the_draw

    (of_the_estimator,) = tried(leaky=lambda data, n: regressors(n).mean())
    assert "'leaky'" in of_the_estimator
    assert "`prepare`" in of_the_estimator


def test_a_truth_must_be_repeatable():
    (of_the_cell,) = tried(truth=lambda n: unseeded() if n == 9 else 0)
    assert of_the_cell.startswith("truth gave two values in the cell n=9")

    (of_the_draw,) = tried(truth=lambda data: unseeded())
    assert "its truth is" in of_the_draw


def test_neither_a_slow_nor_a_crashing_estimator_ends_the_check(monkeypatch):
    def fragile(data, n):
        if n == 8:
            signal.signal(signal.SIGSEGV, signal.SIG_DFL)
            os.kill(os.getpid(), signal.SIGSEGV)
        return 0.0

    monkeypatch.setattr(check, "TIME_LIMIT", 2)
    slow, noisy = tried(slow=lambda _: time.sleep(60), fragile=fragile, noisy=lambda _: unseeded())
    assert "'slow' did not finish its trial" in slow
    assert "'noisy' gave two estimates" in noisy
