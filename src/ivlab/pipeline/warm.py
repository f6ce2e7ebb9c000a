"""A process that has imported the libraries, from which each local job is forked.

Imports are most of a short job, and a run has eighty jobs. Each still gets a process of its own and
imports ivlab afresh. A job that finds no server, as on a cluster or a Mac, simply runs by itself.
"""

import json
import os
import signal
import socket
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

ADDRESS = "IVLAB_WARM_SOCKET"
LIBRARIES = (
    "pandas",
    "pyarrow.parquet",
    "scipy.interpolate",
    "matplotlib.backends.backend_agg",
    "matplotlib.backends.backend_pdf",
    "jinja2",
    "numba",
)


def start() -> None:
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
        command = [sys.executable, "-m", "ivlab.pipeline.step", "--serve", str(listener.fileno())]
        subprocess.Popen(command, stdin=lifeline, pass_fds=[listener.fileno()])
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
        print("ivlab: the job ended early. It may have run out of memory.", file=sys.stderr)
    return int(answer or 1)


def _run_one(client: socket.socket, run: Callable[[list[str]], int]) -> None:
    import threading
    import traceback

    def stop_with_the_client() -> None:
        client.recv(1)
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


def serve(descriptor: int, run: Callable[[list[str]], int]) -> int:
    import select
    from importlib import import_module

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # an interrupt reaches a job through its client
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    listener = socket.socket(fileno=descriptor)
    for name in LIBRARIES:
        import_module(name)
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        with listener.accept()[0] as client:
            if os.fork() == 0:
                listener.close()
                _run_one(client, run)
    address = Path(listener.getsockname())
    address.unlink()
    address.parent.rmdir()
    return 0
