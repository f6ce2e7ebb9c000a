"""A user's simulation by the clock, on two cores, against a serial loop and against a release.

The last row needs the `ivlab` command of release 0c2affb, named by IVLAB_RELEASE_COMMAND.
"""

import os
import runpy
import subprocess
import sys
import tempfile
import time
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import yaml

import ivlab

CORES = 2
ROUNDS = 3
MANY = 10_000
FEW = 200
GRID = {"n": [100, 400], "strength": [0.3, 1]}
ESTIMATORS = ("ols", "tsls")
THIS_COMMAND = [sys.executable, "-P", "-m", "ivlab"]

DESIGN = """
import numpy as np

def draw(rng, n, strength):
    z, u, v = rng.standard_normal((3, n))
    x = strength * z + 0.5 * u + v
    return {"y": x + u, "x": x, "z": z}

def truth():
    return 1.0

def fit(y, x, z):
    z = z - z.mean()
    slope = z @ y / (z @ x)
    residuals = y - y.mean() - slope * (x - x.mean())
    return {"estimate": slope, "std_error": np.sqrt(np.sum((z * residuals) ** 2)) / abs(z @ x)}

def ols(data):
    return fit(data["y"], data["x"], data["x"])

def tsls(data):
    return fit(data["y"], data["x"], data["z"])
"""


def serial_loop(design):
    """What a user would write: one generator, and each sample drawn once for both estimators."""
    rng = np.random.default_rng(1)
    results = []
    for n, strength in product(*GRID.values()):
        for _ in range(MANY):
            data = design["draw"](rng, n, strength)
            results.append([design[name](data) for name in ESTIMATORS])
    return results


def in_memory(design):
    estimators = {name: design[name] for name in ESTIMATORS}
    settings = {"grid": GRID, "replications": MANY, "seed": 1, "cores": CORES}
    return ivlab.simulate(design["draw"], estimators, truth=design["truth"], **settings).summary


def to_the_page(command, replications):
    """Run `ivlab simulate` in an empty folder."""
    simulation = {"design": "design.py", "grid": GRID, "replications": replications}
    simulation["estimators"] = {name: {"function": name} for name in ESTIMATORS}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "design.py").write_text(DESIGN)
        Path(folder, "s.yaml").write_text(yaml.safe_dump({"simulations": {"s": simulation}}))
        words = [*command, "simulate", "s.yaml", "--cores", str(CORES)]
        subprocess.run(words, cwd=folder, check=True, capture_output=True)


def clock_seconds(*works):
    """The least time that each takes in `ROUNDS`. Taking turns exposes all to the same load."""
    times = np.empty((ROUNDS, len(works)))
    for round_number, position in np.ndindex(times.shape):
        start = time.perf_counter()
        works[position]()
        times[round_number, position] = time.perf_counter() - start
    return times.min(axis=0)


def report(label, ours, baseline, baseline_name, target):
    print(
        f"  {label}: {ours:.1f} s, {baseline_name} {baseline:.1f} s: "
        f"{ours / baseline:.2f} times as long (target {target})",
        flush=True,
    )


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "design.py")
        path.write_text(DESIGN)
        design = runpy.run_path(str(path))

    loop, command, library = clock_seconds(
        partial(serial_loop, design),
        partial(to_the_page, THIS_COMMAND, MANY),
        partial(in_memory, design),
    )
    report(f"{MANY:,} replications, from the command to the page", command, loop, "a loop", 2.5)
    report("The same by ivlab.simulate", library, loop, "a loop", 1)

    release_command = os.environ.get("IVLAB_RELEASE_COMMAND")
    if not release_command:
        print("  To compare with release 0c2affb, set IVLAB_RELEASE_COMMAND to its `ivlab`.")
        return

    ours, release = clock_seconds(
        partial(to_the_page, THIS_COMMAND, FEW), partial(to_the_page, [release_command], FEW)
    )
    report(f"{FEW} replications", ours, release, "the release", 0.5)
