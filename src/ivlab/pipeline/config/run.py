"""A command that runs the workflow, and the config that it stands for.

A config has three layers, each laid over the one before: the defaults in config/config.yaml, the
command's config files in order, and its --config.
"""

import json
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ivlab.artifacts.project import (
    PACKAGE,
    PROJECT,
    PROJECT_PREFIX,
    default_config,
    load_yaml,
    locate,
    portable_name,
)
from ivlab.errors import InputError
from ivlab.pipeline.config.paths import BY_NAME, PAGES, Owner, owner_of
from ivlab.pipeline.config.schema import load_config, typed
from ivlab.simulations.definition import settings_by_result

# Nested mappings, as YAML gives them. The schemas in workflow/schemas/ say what they hold.
Config = dict[str, Any]

QUICK = f"{PROJECT_PREFIX}config/quick.yaml"

# A paper is a section of the default config that has a package of its name. Pages list the papers
# in this order.
PAPERS = tuple(section for section in default_config() if (PACKAGE / "papers" / section).is_dir())

# The targets that the workflow knows by name. "all" includes the others.
PARTIAL_TARGETS = (*PAPERS, *BY_NAME)
TARGETS = ("all", *PARTIAL_TARGETS)


@dataclass(frozen=True)
class Run:
    """A command that ran the workflow, as results/provenance/run.json keeps it.

    Attributes:
        configfiles: What each of its config files held, by portable name and in order.
        config: Its --config.
        targets: What it was asked to make. None at all means the default, "all".
        finished: Whether it made them.
        owners: The papers, studies and simulations that no later command has asked for.
    """

    configfiles: dict[str, Config] = field(default_factory=dict)
    config: Config = field(default_factory=dict)
    targets: list[str] = field(default_factory=list)
    finished: bool = True
    owners: tuple[Owner, ...] = ()

    @classmethod
    def given(cls, configfiles: Iterable[Path], overrides: Config) -> "Run":
        """The run that a command line describes."""
        files: dict[str, Config] = {}
        for path in configfiles:
            # A file that is named twice counts where it comes last.
            name = portable_name(path)
            files.pop(name, None)
            files[name] = load_config(path)

        return cls(files, typed(overrides, loose=True))

    @classmethod
    def from_json(cls, stored: Mapping[str, Any], strict: bool = True) -> "Run":
        """A stored command, with its config files as they are now, unless they are gone.

        Args:
            stored: What `to_json` gave. The first release stored only the config.
            strict: Whether a config file that cannot be read is an error, or counts as it was.
        """
        files = dict(stored["configfiles"])
        for name in files:
            try:
                if locate(name).is_file():
                    files[name] = load_config(locate(name))
            except InputError:
                if strict:
                    raise

        return cls(
            configfiles=files,
            config=stored["config"],
            targets=stored.get("targets", []),
            finished=stored.get("finished", True),
            owners=tuple(Owner(*text.split("/")) for text in stored.get("owners", [])),
        )

    def to_json(self) -> dict[str, object]:
        """The command as run.json has it. An owner is written as its folder within results/."""
        return {
            "configfiles": self.configfiles,
            "config": self.config,
            "targets": self.targets,
            "finished": self.finished,
            "owners": ["/".join(owner).rstrip("/") for owner in self.owners],
        }

    @property
    def targets_or_all(self) -> list[str]:
        """What the command was asked to make, with the default spelt out."""
        return self.targets or ["all"]

    def has_the_config_of(self, other: "Run") -> bool:
        """Whether two commands name the same config files and give the same --config."""
        return list(self.configfiles) == list(other.configfiles) and self.config == other.config

    def defined_owners(self) -> set[Owner]:
        """Every owner that this command's config has, whether or not it was asked for."""
        owners = {PAGES, Owner("data"), Owner("simulations")}
        owners.update(Owner(paper) for paper in PAPERS)
        owners.update(owner for owner, definition in self._named_entries().items() if definition)
        return owners

    def owners_set_to_null(self) -> set[Owner]:
        """The studies and simulations among this command's targets that its config leaves out."""
        sections = BY_NAME if "all" in self.targets_or_all else self.targets
        return {
            owner
            for owner, definition in self._named_entries().items()
            if definition is None and owner.section in sections
        }

    def owners_named_by(self, targets: Iterable[str]) -> set[Owner]:
        """The owners whose results these targets ask for, under this command's config."""
        defined = self.defined_owners()
        owners = set()
        for target in targets:
            if target == "all":
                owners.update(defined)
            elif target in PARTIAL_TARGETS:
                owners.update(owner for owner in defined if owner.section == target)
            else:
                owners.add(owner_of(Path(target)))

        return owners

    def _named_entries(self) -> dict[Owner, Config | None]:
        """The config's studies and simulations, those that are set to null included."""
        config = self.over(default_config())
        entries = {}
        for section in BY_NAME:
            if isinstance(config[section], dict):
                for name, definition in config[section].items():
                    entries[Owner(section, name)] = definition

        return entries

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


def with_derived_settings(
    config: Config, runs: Sequence[Run] = (), seeds: Mapping[str, int] | None = None
) -> Config:
    """The config, with further sections on which a step may depend, so that the audit sees them.

    Args:
        config: The settings.
        runs: The command that makes everything under this config, and then any that have since
            made some papers or studies under another.
        seeds: Each paper's seed. By default they all have the config's.

    Returns:
        A copy with these keys added:
        run: The scale, seeds and studies of the run, for the pages that describe it.
        commands: The commands that repeat the run, in order.
        sources: The downloads, from data/sources.yaml.
        simulation: Each user's simulation, cut into what each kind of its results depends on.
        index: The names of the user's simulations, if there are several to list on one page.
    """
    simulation_parts = settings_by_result(config)
    names = list(simulation_parts)

    commands = []
    for position, run in enumerate(runs):
        targets = run.targets if position > 0 else []  # the first command makes everything
        commands.append(command_line(targets, list(run.configfiles), run.config, project=""))

    description = _description_of_the_run(config)
    description["seeds"] = dict(seeds or dict.fromkeys(PAPERS, config["seed"]))

    derived = {
        "run": description,
        "commands": commands,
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
