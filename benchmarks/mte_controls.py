"""How the time of `mte_bounds` grows with the number of continuous controls."""

from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd

import ivlab
from benchmarks.measure import compare, seconds

ROWS = 5000
SIZES = (20, 50, 200)


def people(n_controls):
    generator = np.random.default_rng(0)
    controls = generator.standard_normal((ROWS, n_controls))
    z = generator.integers(2, size=ROWS)
    u = generator.random(ROWS)

    index = controls.sum(axis=1) / np.sqrt(n_controls)
    d = 1 * (u < 1 / (1 + np.exp(0.5 - z - 0.3 * index)))
    y = d + index + u + generator.standard_normal(ROWS)
    return pd.DataFrame(controls).add_prefix("c").assign(y=y, d=d, z=z)


def bounds(data):
    """The ATE, under a study's default formulas."""
    controls = " + ".join(data.columns.drop(["y", "d", "z"]))
    response = f"u + I(u**2) + {controls}"
    formulas = {"propensity": f"z + {controls}", "ivlike": f"d * z + {controls}"}
    return ivlab.mte_bounds(data, y="y", d="d", m0=response, m1=response, **formulas)


def by_simplex(data):
    with patch("ivlab.methods.mte.core.shapes.MAX_SIMPLEX_COVARIATES", np.inf):
        return bounds(data)


def main():
    bounds(people(SIZES[0]))  # imports

    times = {}
    for size in SIZES:
        times[size] = seconds(partial(bounds, people(size)))
        growth = (times[size] / size) / (times[SIZES[0]] / SIZES[0])
        print(
            f"  {size} controls, n = {ROWS:,}: {times[size]:.3g} s, "
            f"{growth:.2g} times as long per control as with {SIZES[0]}",
            flush=True,
        )

    compare("20 controls", times[20], seconds(partial(by_simplex, people(20))), "the simplex")
