"""A run's config, and the record of the latest run, which an audit holds the results against."""

import json
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from ivlab.artifacts.files import write_atomically
from ivlab.artifacts.project import PREFIX, PROJECT, default_config, load_yaml, locate, portable
from ivlab.artifacts.provenance import FORMAT_VERSION, RECORDS, parsed
from ivlab.pipeline.config.schema import typed
from ivlab.simulations.definition import parts

Config = dict[str, Any]

RUN = RECORDS / "run.json"
PAPERS = ("deaner", "escanciano", "beyhum", "mogstad", "babii", "sieve")
QUICK = f"{PREFIX}config/quick.yaml"


def merged(config: Config, changes: Mapping[str, Any]) -> Config:
    """As Snakemake merges: mappings key by key, and anything else whole."""
    result = dict(config)
    for key, value in changes.items():
        nested = isinstance(value, Mapping) and isinstance(result.get(key), dict)
        result[key] = merged(result[key], value) if nested else value
    return result


@dataclass(frozen=True)
class Run:
    """A command: its config files with what they held, its --config, and its targets."""

    configfiles: dict[str, Config] = field(default_factory=dict)
    config: Config = field(default_factory=dict)
    targets: list[str] = field(default_factory=list)
    finished: bool = True

    @classmethod
    def given(cls, configfiles: Iterable[Path], overrides: Config) -> "Run":
        files: dict[str, Config] = {}
        for path in configfiles:
            files.pop(portable(path), None)  # a file named twice counts where it comes last
            files[portable(path)] = load_yaml(path)
        return cls(files, typed(overrides, loose=True))

    @classmethod
    def latest(cls) -> "Run":
        """With its config files as they are now, or as they were if they are gone."""
        if not RUN.exists():
            return cls()
        run = parsed(RUN.read_bytes(), RUN)
        files = {
            name: load_yaml(locate(name)) if locate(name).is_file() else then
            for name, then in run["configfiles"].items()
        }
        return cls(files, run["config"], run.get("targets", []), run.get("finished", True))

    def record(self) -> None:
        content = json.dumps({"format_version": FORMAT_VERSION, **asdict(self)}, indent=1).encode()
        if not (RUN.exists() and RUN.read_bytes() == content):
            write_atomically(RUN, content)

    def over(self, config: Config) -> Config:
        for changes in [*self.configfiles.values(), self.config]:
            config = merged(config, changes)
        return typed(config)

    def command(self, targets: Iterable[str]) -> str:
        """The command that makes `targets` under this config."""
        files, overrides = list(self.configfiles), self.config
        if not all(locate(name).is_file() for name in files):
            files, overrides = [], self.over({})
        return command_line(targets, files, overrides, f"{PROJECT}/")


def command_line(targets: Iterable[str], files: list[str], overrides: Config, project: str) -> str:
    """`project` is the folder, with its slash, under which the shipped config files are."""
    quick = files[:1] == [QUICK]
    words = ["ivlab", "replicate", *["--quick"] * quick, *targets]
    if files := files[quick:]:
        words += ["--configfile", *(name.replace(PREFIX, project) for name in files)]
    if overrides:
        words += ["--config", *(f"{key}={json.dumps(each)}" for key, each in overrides.items())]
    return shlex.join(words)


def current_config() -> Config:
    return Run.latest().over(default_config())


def with_derived_settings(config: Config) -> Config:
    """The config, and what else a step may depend on, so that the audit can check that too."""
    full = default_config()
    counts = {
        (paper, name): section["replications"]
        for paper in PAPERS
        for name, section in simulations(config, paper).items()
    }
    run = {
        "replications": {".".join(key): count for key, count in counts.items()},
        "reduced": [
            f"{paper}.{name} {count} of {planned}"
            for (paper, name), count in counts.items()
            if count < (planned := full[paper][name]["replications"])
        ],
        "studies": {name: study.get("dataset") for name, study in studies(config).items()},
    }
    sources = load_yaml(PROJECT / "data/sources.yaml")
    names = list(cut := parts(config))
    index = {"names": names} if len(names) > 1 else None
    return config | {"run": run, "sources": sources, "simulation": cut, "index": index}


def studies(config: Config) -> dict[str, Config]:
    return {name: study for name, study in config["studies"].items() if study}


def simulations(config: Config, paper: str) -> dict[str, Config]:
    """The sections of a paper's config that are simulations."""
    sections = config[paper].items() if isinstance(config[paper], dict) else []
    return {
        name: part for name, part in sections if isinstance(part, dict) and "chunk_size" in part
    }


def chunk_files(config: Config, paper: str, simulation: str) -> list[str]:
    total, size = (config[paper][simulation][key] for key in ("replications", "chunk_size"))
    return [
        f"results/{paper}/chunks/{simulation}/{start}-{min(start + size, total)}.parquet"
        for start in range(0, total, size)
    ]


def module_of(section: str, name: str) -> str:
    """The module of that name in the package behind a section of the config."""
    return f"ivlab.papers.{section}.{name}"
