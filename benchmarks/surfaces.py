from functools import partial

import numpy as np

import ivlab
from benchmarks.measure import scaling
from ivlab.simulations.designs import surfaces

SIZES = (10**3, 10**4, 10**5)
ROWS_PER_GROUP = 20


def bands(rows, **roles):
    generator = np.random.default_rng(0)
    data = surfaces.draw(generator, rows, "demand", groups=rows // ROWS_PER_GROUP)
    data["weight"] = generator.uniform(0.5, 2, rows)
    model = {"y": "y", "x": ["x", "w1", "w2"], "z": ["z", "w1", "w2"]}
    return lambda: ivlab.penalized_iv(data, **model, **roles).to_frame()


def main():
    scaling("penalized_iv with three regressors", bands, SIZES)
    every_role = partial(bands, weights="weight", clusters="group", absorb="group")
    scaling("the same with weights, clusters and effects", every_role, SIZES)
