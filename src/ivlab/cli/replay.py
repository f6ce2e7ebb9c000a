"""`ivlab replay`: redo one replication, through the public functions or the user's own.

A cell is one combination of a simulation's parameters. The seed, the cell and the replication's
number fix a sample. That is drawn again, saved and estimated, and the estimates are compared with
the row of the chunk that stores them.
"""

import argparse
import faulthandler
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ivlab.artifacts.files import write_atomically
from ivlab.artifacts.job import Settings, flatten
from ivlab.artifacts.project import default_config, locate
from ivlab.artifacts.provenance import (
    RESULTS,
    load_table,
    read_record,
    recorded_files,
    verified_checksum,
    versions,
)
from ivlab.cli.main import FOR_DEBUGGING
from ivlab.errors import FileError, InputError, IvlabError
from ivlab.montecarlo.simulation import Cell, generator, grid_cells, load_simulation
from ivlab.pipeline.audit.versions import versions_at_odds
from ivlab.pipeline.audit.withheld import Withheld
from ivlab.pipeline.config.folder import Folder
from ivlab.pipeline.config.paths import ChunkPath, Owner, owner_of
from ivlab.pipeline.config.run import (
    PAPERS,
    Config,
    chunk_files,
    module_of,
    simulations,
)
from ivlab.pipeline.config.schema import validate
from ivlab.pipeline.runner.chunk_plan import stored_chunk
from ivlab.report import escape
from ivlab.report.scorecard import cell_label
from ivlab.simulations.definition import (
    as_text,
    cells_of,
    chunk_settings,
    estimator_of,
    home_of,
    is_file,
    is_written_as,
    label_of,
    user_simulations,
)
from ivlab.simulations.experiment import Experiment, is_failure, truth_of
from ivlab.simulations.rows import RETURNED, Rows, answer_label, stored_rows, values_by_answer
from ivlab.source_code.sources import import_as_read

# The batched and the public route add in different orders, which ill-conditioning amplifies.
RELATIVE_TOLERANCE = 1e-6
ABSOLUTE_TOLERANCE = 1e-8

# The descriptors, since a notebook or a test may have replaced the streams in `sys`.
STDIN = 0
STDERR = 2

# One replication's values, by the name of the answer and then by column.
AnswerValues = dict[str | None, dict[str, Any]]

GET_CHUNKS = (
    "Run the commands in its README.md first, or ask for one made by `ivlab archive --with-chunks`."
)


def _withheld_chunks(folder: Path) -> list[Path]:
    """The chunks under a folder that an archive left out, and that no run has made since."""
    paths = map(Path, Withheld.read().absent())
    return [path for path in paths if path.is_relative_to(folder)]


def _require_files(simulation: str) -> None:
    """Raise an error if a user's simulation read a file that an archive left out or moved."""
    withheld = Withheld.read()
    absent = withheld.absent()
    if not absent and not withheld.moved:
        return

    folder = RESULTS / "simulations" / simulation / "chunks"
    chunks = [path for path in recorded_files() if path.is_relative_to(folder)]
    records = filter(None, map(read_record, chunks))

    for name in sorted({name for record in records for name in record["inputs"]}):
        if name in absent:
            raise FileError(
                f"The archive left out {name}, which the simulation reads. Put it at "
                f"{withheld.place(name)}, or ask for one made by `ivlab archive --with-data`."
            )
        if name in withheld.moved and not locate(name).is_file():
            raise FileError(
                f"The simulation reads {name}, which the archive has at {withheld.place(name)}. "
                "Run the commands in its README.md first, which point there."
            )


def _find_chunk(config: Config, paper: str, name: str, replication: int) -> Path:
    """A chunk of a paper's simulation that holds the replication, if possible the latest run's."""
    in_use = chunk_files(config, paper, name)
    folder = Path(in_use[0]).parent
    on_disk = folder.glob("[0-9]*-[0-9]*.parquet")

    for path in sorted(on_disk, key=lambda path: str(path) not in in_use):
        if replication in ChunkPath(path, paper, name).replications:
            return path

    for path in _withheld_chunks(folder):
        if replication in ChunkPath(path, paper, name).replications:
            raise FileError(f"The archive left out {path}, which is to be replayed. {GET_CHUNKS}")
    raise FileError(f"No chunk in {folder} holds replication {replication} of {paper}.{name}.")


def _conditions(cells: list[Cell], words: list[str]) -> list[str]:
    """The KEY=VALUE conditions in the words after --cell.

    Commas may separate conditions. But a value may have commas and spaces of its own, so what is
    exactly a condition on some cell is left as it is.
    """
    exact: set[str] = set()
    for cell in cells:
        exact.update(f"{key}={as_text(value)}" for key, value in cell.items())

    conditions = []
    for word in words:
        parts = [word] if word in exact else word.split(",")
        for part in parts:
            if part in exact:
                conditions.append(part)
            elif part.strip():
                conditions.append(part.strip())
    return conditions


