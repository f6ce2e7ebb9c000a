"""Tells the formats apart, and holds their size limits."""

import re
from pathlib import Path

from ivlab.errors import InputError

# The limits refuse, with a message, a file that would otherwise exhaust the memory.
MAX_MEGABYTES = {
    "text": 2000,
    "Excel": 50,
    "Parquet": 1000,
    "Feather": 1000,
    "Stata": 1000,
    "SPSS": 1000,
    "SAS": 1000,
    "R": 1000,
}
MAX_CELLS = 10**8  # for formats that compress so well that their size says little

HEAD_BYTES = 32  # enough for every signature below
SAS_TRANSPORT = b"HEADER RECORD*******LIB"
FEATHER_VERSION_1 = b"FEA1\0"
SIGNATURES = {
    b"PAR1": "Parquet",
    b"ARROW1": "Feather",
    FEATHER_VERSION_1: "Feather",
    b"<stata_dta>": "Stata",
    b"$FL2": "SPSS",
    b"$FL3": "SPSS",
    SAS_TRANSPORT: "SAS",
    bytes(12) + b"\xc2\xea\x81\x60": "SAS",
    b"RDX2\n": "R",
    b"RDX3\n": "R",
    b"X\n\0\0\0": "R",  # .rds
    b"PK\3\4": "Excel",  # .xlsx, which is a zip file
    b"\xd0\xcf\x11": "Excel",  # .xls
}
SUFFIXES = {
    "Parquet": [".parquet"],
    "Feather": [".feather", ".arrow"],
    "Stata": [".dta"],
    "SPSS": [".sav", ".zsav", ".por"],
    "SAS": [".sas7bdat", ".xpt"],
    "R": [".rda", ".rdata", ".rds"],
}
COMPRESSION_PATTERNS = {"gzip": rb"\x1f\x8b", "bzip2": rb"BZh\d1AY&SY", "xz": rb"\xfd7zXZ\0"}


def head_of(path: Path) -> bytes:
    """The first bytes of a file, by which its format is known."""
    with path.open("rb") as file:
        return file.read(HEAD_BYTES)


def kind_of(head: bytes, name: str) -> str:
    """The format, as a key of `MAX_MEGABYTES`: by the first bytes, or else by the file's name."""
    for signature, kind in SIGNATURES.items():
        if head.startswith(signature):
            return kind

    suffix = Path(name).suffix.lower()
    for kind, suffixes in SUFFIXES.items():
        if suffix in suffixes:
            return kind
    return "text"


def compression_of(head: bytes) -> str | None:
    """Whether the first bytes are those of "gzip", "bzip2" or "xz", and if so which."""
    for compression, pattern in COMPRESSION_PATTERNS.items():
        if re.match(pattern, head):
            return compression
    return None


def check_size(n_bytes: float, kind: str, verb: str = "has") -> None:
    """Refuse a file over its format's limit. `verb` tells the user how the size is known."""
    if n_bytes > MAX_MEGABYTES[kind] * 1e6:
        raise InputError(
            f"It {verb} {n_bytes / 1e6:,.0f} MB, and the limit for {kind} files is "
            f"{MAX_MEGABYTES[kind]:,} MB. Save only the rows and columns that you need, as "
            "Parquet, or pass a DataFrame in Python."
        )


def check_cells(n_rows: int, n_columns: int) -> None:
    n_cells = n_rows * max(n_columns, 1)
    if n_cells > MAX_CELLS:
        raise InputError(f"It has {n_cells:,} cells and the limit is {MAX_CELLS:,}.")
