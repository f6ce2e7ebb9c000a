"""What goes into a replication package: the code, the user's files and the current results.

A *source* is an input of some result that is not itself a result, such as a data file. Data and
chunks are *withheld* unless they are asked for: the archive then has only their checksums, so that
the audit can tell them from files that were lost. `places.py` explains names, paths and places.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from ivlab.artifacts.project import PROJECT_PREFIX, locate, portable_name
from ivlab.artifacts.provenance import RESULTS, Provenance, read_record, record_path
from ivlab.datasets.download import RAW
from ivlab.errors import FileError
from ivlab.pipeline.archive.places import code_folder, source_tree, user_places
from ivlab.pipeline.archive.relocation import RelocatedResults, Relocation, indirect_paths
from ivlab.pipeline.audit.remedy import RENEW_THE_PAGES, fewest, remedy
from ivlab.pipeline.audit.rules import rules_digest
from ivlab.pipeline.audit.status import FAULTS, Audit
from ivlab.pipeline.audit.withheld import Withheld
from ivlab.pipeline.config.folder import Folder
from ivlab.pipeline.config.paths import BY_NAME, PAGES, is_chunk, owner_of
from ivlab.pipeline.config.run import PAPERS, Run, command_line
from ivlab.pipeline.runner.replanning import full_audit
from ivlab.simulations.user_code import dependencies_of

ROW_TABLES = ("data", "residuals")  # with a row per observation, as have those in results/data/
# A file that a simulation reads or `depends` on is code if it ends so, and is otherwise data.
SCRIPT_SUFFIXES = (".py", ".r", ".jl", ".do", ".ado", ".m", ".stan", ".c", ".cpp", ".f90")
MAX_FAULTS_SHOWN = 5
MAX_PATHS_PER_TARGET = 3  # with more, a command names the target in place of its files

Records = Mapping[Path, Provenance]


@dataclass(frozen=True)
class Package:
    """What goes into an archive. Every file goes by the name that it has there.

    Attributes:
        folder: The commands that own the results.
        commands: What to run in the unpacked archive to make every result again, in order.
        records: Of every current result, withheld or not.
        sources: By name, the SHA-256 of each source that is data or does not ship with ivlab.
        source_paths: Where those are on this machine.
        data: The names of the sources and results that hold somebody's observations.
        withheld: What is left out.
        files: By place in the archive, the file to copy.
        rewritten: By place, the content that stands in for a file that names the sender's paths.
        private_paths: The sender's paths, which no member should hold.
        scripts: The user's own code.
        code_folder: The prefix of ivlab's own files: empty, or a folder with its final slash.
        n_unused: The number of results that are left out as no command asks for them.
    """

    folder: Folder
    commands: list[str]
    records: Records
    sources: dict[str, str]
    source_paths: list[Path]
    data: set[str]
    withheld: Withheld
    files: dict[str, Path]
    rewritten: dict[str, bytes]
    private_paths: list[str]
    scripts: list[Path]
    code_folder: str
    n_unused: int

    @property
    def withheld_results(self) -> list[Path]:
        """The current results of which only the records go in."""
        return [path for path in self.records if path.as_posix() in self.withheld.files]


def _input_checksums(records: Records) -> dict[str, str]:
    """The SHA-256 of everything that some result was made from, by name."""
    checksums = {}
    for record in records.values():
        checksums.update(record["inputs"])
    return checksums


def _targets(records: Records, asked_for: list[str]) -> set[str]:
    """A run's own targets, and enough others to make each result that no other one needs."""
    inputs = _input_checksums(records)
    final_results = [path for path in records if path.as_posix() not in inputs]

    targets = set(asked_for)
    if RESULTS / "data_editor.html" in final_results:
        targets.add("all")
    if "all" in targets:
        return targets

    # A target such as "studies" would also redo, under this config, what other commands own.
    n_results = Counter(owner_of(path) for path in final_results)
    for path in final_results:
        owner = owner_of(path)
        if owner.section in targets or owner.section == "data":
            continue

        # The owner's target is shorter than many paths, but must not add a page that is not here.
        has_many_paths = owner != PAGES and n_results[owner] > MAX_PATHS_PER_TARGET
        adds_a_page = owner.section in BY_NAME and Path(owner.target) not in records
        if has_many_paths and not adds_a_page:
            targets.add(owner.target)
        else:
            targets.add(path.as_posix())
    return targets