def _find_cell(cells: list[Cell], words: list[str]) -> int:
    """The position of the first cell that meets every condition of --cell."""
    positions = list(range(len(cells)))
    for condition in _conditions(cells, words):
        key, _, text = condition.partition("=")
        if key not in cells[0]:
            raise InputError(f"--cell: the keys are {', '.join(cells[0])}, not {key!r}.")

        possible = dict.fromkeys(as_text(cells[position][key]) for position in positions)
        positions = [
            position for position in positions if is_written_as(cells[position][key], text)
        ]
        if not positions:
            raise InputError(f"--cell: {key} is one of {', '.join(possible)}, not {text!r}.")
    return positions[0]


def _save_sample(sample: Any, options: argparse.Namespace) -> None:
    try:
        frame = pd.DataFrame(sample)
    except (TypeError, ValueError):
        print("The sample is no table, so it was not saved.")
        return

    output = options.output or Path(f"replay-{options.simulation}-{options.replication}.csv")
    write_atomically(output, escape.csv(frame).encode())
    print(f"The sample is in {output}.")


def _read_stored(chunk: Path, row: int) -> dict[str, Any]:
    """One row of a chunk. If that replication failed, the reason is printed."""
    verified_checksum(chunk)
    table, _ = load_table(chunk)
    (stored,) = table.slice(row, 1).to_pylist()

    if stored["failure"]:
        print(f"The stored replication failed: {stored['failure']}")
    return stored


def _compare_estimate(name: str, stored_value: Any, replayed_value: Any) -> bool:
    """Print a line for one estimate, a number or a curve, and return whether it agrees."""
    stored = np.ravel(stored_value)
    replayed = np.ravel(replayed_value).astype(float)
    n_points = len(replayed)

    failed_both_times = np.isnan(stored).all() and not np.isfinite(replayed).all()
    if failed_both_times:
        return True
    if len(stored) != n_points:
        stored = np.full(n_points, np.nan)

    # Equal infinities have no gap, though their difference is NaN.
    differences = np.subtract(replayed, stored, out=np.zeros(n_points), where=replayed != stored)
    label = f"{name}[0 of {n_points}]" if n_points > 1 else name
    print(f"{label:20}{stored[0]:18.10g}{replayed[0]:18.10g}{np.abs(differences).max():14.1e}")

    return np.allclose(replayed, stored, RELATIVE_TOLERANCE, ABSOLUTE_TOLERANCE, equal_nan=True)


def _compare_with_stored(
    stored: Mapping[str, Any], estimates: Mapping[str, Any], chunk: Path
) -> bool:
    """Print the stored and the replayed estimates side by side, and return whether all agree."""
    print(f"\n{'estimate':20}{'stored':>18}{'replayed':>18}{'largest gap':>14}")
    agreements = [
        _compare_estimate(name, stored[name], value)
        for name, value in estimates.items()
        if name in stored  # an earlier release may not have computed it
    ]

    if all(agreements):
        print("\nThey agree.")
        return True

    print("\nThey DIFFER.")
    print(f"ivlab: {_possible_cause(chunk)}", file=sys.stderr)
    return False


def _possible_cause(chunk: Path) -> str:
    """Why a replay may differ from a chunk: other versions if there are any, or else the code."""
    _, provenance = load_table(chunk, columns=[])
    stored = provenance.get("versions", {})
    installed = versions()

    names = versions_at_odds(stored, installed)
    if not names:
        return f"`ivlab audit {chunk}` tells whether the code has changed."

    then = ", ".join(f"{name} {stored[name]}" for name in names)
    now = ", ".join(f"{name} {installed[name]}" for name in names)
    return (
        f"The stored values were made with {then}, and this is {now}. Another version may draw or "
        "round differently, so replay with those before suspecting the code."
    )


def _replay_paper(options: argparse.Namespace, config: Config) -> bool:
    """Replay a paper's simulation, with the settings that its chunk was made with."""
    if options.estimator:
        raise InputError("--estimator is for your own simulations. A paper's replays them all.")
    replication = options.replication
    paper, name = options.simulation.split(".")

    chunk = _find_chunk(config, paper, name, replication)
    verified_checksum(chunk)
    _, provenance = load_table(chunk, columns=[])
    settings = flatten(provenance["settings"])
    simulation = load_simulation(module_of(paper, name))

    # A chunk has a row for each cell of its first replication, then of its second, and so on.
    cells = grid_cells(settings["grid"])
    position = _find_cell(cells, options.cell)
    cell = cells[position]
    row = (replication - provenance["arguments"]["start"]) * len(cells) + position

    stream = simulation.stream(cell)
    sample = simulation.draw(generator(settings["seed"], stream, replication), cell, settings)
    print(f"{options.simulation}, replication {replication}, {cell_label(cell)}")
    print(f"Seed {settings['seed']}, stream {stream!r}, stored in {chunk}")
    _save_sample(sample, options)

    stored = _read_stored(chunk, row)
    try:
        estimates = simulation.estimate(sample, cell, settings)
    except IvlabError as error:
        print(f"The public function fails: {error}")
        return bool(stored["failure"])  # two failures agree
    return _compare_with_stored(stored, estimates, chunk)


