"""Checks of `ivlab trace` on a whole run of the papers, in the current folder."""

import contextlib
import io
import math
import shlex
from pathlib import Path

from ivlab.artifacts.project import default_config
from ivlab.cli.main import main
from ivlab.pipeline.config.run import PAPERS, simulations
from ivlab.pipeline.trace.scores import rows_behind
from ivlab.pipeline.trace.selection import row_options
from ivlab.pipeline.trace.tables import OpenTable


def run(command, status=0):
    """Run a command as it was printed, and return all that it prints."""
    program, *words = shlex.split(command)
    assert program == "ivlab"

    output = io.StringIO()
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(output):
        assert main(words) == status, output.getvalue()
    return output.getvalue()


def printed_commands(output, start):
    return [line.strip() for line in output.splitlines() if line.strip().startswith(start)]


def check_every_table():
    """The last row of each table is traced by its keys, and each simulation's line replays it."""
    replays = {}
    for path in sorted(Path("results").rglob("*.parquet")):
        if "chunks" in path.parts or not (table := OpenTable.read(path)).rows:
            continue

        last = len(table.rows) - 1
        options = row_options(table, last)
        if path.parts[1] in PAPERS and table.keys and last > 0:
            assert options.startswith("--cell"), f"The keys of {path} do not identify its rows."

        output = run(f"ivlab trace {path} {options}")
        assert output.startswith(f"{path}, row {last}")

        if table.declared.simulation:
            (command,) = printed_commands(output, "ivlab replay")
            cell = dict(word.split("=") for word in command.partition("--cell ")[2].split())
            assert cell == {key: str(table.rows[last][key]) for key in cell}
            replays[command.split()[2]] = command

    for exhibit in Path("results").rglob("tables/*.csv"):
        data = exhibit.read_text().splitlines()
        if len(data) > 2:
            first_choice = printed_commands(run(f"ivlab trace {exhibit}", 1), "ivlab trace")[0]
            run(first_choice)

    config = default_config()
    assert set(replays) == {f"{p}.{name}" for p in PAPERS for name in simulations(config, p)}
    for command in replays.values():
        assert "They agree." in run(command)


def check_the_scorecard(every=40):
    """A judged number leads to rows of ours. If that is one row, it holds the score's value."""
    scorecard = OpenTable.read(Path("results/scorecard.parquet"))
    judged = [score for score in scorecard.rows if score["verdict"] in ("matches", "differs")]
    simulated = [score for score in judged if score["z"] is not None]

    for score in simulated[::every] + [score for score in judged if score["z"] is None]:
        found = rows_behind(scorecard.path, score)
        assert found, score

        if score["paper"] != "deaner":
            ((table, (position,)),) = found
            row = table.rows[position]
            # A point estimate is stored as two equal bounds.
            bound = "upper" if "upper bound" in score["cell"] else "lower"
            column = "value" if "value" in row else bound
            assert math.isclose(row[column], score["ours"])
