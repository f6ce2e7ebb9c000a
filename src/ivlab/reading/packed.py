"""Unpacks gzip, bzip2, xz and zip files in little memory, within the size limits.

A small file can unpack to a vast one, and the size that it declares may be wrong or absent. So the
limits are checked as it is unpacked, and the work stops as soon as the outcome is clear.
"""

import bz2
import gzip
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO, Any

from ivlab.errors import InputError
from ivlab.reading import kinds
from ivlab.reading.options import choose_part

OPENERS: dict[str, Callable[..., Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
DAMAGE_ERRORS = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError)

BLOCK_BYTES = 2**20
TRIAL_BYTES = 32 * 2**20  # to unpack before forecasting the whole from the ratio so far
MAX_GZIP_RATIO = 1032  # the most that gzip's method can compress
MAX_RATIO = 2000  # more than gzip can achieve, and far more than real data allow

ZIP_ENCRYPTED_FLAG = 1
WORKBOOK_MEMBERS = {"[Content_Types].xml", "mimetype"}  # Excel's and OpenDocument's
# The members of a zip file that are passed over, unless `sheet` names them.
NOT_DATA = (
    r"(?i)(^|/)(__MACOSX/|\.|(read.?me|licen[cs]e|codebook)[^/]*$)"
    r"|\.(pdf|md|docx?|html?|do|r|py|log)$"
)


def packing_of(path: Path) -> str | None:
    """One of "zip", "gzip", "bzip2" and "xz", or None. A workbook does not count as a zip file."""
    head = kinds.head_of(path)
    if head.startswith(b"PK") and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            is_workbook = not WORKBOOK_MEMBERS.isdisjoint(archive.namelist())
        return None if is_workbook else "zip"
    return kinds.compression_of(head)


def unpack(path: Path, packing: str, folder: Path, sheet: str | None) -> tuple[Path, str | None]:
    """Unpack one layer into `folder`.

    Returns:
        The unpacked file; and `sheet`, or None if it has served to name a member of a zip file.
    """
    if packing == "zip":
        return _unzip(path, folder, sheet)

    target = folder / re.sub(r"(?i)(?<=.)\.(gz|gzip|bz2|xz)$", "", path.name)
    packed_bytes = path.stat().st_size
    declared_bytes = _declared_gzip_bytes(path, packed_bytes) if packing == "gzip" else 0
    with path.open("rb") as packed_file, OPENERS[packing](packed_file) as stream:
        _copy_within_limits(stream, target, declared_bytes, packed_bytes, packed_file.tell)
    return target, sheet


def _declared_gzip_bytes(path: Path, packed_bytes: int) -> int:
    """The unpacked size that a gzip file states in its last four bytes, or 0 if that cannot be."""
    if packed_bytes <= 4:
        return 0

    with path.open("rb") as file:
        file.seek(-4, os.SEEK_END)
        declared_bytes = int.from_bytes(file.read(), "little")
    is_possible = declared_bytes <= MAX_GZIP_RATIO * packed_bytes  # a cut file ends in any bytes
    return declared_bytes if is_possible else 0


def _unzip(path: Path, folder: Path, sheet: str | None) -> tuple[Path, str | None]:
    with zipfile.ZipFile(path) as archive:
        member, sheet = _choose_member(archive, sheet)

        # Python unpacks zip's rarer methods with no bound on memory.
        if member.flag_bits & ZIP_ENCRYPTED_FLAG or member.compress_type > zipfile.ZIP_DEFLATED:
            raise InputError("It has a password or an unusual compression. Unpack it first.")

        # Only the suffixes are kept, as in .csv.gz, so a member's name cannot lead out of `folder`.
        suffixes = "".join(PurePosixPath(member.filename).suffixes[-2:])
        target = folder / f"data{suffixes}"
        packed_bytes = member.compress_size
        with archive.open(member) as stream:
            # A member's stream does not tell how far it has read, so assume that it has read all.
            _copy_within_limits(
                stream, target, member.file_size, packed_bytes, lambda: packed_bytes
            )
    return target, sheet


def _choose_member(
    archive: zipfile.ZipFile, sheet: str | None
) -> tuple[zipfile.ZipInfo, str | None]:
    """The member that `sheet` names, or the only one with data; and `sheet` unless it named it."""
    members = {member.filename: member for member in archive.infolist() if not member.is_dir()}
    full_names = {name.casefold() for name in members}
    base_names = {PurePosixPath(name).name.casefold() for name in members}
    if sheet and sheet.casefold() in full_names | base_names:
        return choose_part(members, sheet), None

    data = {name: member for name, member in members.items() if not re.search(NOT_DATA, name)}
    if len(data) > 1:
        return choose_part(data, sheet), None
    return choose_part(data, None), sheet


def _copy_within_limits(
    stream: IO[bytes],
    target: Path,
    declared_bytes: int,
    packed_bytes: int,
    packed_bytes_read: Callable[[], int],
) -> None:
    """Write a stream to a file, and stop once it is clear that the file would be too large.

    Args:
        stream: The unpacked bytes.
        target: The file to write.
        declared_bytes: The unpacked size that the packed file states, or 0.
        packed_bytes: The packed size.
        packed_bytes_read: Tells how much of that the stream has used up so far.
    """
    block = stream.read(BLOCK_BYTES)
    kind = kinds.kind_of(block, target.name)
    kinds.check_size(declared_bytes, kind, "unpacks to")
    # UTF-16 and UTF-32 text have zero bytes too, but never eight in a row.
    if kind == "text" and bytes(8) in block and not kinds.compression_of(block):
        raise InputError("What it holds has zero bytes, so is not a table. Unpack and check it.")

    written_bytes = 0
    with target.open("wb") as file:
        while block:
            written_bytes += file.write(block)
            kinds.check_size(written_bytes, kind, "unpacks to at least")
            if written_bytes >= TRIAL_BYTES:
                _check_ratio(written_bytes / max(packed_bytes_read(), 1), packed_bytes, kind)
            block = stream.read(BLOCK_BYTES)


def _check_ratio(ratio: float, packed_bytes: int, kind: str) -> None:
    # The forecast is halved, since the rest may be less repetitive than the start.
    kinds.check_size(ratio * packed_bytes / 2, kind, "would unpack to over")
    if ratio > MAX_RATIO:
        raise InputError(
            f"It unpacks to over {MAX_RATIO:,} times its size, the limit. If it is really a "
            "table, unpack it first."
        )