@contextmanager
def _keeping_traceback() -> Iterator[None]:
    """Mark an exception from the user's own code, so that it reaches a debugger."""
    try:
        yield
    except Exception as error:
        if is_failure(error) and not isinstance(error, FileError):
            error.add_note(FOR_DEBUGGING)
        raise


@contextmanager
def _showing_where_it_stops(timeout: float | None) -> Iterator[None]:
    """Print the line that Python is on if a call crashes, or passes the simulation's `timeout`.

    At a terminal such a call then goes on, since it may be waiting in a debugger. In a script it
    ends the command.
    """
    sys.stdout.flush()
    if not faulthandler.is_enabled():
        faulthandler.enable(STDERR)
    if timeout:
        faulthandler.dump_traceback_later(timeout, file=STDERR, exit=not os.isatty(STDIN))

    try:
        yield
    finally:
        faulthandler.cancel_dump_traceback_later()


def _replay_estimator(
    options: argparse.Namespace, settings: Settings, cell: Cell, label: str, save_sample: bool
) -> bool:
    """Replay one of a user's estimators, or one answer. With nothing stored, nothing differs."""
    estimator = str(estimator_of(label, settings["estimators"]))
    seed = settings["seed"]
    spec = settings["estimators"][estimator]
    prepare = settings.get("prepare")
    timeout = settings.get("timeout")
    experiment = Experiment.load(settings["design"], spec, list(cell), prepare, seed)
    truth = truth_of(experiment.truth, cell)

    made_with = {"seed": seed} | chunk_settings(settings, estimator)
    chunk = stored_chunk(options.simulation, made_with, cell, options.replication)
    stored: AnswerValues = {}

    with _keeping_traceback():
        rng = experiment.generator(seed, cell, options.replication)
        experiment.prepare(cell)
        with _showing_where_it_stops(timeout):
            sample = experiment.sample(rng, cell)
        if save_sample:
            _save_sample(sample, options)
        truth_of_the_draw: Any = None if truth else experiment.truth_of_draw(sample, cell)

        if chunk:
            print(f"\n{label}: stored in {chunk}")
            stored = _read_stored_answers(chunk, cell, options.replication)
        elif _withheld_chunks(RESULTS / "simulations" / options.simulation / "chunks"):
            print(f"\n{label}: the archive left out the values to compare with. {GET_CHUNKS}")
        else:
            print(f"\n{label}: nothing is stored yet")

        rows = Rows(truth)
        with _showing_where_it_stops(timeout):
            returned = experiment.call(sample, cell, truth or truth_of_the_draw)
        rows.add(returned, truth_of_the_draw)

    answers = values_by_answer(rows.to_table())
    wanted = _wanted_answers(label, estimator, [*answers, *stored])
    for answer in wanted:
        if "failure" in answers.get(answer, {}):
            reason = answers[answer]["failure"]
            print(f"The replay of {answer_label(estimator, answer)} fails: {reason}")

    replayed = _named_numbers(answers, wanted)
    if not chunk:
        for name, value in replayed.items():
            print(f"{name:20}{np.ravel(value)[0]:18.10g}")
        return True

    # A number that only one side has is NaN on the other, and so differs.
    stored_numbers = _named_numbers(stored, wanted)
    missing = dict.fromkeys(replayed | stored_numbers, np.nan)
    return _compare_with_stored(missing | stored_numbers, missing | replayed, chunk)


def _read_stored_answers(chunk: Path, cell: Cell, replication: int) -> AnswerValues:
    """One replication of a user's estimator. The reasons for any failures are printed."""
    verified_checksum(chunk)
    table, record = load_table(chunk)
    answers = values_by_answer(stored_rows(table, record["arguments"]["cells"], cell, replication))

    for answer, values in answers.items():
        if "failure" in values:
            subject = "replication" if answer is None else f"answer {answer}"
            print(f"The stored {subject} failed: {values['failure']}")
    return answers


def _wanted_answers(label: str, estimator: str, names: list[str | None]) -> list[str | None]:
    """The one answer that a label such as "ols.HC0" names or, for "ols", all of them."""
    names = list(dict.fromkeys(names))
    if label == estimator:
        return names

    wanted = [name for name in names if answer_label(estimator, name) == label]
    if not wanted and names != [None]:
        choices = ", ".join(answer_label(estimator, name) for name in names)
        raise InputError(f"--estimator: this replication has the answers {choices}, not {label}.")
    return wanted or names


