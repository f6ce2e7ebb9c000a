"""What the engine adds to a user's own functions, per replication and estimator."""

import os
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np

from benchmarks.measure import seconds
from ivlab.artifacts.job import Job
from ivlab.simulations import chunk

COUNT = 5000
DESIGN = """
import pandas as pd
def draw(rng, n): return pd.DataFrame({"y": rng.standard_normal(n)})
def truth(n): return 0.0
def mean(data): return {"estimate": data["y"].to_numpy().mean(), "std_error": 0.1}
"""


def seconds_with_the_worker(work):
    """CPU seconds, the best of three. The replications run in a child process."""
    times = []
    for _ in range(3):
        before = os.times()
        work()
        after = os.times()
        times.append(sum(after[:4]) - sum(before[:4]))

    return min(times)


def main():
    exec(DESIGN, functions := {})
    rng = np.random.default_rng(0)
    settings = {"seed": 1, "design": "mean.py", "estimator": "mean", "spec": {"function": "mean"}}
    settings |= {"study": "mean", "cells": [{"n": 100}], "start": 0, "stop": COUNT}
    outputs = {"chunk": [Path("results/chunk.parquet")]}
    job = Job(settings, {}, outputs, {"modules": [], "inputs": {}})
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path("mean.py").write_text(DESIGN)
        whole = seconds_with_the_worker(lambda: chunk.run(job))
    bare = seconds(
        lambda: [functions["mean"](functions["draw"](rng, 100)) for _ in range(COUNT)], 3
    )
    print(
        f"  A mean of 100 draws: {whole / bare:.2g} times a bare loop. The engine adds "
        f"{(whole - bare) / COUNT * 1000:.2g} ms a replication (target 0.3)"
    )
