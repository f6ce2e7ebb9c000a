"""Run one step of the workflow. Rules call this; users have no need to.

python -m ivlab.pipeline.runner.step RULE LOG THREADS STEP_JSON

Standard input names the files, as input:NAME=PATH or output:NAME=PATH, each ended by a NUL.
"""

import ctypes
import gc
import json
import os
import resource
import signal
import sys
import time
import warnings
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from ivlab.artifacts import sources
from ivlab.errors import IvlabError
from ivlab.pipeline.runner import fork_server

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


def _perform(rule: str, description: str, files: list[str]) -> list[str]:
    from ivlab.artifacts.job import Job
    from ivlab.pipeline.audit.code_digest import code_digest

    paths: dict[str, dict[str, list[Path]]] = {"input": {}, "output": {}}
    for file in files:
        label, path = file.split("=", 1)
        side, name = label.split(":")
        paths[side].setdefault(name, []).append(Path(path))
    step = json.loads(description)
    if code_digest(step["modules"]) != step["code_digest"]:
        raise IvlabError("The code was edited during the run. Run the same command again.")
    job = Job.create(rule, step, paths["input"], paths["output"])
    function = getattr(import_module(step["modules"][0]), step["function"])
    gc.freeze()
    gc.enable()
    try:
        function(job)
    finally:
        sys.stdout.flush()  # what a user's function printed; the process ends without a flush
    return [str(path) for group in job.outputs.values() for path in group]


def fail(rule: str, log: str, message: str) -> int:
    """Keep the message in the job's log, where the progress display, if any, finds it."""
    from ivlab.artifacts.files import write_atomically
    from ivlab.pipeline.runner.progress import is_wanted

    shown = False
    with suppress(IvlabError):  # the disk may be full
        write_atomically(Path(log), json.dumps({"rule": rule, "error": message}).encode())
        shown = is_wanted()
    if not shown:
        print(f"ivlab: error: {message}", file=sys.stderr)
    return 1


def run(arguments: list[str]) -> int:
    started = time.perf_counter()
    rule, log, threads, description, *files = arguments
    os.environ.update(dict.fromkeys(THREAD_LIMITS, threads))  # read when NumPy is first imported
    from ivlab.artifacts.files import write_atomically

    try:
        with warnings.catch_warnings(record=True) as caught:
            outputs = _perform(rule, description, files)
        usage = {
            "rule": rule,
            "outputs": outputs,
            "warnings": list(dict.fromkeys(str(each.message) for each in caught))[:20],
            "seconds": round(time.perf_counter() - started, 2),
            "cpu_seconds": round(time.process_time(), 2),
            "megabytes": round(peak_megabytes()),
        }
        write_atomically(Path(log), json.dumps(usage).encode())
    except (IvlabError, OSError) as error:
        return fail(rule, log, str(error))
    except MemoryError:
        return fail(rule, log, f"A job of the rule {rule} ran out of memory.")
    except Exception:
        import traceback

        return fail(rule, log, f"A job of the rule {rule} failed.\n{traceback.format_exc()}")
    return 0


def main(arguments: list[str]) -> int:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    keep_freed_memory()
    sources.import_as_read()
    os.environ["TQDM_DISABLE"] = "1"  # the run has a bar of its own
    if arguments[0] == "--serve":
        os.environ.update(dict.fromkeys(THREAD_LIMITS, "1"))
        return fork_server.serve(int(arguments[1]), arguments[2:], run)
    arguments += filter(None, os.fsdecode(sys.stdin.buffer.read()).split("\0"))
    try:
        status = fork_server.delegate(arguments) if arguments[2] == "1" else None
    except IvlabError as error:
        return fail(arguments[0], arguments[1], str(error))
    return run(arguments) if status is None else status


if __name__ == "__main__":
    # Collecting garbage during the imports, and undoing them at exit, is a third of a short job.
    gc.disable()
    os._exit(main(sys.argv[1:]))
