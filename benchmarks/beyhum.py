import numpy as np

import ivlab
from benchmarks.measure import compare_tables, scaling, seconds
from ivlab.artifacts.project import default_config
from ivlab.montecarlo.simulation import grid_cells
from ivlab.papers.beyhum import design, table1
from tests.literal import beyhum as literal


def cross_validated_fit(rows):
    sample = table1.draw(np.random.default_rng(0), {"rho_wz": 0.9, "rho_ev": 0.5, "n": rows}, {})
    sample = sample.sample(frac=1, random_state=0)
    return lambda: ivlab.spline_iv(sample, y="g2", x="x", z="z", repeats=3)


def main():
    cells, generator = (
        grid_cells(default_config()["beyhum"]["table1"]["design"]["grid"]),
        np.random.default_rng(0),
    )
    baseline = seconds(
        lambda: [literal.cell(table1.draw(generator, cell, {}), design.POINTS) for cell in cells]
    )
    compare_tables("beyhum", ["table1"], 50, baseline, target=75)
    scaling("spline_iv, 3 splits", cross_validated_fit)