def _commands(folder: Folder, records: Records, prefix: str) -> list[str]:
    """The commands that make every result again in the unpacked archive, in order."""
    commands = []
    pages_come_last = False

    for position, run in enumerate(folder.runs):
        owners = set(run.owners)
        asked_for = run.targets_or_all

        # A command that has the pages but left a paper to an earlier one was `--pages`.
        if PAGES in owners and any(_owns_a_paper(other) for other in folder.runs[:position]):
            pages_come_last = True
            owners.remove(PAGES)
            asked_for = []

        own_records = {path: record for path, record in records.items() if owner_of(path) in owners}
        targets = fewest(_targets(own_records, asked_for))
        if targets:
            commands.append(command_line(targets, list(run.configfiles), run.config, prefix))

    if pages_come_last:
        commands.append(RENEW_THE_PAGES)
    return commands


def _owns_a_paper(run: Run) -> bool:
    return any(owner.section in PAPERS for owner in run.owners)


def _audit_failure(faults: list[str], folder: Folder, commands: list[str]) -> FileError:
    problems = faults[:MAX_FAULTS_SHOWN]
    if len(faults) > MAX_FAULTS_SHOWN:
        problems.append(f"and {len(faults) - MAX_FAULTS_SHOWN} more")
    if not folder.finished:
        problems.append("a run did not finish")

    listing = "".join(f"\n  {problem}" for problem in problems)
    advice = "See `ivlab audit`."
    if commands:
        advice = f"Bring them up to date with: {' && '.join(commands)}"
    return FileError(f"Results that fail the audit are not archived.{listing}\n{advice}")


def _current_records(audit: Audit) -> tuple[Records, int]:
    """The records of the results, if these pass the audit, and the number of unused ones."""
    findings = audit.everything()
    faults = [finding.about(path) for path, finding in findings.items() if finding.status in FAULTS]
    if faults or not audit.folder.finished:
        raise _audit_failure(faults, audit.folder, remedy(audit.folder, findings))

    used = [path for path, finding in findings.items() if finding.status != "unused"]
    if not used:
        raise FileError("No command asks for any result here, so there is nothing to archive.")

    records = {path: read_record(path) or {} for path in used}
    return records, len(findings) - len(used)


def _data_files(records: Records) -> set[str]:
    """Downloads, the files of studies, and whatever a user's simulation opened other than code."""
    names: set[str] = set()
    for record in records.values():
        names.update(name for name in record["inputs"] if name.startswith(f"{RAW}/"))
        opened = record.get("opened", [])
        names.update(name for name in opened if not name.lower().endswith(SCRIPT_SUFFIXES))
        if record["rule"] == "study_data":
            names.update(record["inputs"])
    return {name for name in names if Path(name) not in records}


def _data(records: Records) -> set[str]:
    """The names of the data files, and of the results that have a row for each row of one."""
    inputs_of_row_table = {
        path.as_posix(): record["inputs"]
        for path, record in records.items()
        if record["rule"] == "tidy" or path.stem in ROW_TABLES
    }

    # Follow the data downstream, as from a file to its tidy copy and on to residuals.
    data = _data_files(records)
    pending = list(data)
    while pending:
        name = pending.pop()
        for table, inputs in inputs_of_row_table.items():
            if name in inputs and table not in data:
                data.add(table)
                pending.append(table)
    return data


def _sources(records: Records, data: set[str]) -> dict[str, str]:
    """The SHA-256 of each source, by name. What ships with ivlab is one only if it is data."""
    sources = {}
    for name, sha256 in sorted(_input_checksums(records).items()):
        is_result = Path(name) in records
        is_shipped = name.startswith(PROJECT_PREFIX)
        if not is_result and (name in data or not is_shipped):
            sources[name] = sha256
    return sources


