"""The record of a folder from release 4431c4c or 0c2affb, which has only its latest command.

That command keeps what it asked for. For any other paper, study or simulation in the folder, the
config is recovered from the results' own provenance, and becomes a command with a --config alone.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ivlab.artifacts.project import default_config, setting
from ivlab.artifacts.provenance import Provenance, read_record, recorded_files
from ivlab.errors import FileError
from ivlab.pipeline.config.paths import (
    PAGES,
    ChunkPath,
    Owner,
    is_download,
    owner_of,
    targets_for,
)
from ivlab.pipeline.config.run import PAPERS, Config, Run, merged

Records = dict[Path, Provenance]


def runs_of_an_older_folder(latest: Run | None) -> tuple[Run, ...]:
    """Commands that between them own every result in the current folder, with `latest` last."""
    asked_for = _asked_for(latest) if latest else set()

    # Owners that turn out to have the same config share a command.
    recovered: list[Run] = []

    for owner, records in _records_by_owner().items():
        if owner in asked_for:
            continue

        config = _recovered_config(owner, records)
        if config is None:
            continue

        for position, run in enumerate(recovered):
            if run.config == config:
                recovered[position] = replace(run, owners=(*run.owners, owner))
                break
        else:
            recovered.append(Run(config=config, owners=(owner,)))

    runs = [replace(run, targets=targets_for(run.owners)) for run in recovered]
    if latest:
        runs.append(replace(latest, owners=tuple(sorted(asked_for))))

    return tuple(runs)


def _asked_for(run: Run) -> set[Owner]:
    """The owners that a command's targets name. The first release recorded no targets."""
    owners = run.owners_named_by(run.targets_or_all)
    if PAGES in owners:
        owners.update(Owner(paper) for paper in PAPERS)

    return owners


def _records_by_owner() -> dict[Owner, Records]:
    by_owner: dict[Owner, Records] = defaultdict(dict)
    for path in recorded_files():
        if is_download(path):
            continue

        # The audit reports a record that cannot be read.
        with suppress(FileError):
            by_owner[owner_of(path)][path] = read_record(path) or {}

    return by_owner


def _recovered_config(owner: Owner, records: Records) -> Config | None:
    """The --config under which an owner's results were made, or None if that cannot be told."""
    settings = {}
    for record in records.values():
        settings.update(record["settings"])

    if owner.section == "simulations":
        definition = _definition_of_a_simulation(owner.name, settings)
        if definition is None:
            return None
        settings[f"simulations.{owner.name}"] = definition
    elif owner.section in PAPERS:
        settings.update(_scales_of_a_paper(records))

    # The other keys are derived settings, such as "sources", which no user gives.
    defaults = default_config()
    config: Config = {}
    for key, value in settings.items():
        if key.partition(".")[0] in defaults and value != setting(defaults, key):
            config = merged(config, _nested(key, value))

    return config


def _definition_of_a_simulation(name: str, settings: Config) -> Config | None:
    """A user's simulation as the config had it, if its summary was made."""
    summary = settings.get(f"simulation.{name}.summary")
    if summary is None:
        return None

    definition = summary | settings.get(f"simulation.{name}.scoring", {})
    if f"simulation.{name}.precision" in settings:
        definition["precision"] = settings[f"simulation.{name}.precision"]

    return definition


def _scales_of_a_paper(records: Records) -> Iterator[tuple[str, int]]:
    """Each simulation's replications and chunk size, from the chunks that its summary read."""
    chunks = defaultdict(set)
    for record in records.values():
        for name in record["inputs"]:
            chunk = ChunkPath.parse(Path(name))
            if chunk:
                chunks[chunk.key].add(chunk.replications)

    for key, ranges in chunks.items():
        yield f"{key}.replications", max(replications.stop for replications in ranges)

        # One chunk shows only that the chunk size was no smaller.
        longest = max(map(len, ranges))
        default_size = setting(default_config(), f"{key}.chunk_size") or 0
        if len(ranges) > 1 or longest > default_size:
            yield f"{key}.chunk_size", longest


def _nested(dotted_key: str, value: object) -> Config:
    """The config that has this one value: "a.b" gives {"a": {"b": value}}."""
    first, _, rest = dotted_key.partition(".")
    return {first: _nested(rest, value) if rest else value}
