"""A package as a zip file, written whole or not at all.

No clock time or file permission of this machine goes in, so the same folder gives the same bytes.
"""

import hashlib
import zipfile
from collections.abc import Iterator
from pathlib import Path

import yaml

from ivlab.artifacts.files import open_atomically
from ivlab.artifacts.project import locate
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

    configfiles = {}
    for run in package.folder.runs:
        configfiles.update(run.configfiles)

    checksums = {path.as_posix(): record["sha256"] for path, record in package.records.items()}
    for place, path in sorted(package.files.items()):
        if place in configfiles and not path.is_file():
            # The file is gone, but the run's record has its settings.
            yield place, yaml.safe_dump(configfiles[place], sort_keys=False).encode()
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


def write(package: Package, readme: str, output: Path) -> None:
    """Store a package, with the text of its README, in the zip file `output`."""
    if output.resolve().is_relative_to(RESULTS.resolve()):
        raise InputError(f"{output} would fail the audit of {RESULTS}/. Write it somewhere else.")
    if output.resolve() in {locate(name).resolve() for name in package.sources}:
        raise InputError(f"{output} is an input of these results. Choose another name.")

    try:
        with open_atomically(output) as file, zipfile.ZipFile(file, "w") as archive:
            for place, content in _entries(package, readme):
                archive.writestr(_header(place), content)
    except OSError as error:
        raise FileError(f"Cannot write {output}: {error}") from None
