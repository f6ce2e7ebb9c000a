"""A worker process that cannot outlive the process that started it, and whose own workers cannot.

The worker leads a process group, so one signal ends it with all that it has started. The parent
sends that signal when it is done. In case the parent is killed first, a shell in the group waits on
a pipe from the parent, the lifeline, and sends the signal when that closes. A thread could not do
this, since compiled code that is stuck may never let it run.
"""

import functools
import gc
import io
import mmap
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any, NoReturn

# What a worker runs. It is given its end of the connection, and the numbers that both can see.
Serve = Callable[[Connection, Any], None]

N_SHARED_NUMBERS = 4
SHARED_BYTES = 8 * N_SHARED_NUMBERS  # they are doubles

ALLOCATOR_THREAD = "jemalloc_bg_thd"  # Arrow's allocator has it, but does without it in a fork

# This waits until its standard input closes, and then kills its own process group.
WATCHMAN = ["/bin/sh", "-c", "read line; kill -s KILL 0"]

# The parent's ends of its workers' pipes. A fork that held them open would hide the parent's end.
_parent_ends: set[Connection] = set()


def _close_parent_ends() -> None:
    while _parent_ends:
        _parent_ends.pop().close()


os.register_at_fork(after_in_child=_close_parent_ends)


class Process:
    """A running worker.

    Args:
        serve: What the worker runs.
        fork: Whether it starts as a copy of this process, which is instant. Otherwise it is a new
            Python, to which `serve` is sent by cloudpickle.

    Attributes:
        connection: For messages to and from the worker.
        shared: Floats that the worker can write and the parent read, even after a crash.
    """

    def __init__(self, serve: Serve, fork: bool) -> None:
        pickled = b"" if fork else pickle_for_worker(serve)
        self.connection, workers_end = Pipe()
        lifeline_end, self._lifeline = Pipe(duplex=False)
        _parent_ends.update((self.connection, self._lifeline))
        self._status: int | None = None
        self._popen = None

        # A fork would otherwise print again what is waiting in the buffers.
        flush_output()

        with tempfile.TemporaryFile() as memory, workers_end, lifeline_end:
            memory.truncate(SHARED_BYTES)
            self.shared = _shared_numbers(memory.fileno())

            if fork:
                self._pid = os.fork()
                if self._pid == 0:
                    _be_the_worker(lambda: serve, workers_end, lifeline_end, self.shared)
                return

            # A file, as writing to the connection would wait until the new Python has started.
            memory.seek(0, os.SEEK_END)
            memory.write(pickled)
            memory.flush()

            descriptors = [workers_end.fileno(), lifeline_end.fileno(), memory.fileno()]
            code = f"import sys; sys.path[:] = {list(map(str, sys.path))!r}; "
            code += f"import {__name__} as module; module._start_afresh(*{descriptors})"
            self._popen = subprocess.Popen([sys.executable, "-c", code], pass_fds=descriptors)
            self._pid = self._popen.pid

    def send(self, message: object) -> None:
        """Send a message, unless the worker has died, which `status` will tell."""
        with suppress(ConnectionError):
            self.connection.send(message)

    def receive(self) -> Any:
        """The worker's next message, or None if there is none now."""
        try:
            return self.connection.recv() if self.connection.poll() else None
        except (EOFError, OSError):
            return None

    def status(self, wait: bool = False) -> int | None:
        """The exit status, or minus the signal that ended it. None while it runs."""
        if self._popen:
            return self._popen.wait() if wait else self._popen.poll()

        if self._status is None:
            pid, status = os.waitpid(self._pid, 0 if wait else os.WNOHANG)
            if pid:
                self._status = os.waitstatus_to_exitcode(status)
        return self._status

    def end(self) -> None:
        """Kill the worker and all that it has started."""
        if self._lifeline.closed:
            return

        if self.status() is None:
            os.kill(self._pid, signal.SIGKILL)  # it may be too young to have a group
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._pid, signal.SIGKILL)
        self.status(wait=True)

        for end in (self.connection, self._lifeline):
            _parent_ends.discard(end)
            end.close()


def has_other_threads() -> bool:
    """Whether a fork would lose a thread that a user's code may wait for, as joblib's or Polars's.

    BLAS's and OpenMP's threads, which have no names of their own, do not count: a worker that is
    limited to one thread never calls on them. Nor does the thread of Arrow's allocator.
    """
    if threading.active_count() > 1:
        return True

    try:
        names = {path.read_text().strip() for path in Path("/proc/self/task").glob("*/comm")}
    except OSError:
        return True
    return len(names - {ALLOCATOR_THREAD}) != 1


def pickle_for_worker(value: object) -> bytes:
    """Pickle a value together with any functions from a notebook or a script that it holds."""
    import cloudpickle

    cached_function = type(functools.cache(len))

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, item: Any) -> Any:
            # These are pickled by name, which means nothing to a process without that notebook.
            if type(item) is cached_function and item.__module__ == "__main__":
                return _cached, (item.__wrapped__, item.cache_parameters())
            return super().reducer_override(item)

    buffer = io.BytesIO()
    Pickler(buffer).dump(value)
    return buffer.getvalue()


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    return functools.lru_cache(**parameters)(function)


def flush_output() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError, AttributeError):
            stream.flush()


def tidy_up() -> None:
    """In a worker that is done: free the semaphores of any pools, as Python would on exit."""
    run_finalizers = getattr(sys.modules.get("multiprocessing.util"), "_run_finalizers", None)
    if run_finalizers:
        with suppress(Exception):
            run_finalizers(0)


def _shared_numbers(descriptor: int) -> Any:
    return memoryview(mmap.mmap(descriptor, SHARED_BYTES)).cast("d")


def _start_afresh(connection: int, lifeline: int, memory: int) -> NoReturn:
    """The start of a worker that is no fork, given three file descriptors."""

    def read_serve() -> Serve:
        size = os.fstat(memory).st_size
        return pickle.loads(mmap.mmap(memory, size)[SHARED_BYTES:])

    gc.disable()  # collecting during the imports would only slow them
    _be_the_worker(
        read_serve, Connection(connection), Connection(lifeline), _shared_numbers(memory)
    )


def _be_the_worker(
    get_serve: Callable[[], Serve], connection: Connection, lifeline: Connection, shared: Any
) -> NoReturn:
    """In the new process: lead a group, post the watchman, serve, and exit without returning."""
    try:
        os.setsid()
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        quiet = subprocess.DEVNULL
        _watchman = subprocess.Popen(
            WATCHMAN, stdin=lifeline.fileno(), stdout=quiet, stderr=quiet, cwd="/"
        )

        serve = get_serve()
        gc.freeze()  # the collector would make the fork copy every page that it looks at
        gc.enable()
        serve(connection, shared)
    except (EOFError, ConnectionError):  # the parent has gone
        pass
    except BaseException:
        traceback.print_exc()
    finally:
        flush_output()
        os._exit(1)
