"""`ivlab archive`: write a replication package."""

import argparse
from pathlib import Path

from ivlab.errors import InputError
from ivlab.pipeline.archive.package import gather, write
from ivlab.pipeline.archive.readme import readme
from ivlab.pipeline.audit.status import is_chunk


def main(command: str, arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        "ivlab archive",
        description="Write this folder's results to a zip file, with their provenance, the code, "
        "the config, your design files and a README. The results must pass the audit. Data, and "
        "every table with a row per observation, are withheld.",
        epilog="example: ivlab archive --output package.zip",
    )
    parser.add_argument("--output", "-o", metavar="FILE.zip", type=Path, required=True)
    parser.add_argument("--with-chunks", action="store_true", help="add every replication")
    parser.add_argument(
        "--with-data", action="store_true", help="add the data, if you may share it"
    )
    given = parser.parse_args(arguments)
    if given.output.suffix.lower() != ".zip":
        raise InputError(f"--output must end in .zip, and {given.output} does not.")
    package = gather(given.with_chunks, given.with_data)
    write(package, readme(package), given.output)
    withheld = list(map(Path, package.withheld.files))
    results = len(package.records.keys() - set(withheld))
    print(f"Wrote {given.output}: {results} results, {given.output.stat().st_size / 1e6:.1f} MB.")
    if data := [str(path) for path in withheld if not is_chunk(path)]:
        print("Withheld, unless --with-data:", *data, sep="\n  ")
    if chunks := sum(map(is_chunk, withheld)):
        print(f"Withheld, unless --with-chunks: {chunks} in chunks/")
    if package.unused:
        print(f"Left out, as no part of the latest run: {package.unused}. See `ivlab audit`.")
    return 0
