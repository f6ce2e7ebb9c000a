from unittest.mock import patch

import numpy as np

import ivlab
from benchmarks.measure import compare, dataset, seconds
from ivlab.papers.mogstad.census import COMMON, LINEAR, PROPENSITY


def every_row_its_own_cell(columns, rows):
    return np.arange(rows), np.arange(rows)


def main():
    data = dataset("angrist_evans")
    if data is None:
        return
    for label, draws in {"Census bounds": 0, "with 50 bootstrap draws": 50}.items():

        def solve(draws=draws):
            ivlab.mte_bounds(
                data, propensity=PROPENSITY, target="att", bootstrap=draws, **COMMON, **LINEAR
            )

        collapsed = seconds(solve, 3)
        with patch("ivlab.methods.mte.cells.distinct", every_row_its_own_cell):
            compare(label, collapsed, seconds(solve), "without collapsing")
