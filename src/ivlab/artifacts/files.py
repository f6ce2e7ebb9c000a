"""Checksums, and writes that leave a whole file or none."""

import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ivlab.errors import FileError


def checksum(path: Path) -> str:
    """The SHA-256 of a file's content, in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextmanager
def open_atomically(path: Path) -> Iterator[BinaryIO]:
    """Open a hidden file that is renamed to `path` once the block has ended without an error.

    A rename happens all at once, so a reader sees either the old file or a whole new one, however
    many processes write it.
    """
    path.parent.mkdir(parents=True, exist_ok=True)

    # The name is fixed, so the next attempt replaces what a killed one left behind. Writers take
    # turns at it by a lock, which the kernel releases if its holder is killed.
    partial = path.with_name(f".{path.name}.partial")
    lock = _wait_for_lock(partial)
    if lock is None:
        partial = path.with_name(f".{path.name}.{os.urandom(8).hex()}.partial")

    try:
        # Some file systems let only the lock's own descriptor, or a copy, write a locked file.
        file = partial.open("wb") if lock is None else os.fdopen(os.dup(lock), "wb")
        with file:
            if os.fstat(file.fileno()).st_size:
                file.truncate(0)

            yield file
            file.flush()
            os.fsync(file.fileno())  # some file systems report a full disk only here
        partial.replace(path)
    except BaseException:
        partial.unlink(missing_ok=True)
        raise
    finally:
        if lock is not None:
            os.close(lock)


def _wait_for_lock(path: Path) -> int | None:
    """Open or create a file, and return its descriptor once no other writer holds it.

    Returns None, and leaves no file, where there are no such locks.
    """
    if sys.platform == "win32":
        return None

    import fcntl

    while True:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        except OSError:
            os.close(descriptor)
            path.unlink(missing_ok=True)
            return None

        # The writer that we waited for has renamed or removed the file, unless it was killed.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        os.close(descriptor)


def write_atomically(path: Path, content: bytes | memoryview) -> None:
    """Write all of `content`, or raise a FileError and leave `path` as it was."""
    try:
        with open_atomically(path) as file:
            file.write(content)
    except OSError as error:
        raise FileError(
            f"Cannot write {path}: {error.strerror}. Put that right and run the same command again."
        ) from None
