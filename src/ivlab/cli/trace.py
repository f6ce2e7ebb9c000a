"""`ivlab trace`: follow one number back to its draws or its data."""

import argparse
import shlex
from contextlib import chdir

from ivlab.pipeline.audit.status import Audit
from ivlab.pipeline.config.folder import Folder
from ivlab.pipeline.trace.answer import answer
from ivlab.pipeline.trace.selection import select_row
from ivlab.pipeline.trace.tables import OpenTable, find_table, split_folder


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "ivlab trace",
        description="Show where one row of a table came from: its values, any published value and "
        "verdict, its chunks or data, its settings and functions, and a command that replays one "
        "of its draws. If the keys match several rows or none, the choices are listed and the exit "
        "status is 1. None of the folder's code is run.",
        epilog="example: ivlab trace babii/table1 --cell J0=2 n=5000 alpha_rule=cv5 metric=L2",
    )
    parser.add_argument(
        "table",
        metavar="TABLE",
        help="a Parquet file under results/, an exhibit's CSV, HTML or TeX file, or a short name "
        "such as beyhum/table1 or scorecard",
    )
    parser.add_argument(
        "--cell",
        nargs="+",
        action="extend",
        default=[],
        metavar="KEY=VALUE",
        help="the values that pick out the row",
    )
    parser.add_argument(
        "--row", type=int, metavar="N", help="the row's number in the Parquet file, from 0"
    )
    return parser


def main(command: str, arguments: list[str]) -> int:
    options = _parser().parse_args(arguments)
    folder, name = split_folder(options.table)

    with chdir(folder):
        # Unlike `ivlab audit`, this never asks Snakemake about edited rules, which takes seconds.
        audit = Audit(Folder.checked())

        path, fixed = find_table(name)
        table = OpenTable.read(path)
        as_typed = shlex.join(["ivlab", "trace", options.table])
        position = select_row(table, fixed, options.cell, options.row, as_typed)

        print("\n".join(answer(audit, table, position, folder)))
    return 0
