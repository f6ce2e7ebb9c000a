"""Whole runs, from nothing, in temporary folders."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from benchmarks.measure import LITERAL_SECONDS


def wall_seconds(*arguments, **options):
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True, **options)
    return time.perf_counter() - start


def replicate(*flags):
    mirror = Path(os.environ.get("IVLAB_DATA_MIRROR") or "data/raw").resolve()
    environment = os.environ | {"IVLAB_DATA_MIRROR": str(mirror)}
    with tempfile.TemporaryDirectory() as folder:
        wall = wall_seconds("-m", "ivlab", "replicate", *flags, cwd=folder, env=environment)
        jobs = pd.DataFrame(
            json.loads(log.read_text()) for log in Path(folder).glob("logs/**/*.json")
        )
        sizes = [[Path(folder, name).stat().st_size for name in names] for names in jobs.outputs]
    return wall, jobs.assign(stored=[sum(each) / 1e6 for each in sizes])


def main():
    for words in (["-c", "pass"], ["-c", "import ivlab"], ["-m", "ivlab", "--help"]):
        print(f"  python {' '.join(words)}: {min(wall_seconds(*words) for _ in range(5)):.3f} s")
    print(f"  Quick run: {replicate('--quick')[0]:.0f} s", flush=True)
    wall, jobs = replicate()
    cores, busy = len(os.sched_getaffinity(0)), jobs.seconds.sum()
    print(
        f"  Full run: {wall:.0f} s on {cores} cores. Its {len(jobs)} jobs take {busy:.0f} s, which "
        f"leaves {1 - busy / cores / wall:.0%} to Snakemake and idle cores. The largest needs "
        f"{jobs.megabytes.max()} MB, and the results take {jobs.stored.sum():.0f} MB."
    )
    if literal := sum(LITERAL_SECONDS.values()):
        print(
            f"  The tables of {', '.join(LITERAL_SECONDS)} alone, done literally: "
            f"{literal / 3600:.1f} hours, {literal / busy:.0f} times all these jobs (target 200)"
        )
    chunks = jobs[jobs.rule == "simulate"]
    simulation = chunks.outputs.map(lambda names: ".".join(names[0].split("/")[1:4:2])).rename(
        "simulation"
    )
    totals = chunks.assign(chunks=1).groupby(simulation)[["chunks", "seconds", "stored"]].sum()
    print(pd.concat([totals, totals.sum().to_frame("all").T]).round(1).to_string())
