"""`ivlab archive`: write a replication package."""

import argparse
import sys
from pathlib import Path

from ivlab.errors import InputError
from ivlab.pipeline.archive.package import Package, gather
from ivlab.pipeline.archive.readme import readme
from ivlab.pipeline.archive.zip_file import write
from ivlab.pipeline.config.paths import is_chunk

MAX_MEMBERS_SHOWN = 5


def _print_summary(package: Package, output: Path) -> None:
    n_results = len(package.records) - len(package.withheld_results)
    megabytes = output.stat().st_size / 1e6
    print(f"Wrote {output}: {n_results} results, {megabytes:.1f} MB.")

    withheld = [Path(name) for name in package.withheld.files]
    data = [path for path in withheld if not is_chunk(path)]
    n_chunks = len(withheld) - len(data)
    if data:
        print("Withheld, unless --with-data:", *data, sep="\n  ")
    if n_chunks:
        print(f"Withheld, unless --with-chunks: {n_chunks} in chunks/")
    if package.n_unused:
        print(f"Left out, as no command asks for them: {package.n_unused}. See `ivlab audit`.")


def _warn_of_paths(members: list[str]) -> None:
    listing = ", ".join(members[:MAX_MEMBERS_SHOWN])
    if len(members) > MAX_MEMBERS_SHOWN:
        listing += f" and {len(members) - MAX_MEMBERS_SHOWN} more"

    print(
        f"ivlab: warning: A path on this machine remains in {listing}. Only the paths under a "
        "config's `file`, `design` and `depends` can be changed. Keep any other file within this "
        "folder, and name it by its relative path.",
        file=sys.stderr,
    )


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
    options = parser.parse_args(arguments)
    if options.output.suffix.lower() != ".zip":
        raise InputError(f"--output must end in .zip, and {options.output} does not.")

    package = gather(options.with_chunks, options.with_data)
    revealing = write(package, readme(package), options.output)
    _print_summary(package, options.output)
    if revealing:
        _warn_of_paths(revealing)
    return 0
