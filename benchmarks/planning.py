"""The time and memory of a dry run, which should grow no faster than its number of chunks."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

FEW_CHUNKS = 2_400
MANY_CHUNKS = 24_000
CHUNK_SIZE = 250
RUN = """
import atexit, pathlib, runpy
from ivlab.pipeline.runner.step import peak_megabytes
atexit.register(lambda: pathlib.Path("peak").write_text(str(peak_megabytes())))
runpy.run_module("ivlab", run_name="__main__")
"""


def dry_run(n_chunks):
    """CPU seconds and peak megabytes of the whole process."""
    with tempfile.TemporaryDirectory() as folder:
        scale = {"replications": n_chunks * CHUNK_SIZE, "chunk_size": CHUNK_SIZE}
        Path(folder, "large.yaml").write_text(json.dumps({"babii": {"table1": scale}}))

        words = [sys.executable, "-c", RUN, "replicate", "babii", "-n"]
        words += ["--configfile", "large.yaml"]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        _, status, usage = os.wait4(subprocess.Popen(words, cwd=folder, **quiet).pid, 0)
        if status:
            sys.exit("The dry run failed.")
        return usage.ru_utime + usage.ru_stime, float(Path(folder, "peak").read_text())


def main():
    few_seconds, _ = dry_run(FEW_CHUNKS)
    seconds, megabytes = dry_run(MANY_CHUNKS)
    print(
        f"  Planning {MANY_CHUNKS:,} chunks: {seconds:.1f} s and {megabytes:.0f} MB, which is "
        f"{seconds / few_seconds:.1f} times as long as for {FEW_CHUNKS:,}"
    )


if __name__ == "__main__":
    main()
