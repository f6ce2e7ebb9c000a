"""A process that has imported the libraries, from which each local job is forked.

Imports are most of a short job, and a run has a hundred jobs. So the driver starts one server,
which imports all that the run's jobs need and then listens on a Unix socket:

1. The process that Snakemake starts for a job, the `client`, sends its arguments.
2. The server forks, and the child runs the step.
3. The child answers with one digit, the exit status. If it is killed, the socket closes unanswered.

Each job still has a process of its own, with the code as it was when the run began. A job that
finds no server, as on a Mac, simply runs by itself. So does every job that is submitted to a
cluster: see `forget_inherited`.

A command may launch the server early, so that it imports the libraries while Snakemake plans. It
takes no job until the driver has sent its orders, a line of JSON on its standard input. The
driver sends orders before each recheck and before the first job, and never while a step runs.

Nothing may outlive the run. That standard input is a pipe, the lifeline. While a step runs, it
becomes readable only when the driver's process ends, for whatever reason. The server and its
children then exit, with any processes that those have started.
"""

import atexit
import json
import os
import select
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from ivlab.pipeline.runner.client import ADDRESS_VARIABLE, STEP_COMMAND

# From a step's arguments to its exit status.
RunStep = Callable[[list[str]], int]

# Libraries that steps import only when they need them, which a step's own imports would miss.
TABLE_LIBRARIES = ("pandas", "pyarrow.parquet", "pyarrow.pandas_compat")
FIGURE_LIBRARIES = ("matplotlib.backends.backend_agg", "matplotlib.backends.backend_pdf")

# Whether this process is a child of the server.
_is_forked = False


@dataclass(frozen=True)
class _Server:
    """A server that has been launched.

    Attributes:
        lifeline: The descriptor of the pipe to its standard input, which stays open until exit.
        folder: Its working directory.
        environment: The environment variables that it was launched with.
    """

    process: subprocess.Popen[bytes]
    address: Path
    lifeline: int
    folder: Path
    environment: dict[str, str]


# The server from `launch_early`, until it has its orders.
_waiting: list[_Server] = []

# The server that takes this run's steps, once there is one.
_serving: list[_Server] = []


def launch_early(modules: list[str]) -> None:
    """Have a server import these modules now. If the run never calls `start`, it ends unused."""
    server = _launch(modules)
    if server:
        _waiting.append(server)
        atexit.register(_dismiss_the_waiting)


def start(modules: list[str]) -> None:
    """Have the run's server import these modules, and tell later steps where it is."""
    # Snakemake's --directory has changed the folder, and so the meaning of any relative path.
    if _waiting and _waiting[0].folder != Path.cwd():
        _dismiss_the_waiting()

    # A program may run Snakemake several times, and each run begins with `forget_inherited`.
    if ADDRESS_VARIABLE not in os.environ or not _serving:
        new_server = _waiting.pop() if _waiting else _launch([])
        if new_server is None:
            return
        _serving[:] = [new_server]

    server = _serving[0]
    new_variables = dict(os.environ.items() - server.environment.items())
    orders = json.dumps({"modules": modules, "environment": new_variables})
    with suppress(OSError), open(server.lifeline, "w", closefd=False) as lifeline:
        print(orders, file=lifeline)

    os.environ[ADDRESS_VARIABLE] = str(server.address)


def _launch(modules: list[str]) -> _Server | None:
    """A new server, or None. It only saves time, so a run goes on without one."""
    # Elsewhere, forking after these imports is not safe.
    if sys.platform != "linux":
        return None

    with suppress(OSError), socket.socket(socket.AF_UNIX) as listener:
        address = Path(tempfile.mkdtemp(prefix="ivlab-"), "socket")
        listener.bind(str(address))
        listener.listen()

        servers_end, lifeline = os.pipe()
        command = [*STEP_COMMAND, "--serve", str(listener.fileno()), *modules]
        process = subprocess.Popen(command, stdin=servers_end, pass_fds=[listener.fileno()])
        os.close(servers_end)
        return _Server(process, address, lifeline, Path.cwd(), dict(os.environ))

    return None


