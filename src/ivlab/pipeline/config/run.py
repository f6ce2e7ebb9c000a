"""A run's config, and the record of the latest run, against which an audit holds the results.

A config has three layers, each laid over the one before: the defaults in config/config.yaml, the
command's config files in order, and its --config.
"""

import json
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from ivlab.artifacts.files import write_atomically
from ivlab.artifacts.project import (
    PACKAGE,
    PROJECT,
    PROJECT_PREFIX,
    default_config,
    load_yaml,
    locate,
    portable_name,
)
from ivlab.artifacts.provenance import FORMAT_VERSION, RECORDS, parse_versioned_json
from ivlab.pipeline.config.schema import typed
from ivlab.simulations.definition import settings_by_result

# Nested mappings, as YAML gives them. The schemas in workflow/schemas/ say what they hold.
Config = dict[str, Any]

RUN = RECORDS / "run.json"
QUICK = f"{PROJECT_PREFIX}config/quick.yaml"

# A paper is a section of the default config that has a package of its name. Pages list the papers
# in this order.
PAPERS = tuple(section for section in default_config() if (PACKAGE / "papers" / section).is_dir())


@dataclass(frozen=True)
class Run:
    """A command that ran the workflow, as results/provenance/run.json keeps it.

    Attributes:
        configfiles: What each of its config files held, by portable name and in order.
        config: Its --config.
        targets: What it was asked to make. None at all means the default, "all".
        finished: Whether it made them.
    """

    configfiles: dict[str, Config] = field(default_factory=dict)
    config: Config = field(default_factory=dict)
    targets: list[str] = field(default_factory=list)
    finished: bool = True

    @classmethod
    def given(cls, configfiles: Iterable[Path], overrides: Config) -> "Run":
        """The run that a command line describes."""
        files: dict[str, Config] = {}
        for path in configfiles:
            # A file that is named twice counts where it comes last.
            name = portable_name(path)
            files.pop(name, None)
            files[name] = load_yaml(path)

        return cls(files, typed(overrides, loose=True))

    @classmethod
    def latest(cls) -> "Run":
        """The folder's latest run, with its config files as they are now, unless they are gone."""
        if not RUN.exists():
            return cls()

        stored = parse_versioned_json(RUN.read_bytes(), RUN)
        files = {}
        for name, content_then in stored["configfiles"].items():
            path = locate(name)
            files[name] = load_yaml(path) if path.is_file() else content_then

        # The first release recorded neither the targets nor whether the run finished.
        return cls(files, stored["config"], stored.get("targets", []), stored.get("finished", True))

    def record(self) -> None:
        """Make this the folder's latest run. A run that changes nothing writes nothing."""
        content = json.dumps({"format_version": FORMAT_VERSION, **asdict(self)}, indent=1).encode()
        if not RUN.exists() or RUN.read_bytes() != content:
            write_atomically(RUN, content)

    def over(self, config: Config) -> Config:
        """The config that results from laying this run's files and --config over `config`."""
        for changes in [*self.configfiles.values(), self.config]:
            config = merged(config, changes)

        return typed(config)

    def command(self, targets: Iterable[str]) -> str:
        """The command that makes `targets` under this run's config."""
        files = list(self.configfiles)
        overrides = self.config

        # If a config file is gone, the command spells out all that the files held.
        if not all(locate(name).is_file() for name in files):
            files = []
            overrides = self.over({})

        return command_line(targets, files, overrides, f"{PROJECT}/")


def merged(config: Config, changes: Mapping[str, Any]) -> Config:
    """A config with changes laid over it, as in Snakemake: mappings by key, and the rest whole."""
    result = dict(config)
    for key, value in changes.items():
        if isinstance(value, Mapping) and isinstance(result.get(key), dict):
            result[key] = merged(result[key], value)
        else:
            result[key] = value

    return result


def command_line(targets: Iterable[str], files: list[str], overrides: Config, project: str) -> str:
    """An `ivlab replicate` command, quoted for a shell.

    Args:
        targets: What to make.
        files: The portable names of the config files.
        overrides: The settings for --config.
        project: The folder, with its final slash, under which the shipped config files are.
    """
    words = ["ivlab", "replicate"]
    if files and files[0] == QUICK:
        words.append("--quick")
        files = files[1:]

    words += targets

    if files:
        words.append("--configfile")
        words += [name.replace(PROJECT_PREFIX, project) for name in files]

    if overrides:
        words.append("--config")
        words += [f"{key}={json.dumps(value)}" for key, value in overrides.items()]

    return shlex.join(words)


def current_config() -> Config:
    """The config of the folder's latest run."""
    return Run.latest().over(default_config())


def with_derived_settings(config: Config) -> Config:
    """The config, with further sections on which a step may depend, so that the audit sees them.

    Returns:
        A copy with these keys added:
        run: The scale of the run and its studies, for the pages that describe it.
        sources: The downloads, from data/sources.yaml.
        simulation: Each user's simulation, cut into what each kind of its results depends on.
        index: The names of the user's simulations, if there are several to list on one page.
    """
    simulation_parts = settings_by_result(config)
    names = list(simulation_parts)

    derived = {
        "run": _description_of_the_run(config),
        "sources": load_yaml(PROJECT / "data/sources.yaml"),
        "simulation": simulation_parts,
        "index": {"names": names} if len(names) > 1 else None,
    }
    return config | derived


def _description_of_the_run(config: Config) -> Config:
    """Each simulation's replications, those that are below full scale, and each study's data."""
    full_scale = default_config()
    replications = {}
    reduced = []

    for paper in PAPERS:
        for name, section in simulations(config, paper).items():
            count = section["replications"]
            replications[f"{paper}.{name}"] = count

            full_count = full_scale[paper][name]["replications"]
            if count < full_count:
                reduced.append(f"{paper}.{name} {count} of {full_count}")

    data_sets = {name: study.get("dataset") for name, study in studies(config).items()}
    return {"replications": replications, "reduced": reduced, "studies": data_sets}


def studies(config: Config) -> dict[str, Config]:
    """The config's studies, without the shipped ones that a user has set to null."""
    return {name: study for name, study in config["studies"].items() if study}


def simulations(config: Config, paper: str) -> dict[str, Config]:
    """The sections of a paper's config that are simulations: those that have a chunk size."""
    if not isinstance(config[paper], dict):
        return {}

    return {
        name: section
        for name, section in config[paper].items()
        if isinstance(section, dict) and "chunk_size" in section
    }


def chunk_files(config: Config, paper: str, simulation: str) -> list[str]:
    """The chunks that hold the replications of a paper's simulation, in order."""
    n_replications = config[paper][simulation]["replications"]
    chunk_size = config[paper][simulation]["chunk_size"]

    files = []
    for start in range(0, n_replications, chunk_size):
        stop = min(start + chunk_size, n_replications)
        files.append(f"results/{paper}/chunks/{simulation}/{start}-{stop}.parquet")

    return files


def module_of(paper: str, name: str) -> str:
    """The full name of a module in a paper's package."""
    return f"ivlab.papers.{paper}.{name}"
