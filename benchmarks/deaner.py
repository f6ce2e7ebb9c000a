from itertools import product

import numpy as np

import ivlab
from benchmarks.measure import compare, dataset, in_turn
from ivlab.datasets.engel_simulated import households
from tests.literal import deaner as literal
from tests.literal.splines import splines


def main():
    data = dataset("engel95")
    if data is None:
        print("  Using simulated data instead.")
        data = households(1655, seed=0)
    y, x, z = data[["food", "logexp", "logwages"]].to_numpy().T
    panels = list(product([0.004281, 0.023942, 0.045765], [2, 5]))
    rows = splines(x, 10, np.linspace(x.min(), x.max(), 100))

    def ours():
        for b, c in panels:
            options = {"b": b, "curvature": c, "curvature_scale": "unit", "value_range": (0, 1)}
            ivlab.sensitivity_bounds(y=y, x=x, z=z, **options).to_frame()

    def rebuilt():
        for b, c in panels:
            literal.bounds(y, x, [z], literal.sup_norm(b), c / np.ptp(x) ** 2, rows)

    ours()  # imports
    compare("1,200 linear programs", *in_turn(ours, rebuilt, rounds=1), "cvxpy", target=25)
