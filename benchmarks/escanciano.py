import numpy as np

import ivlab
from benchmarks.measure import compare_tables, scaling, seconds
from tests.literal import escanciano as literal


def one_fit(rows):
    y, x, z = literal.sample(np.random.default_rng(0), 3, 0.3, 0.8, rows)
    return lambda: ivlab.two_step_iv(y=y, x=x, z=z)


def main():
    baseline = seconds(lambda: literal.replication(np.random.default_rng(0)), 2)
    compare_tables("escanciano", ["estimates", "tuning"], 300, baseline, target=300)
    scaling("two_step_iv", one_fit)
