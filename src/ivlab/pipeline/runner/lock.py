"""One run at a time in a folder. A run that was killed on this host does not count."""

import fcntl
import shutil
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ivlab.errors import FileError

OWNER = Path(".snakemake/owner")
LOCKS = Path(".snakemake/locks")  # Snakemake's own, which also hold across hosts


@contextmanager
def sole_run() -> Iterator[None]:
    """The kernel lets go of a dead process's lock, so to hold it proves that the owner is gone."""
    OWNER.parent.mkdir(exist_ok=True)
    with OWNER.open("a+") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            held = True
        except BlockingIOError:
            raise FileError("Another run has locked this folder. Wait for it to end.") from None
        except OSError:  # some cluster file systems have no such locks
            held = False
        file.seek(0)
        owner, host = file.read(), socket.gethostname()
        if LOCKS.is_dir() and any(LOCKS.iterdir()):
            if not (held and owner == host):
                raise FileError(
                    f"A run on {owner or 'some host'} has locked this folder. If it is no longer "
                    "running, run this command once with --unlock."
                )
            shutil.rmtree(LOCKS)
        file.truncate(0)
        file.write(host)
        file.flush()
        yield
