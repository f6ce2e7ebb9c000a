import numpy as np

from benchmarks.measure import compare_tables
from tests.literal import escanciano as literal


def main():
    def replication():
        literal.replication(np.random.default_rng(0))

    compare_tables("escanciano", ["estimates", "tuning"], 300, replication, rounds=2, target=300)