def _named_numbers(answers: AnswerValues, wanted: list[str | None]) -> dict[str, Any]:
    """The numbers of some answers, under names such as "estimate" or, for several, "HC0.df"."""
    numbers = {}
    for answer in wanted:
        prefix = f"{answer}." if answer is not None and len(wanted) > 1 else ""
        for column, value in answers.get(answer, {}).items():
            if not isinstance(value, str):
                numbers[prefix + column.removeprefix(RETURNED).removeprefix("ivlab.")] = value
    return numbers


def _announce_code(settings: Settings, estimators: list[str]) -> None:
    """Name the files that are about to run, since the folder may be someone else's."""
    design = settings["design"]
    homes = [home_of(design, settings["estimators"][name]) for name in estimators]

    for home in dict.fromkeys([home_of(design), *homes]):
        if is_file(home):
            print(f"ivlab: running the code in {home!r}.", file=sys.stderr, flush=True)


def _replay_user_simulation(options: argparse.Namespace, settings: Settings) -> bool:
    """Replay the estimator that --estimator names, or else each in turn."""
    _require_files(options.simulation)

    cells = cells_of(settings["grid"])
    cell = cells[_find_cell(cells, options.cell)]

    estimators = list(settings["estimators"])
    labels = estimators
    if options.estimator:
        estimator = estimator_of(options.estimator, estimators)
        if estimator is None:
            raise InputError(f"--estimator is one of {', '.join(estimators)}.")
        estimators = [estimator]
        labels = [options.estimator]
    if options.replication not in range(settings["replications"]):
        raise InputError(f"--replication is from 0 to {settings['replications'] - 1}.")

    _announce_code(settings, estimators)

    heading = f"{options.simulation}, seed {settings['seed']}, replication {options.replication}"
    print(f"{heading}, {label_of(cell)}".rstrip(", "))  # with no grid, the cell has no label

    agreements = [
        _replay_estimator(options, settings, cell, label, save_sample=label == labels[0])
        for label in labels
    ]
    return all(agreements)


def _user_settings(folder: Folder) -> dict[str, Settings]:
    """By name, the user's simulations: those of the folder's configs, and any with a summary."""
    by_name = {}
    for summary in sorted(RESULTS.glob("simulations/*/summary.parquet")):
        record = read_record(summary)
        if not record:
            continue

        # A record is held to the rules of a config. Otherwise it could take the name of a paper's
        # simulation, or name any installed module as its design.
        name = owner_of(summary).name
        settings = flatten(record["settings"])
        definition = {key: value for key, value in settings.items() if key != "seed"}
        with suppress(InputError):
            validate(default_config() | {"simulations": {name: definition}})
            by_name[name] = settings

    for run in folder.runs:
        config = run.over(default_config())
        validate(config)
        for name, settings in user_simulations(config).items():
            if folder.run_of(Owner("simulations", name)) in (run, None):
                by_name[name] = settings | {"seed": config["seed"]}
    return by_name


def _parser(simulation_names: list[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "ivlab replay",
        description="Draw one replication's sample again from its seed, save it, estimate it "
        "again, and compare with the stored values. The exit status is 1 if they differ. An "
        "exception in your own simulation is let through, for a debugger.",
        epilog="example: ivlab replay babii.table1 --replication 7 --cell J0=2 n=5000",
    )
    parser.add_argument(
        "simulation",
        choices=simulation_names,
        type=lambda name: name.removeprefix("simulations."),
        metavar="SIMULATION",
        help=", ".join(simulation_names),
    )
    parser.add_argument("--replication", type=int, default=0, metavar="N", help="from 0 [0]")
    parser.add_argument(
        "--cell", nargs="+", default=[], metavar="KEY=VALUE", help="the first that matches is used"
    )
    parser.add_argument("--estimator", metavar="NAME", help="of your own simulation [each in turn]")
    parser.add_argument("--output", type=Path, metavar="CSV", help="[replay-SIMULATION-N.csv]")
    return parser


def main(command: str, arguments: list[str]) -> int:
    import_as_read()
    folder = Folder.read()

    user_settings = _user_settings(folder)
    names = list(user_settings)
    for paper in PAPERS:
        names.extend(f"{paper}.{name}" for name in simulations(default_config(), paper))
    options = _parser(names).parse_args(arguments)

    if options.simulation in user_settings:
        agree = _replay_user_simulation(options, user_settings[options.simulation])
    else:
        paper = options.simulation.partition(".")[0]
        agree = _replay_paper(options, folder.config_of(Owner(paper)))
    return 0 if agree else 1
