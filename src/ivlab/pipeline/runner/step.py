"""Run one step of the workflow. Rules call this; users have no need to.

    python -m ivlab.pipeline.runner.step RULE LOG THREADS STEP_JSON

STEP_JSON, from `rule_params.describe_step`, names the function to call and its settings. Standard
input names the files, as input:NAME=PATH or output:NAME=PATH, each ended by a NUL: a summary may
have more inputs than a command line holds. The function is given a `Job`, and LOG receives either
the time and memory that it took or its error.

A job's process begins as `client.py`, which passes most steps on to the fork server and runs this
for the others. Libraries are imported where they are used, once their threads have been limited.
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

from ivlab.errors import IvlabError
from ivlab.pipeline.runner import fork_server
from ivlab.source_code import sources

# The libraries read these when they are first imported.
THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")

# The numbers of two settings of glibc's mallopt, from malloc.h.
M_TRIM_THRESHOLD = -1
M_MMAP_THRESHOLD = -3

# Freed memory is kept up to the first size. Arrays up to the second, which is near the most that
# glibc allows, come from that memory and not from the kernel.
MAX_KEPT_BYTES = 200_000_000
MAX_REUSED_ARRAY_BYTES = 32_000_000

MAX_LOGGED_WARNINGS = 20

# The paths that a rule lists under each name.
NamedFiles = dict[str, list[Path]]


def main(arguments: list[str]) -> int:
    """Run a step, become the fork server (--serve), or report a job that died in it (--killed)."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    keep_freed_memory()
    sources.import_as_read()

    # The run has a progress bar of its own.
    os.environ["TQDM_DISABLE"] = "1"

    # A job has no screen, and Matplotlib cannot be imported if this names a backend that it lacks.
    os.environ["MPLBACKEND"] = "agg"

    if arguments[0] == "--serve":
        _, descriptor, *modules = arguments
        _limit_threads("1")
        return fork_server.serve(int(descriptor), modules, run)

    if arguments[0] == "--killed":
        _, rule, log = arguments
        return fail(rule, log, f"A job of the rule {rule} was killed. It may be short of memory.")

    files = os.fsdecode(sys.stdin.buffer.read()).split("\0")
    return run(arguments + [file for file in files if file])


def run(arguments: list[str]) -> int:
    """Run a step in this process, write its log, and return its exit status."""
    from ivlab.artifacts.files import write_atomically

    started_at = time.perf_counter()
    rule, log, threads, description, *files = arguments
    _limit_threads(threads)

    try:
        with warnings.catch_warnings(record=True) as caught:
            outputs = _call_the_function(rule, description, files)

        distinct_warnings = list(dict.fromkeys(str(warning.message) for warning in caught))
        usage = {
            "rule": rule,
            "outputs": outputs,
            "warnings": distinct_warnings[:MAX_LOGGED_WARNINGS],
            "seconds": round(time.perf_counter() - started_at, 2),
            "cpu_seconds": round(sum(os.times()[:4]), 2),  # with those of finished children
            "megabytes": round(max(peak_megabytes(), _peak_megabytes_of_workers())),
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


def _call_the_function(rule: str, description: str, files: list[str]) -> list[str]:
    """Call the step's function on a `Job`, and return the paths of its outputs."""
    from ivlab.artifacts.job import Job
    from ivlab.pipeline.audit.code_digest import code_digest

    step = json.loads(description)
    if code_digest(step["modules"]) != step["code_digest"]:
        raise IvlabError("The code was edited during the run. Run the same command again.")

    # Other jobs stay in the terminal's group, where Ctrl-Z pauses them.
    if step["modules"][0].startswith("ivlab.simulations."):
        fork_server.lead_a_group()

    inputs, outputs = _named_files(files)
    job = Job.create(rule, step, inputs, outputs)
    module = import_module(step["modules"][0])
    function = getattr(module, step["function"])

    # What the imports made lasts to the end, so the collector need never look at it.
    gc.freeze()
    gc.enable()

    try:
        function(job)
    finally:
        # The process ends without a flush, which would lose what a user's function printed.
        sys.stdout.flush()
        _end_pools()

    return [str(path) for paths in job.outputs.values() for path in paths]


def _end_pools() -> None:
    """End any workers of joblib or multiprocessing that a user's code has left waiting."""
    multiprocessing = sys.modules.get("multiprocessing")
    if multiprocessing is None:
        return

    for process in multiprocessing.active_children():
        process.terminate()


def _named_files(files: list[str]) -> tuple[NamedFiles, NamedFiles]:
    """The inputs and the outputs, from words of the form input:NAME=PATH and output:NAME=PATH."""
    sides: dict[str, NamedFiles] = {"input": {}, "output": {}}
    for file in files:
        label, path = file.split("=", 1)
        side, name = label.split(":")
        sides[side].setdefault(name, []).append(Path(path))

    return sides["input"], sides["output"]


def fail(rule: str, log: str, message: str) -> int:
    """Put an error in the job's log, print it unless the progress display will, and return 1."""
    from ivlab.artifacts.files import write_atomically
    from ivlab.pipeline.runner import progress

    # The display reads the log, which cannot be written if the disk is full.
    display_will_show_it = False
    with suppress(IvlabError):
        write_atomically(Path(log), json.dumps({"rule": rule, "error": message}).encode())
        display_will_show_it = progress.is_wanted()

    if not display_will_show_it:
        print(f"ivlab: error: {message}", file=sys.stderr)

    return 1


def _limit_threads(threads: str) -> None:
    for variable in THREAD_LIMITS:
        os.environ[variable] = threads


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    # Linux's ru_maxrss starts from the parent's size, so its "high water mark" is read instead.
    status = Path("/proc/self/status")
    if status.exists():
        _, _, after_label = status.read_text().partition("VmHWM:")
        kilobytes = int(after_label.split()[0])
        return kilobytes / 1e3

    n_bytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return n_bytes / 1e6


def _peak_megabytes_of_workers() -> float:
    """The most memory that any finished child has held, such as a simulation's worker."""
    size = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    return size / 1e6 if sys.platform == "darwin" else size / 1e3


def keep_freed_memory() -> None:
    """glibc hands each large temporary back to the kernel, which doubles some simulations' time."""
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None)
    if mallopt:
        mallopt(M_TRIM_THRESHOLD, MAX_KEPT_BYTES)
        mallopt(M_MMAP_THRESHOLD, MAX_REUSED_ARRAY_BYTES)


if __name__ == "__main__":
    # Collecting garbage during the imports, and undoing them at exit, is a third of a short job.
    gc.disable()
    os._exit(main(sys.argv[1:]))
