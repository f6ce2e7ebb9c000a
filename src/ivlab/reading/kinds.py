"""Tells the formats apart, and holds their size limits."""

import re
from pathlib import Path

from ivlab.errors import InputError

MEGABYTES = {"text": 2000, "Excel": 50} | dict.fromkeys(
    ["Parquet", "Feather", "Stata", "SPSS", "SAS", "R"], 1000
)
MAX_CELLS = 10**8
SAS_TRANSPORT = b"HEADER RECORD*******LIB"
SIGNATURES = {
    b"PAR1": "Parquet",
    b"ARROW1": "Feather",
    b"<stata_dta>": "Stata",
    b"$FL2": "SPSS",
    b"$FL3": "SPSS",
    SAS_TRANSPORT: "SAS",
    bytes(12) + b"\xc2\xea\x81\x60": "SAS",
    b"RDX2\n": "R",
    b"RDX3\n": "R",
    b"PK\3\4": "Excel",
    b"\xd0\xcf\x11": "Excel",
}
SUFFIXES = {
    "Parquet": [".parquet"],
    "Feather": [".feather", ".arrow"],
    "Stata": [".dta"],
    "SPSS": [".sav", ".zsav", ".por"],
    "SAS": [".sas7bdat", ".xpt"],
    "R": [".rda", ".rdata", ".rds"],
}
PACKINGS = {"gzip": rb"\x1f\x8b", "bzip2": rb"BZh\d1AY&SY", "xz": rb"\xfd7zXZ\0"}


def head_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(32)


def kind_of(head: bytes, name: str) -> str:
    by_content = [kind for signature, kind in SIGNATURES.items() if head.startswith(signature)]
    by_name = [kind for kind, endings in SUFFIXES.items() if Path(name).suffix.lower() in endings]
    return [*by_content, *by_name, "text"][0]


def compression_of(head: bytes) -> str | None:
    return next((name for name, start in PACKINGS.items() if re.match(start, head)), None)


def check_size(size: float, kind: str, verb: str = "has") -> None:
    if size > MEGABYTES[kind] * 1e6:
        raise InputError(
            f"It {verb} {size / 1e6:,.0f} MB, and the limit for {kind} files is "
            f"{MEGABYTES[kind]:,} MB. Save the columns that you need as Parquet, or pass a "
            "DataFrame in Python."
        )


def check_cells(rows: int, columns: int) -> None:
    if (cells := rows * max(columns, 1)) > MAX_CELLS:
        raise InputError(f"It has {cells:,} cells and the limit is {MAX_CELLS:,}.")
