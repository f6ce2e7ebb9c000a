"""A dry run of 24,000 chunks, against the same without ivlab.pipeline.runner.snakemake_patches."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

CHUNKS = 24_000
CONFIG = f"babii: {{table1: {{replications: {CHUNKS * 1250}, chunk_size: 1250}}}}"
RUN = """
import atexit, pathlib, runpy
from ivlab.pipeline.runner.step import peak_megabytes
atexit.register(lambda: pathlib.Path("peak").write_text(str(peak_megabytes())))
runpy.run_module("ivlab", run_name="__main__")
"""
PLAIN = """
from ivlab.pipeline.runner import snakemake_patches
snakemake_patches.lighten = lambda workflow: None
"""


def dry_run(program):
    """CPU seconds and peak megabytes of the whole process."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "large.yaml").write_text(CONFIG)
        words = [sys.executable, "-c", program, "replicate", "babii", "-n"]
        words += ["--configfile", "large.yaml"]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        _, status, usage = os.wait4(subprocess.Popen(words, cwd=folder, **quiet).pid, 0)
        if status:
            sys.exit("The dry run failed.")
        return usage.ru_utime + usage.ru_stime, float(Path(folder, "peak").read_text())


def main():
    (ours, megabytes), (plain, plain_megabytes) = dry_run(RUN), dry_run(PLAIN + RUN)
    print(
        f"  Planning {CHUNKS:,} chunks: {ours:.1f} s and {megabytes:.0f} MB, Snakemake as it comes "
        f"{plain:.1f} s and {plain_megabytes:.0f} MB: {plain / ours:.1f} times faster"
    )


if __name__ == "__main__":
    main()
