"""One run at a time in a folder, without `--unlock` after a run that was killed on this host.

Snakemake marks a folder with lock files. They hold across hosts, but they outlive a killed run. So
a run also takes the kernel's lock on a file that names its host. The kernel lets go of a dead
process's lock, so to obtain it proves that an earlier run on the same host is gone, and that
Snakemake's lock files can be removed.
"""

import fcntl
import shutil
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from ivlab.errors import FileError

OWNER = Path(".snakemake/owner")
LOCKS = Path(".snakemake/locks")


@contextmanager
def sole_run() -> Iterator[None]:
    """Hold the current folder for this run, or raise an error if another may still hold it."""
    OWNER.parent.mkdir(exist_ok=True)
    with OWNER.open("a+") as file:
        is_locked = _take_kernel_lock(file)

        file.seek(0)
        previous_host = file.read()
        this_host = socket.gethostname()

        if LOCKS.is_dir() and any(LOCKS.iterdir()):
            previous_run_is_gone = is_locked and previous_host == this_host
            if not previous_run_is_gone:
                raise FileError(
                    f"A run on {previous_host or 'some host'} has locked this folder. If it is no "
                    "longer running, run this command once with --unlock."
                )
            shutil.rmtree(LOCKS)

        file.truncate(0)
        file.write(this_host)
        file.flush()
        yield


def _take_kernel_lock(file: TextIO) -> bool:
    """Lock the file until it is closed. Return False if its file system has no such locks."""
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise FileError("Another run has locked this folder. Wait for it to end.") from None
    except OSError:
        return False

    return True
