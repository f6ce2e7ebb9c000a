"""Each method as the rows grow to a million."""

import numpy as np

import ivlab
from benchmarks.measure import scaling
from benchmarks.sieve import bands
from ivlab.papers.babii import rules
from ivlab.papers.beyhum import table1
from tests.literal import escanciano


def two_step(rows):
    y, x, z = escanciano.sample(np.random.default_rng(0), 3, 0.3, 0.8, rows)
    return lambda: ivlab.two_step_iv(y=y, x=x, z=z)


def spectral(rows):
    sample = rules.draw(np.random.default_rng(0), {"curve": "sine", "n": rows}, {})
    return lambda: ivlab.spectral_iv(sample, y="y", x="x", z="z")


def spline(rows):
    sample = table1.draw(np.random.default_rng(0), {"rho_wz": 0.9, "rho_ev": 0.5, "n": rows}, {})
    sample = sample.sample(frac=1, random_state=0)
    return lambda: ivlab.spline_iv(sample, y="g2", x="x", z="z", repeats=3)


def main():
    scaling("two_step_iv", two_step)
    scaling("spectral_iv, tuned", spectral)
    scaling("sieve_iv with bands", bands)
    scaling("spline_iv, 3 splits", spline)
