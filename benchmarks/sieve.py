import numpy as np
import pandas as pd
from scipy.special import ndtr

import ivlab
from benchmarks.measure import compare, scaling, seconds

AT, DRAWS = np.linspace(0.05, 0.95, 100), 1000


def sample(rows):
    z, shock, noise = np.random.default_rng(0).standard_normal((3, rows))
    x = ndtr(0.8 * z + 0.6 * shock)
    y = np.sin(2 * np.pi * x) + (shock + np.sqrt(3) * noise) / 4
    return pd.DataFrame({"y": y, "x": x, "z": ndtr(z)})


def bands(rows):
    data = sample(rows)

    def for_curve_and_slope():
        fit = ivlab.sieve_iv(data, y="y", x="x", z="z", draws=DRAWS)
        return fit.to_frame(AT), fit.to_frame(AT, derivative=1)

    return for_curve_and_slope


def main():
    from moderndid import npiv

    def peer(rows):
        y, x, z = sample(rows).to_numpy().T
        return lambda: npiv(y, x[:, None], z[:, None], AT[:, None], boot_num=DRAWS, seed=0)

    peer(500)()  # imports and compilation
    # moderndid forms an n-by-n matrix, which at 100,000 rows would take 80 GB.
    baseline = seconds(peer(20_000))
    for rows in (20_000, 100_000):
        ours = seconds(bands(rows), 3)
        compare(f"Data-driven bands, n = {rows:,}", ours, baseline, "moderndid at n = 20,000", 50)
    scaling("sieve_iv with bands", bands)
