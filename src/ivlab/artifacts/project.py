"""Where the workflow's own files are, in a clone or in an installed package.

`PROJECT` is the folder with the Snakefile. A run happens in any other folder, so records name a
file that ships with ivlab as "project:config/quick.yaml", and any other by its relative path.
"""

import os
from pathlib import Path
from typing import Any

from ivlab.artifacts.plain_yaml import MAX_CHARACTERS, Schema, read_yaml
from ivlab.errors import InputError

PACKAGE = Path(__file__).resolve().parents[1]

# A wheel carries the workflow inside the package. A clone has it beside src/.
PROJECT = PACKAGE / "_project" if (PACKAGE / "_project").is_dir() else PACKAGE.parents[1]

SHIPPED = ("config", "data/published", "data/sources.yaml")  # what of PROJECT a run may read
PROJECT_PREFIX = "project:"


def snakefile() -> Path:
    """The path of the installed workflow, for a Snakefile of your own to use as a `module`.

    Returns:
        An absolute path. docs/own-rules.md shows how to build on the workflow.

    Examples:
        >>> import ivlab
        >>> ivlab.snakefile().is_file()
        True
    """
    return PROJECT / "Snakefile"


def load_yaml(
    path: Path, schema: Schema | None = None, doubts: list[str] | None = None
) -> dict[str, Any]:
    """The settings in a file. An empty file has none. `read_yaml` explains the other arguments."""
    try:
        with path.open("rb") as file:
            text = file.read(MAX_CHARACTERS + 1)
    except (FileNotFoundError, IsADirectoryError):
        raise InputError(f"There is no config file {path}.") from None

    if len(text) > MAX_CHARACTERS:
        raise InputError(f"{path} passes the limit for a config, {MAX_CHARACTERS // 10**6} MB.")

    content = read_yaml(text, str(path), schema, doubts) or {}
    if not isinstance(content, dict):
        raise InputError(f"{path} must hold settings, as lines of `key: value`.")

    # Snakemake would run the Python in such a file, if it were handed on.
    if "__use_yte__" in content:
        raise InputError(
            f"{path} is a template (it has __use_yte__), which is code. Settings must be plain "
            "data: run the template yourself, and give ivlab the YAML that it writes."
        )

    return content


def default_config() -> dict[str, Any]:
    """The settings that ship with ivlab, read anew so that the caller may change them."""
    return load_yaml(PROJECT / "config/config.yaml")


def setting(config: dict[str, Any], key: str) -> Any:
    """The value at a dotted key, such as "babii.table1.replications", or None if there is none."""
    value: Any = config
    for part in key.split("."):
        if not isinstance(value, dict):
            return None
        value = value.get(part)
    return value


def portable_name(path: Path) -> str:
    """A name for a file that is the same on every machine."""
    resolved = path.resolve()
    if any(resolved.is_relative_to(PROJECT / shipped) for shipped in SHIPPED):
        return PROJECT_PREFIX + resolved.relative_to(PROJECT).as_posix()
    return Path(os.path.relpath(path)).as_posix()


def locate(name: str) -> Path:
    """The inverse of `portable_name`."""
    if name.startswith(PROJECT_PREFIX):
        return PROJECT / name.removeprefix(PROJECT_PREFIX)
    return Path(name)
