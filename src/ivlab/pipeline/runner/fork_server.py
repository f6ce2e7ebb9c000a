"""A process that has imported the libraries, from which each local job is forked.

Imports are most of a short job, and a run has eighty jobs. Each still gets a process of its own,
with the code as it was when the run began. A job that finds no server, as on a cluster or a Mac,
simply runs by itself.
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

ADDRESS = "IVLAB_WARM_SOCKET"
TABLES = ("pandas", "pyarrow.parquet")
FIGURES = ("matplotlib.backends.backend_agg", "matplotlib.backends.backend_pdf")


def start(modules: list[str]) -> None:
    """Start a server that ends when this process does, and tell later jobs where it is."""
    import subprocess
    import tempfile

    if sys.platform != "linux":  # elsewhere, forking after these imports is not safe
        return
    with suppress(OSError), socket.socket(socket.AF_UNIX) as listener:
        address = f"{tempfile.mkdtemp(prefix='ivlab-')}/socket"  # a folder for this user alone
        listener.bind(address)
        listener.listen()
        lifeline, _held_until_exit = os.pipe()
        command = [
            sys.executable,
            "-P",
            "-m",
            "ivlab.pipeline.runner.step",
            "--serve",
            str(listener.fileno()),
        ]
        subprocess.Popen(command + modules, stdin=lifeline, pass_fds=[listener.fileno()])
        os.environ[ADDRESS] = address


def delegate(arguments: list[str]) -> int | None:
    """The job's exit status, or None if there is no server to run it."""
    with socket.socket(socket.AF_UNIX) as server:
        try:
            server.connect(os.environ.get(ADDRESS, ""))
            server.sendall(json.dumps(arguments).encode() + b"\n")
            answer = server.recv(1)
        except OSError:
            return None
    if not answer:
        raise IvlabError(f"A job of the rule {arguments[0]} was killed. It may be short of memory.")
    return int(answer)


def _run_one(client: socket.socket, run: Callable[[list[str]], int]) -> None:
    import select
    import threading
    import traceback

    lifeline = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # a user's input() would wait on it for ever

    def stop_with_the_client() -> None:
        select.select(
            [client.fileno(), lifeline], [], []
        )  # or with the run, whose lifeline that is
        os._exit(1)

    status = 1
    try:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        arguments = json.loads(client.makefile().readline())
        threading.Thread(target=stop_with_the_client, daemon=True).start()
        status = run(arguments)
    except Exception:
        traceback.print_exc()
    finally:
        with suppress(OSError):
            client.sendall(b"%d" % status)
        os._exit(status)


def _load(modules: list[str]) -> None:
    from importlib import import_module

    from ivlab.pipeline.audit.code_digest import code_digest, reached

    code_digest(modules)
    names = sorted(reached(modules))
    for name in [*TABLES, *FIGURES * ("ivlab.report.style" in names), *names]:
        with suppress(Exception):  # a job that needs a broken module will say so
            import_module(name)


def serve(descriptor: int, modules: list[str], run: Callable[[list[str]], int]) -> int:
    import select

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # an interrupt reaches a job through its client
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    listener = socket.socket(fileno=descriptor)
    _load(modules)
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        with listener.accept()[0] as client:
            if os.fork() == 0:
                listener.close()
                _run_one(client, run)
    address = Path(listener.getsockname())
    address.unlink()
    address.parent.rmdir()
    return 0