def _user_files(audit: Audit, records: Records, sources: Mapping[str, str]) -> dict[str, Path]:
    """The path of each source, config file and module that is the user's, by name."""
    files = {name: audit.withheld.place(name) for name in sources}

    for run in audit.folder.runs:
        for name in run.configfiles:
            if not name.startswith(PROJECT_PREFIX):
                files[name] = locate(name)

    module_lists = {tuple(audit.modules(record)) for record in records.values()}
    for modules in sorted(module_lists):
        for path in dependencies_of(modules).code:
            files[portable_name(path)] = path
    return files


def _to_withhold(
    audit: Audit, records: Records, sources: Mapping[str, str], names: set[str]
) -> dict[str, str]:
    """The SHA-256 of each of `names`. All other sources and results must be at hand.

    They may not be if this folder was itself unpacked from an archive.
    """
    checksums = dict(sources)
    for path, record in records.items():
        checksums[path.as_posix()] = record["sha256"]

    needed = checksums.keys() - names
    missing = sorted(needed & audit.withheld.absent().keys())
    if missing:
        raise FileError(f"{missing[0]} was withheld from this folder. Run the workflow to get it.")
    return {name: checksums[name] for name in sorted(names)}


def _result_files(records: Records, withheld: Mapping[str, str]) -> dict[str, Path]:
    """By place: every record, and every result that is not withheld."""
    paths = [path for path in records if path.as_posix() not in withheld]
    paths += [record_path(path) for path in records]
    return {path.as_posix(): path for path in paths}


def _code_files(withheld_data: set[str]) -> dict[str, Path]:
    """The source tree, without any data that a user has put into it."""
    private = {locate(name).resolve() for name in withheld_data}
    return {place: path for place, path in source_tree().items() if path.resolve() not in private}


def _named_files(folder: Folder) -> dict[str, Path]:
    """The user's files that a config names by an indirect path, whether or not they were used."""
    files = {portable_name(path): path for path in indirect_paths(folder).values()}
    return {name: path for name, path in files.items() if not name.startswith(PROJECT_PREFIX)}


def gather(with_chunks: bool = False, with_data: bool = False) -> Package:
    """Decide what an archive of the current folder holds. Its results must pass the audit.

    Args:
        with_chunks: Include the estimates from each replication.
        with_data: Include the data, and the results that have a row per observation.
    """
    audit = full_audit(Folder.checked())

    # What there is.
    records, n_unused = _current_records(audit)
    data = _data(records)
    sources = _sources(records, data)
    user_files = _user_files(audit, records, sources)

    # What stays out.
    left_out = set()
    if not with_data:
        left_out |= data
    if not with_chunks:
        left_out |= {path.as_posix() for path in records if is_chunk(path)}
    withheld = _to_withhold(audit, records, sources, left_out)

    # Where the rest goes.
    places = user_places(_named_files(audit.folder) | user_files)
    code = _code_files(withheld_data=data & left_out)
    patterns: set[str] = set()
    for record in records.values():
        patterns.update(record.get("listed", {}))
    prefix = code_folder(code, user_files, places, sources, patterns)
    files = {places[name]: path for name, path in user_files.items() if name not in withheld}
    files |= _result_files(records, withheld)
    files |= {prefix + place: path for place, path in code.items()}

    # What the files that have moved are called there.
    relocation = Relocation(audit.folder, places, prefix)
    results = RelocatedResults(relocation, records, withheld)
    archived_records = {path: results.record(path) for path in records}

    return Package(
        folder=Folder(relocation.folder.runs, rules_digest()),
        commands=_commands(relocation.folder, archived_records, prefix),
        records=archived_records,
        sources={relocation.name(name): sha256 for name, sha256 in sources.items()},
        source_paths=[user_files[name] for name in sources],
        data={relocation.name(name) for name in data},
        withheld=Withheld({relocation.name(name): sha256 for name, sha256 in withheld.items()}),
        files=files,
        rewritten=results.contents | dict(relocation.config_files()),
        private_paths=list(relocation.spellings),
        scripts=[path for path in user_files.values() if path.suffix == ".py"],
        code_folder=prefix,
        n_unused=n_unused,
    )
