"""Unpacks gzip, bzip2, xz and zip files in little memory, within the size limits."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO, Any

from ivlab.errors import InputError
from ivlab.reading import kinds
from ivlab.reading.options import one_of

OPENERS: dict[str, Callable[..., Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError)
BLOCK, TRIAL_BYTES = 2**20, 32 * 2**20
MAX_RATIO = 2000  # beyond gzip's reach, and far beyond that of real data
DEFLATE_RATIO = 1032
NOT_DATA = (
    r"(?i)(^|/)(__MACOSX/|\.|(read.?me|licen[cs]e|codebook)[^/]*$)"
    r"|\.(pdf|md|docx?|html?|do|r|py|log)$"
)


def packing_of(path: Path) -> str | None:
    """A workbook is a zip file too, but is not unpacked here."""
    head = kinds.head_of(path)
    if head.startswith(b"PK") and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return None if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()) else "zip"
    return kinds.compression_of(head)


def unpack(path: Path, packing: str, folder: Path, sheet: str | None) -> tuple[Path, str | None]:
    """The unpacked file, and `sheet` unless it served to choose that file."""
    if packing == "zip":
        return _unzip(path, folder, sheet)
    name = re.sub(r"(?i)(?<=.)\.(gz|gzip|bz2|xz)$", "", path.name)
    size, declared = path.stat().st_size, 0
    with path.open("rb") as raw:
        if packing == "gzip" and size > 4:
            raw.seek(-4, 2)
            declared = int.from_bytes(raw.read(), "little")
            declared *= declared <= DEFLATE_RATIO * size  # a cut file ends in arbitrary bytes
            raw.seek(0)
        with OPENERS[packing](raw) as stream:
            _copy(stream, folder / name, declared, size, raw.tell)
    return folder / name, sheet


def _unzip(path: Path, folder: Path, sheet: str | None) -> tuple[Path, str | None]:
    with zipfile.ZipFile(path) as archive:
        files = {entry.filename: entry for entry in archive.infolist() if not entry.is_dir()}
        data = {name: entry for name, entry in files.items() if not re.search(NOT_DATA, name)}
        names = {name.casefold() for each in files for name in (each, PurePosixPath(each).name)}
        if sheet and sheet.casefold() in names:
            entry, sheet = one_of(files, sheet), None
        else:
            entry = one_of(data, sheet if len(data) > 1 else None)
        # Python unpacks zip's rarer methods with no bound on memory.
        if entry.flag_bits & 1 or entry.compress_type > zipfile.ZIP_DEFLATED:
            raise InputError("It has a password or an unusual compression. Unpack it first.")
        target = folder / f"data{''.join(PurePosixPath(entry.filename).suffixes[-2:])}"
        with archive.open(entry) as stream:
            _copy(stream, target, entry.file_size, entry.compress_size, lambda: entry.compress_size)
    return target, sheet


def _copy(
    stream: IO[bytes], target: Path, declared: int, packed: int, consumed: Callable[[], int]
) -> None:
    block, written = stream.read(BLOCK), 0
    kind = kinds.kind_of(block, target.name)
    kinds.check_size(declared, kind, "unpacks to")
    if kind == "text" and bytes(8) in block and not kinds.compression_of(block):
        raise InputError("What it holds has zero bytes, so is not a table. Unpack and check it.")
    with target.open("wb") as file:
        while block:
            written += file.write(block)
            kinds.check_size(written, kind, "unpacks to at least")
            if written >= TRIAL_BYTES:
                ratio = written / max(consumed(), 1)
                # Halved, since the rest may be less repetitive than the start.
                kinds.check_size(ratio * packed / 2, kind, "would unpack to over")
                if ratio > MAX_RATIO:
                    raise InputError(
                        f"It unpacks to over {MAX_RATIO:,} times its size, the limit. If it is "
                        "really a table, unpack it first."
                    )
            block = stream.read(BLOCK)