def _dismiss_the_waiting() -> None:
    """End a server that has had no orders, without waiting for its imports."""
    while _waiting:
        server = _waiting.pop()
        server.process.kill()
        server.process.wait()
        os.close(server.lifeline)
        shutil.rmtree(server.address.parent, ignore_errors=True)


def forget_inherited() -> None:
    """Keep this Snakemake's jobs from the server of a Snakemake that started it.

    A cluster job is a Snakemake of its own, which is given the submitter's environment. On the
    submitting host it could reach that server, and its work would be done outside its allocation.
    """
    os.environ.pop(ADDRESS_VARIABLE, None)


def serve(descriptor: int, modules: list[str], run_step: RunStep) -> int:
    """Be the server: import the modules, then fork for each client until the run ends.

    Args:
        descriptor: The file descriptor of the listening socket.
        modules: The modules to import while the orders, which name the others, are awaited.
        run_step: What each child calls with its client's arguments.
    """
    # An interrupt reaches a job through its client, and nobody waits for the children.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)

    listener = socket.socket(fileno=descriptor)
    _import_ahead(modules)

    while True:
        readable, _, _ = select.select([listener, sys.stdin], [], [])
        if sys.stdin in readable:
            line = sys.stdin.readline()
            if not line:  # the driver has gone
                break

            orders = json.loads(line)
            os.environ.update(orders["environment"])
            _import_ahead(orders["modules"])
            continue

        client, _ = listener.accept()
        with client:
            if os.fork() == 0:
                listener.close()
                _serve_one_client(client, run_step)

    address = Path(listener.getsockname())
    address.unlink()
    address.parent.rmdir()
    return 0


def _import_ahead(modules: list[str]) -> None:
    """Import these modules and all that they need, so that no child has to."""
    from ivlab.artifacts.provenance import versions
    from ivlab.pipeline.audit.code_digest import code_digest
    from ivlab.source_code.digest import imported_files

    # This reads and parses each source file once, for the children's digests and imports alike.
    code_digest(modules)

    own_modules = sorted(imported_files(modules))
    libraries = list(TABLE_LIBRARIES)
    if "ivlab.report.style" in own_modules:
        libraries += FIGURE_LIBRARIES

    for name in libraries + own_modules:
        # A job that needs a broken module will say so.
        with suppress(Exception):
            import_module(name)

    # Every record names them, and to look them up takes longer than many a job.
    with suppress(Exception):
        versions()


def _read_request(client: socket.socket) -> list[str]:
    """A step's arguments and files, from the request that `client.py` describes."""
    with client.makefile("rb") as stream:
        n_bytes = int(stream.readline())
        words = os.fsdecode(stream.read(n_bytes)).split("\0")
    return [word for word in words if word]


def _serve_one_client(client: socket.socket, run_step: RunStep) -> None:
    """In a forked child: run the client's step, send its status, and exit."""
    global _is_forked
    _is_forked = True

    # A user's input() would wait on the lifeline for ever, so standard input becomes empty.
    lifeline = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def exit_with_the_client_or_the_run() -> None:
        select.select([client.fileno(), lifeline], [], [])
        _exit_with_any_group(1)

    status = 1
    try:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        arguments = _read_request(client)
        threading.Thread(target=exit_with_the_client_or_the_run, daemon=True).start()
        status = run_step(arguments)
    except Exception:
        traceback.print_exc()
    finally:
        with suppress(OSError):
            client.sendall(str(status).encode())
        _exit_with_any_group(status)


def lead_a_group() -> None:
    """Have the processes that this job starts end with it, if the server forked it."""
    if _is_forked:
        os.setsid()


def _exit_with_any_group(status: int) -> None:
    """Exit at once. After `lead_a_group`, the processes that this job started are killed too."""
    if os.getpgrp() == os.getpid():
        os.killpg(0, signal.SIGKILL)
    os._exit(status)
