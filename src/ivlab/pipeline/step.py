"""Run one step of the workflow. Rules call this; users have no need to.

python -m ivlab.pipeline.step RULE LOG THREADS STEP_JSON [input:NAME=PATH | output:NAME=PATH]...
"""

import ctypes
import gc
import json
import os
import resource
import signal
import sys
import time
from importlib import import_module
from pathlib import Path

from ivlab.errors import IvlabError
from ivlab.pipeline import warm

THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3


def peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # Linux's ru_maxrss starts from the parent's size
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def keep_freed_memory() -> None:
    """glibc hands each large temporary back to the kernel, which doubles some simulations' time."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(M_TRIM_THRESHOLD, 200_000_000)
        mallopt(M_MMAP_THRESHOLD, 32_000_000)


def run(arguments: list[str]) -> int:
    started = time.perf_counter()
    rule, log, threads, description, *files = arguments
    os.environ.update(dict.fromkeys(THREAD_LIMITS, threads))  # read when NumPy is first imported
    from ivlab.artifacts.files import write_atomically
    from ivlab.artifacts.job import Job

    paths: dict[str, dict[str, list[Path]]] = {"input": {}, "output": {}}
    for file in files:
        label, path = file.split("=", 1)
        side, name = label.split(":")
        paths[side].setdefault(name, []).append(Path(path))
    step = json.loads(description)
    try:
        job = Job.create(rule, step, paths["input"], paths["output"])
        function = getattr(import_module(step["modules"][0]), step["function"])
        gc.freeze()
        gc.enable()
        function(job)
        usage = {
            "rule": rule,
            "outputs": [str(path) for group in job.outputs.values() for path in group],
            "seconds": round(time.perf_counter() - started, 2),
            "cpu_seconds": round(time.process_time(), 2),
            "megabytes": round(peak_megabytes()),
        }
        write_atomically(Path(log), json.dumps(usage).encode())
    except IvlabError as error:
        print(f"ivlab: {error}", file=sys.stderr)
        return 1
    return 0


def main(arguments: list[str]) -> int:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    keep_freed_memory()
    if arguments[0] == "--serve":
        os.environ.update(dict.fromkeys(THREAD_LIMITS, "1"))
        return warm.serve(int(arguments[1]), run)
    status = warm.delegate(arguments) if arguments[2] == "1" else None
    return run(arguments) if status is None else status


if __name__ == "__main__":
    # Collecting garbage during the imports, and undoing them at exit, is a third of a short job.
    gc.disable()
    os._exit(main(sys.argv[1:]))
