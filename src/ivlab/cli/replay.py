"""`ivlab replay`: redo one replication through the public functions."""

import argparse
import sys
from pathlib import Path

import numpy as np

from ivlab.artifacts.files import write_atomically
from ivlab.artifacts.job import flatten
from ivlab.artifacts.provenance import load_table, verified_checksum
from ivlab.errors import FileError, InputError, IvlabError
from ivlab.montecarlo.simulation import Cell, generator, grid_cells, load_simulation
from ivlab.pipeline.config import PAPERS, chunk_files, current_config, module_of, simulations
from ivlab.pipeline.sources import import_as_read
from ivlab.report.scorecard import cell_label

# The batched and the public route add in different orders, which ill-conditioning amplifies.
RELATIVE, ABSOLUTE = 1e-6, 1e-8


def _chunk(simulation: str, replication: int, wanted: list[str]) -> Path:
    """Of the chunks that hold the replication, one that the latest run uses comes first."""
    folder = Path(wanted[0]).parent
    for path in sorted(folder.glob("[0-9]*-[0-9]*.parquet"), key=lambda p: str(p) not in wanted):
        if replication in range(*map(int, path.stem.split("-"))):
            return path
    raise FileError(f"No chunk in {folder} holds replication {replication} of {simulation}.")


def _matches(value: object, text: str) -> bool:
    try:
        return value == text or float(str(value)) == float(text)
    except ValueError:
        return False


def _cell(cells: list[Cell], choices: list[str]) -> int:
    found = list(range(len(cells)))
    for choice in filter(None, (part.strip() for text in choices for part in text.split(","))):
        key, _, text = choice.partition("=")
        if key not in cells[0]:
            raise InputError(f"--cell: the keys are {', '.join(cells[0])}, not {key!r}.")
        values = dict.fromkeys(str(cells[k][key]) for k in found)
        found = [k for k in found if _matches(cells[k][key], text)]
        if not found:
            raise InputError(f"--cell: {key} is one of {', '.join(values)}, not {text!r}.")
    return found[0]


def main(command: str, arguments: list[str]) -> int:
    import_as_read()
    config = current_config()
    names = [f"{paper}.{name}" for paper in PAPERS for name in simulations(config, paper)]
    parser = argparse.ArgumentParser(
        "ivlab replay",
        description="Draw one replication's sample again from its seed, save it, estimate it "
        "through the public functions, and compare with the stored values. The exit status is 1 "
        "if they differ.",
        epilog="example: ivlab replay babii.table1 --replication 7 --cell J0=2 n=5000",
    )
    parser.add_argument("simulation", choices=names, metavar="SIMULATION", help=", ".join(names))
    parser.add_argument("--replication", type=int, default=0, metavar="N", help="from 0 [0]")
    parser.add_argument(
        "--cell", nargs="+", default=[], metavar="KEY=VALUE", help="the first that matches is used"
    )
    parser.add_argument("--output", type=Path, metavar="CSV", help="[replay-SIMULATION-N.csv]")
    given = parser.parse_args(arguments)

    number = given.replication
    path = _chunk(given.simulation, number, chunk_files(config, *given.simulation.split(".")))
    verified_checksum(path)
    table, provenance = load_table(path)
    settings, simulation = (
        flatten(provenance["settings"]),
        load_simulation(module_of(*given.simulation.split("."))),
    )
    cells = grid_cells(settings["grid"])
    position = _cell(cells, given.cell)
    cell, row = cells[position], (number - provenance["arguments"]["start"]) * len(cells) + position
    (stored,) = table.slice(row, 1).to_pylist()

    sample = simulation.draw(
        generator(settings["seed"], simulation.stream(cell), number), cell, settings
    )
    output = given.output or Path(f"replay-{given.simulation}-{number}.csv")
    write_atomically(output, sample.to_csv(index=False).encode())
    print(f"{given.simulation}, replication {number}, {cell_label(cell)}")
    print(f"Seed {settings['seed']}, stream {simulation.stream(cell)!r}, stored in {path}")
    print(f"The sample is in {output}.")
    if stored["failure"]:
        print(f"The stored replication failed: {stored['failure']}")
    try:
        estimates = simulation.estimate(sample, cell, settings)
    except IvlabError as error:
        print(f"The public function fails: {error}")
        return int(not stored["failure"])
    agree = True
    print(f"\n{'estimate':20}{'stored':>18}{'replayed':>18}{'largest gap':>14}")
    for name, value in estimates.items():
        then, now = np.ravel(stored[name]), np.ravel(value).astype(float)
        agree &= np.allclose(now, then, RELATIVE, ABSOLUTE, equal_nan=True)
        label = name + f"[0 of {len(now)}]" * (len(now) > 1)
        print(f"{label:20}{then[0]:18.10g}{now[0]:18.10g}{np.abs(now - then).max():14.1e}")
    print("\nThey agree." if agree else "\nThey DIFFER.")
    if not agree:
        print(f"ivlab: `ivlab audit {path}` tells whether the code has changed.", file=sys.stderr)
    return int(not agree)
