import numpy as np

import ivlab
from benchmarks.measure import compare, replication_seconds, scaling, seconds
from tests.literal import escanciano as literal


def one_fit(rows):
    y, x, z = literal.sample(np.random.default_rng(0), 3, 0.3, 0.8, rows)
    return lambda: ivlab.two_step_iv(y=y, x=x, z=z)


def main():
    ours = sum(replication_seconds("escanciano", study, 300) for study in ("estimates", "tuning"))
    baseline = seconds(lambda: literal.replication(np.random.default_rng(0)), 2)
    compare("Tables 1-8, a replication", ours, baseline, target=300)
    scaling("two_step_iv", one_fit)
