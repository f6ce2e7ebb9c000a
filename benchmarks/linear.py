"""`linear_iv` against PyFixest, on data of Angrist and Krueger's shape and on a large panel."""

import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import ivlab
from benchmarks.effects import panel
from benchmarks.measure import seconds
from ivlab.pipeline.runner.step import peak_megabytes

CENSUS_ROWS = 329_509  # as in Angrist and Krueger's (1991) men born in the 1930s
WARM_UP_ROWS = 10_000


def census(rows):
    """Quarter, year and state of birth, with the instruments as categorical columns.

    Each instrument has a level for every later quarter of a year or a state, and one level for all
    first quarters. That makes 30 dummies by year, and 150 more by state.
    """
    generator = np.random.default_rng(0)
    quarter, year, state = generator.integers([[4], [10], [51]], size=(3, rows))
    ability, noise = generator.standard_normal((2, rows))
    school = np.round(12 + 0.05 * quarter + 0.05 * year + np.sin(state) + 3 * ability)
    factors = {
        "year": year,
        "state": state,
        "by_year": np.where(quarter > 0, 3 * year + quarter, 0),
        "by_state": np.where((quarter > 0) & (state > 0), 3 * state + quarter, 0),
    }
    wage = 5 + 0.08 * school + 0.1 * ability + 0.6 * noise
    return pd.DataFrame(factors).astype("category").assign(wage=wage, school=school)


def two_way_panel(rows):
    return panel(rows, effects=True)


# For each case: the data, the rows, our roles, PyFixest's formula, and the target ratio of times.
CASES = {
    "30 instruments": (
        census,
        CENSUS_ROWS,
        {"y": "wage", "x": "school", "z": "by_year", "absorb": "year"},
        "wage ~ 1 | year | school ~ by_year",
        0.5,
    ),
    "180 instruments": (
        census,
        CENSUS_ROWS,
        {"y": "wage", "x": "school", "z": ["by_year", "by_state"], "absorb": ["year", "state"]},
        "wage ~ 1 | year + state | school ~ by_year + by_state",
        0.5,
    ),
    "A million rows, two-way effects": (
        two_way_panel,
        10**6,
        {"y": "y", "x": "x", "z": "z", "absorb": ["firm", "year"], "clusters": "firm"},
        "y ~ 1 | firm + year | x ~ z",
        1,
    ),
}


def _measure(case, is_ours):
    """CPU seconds, the process's peak megabytes, and the slope."""
    warnings.simplefilter("ignore")
    draw, rows, roles, formula, _ = CASES[case]
    slopes = []

    def fit(data):
        if is_ours:
            slopes.append(ivlab.linear_iv(data, **roles).params[roles["x"]])
            return

        from pyfixest import feols

        vcov = {"CRV1": roles["clusters"]} if "clusters" in roles else "hetero"
        slopes.append(feols(formula, data, vcov=vcov).coef()[roles["x"]])

    fit(draw(WARM_UP_ROWS))  # imports and compilation
    data = draw(rows)
    return seconds(lambda: fit(data)), peak_megabytes(), slopes[-1]


def _alone(case, is_ours):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, case, is_ours).result()


def main():
    for case, (*_, target) in CASES.items():
        ours, our_peak, our_slope = _alone(case, is_ours=True)
        print(f"  {case}: {ours:.3g} s, peak {our_peak:.0f} MB, slope {our_slope:.6f}", flush=True)

        theirs, their_peak, their_slope = _alone(case, is_ours=False)
        print(
            f"    PyFixest: {theirs:.3g} s, peak {their_peak:.0f} MB, slope {their_slope:.6f}. "
            f"Ours takes {ours / theirs:.2f} times as long (target {target})",
            flush=True,
        )
