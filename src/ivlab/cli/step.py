"""Run one step of the workflow. Rules call this; users have no need to.

python -m ivlab.cli.step RULE LOG THREADS STEP_JSON [input:NAME=PATH | output:NAME=PATH]...
"""

import json
import os
import resource
import sys
import time
from importlib import import_module
from pathlib import Path

from ivlab.errors import IvlabError

THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


def peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # Linux's ru_maxrss starts from the parent's size
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def main(arguments: list[str]) -> int:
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
        getattr(import_module(step["modules"][0]), step["function"])(job)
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


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
