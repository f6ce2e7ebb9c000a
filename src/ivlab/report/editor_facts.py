"""What the data editor's page and an archive's README both say, from the records and the logs.

The subjects are those of the Social Science Data Editors' template README
(https://social-science-data-editors.github.io/template_README/).
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path

from ivlab.artifacts.provenance import Provenance
from ivlab.artifacts.run_log import LoggedRun

Records = Mapping[Path, Provenance]

# By package. Results that were made at different times may have several.
Versions = dict[str, list[str]]

CODE_RIGHTS = (
    "The code of ivlab is under the MIT licence. The published numbers that it checks are quoted "
    "from the papers and their replication packages."
)
PUBLIC_DATA_RIGHTS = (
    "The data sets cited here are public. Anyone may download them without registration or charge, "
    "and use and pass them on under the licence named with each."
)
OWN_DATA_RIGHTS = (
    "ivlab cannot know on what terms the authors hold their own data. It is for them to cite those "
    "files, to say how others can obtain them, and to certify that they may use them and may share "
    "whatever they include."
)


def recorded_versions(records: Records) -> Versions:
    """The versions of Python and of each package that made these results, from the oldest."""
    versions = defaultdict(set)
    for record in records.values():
        for name, number in record.get("versions", {}).items():
            versions[name].add(number)

    return {name: sorted(numbers, key=_release) for name, numbers in versions.items()}


def _release(number: str) -> list[int]:
    """A key by which 3.9 comes before 3.11."""
    return [int(part) for part in number.split(".") if part.isdigit()]


def software(versions: Versions) -> str:
    """Such as "python 3.11.2, numpy 2.3.1 and 2.4.0"."""
    return ", ".join(f"{name} {' and '.join(numbers)}" for name, numbers in versions.items())


def duration(seconds: float) -> str:
    """A length of time, in the unit that suits it."""
    if seconds < 120:
        return f"{seconds:.0f} seconds"
    if seconds < 7200:
        return f"{seconds / 60:.0f} minutes"
    return f"{seconds / 3600:.1f} hours"


def describe_run(run: LoggedRun) -> str:
    """Sentences on a command's wall time, hardware and commit."""
    time = "an unknown time" if run.seconds is None else duration(run.seconds)
    text = f"{len(run.outputs):,} of the files come from a command that ran for {time}"

    if run.on_cluster:
        text += f" on a cluster, queueing included. Its jobs were submitted from: {run.machine}."
    else:
        limit = f" with --cores {run.cores}" if run.cores else ""
        text += f"{limit}. Its machine: {run.machine}."

    text += f" It used Snakemake {run.snakemake}"
    if run.commit:
        text += f" and ivlab at commit {run.commit}"
    return f"{text}."


def program(record: Provenance) -> str:
    """The function that made a result, as "src/ivlab/papers/babii/table1.py:summarise"."""
    file = record["modules"][0].replace(".", "/")
    return f"src/{file}.py:{record['function']}"


def programs_behind(path: Path, records: Records, data: str = "") -> list[str]:
    """The programs that made an exhibit and all that it rests on, in the order in which they run.

    Args:
        path: One of the exhibit's files.
        records: Those of the exhibit and of the results behind it.
        data: The one result that it shows, if its job made several tables from several results.
    """
    inputs = [Path(name) for name in records[path]["inputs"]]
    if data:
        inputs = [file for file in inputs if file.stem == data]

    programs = [*_programs(inputs, records, seen=set()), program(records[path])]
    return list(dict.fromkeys(programs))


def _programs(paths: Iterable[Path], records: Records, seen: set[Path]) -> list[str]:
    programs = []
    for path in paths:
        if path in seen or path not in records:
            continue

        seen.add(path)
        record = records[path]
        programs += _programs(map(Path, record["inputs"]), records, seen)
        programs.append(program(record))

        # The engine of a simulation is shared. The paper's design is the module that it is given.
        if record["rule"] == "simulate":
            programs += [f"src/{name.replace('.', '/')}.py" for name in record["modules"][1:]]

    return programs
