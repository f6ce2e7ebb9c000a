"""Where the workflow's own files are, in a clone or in an installed package."""

import os
from pathlib import Path
from typing import Any

import yaml

from ivlab.errors import InputError

PACKAGE = Path(__file__).resolve().parents[1]
PROJECT = PACKAGE / "_project" if (PACKAGE / "_project").is_dir() else PACKAGE.parents[1]
SHIPPED = ("config", "data/published", "data/sources.yaml")
PREFIX = "project:"


def load_yaml(path: Path) -> dict[str, Any]:
    try:
        content = yaml.load(path.read_bytes(), getattr(yaml, "CSafeLoader", yaml.SafeLoader)) or {}
    except (FileNotFoundError, IsADirectoryError):
        raise InputError(f"There is no config file {path}.") from None
    except yaml.YAMLError as error:
        raise InputError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None
    if not isinstance(content, dict):
        raise InputError(f"{path} must hold settings, as lines of `key: value`.")
    return content


def default_config() -> dict[str, Any]:
    return load_yaml(PROJECT / "config/config.yaml")


def setting(config: dict[str, Any], key: str) -> Any:
    """The value at a dotted key, or None."""
    value: Any = config
    for part in key.split("."):
        value = value.get(part) if isinstance(value, dict) else None
    return value


def portable(path: Path) -> str:
    """A name for a file that is the same on every machine."""
    resolved = path.resolve()
    if any(resolved.is_relative_to(PROJECT / shipped) for shipped in SHIPPED):
        return PREFIX + resolved.relative_to(PROJECT).as_posix()
    return Path(os.path.relpath(path)).as_posix()


def locate(name: str) -> Path:
    """The inverse of `portable`."""
    return PROJECT / name.removeprefix(PREFIX) if name.startswith(PREFIX) else Path(name)
