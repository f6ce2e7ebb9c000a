"""The config of the latest run, which is what an audit holds the results against."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ivlab.artifacts.files import write_atomically
from ivlab.artifacts.project import default_config, load_yaml, locate, portable
from ivlab.artifacts.provenance import FORMAT_VERSION, RECORDS, parsed

Config = dict[str, Any]

RUN = RECORDS / "run.json"


def merged(config: Config, changes: Mapping[str, Any]) -> Config:
    """As Snakemake merges: mappings key by key, and anything else whole."""
    result = dict(config)
    for key, value in changes.items():
        nested = isinstance(value, Mapping) and isinstance(result.get(key), dict)
        result[key] = merged(result[key], value) if nested else value
    return result


def record_run(configfiles: Iterable[Path], overrides: Mapping[str, Any]) -> None:
    files = {portable(path): load_yaml(path) for path in configfiles}
    run = {"format_version": FORMAT_VERSION, "configfiles": files, "config": dict(overrides)}
    write_atomically(RUN, json.dumps(run, indent=1).encode())


def current_config() -> Config:
    """The latest run's config files as they are now, or were then if gone, and its --config."""
    config = default_config()
    if RUN.exists():
        run = parsed(RUN.read_bytes(), RUN)
        for name, then in run["configfiles"].items():
            config = merged(config, load_yaml(locate(name)) if locate(name).is_file() else then)
        config = merged(config, run["config"])
    return config


def simulations(config: Config, paper: str) -> dict[str, Config]:
    """The sections of a paper's config that are Monte Carlo simulations."""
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
    return f"ivlab.{'simulations' if section == 'sieve' else 'papers'}.{section}.{name}"
