import warnings

import numpy as np
import pandas as pd

import ivlab
from benchmarks.measure import scaling
from benchmarks.sieve import AT, sample
from ivlab.simulations.designs import curves


def bands(rows):
    data = sample(rows)

    def for_curve_and_slope():
        fit = ivlab.penalized_iv(data, y="y", x="x", z="z")
        return fit.to_frame(AT), fit.to_frame(AT, derivative=1)

    return for_curve_and_slope


def sieve_warnings(rows, replications=30):
    """Per sample: whether the sieve's band misses, and whether it says to try penalized_iv."""
    generator = np.random.default_rng(rows)
    for curve in curves.CURVES:
        truth = curves.truth(curve)
        for _ in range(replications):
            with warnings.catch_warnings(record=True, action="always") as caught:
                fit = ivlab.sieve_iv(curves.draw(generator, rows, curve), y="y", x="x", z="z")
            band = fit.to_frame(truth.index)
            covers = ((band.lower <= truth.to_numpy()) & (truth.to_numpy() <= band.upper)).all()
            warned = any("contradict" in str(each.message) for each in caught)
            yield {"band": "cover" if covers else "miss", "warned": warned}


def main():
    scaling("penalized_iv with bands", bands)
    for rows in (500, 5000):
        for band, warned in pd.DataFrame(sieve_warnings(rows)).groupby("band").warned:
            share = f"{warned.mean():.0%} of the {len(warned)} bands that {band}"
            print(f"  sieve_iv's warning, n = {rows:,}: {share}", flush=True)
