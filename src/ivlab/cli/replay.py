"""`ivlab replay`: redo one replication, through the public functions or the user's own."""

import argparse
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ivlab.artifacts.files import write_atomically
from ivlab.artifacts.job import Settings, flatten
from ivlab.artifacts.provenance import RESULTS, load_table, read_record, verified_checksum
from ivlab.artifacts.sources import import_as_read
from ivlab.cli.main import FOR_DEBUGGING
from ivlab.errors import FileError, InputError, IvlabError
from ivlab.montecarlo.simulation import Cell, generator, grid_cells, load_simulation
from ivlab.pipeline.config.run import (
    PAPERS,
    Config,
    chunk_files,
    current_config,
    module_of,
    simulations,
)
from ivlab.pipeline.config.schema import validate
from ivlab.pipeline.runner.chunk_plan import stored_row
from ivlab.report.scorecard import cell_label
from ivlab.simulations.definition import (
    cells_of,
    is_written_as,
    label_of,
    user_simulations,
    written,
)
from ivlab.simulations.experiment import Experiment, is_failure, truth_of

# The batched and the public route add in different orders, which ill-conditioning amplifies.
RELATIVE, ABSOLUTE = 1e-6, 1e-8


def _chunk(simulation: str, replication: int, wanted: list[str]) -> Path:
    """Of the chunks that hold the replication, one that the latest run uses comes first."""
    folder = Path(wanted[0]).parent
    for path in sorted(folder.glob("[0-9]*-[0-9]*.parquet"), key=lambda p: str(p) not in wanted):
        if replication in range(*map(int, path.stem.split("-"))):
            return path
    raise FileError(f"No chunk in {folder} holds replication {replication} of {simulation}.")


def _cell(cells: list[Cell], choices: list[str]) -> int:
    found = list(range(len(cells)))
    whole = {f"{key}={written(value)}" for cell in cells for key, value in cell.items()}
    parts = (part for text in choices for part in ([text] if text in whole else text.split(",")))
    for choice in filter(str.strip, parts):
        key, _, text = (choice if choice in whole else choice.strip()).partition("=")
        if key not in cells[0]:
            raise InputError(f"--cell: the keys are {', '.join(cells[0])}, not {key!r}.")
        values = dict.fromkeys(written(cells[k][key]) for k in found)
        found = [k for k in found if is_written_as(cells[k][key], text)]
        if not found:
            raise InputError(f"--cell: {key} is one of {', '.join(values)}, not {text!r}.")
    return found[0]


def _save(sample: Any, given: argparse.Namespace) -> None:
    try:
        frame = pd.DataFrame(sample)
    except (TypeError, ValueError):
        print("The sample is no table, so it was not saved.")
        return
    output = given.output or Path(f"replay-{given.simulation}-{given.replication}.csv")
    write_atomically(output, frame.to_csv(index=False).encode())
    print(f"The sample is in {output}.")


def _stored(path: Path, row: int) -> dict[str, Any]:
    verified_checksum(path)
    (stored,) = load_table(path)[0].slice(row, 1).to_pylist()
    if stored["failure"]:
        print(f"The stored replication failed: {stored['failure']}")
    return stored


def _agree(stored: Mapping[str, Any], estimates: Mapping[str, Any], path: Path) -> bool:
    agree = True
    print(f"\n{'estimate':20}{'stored':>18}{'replayed':>18}{'largest gap':>14}")
    for name, value in estimates.items():
        if name not in stored:  # an earlier release did not compute it
            continue
        then, now = np.ravel(stored[name]), np.ravel(value).astype(float)
        if np.isnan(then).all() and not np.isfinite(now).all():
            continue
        then = then if len(then) == len(now) else np.full(len(now), np.nan)
        agree &= np.allclose(now, then, RELATIVE, ABSOLUTE, equal_nan=True)
        label = name + f"[0 of {len(now)}]" * (len(now) > 1)
        gap = np.abs(np.subtract(now, then, out=np.zeros(len(now)), where=now != then)).max()
        print(f"{label:20}{then[0]:18.10g}{now[0]:18.10g}{gap:14.1e}")
    print("\nThey agree." if agree else "\nThey DIFFER.")
    if not agree:
        print(f"ivlab: `ivlab audit {path}` tells whether the code has changed.", file=sys.stderr)
    return agree


