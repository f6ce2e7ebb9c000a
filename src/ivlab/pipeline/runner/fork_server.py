"""A process that has imported the libraries, from which each local job is forked.

Imports are most of a short job, and a run has a hundred jobs. So the driver starts one server,
which imports all that the run's jobs need and then listens on a Unix socket:

1. The process that Snakemake starts for a job, the client, sends its arguments as a line of JSON.
2. The server forks, and the child runs the step.
3. The child answers with one digit, the exit status. If it is killed, the socket closes unanswered.

Each job still has a process of its own, with the code as it was when the run began. A job that
finds no server, as on a Mac, simply runs by itself. So does every job that is submitted to a
cluster: see `forget_inherited`.

Nothing may outlive the run. The server's standard input is a pipe, the lifeline, to which the
driver never writes. It becomes readable only when the driver's process ends, for whatever reason,
and the server and its children then exit, with any processes that those have started.

Every client imports this module, so what only the server needs is imported where it is used.
"""

import json
import os
import signal
import socket
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from ivlab.errors import IvlabError

# From a step's arguments to its exit status.
RunStep = Callable[[list[str]], int]

# The environment variable that tells a job where the socket is.
ADDRESS_VARIABLE = "IVLAB_WARM_SOCKET"

# Libraries that steps import only when they need them, which a step's own imports would miss.
TABLE_LIBRARIES = ("pandas", "pyarrow.parquet")
FIGURE_LIBRARIES = ("matplotlib.backends.backend_agg", "matplotlib.backends.backend_pdf")

# Whether this process is a child of the server.
_is_forked = False


def start(modules: list[str]) -> None:
    """Start a server that imports these modules, and tell later jobs where it is."""
    import subprocess
    import tempfile

    # Elsewhere, forking after these imports is not safe.
    if sys.platform != "linux":
        return

    # The server only saves time, so a run goes on without one that cannot be started.
    with suppress(OSError), socket.socket(socket.AF_UNIX) as listener:
        private_folder = tempfile.mkdtemp(prefix="ivlab-")
        address = f"{private_folder}/socket"
        listener.bind(address)
        listener.listen()

        lifeline, _open_until_exit = os.pipe()
        command = [sys.executable, "-P", "-m", "ivlab.pipeline.runner.step"]
        command += ["--serve", str(listener.fileno()), *modules]
        subprocess.Popen(command, stdin=lifeline, pass_fds=[listener.fileno()])

        os.environ[ADDRESS_VARIABLE] = address


def forget_inherited() -> None:
    """Keep this Snakemake's jobs from the server of a Snakemake that started it.

    A cluster job is a Snakemake of its own, which is given the submitter's environment. On the
    submitting host it could reach that server, and its work would be done outside its allocation.
    """
    os.environ.pop(ADDRESS_VARIABLE, None)


def delegate(arguments: list[str]) -> int | None:
    """Have the server run a step. Return its exit status, or None if there is no server."""
    with socket.socket(socket.AF_UNIX) as server:
        try:
            server.connect(os.environ.get(ADDRESS_VARIABLE, ""))
            server.sendall(json.dumps(arguments).encode() + b"\n")
            answer = server.recv(1)
        except OSError:
            return None

    if not answer:
        rule = arguments[0]
        raise IvlabError(f"A job of the rule {rule} was killed. It may be short of memory.")

    return int(answer)


def serve(descriptor: int, modules: list[str], run_step: RunStep) -> int:
    """Be the server: import the modules, then fork for each client until the run ends.

    Args:
        descriptor: The file descriptor of the listening socket.
        modules: The modules that the run's steps name.
        run_step: What each child calls with its client's arguments.
    """
    import select

    # An interrupt reaches a job through its client, and nobody waits for the children.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)

    listener = socket.socket(fileno=descriptor)
    _import_ahead(modules)

    while True:
        readable, _, _ = select.select([listener, sys.stdin], [], [])
        if sys.stdin in readable:
            break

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
    from importlib import import_module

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


def _serve_one_client(client: socket.socket, run_step: RunStep) -> None:
    """In a forked child: run the client's step, send its status, and exit."""
    import select
    import threading
    import traceback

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
        arguments = json.loads(client.makefile().readline())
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
    if os.getpgrp() == os.getpid():
        os.killpg(0, signal.SIGKILL)
    os._exit(status)
