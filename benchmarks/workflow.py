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


def report(jobs):
    print(
        f"  Its {len(jobs)} jobs take {jobs.cpu_seconds.sum():.0f} CPU seconds. The largest needs "
        f"{jobs.megabytes.max()} MB, and the results take {jobs.stored.sum():.0f} MB."
    )
    chunks = jobs[jobs.rule == "simulate"].assign(chunks=1)
    names = chunks.outputs.map(lambda paths: ".".join(paths[0].split("/")[1:4:2]))
    totals = chunks.groupby(names.rename("simulation"))[["chunks", "cpu_seconds", "stored"]].sum()
    if literal := sum(LITERAL_SECONDS.values()):
        own = totals.cpu_seconds[[name for names in LITERAL_SECONDS for name in names]].sum()
        print(
            f"  The tables measured above, done literally: {literal / 3600:.1f} hours, which is "
            f"{literal / own:.0f} times their own chunks and "
            f"{literal / jobs.cpu_seconds.sum():.0f} times all the jobs (target 400)"
        )
    print(pd.concat([totals, totals.sum().to_frame("all").T]).round(1).to_string())


def main():
    for words in (["-c", "pass"], ["-m", "ivlab", "--help"]):
        print(f"  python {' '.join(words)}: {min(wall_seconds(*words) for _ in range(5)):.3f} s")
    print(f"  Quick run: {replicate('--quick')[0]:.0f} s", flush=True)
    wall, jobs = replicate()
    cores = len(os.sched_getaffinity(0))
    print(
        f"  Full run: {wall:.0f} s on {cores} cores, of which Snakemake and idle cores take "
        f"{1 - jobs.seconds.sum() / cores / wall:.0%}"
    )
    report(jobs)