def _replay_a_papers(given: argparse.Namespace, config: Config) -> bool:
    number, names = given.replication, given.simulation.split(".")
    if given.estimator:
        raise InputError("--estimator is for your own simulations. A paper's replays them all.")
    path = _chunk(given.simulation, number, chunk_files(config, *names))
    verified_checksum(path)
    provenance = load_table(path, [])[1]
    settings, simulation = flatten(provenance["settings"]), load_simulation(module_of(*names))
    cells = grid_cells(settings["grid"])
    position = _cell(cells, given.cell)
    cell, row = cells[position], (number - provenance["arguments"]["start"]) * len(cells) + position
    stream = simulation.stream(cell)
    sample = simulation.draw(generator(settings["seed"], stream, number), cell, settings)
    print(f"{given.simulation}, replication {number}, {cell_label(cell)}")
    print(f"Seed {settings['seed']}, stream {stream!r}, stored in {path}")
    _save(sample, given)
    stored = _stored(path, row)
    try:
        return _agree(stored, simulation.estimate(sample, cell, settings), path)
    except IvlabError as error:
        print(f"The public function fails: {error}")
        return bool(stored["failure"])


def _replay_a_users(given: argparse.Namespace, settings: Settings) -> bool:
    name, number, cells = given.simulation, given.replication, cells_of(settings["grid"])
    cell, estimators = cells[_cell(cells, given.cell)], settings["estimators"]
    if given.estimator not in (None, *estimators):
        raise InputError(f"--estimator is one of {', '.join(estimators)}.")
    if number not in range(settings["replications"]):
        raise InputError(f"--replication is from 0 to {settings['replications'] - 1}.")
    print(f"{name}, seed {settings['seed']}, replication {number}, {label_of(cell)}".rstrip(", "))
    agree, labels = True, [given.estimator] if given.estimator else list(estimators)
    for label in labels:
        part = {key: settings[key] for key in ("seed", "design")}
        part |= {"estimator": label, "spec": estimators[label]}
        trial = Experiment.load(part["design"], part["spec"], list(cell))
        truth, place = truth_of(trial.truth, cell), stored_row(name, part, cell, number)
        try:
            sample = trial.sample(trial.generator(part["seed"], cell, number), cell)
            if label == labels[0]:
                _save(sample, given)
            print(f"\n{label}: {f'stored in {place[0]}' if place else 'nothing is stored yet'}")
            stored = _stored(*place) if place else {}
            estimates = trial.estimate(sample, cell, truth)
        except Exception as error:
            if is_failure(error) and not isinstance(error, FileError):
                error.add_note(FOR_DEBUGGING)
            raise
        if place:
            agree &= _agree(stored, estimates, place[0])
        else:
            print(
                *(f"{key:20}{np.ravel(each)[0]:18.10g}" for key, each in estimates.items()),
                sep="\n",
            )
    return agree


def _users(config: Config) -> dict[str, Settings]:
    """Those of the latest run's config, and those that earlier runs finished."""
    earlier = {
        path.parent.name: flatten(record["settings"])
        for path in sorted(RESULTS.glob("simulations/*/summary.parquet"))
        if (record := read_record(path))
    }
    return earlier | {
        name: s | {"seed": config["seed"]} for name, s in user_simulations(config).items()
    }


def main(command: str, arguments: list[str]) -> int:
    import_as_read()
    validate(config := current_config())
    users = _users(config)
    names = [
        *users,
        *(f"{paper}.{name}" for paper in PAPERS for name in simulations(config, paper)),
    ]
    parser = argparse.ArgumentParser(
        "ivlab replay",
        description="Draw one replication's sample again from its seed, save it, estimate it "
        "again, and compare with the stored values. The exit status is 1 if they differ. An "
        "exception in your own simulation is let through, for a debugger.",
        epilog="example: ivlab replay babii.table1 --replication 7 --cell J0=2 n=5000",
    )
    parser.add_argument(
        "simulation",
        choices=names,
        type=lambda name: name.removeprefix("simulations."),
        metavar="SIMULATION",
        help=", ".join(names),
    )
    parser.add_argument("--replication", type=int, default=0, metavar="N", help="from 0 [0]")
    parser.add_argument(
        "--cell", nargs="+", default=[], metavar="KEY=VALUE", help="the first that matches is used"
    )
    parser.add_argument("--estimator", metavar="NAME", help="of your own simulation [each in turn]")
    parser.add_argument("--output", type=Path, metavar="CSV", help="[replay-SIMULATION-N.csv]")
    given = parser.parse_args(arguments)
    if given.simulation in users:
        return int(not _replay_a_users(given, users[given.simulation]))
    return int(not _replay_a_papers(given, config))
