import warnings

import numpy as np
import pandas as pd
from scipy.special import ndtr

import ivlab
from benchmarks.measure import compare, in_turn

AT, DRAWS = np.linspace(0.05, 0.95, 100), 1000


def sample(rows):
    z, shock, noise = np.random.default_rng(0).standard_normal((3, rows))
    x = ndtr(0.8 * z + 0.6 * shock)
    y = np.sin(2 * np.pi * x) + (shock + np.sqrt(3) * noise) / 4
    return pd.DataFrame({"y": y, "x": x, "z": ndtr(z)})


def bands(rows):
    data = sample(rows)

    def for_curve_and_slope():
        with warnings.catch_warnings(action="ignore", category=ivlab.IvlabWarning):
            fit = ivlab.sieve_iv(data, y="y", x="x", z="z", draws=DRAWS)
        return fit.to_frame(AT), fit.to_frame(AT, derivative=1)

    return for_curve_and_slope


def peer(npiv, rows, **options):
    y, x, z = sample(rows).to_numpy().T
    return lambda: npiv(y, x[:, None], z[:, None], AT[:, None], boot_num=DRAWS, **options)


def main():
    from moderndid import npiv as moderndid
    from npiv import npiv as pynpiv

    bands(500)()  # imports and compilation
    # The peers' memory grows with the square of the rows, which sets these sizes.
    for name, npiv, options, sizes in (
        ("pynpiv", pynpiv, {"progress": False}, [5000]),
        ("moderndid", moderndid, {"seed": 0}, [5000, 20_000]),
    ):
        peer(npiv, 500, **options)()
        for rows in sizes:
            times = in_turn(bands(rows), peer(npiv, rows, **options), rounds=1)
            compare(f"Data-driven bands, n = {rows:,}", *times, name)
