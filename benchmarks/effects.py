"""Absorbing 100,000 firms and 20 years from a million rows, with errors clustered by firm."""

import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

import ivlab
from benchmarks.measure import seconds
from ivlab.pipeline.runner.step import peak_megabytes

ROWS, YEARS, ROWS_PER_FIRM = 10**6, 20, 10
METHODS = {
    "two_step_iv": {},
    "sieve_iv": {},
    "penalized_iv": {},
    "spline_iv": {},
    "spectral_iv": {},
    "sensitivity_bounds": {"b": 0.2, "curvature": 2},
}


def panel(rows, effects):
    rng = np.random.default_rng(0)
    z, shock, noise = rng.standard_normal((3, rows))
    firm, year = rng.permutation(rows) // ROWS_PER_FIRM, rng.integers(YEARS, size=rows)
    shift = effects * (np.sin(firm) + year / YEARS) / 2
    x = 0.8 * z + 0.6 * shock + shift
    y = np.tanh(x) + (shock + noise) / 4 + shift
    return pd.DataFrame({"y": y, "x": x, "z": z + shift, "firm": firm, "year": year})


def ours(name, data, effects):
    fit = partial(getattr(ivlab, name), data, y="y", x="x", z="z", clusters="firm")
    return fit(absorb=["firm", "year"] * effects, **METHODS[name]).to_frame()


def _measure(fit, effects):
    warnings.simplefilter("ignore")
    fit(panel(5000, effects), effects)  # imports and compilation
    return seconds(partial(fit, panel(ROWS, effects), effects)), peak_megabytes()


def _alone(fit, effects):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, fit, effects).result()


def main():
    for name in METHODS:
        (bare, _), (taken, peak) = (_alone(partial(ours, name), each) for each in (False, True))
        print(
            f"  {name}: {taken:.3g} s, {taken / bare:.1f} times its time without effects "
            f"(target 10); peak {peak:.0f} MB (target 3,000)",
            flush=True,
        )
