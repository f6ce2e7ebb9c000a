"""The process that Snakemake starts for a job. It hands the step to the fork server, or to `step`.

    python -I -S client.py RULE LOG THREADS STEP_JSON

A simulation may have a hundred jobs of a tenth of a second, so this must start at once. It is run
as a script, without the installed packages, and imports only what is built into Python.

The request is its length in bytes, a line break, and then the arguments and the files that standard
input names, each ended by a NUL. The answer is one digit, the step's exit status.
"""

import _socket  # `socket` takes as long to import as Python takes to start
import os
import sys

# The environment variable that tells a job where the server's socket is.
ADDRESS_VARIABLE = "IVLAB_WARM_SOCKET"

# -P keeps the current folder, and any random.py in it, off the path.
STEP_COMMAND = [sys.executable, "-P", "-m", "ivlab.pipeline.runner.step"]

INTERRUPTED = 130  # a shell's exit status for Ctrl-C


def main(arguments: list[str]) -> int:
    """Return the step's exit status, unless this process has been replaced by `step`."""
    rule, log, threads, _ = arguments

    # The server's libraries were imported for one thread, which cannot be changed afterwards.
    server = _connection() if threads == "1" else None
    if server is None:
        os.execv(sys.executable, [*STEP_COMMAND, *arguments])

    request = b"".join(os.fsencode(argument) + b"\0" for argument in arguments)
    request += sys.stdin.buffer.read()
    try:
        server.sendall(b"%d\n%s" % (len(request), request))
        answer = server.recv(1)
    except OSError:
        answer = b""

    if not answer:
        os.execv(sys.executable, [*STEP_COMMAND, "--killed", rule, log])
    return int(answer)


def _connection() -> _socket.socket | None:
    """A connection to the run's fork server, or None if there is none."""
    server = _socket.socket(_socket.AF_UNIX)
    try:
        server.connect(os.environ.get(ADDRESS_VARIABLE, ""))
    except OSError:
        server.close()
        return None
    return server


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
