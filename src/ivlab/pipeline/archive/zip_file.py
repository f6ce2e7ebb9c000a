"""A package as a zip file, written whole or not at all.

No clock time or file permission of this machine goes in, so the same folder gives the same bytes.
"""

import hashlib
import os
import zipfile
from collections.abc import Iterator
from pathlib import Path

from ivlab.artifacts.files import open_atomically
from ivlab.artifacts.provenance import RESULTS
from ivlab.errors import FileError, InputError
from ivlab.pipeline.archive.package import Package
from ivlab.pipeline.audit.withheld import LIST
from ivlab.pipeline.config.folder import RUN

README = "README.md"
ALREADY_COMPRESSED = (".parquet", ".png")
ORDINARY_FILE = 0o100644 << 16  # the Unix mode rw-r--r--, where a zip file keeps it


def _entries(package: Package, readme: str) -> Iterator[tuple[str, bytes]]:
    """The place and the content of each file in the archive."""
    yield README, readme.encode()
    if package.code_folder:  # pyproject.toml asks for a README beside it
        yield package.code_folder + README, b"The source of ivlab. See ../README.md.\n"

    yield RUN.as_posix(), package.folder.encode()
    yield LIST.as_posix(), package.withheld.encode()

    checksums = {path.as_posix(): record["sha256"] for path, record in package.records.items()}
    for place, path in sorted(package.files.items()):
        if place in package.rewritten:
            yield place, package.rewritten[place]
            continue

        content = path.read_bytes()
        if place in checksums and hashlib.sha256(content).hexdigest() != checksums[place]:
            raise FileError(f"{path} changed while it was being archived. Try again.")
        yield place, content


def _header(place: str) -> zipfile.ZipInfo:
    header = zipfile.ZipInfo(place)  # dated 1980, the format's first year
    header.external_attr = ORDINARY_FILE
    is_compressed = place.endswith(ALREADY_COMPRESSED)
    header.compress_type = zipfile.ZIP_STORED if is_compressed else zipfile.ZIP_DEFLATED
    return header


def write(package: Package, readme: str, output: Path) -> list[str]:
    """Store a package, with the text of its README, in the zip file `output`.

    Returns:
        The members that still hold one of the sender's paths. A path that is written in a design,
        or is a value in a grid, cannot be changed without changing the results.
    """
    if output.resolve().is_relative_to(RESULTS.resolve()):
        raise InputError(f"{output} would fail the audit of {RESULTS}/. Write it somewhere else.")
    if output.resolve() in {path.resolve() for path in package.source_paths}:
        raise InputError(f"{output} is an input of these results. Choose another name.")

    revealing = []
    try:
        with open_atomically(output) as file, zipfile.ZipFile(file, "w") as archive:
            for place, content in _entries(package, readme):
                archive.writestr(_header(place), content)
                if any(os.fsencode(path) in content for path in package.private_paths):
                    revealing.append(place)
    except OSError as error:
        raise FileError(f"Cannot write {output}: {error}") from None

    return revealing
