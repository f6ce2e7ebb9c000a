"""Checksums, and writes that leave a whole file or none."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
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

    A rename happens all at once, so a reader sees either the old file or the whole new one.
    """
    # The name is fixed, so the next attempt replaces what a killed one left behind.
    partial = path.with_name(f".{path.name}.partial")
    path.parent.mkdir(parents=True, exist_ok=True)

    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())  # some file systems report a full disk only here
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_atomically(path: Path, content: bytes | memoryview) -> None:
    """Write all of `content`, or raise a FileError and leave `path` as it was."""
    try:
        with open_atomically(path) as file:
            file.write(content)
    except OSError as error:
        raise FileError(
            f"Cannot write {path}: {error.strerror}. Put that right and run the same command again."
        ) from None
