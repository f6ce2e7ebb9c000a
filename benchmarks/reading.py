"""`read_table` beside `pandas.read_csv`: best CPU time, and memory on top of the imports."""

import multiprocessing
import re
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from ivlab.reading.table import read_table

ROWS = 500_000


def _peak_bytes():
    """Linux's own count, since `ru_maxrss` is inherited from the parent."""
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def _measure(read, path):
    before, start = _peak_bytes(), time.process_time()
    read(path)
    return time.process_time() - start, (_peak_bytes() - before) / path.stat().st_size


def _alone(read, path):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, read, path).result()


def main():
    rng = np.random.default_rng(0)
    numbers = pd.DataFrame(rng.standard_normal((ROWS, 6))).add_prefix("x")
    mixed = numbers.iloc[:, :3].assign(
        gaps=numbers.x3.round(3).mask(numbers.x4 > 1),
        year=rng.integers(1990, 2020, ROWS),
        region=rng.choice(["north", "south", "west, far", None], ROWS),
        day=(np.datetime64("2000-01-01") + rng.integers(0, 9000, ROWS)).astype(str),
    )
    with TemporaryDirectory() as folder:
        path = Path(folder) / "data.csv"
        for label, frame in {"Numbers": numbers, "With text, dates and gaps": mixed}.items():
            frame.to_csv(path, index=False)
            runs = [[_alone(read, path) for read in (read_table, pd.read_csv)] for _ in range(5)]
            (ours, memory), (theirs, baseline) = np.min(runs, axis=0)
            print(
                f"  {label}, {path.stat().st_size / 1e6:.0f} MB: {ours:.2f} s, {ours / theirs:.2f} "
                f"times pandas (target 2); memory {memory:.1f} times the file (target 4; pandas "
                f"{baseline:.1f})",
                flush=True,
            )
