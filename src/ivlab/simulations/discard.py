"""Discarding all of an estimator's chunks at one stroke, and remembering why."""

import shutil
from pathlib import Path

from ivlab.artifacts.files import write_atomically
from ivlab.artifacts.provenance import RESULTS, record_path
from ivlab.simulations.definition import folder_of


def _chunks_folder(name: str, label: str) -> Path:
    return RESULTS / "simulations" / name / "chunks" / folder_of(label)


def _records_folder(name: str, label: str) -> Path:
    return record_path(_chunks_folder(name, label)).with_suffix("")


def _reason_file(name: str, label: str) -> Path:
    return _records_folder(name, label) / "redone"


def discard_chunks(name: str, label: str, reason: str) -> None:
    """Remove an estimator's chunks, the spare ones too, and their records.

    One rename takes them all away. So a kill at any moment leaves either all of them, for the next
    recheck to find, or none, and never a few old ones that the next sample might miss.
    """
    records = _records_folder(name, label)
    trash = records / ".discarded"
    shutil.rmtree(trash, ignore_errors=True)
    _chunks_folder(name, label).rename(trash)

    shutil.rmtree(records)
    write_atomically(_reason_file(name, label), reason.encode())


def last_reason(name: str, label: str) -> str | None:
    """Why the estimator's chunks were last discarded, unless a recheck has agreed since."""
    path = _reason_file(name, label)
    return path.read_text() if path.is_file() else None


def forget_reason(name: str, label: str) -> None:
    _reason_file(name, label).unlink(missing_ok=True)
