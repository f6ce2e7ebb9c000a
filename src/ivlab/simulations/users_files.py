"""Which files are a user's own, and which of them a pattern or `depends` names.

The jobs and the audit both ask, so nothing here runs a user's code or imports much.
"""

import glob
import os
import sys
from collections.abc import Iterable
from pathlib import Path

from ivlab.artifacts.project import portable_name
from ivlab.simulations.definition import DefinitionError
from ivlab.source_code.sources import is_library

SYSTEM_FOLDERS = (
    "/proc",
    "/sys",
    "/dev",
    "/etc",
    "/usr",
    "/bin",
    "/lib",
    "/run",
    "/System",
    "/Library",
    "/private/etc",
)
# What tools keep for themselves, wherever it lies.
TOOL_FOLDERS = {"__pycache__", ".git", ".snakemake", ".ipynb_checkpoints"}

# A pattern such as **/*.csv must not count what a run writes, nor an archive's copy of ivlab.
IVLAB_FOLDERS = ("results", "logs", "ivlab-source")


def is_users_file(path: Path, working_folder: Path) -> bool:
    """Whether an absolute path leads to a file that is not a library's, a tool's or the system's.

    What is hidden in the home folder, such as ~/.cache and ~/.config, belongs to tools.
    """
    target = path.resolve()
    if not target.is_file() or is_library(target) or TOOL_FOLDERS.intersection(path.parts):
        return False

    is_inside = path.is_relative_to(working_folder)
    home = Path(os.path.expanduser("~"))  # noqa: PTH111
    if is_inside and working_folder != home:
        return True

    if path.is_relative_to(home) and path.relative_to(home).parts[0].startswith("."):
        return False
    return is_inside or not any(map(target.is_relative_to, (*SYSTEM_FOLDERS, sys.prefix)))


def matching_files(pattern: str, working_folder: Path) -> list[Path]:
    """The user's files that a glob pattern matches, as absolute paths. `**` is any depth."""
    left_out = [working_folder / name for name in IVLAB_FOLDERS]

    files = []
    for name in glob.glob(pattern, root_dir=working_folder, recursive=True):  # noqa: PTH207
        path = Path(os.path.normpath(working_folder / name))
        if is_users_file(path, working_folder) and not any(map(path.is_relative_to, left_out)):
            files.append(path)

    return sorted(files)


def new_files(listed: dict[str, list[str]]) -> list[str]:
    """The names of the files that some pattern matches now, and did not when a job listed them."""
    names = []
    for pattern, names_then in listed.items():
        names_now = map(portable_name, matching_files(pattern, Path.cwd()))
        names += sorted(set(names_now) - set(names_then))

    return names


def whole_folder(folder: Path) -> str:
    """The pattern for every file in a folder, at any depth."""
    return f"{glob.escape(str(folder))}/**"


def declared_paths(depends: Iterable[str]) -> list[Path]:
    """The files and folders under a simulation's `depends`, each of which must exist."""
    paths = []
    for entry in depends:
        path = Path(entry).expanduser()
        if not path.exists():
            raise DefinitionError(
                f"`depends` names {entry!r}, and there is no such file or folder."
            )
        paths.append(path)

    return paths
