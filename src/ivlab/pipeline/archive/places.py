"""Where each file lies in an archive, and how the config must change to find it there.

Three things name a file. Its *name* is what records call it (see `artifacts.project.portable`). Its
*path* is where it is on this machine. Its *place* is its path within the archive.
"""

import os
from collections.abc import Collection, Mapping
from pathlib import Path, PurePosixPath
from typing import Any

from ivlab.artifacts.project import PACKAGE, PROJECT, PROJECT_PREFIX, portable_name
from ivlab.errors import FileError
from ivlab.pipeline.config.run import Config
from ivlab.simulations.user_code import importable

PROJECT_FILES = (
    "Snakefile",
    "Makefile",
    "pyproject.toml",
    "constraints.txt",
    "LICENSE",
    "CITATION.cff",
    "data/sources.yaml",
)
PUBLISHED = "data/published"  # the papers' printed tables, the only CSV files that ship
PROJECT_FOLDERS = ("config", "profiles", "workflow", PUBLISHED)
CODE_SUFFIXES = (".py", ".typed", ".smk", ".yaml", ".html", ".rst", ".md")

SEPARATE_CODE_FOLDER = "ivlab-source/"
OUTSIDE = "outside"
PATH_SETTINGS = ("file", "design")  # the keys of a study or a simulation that name a file


def source_tree() -> dict[str, Path]:
    """The files of ivlab by their places in a clone, even if this is an installed package."""
    files = {place: PROJECT / place for place in PROJECT_FILES}
    missing = [place for place, path in files.items() if not path.is_file()]
    if missing:
        raise FileError(f"This copy of ivlab has no {', '.join(missing)}. Install it again.")

    folders = {"src/ivlab": PACKAGE} | {place: PROJECT / place for place in PROJECT_FOLDERS}
    for place, folder in folders.items():
        suffixes = (*CODE_SUFFIXES, ".csv") if place == PUBLISHED else CODE_SUFFIXES
        for path in folder.rglob("*"):
            relative = path.relative_to(folder).as_posix()
            # An installed package holds the project in _project/, which is collected separately.
            is_skipped = relative.startswith(("_project", "."))
            if path.suffix in suffixes and path.is_file() and not is_skipped:
                files[f"{place}/{relative}"] = path
    return files


def user_places(user_files: Mapping[str, Path]) -> dict[str, str]:
    """The place of each of the user's files, by name.

    A file within the current folder keeps its relative path. The others go under outside/, where
    they keep their positions relative to each other, so that their imports still work.
    """
    places = {}
    outside = {}
    for name, path in user_files.items():
        places[name] = Path(os.path.relpath(path)).as_posix()
        if places[name].startswith("../"):
            outside[name] = Path(os.path.normpath(path.absolute()))
    if not outside:
        return places

    top_folders = {PurePosixPath(place).parts[0] for place in places.values()}
    folder = OUTSIDE
    while folder in top_folders:
        folder += "_"

    import_folders = [importable(path)[0] for path in outside.values()]
    common_folder = os.path.commonpath(import_folders)
    for name, path in outside.items():
        places[name] = f"{folder}/{path.relative_to(common_folder).as_posix()}"
    return places


def code_folder(
    code: Mapping[str, Path],
    user_files: Mapping[str, Path],
    places: Mapping[str, str],
    sources: Collection[str],
) -> str:
    """The prefix of ivlab's own files: none, unless they would clash with the user's.

    Args:
        code: The path of each file of ivlab, by its place in a clone.
        user_files: The path of each of the user's files, by name.
        places: Their places, by name.
        sources: The names of those among them that results were made from.
    """
    user_paths = {places[name]: path for name, path in user_files.items()}
    for place in code.keys() & user_paths.keys():
        if code[place].resolve() != user_paths[place].resolve():
            return SEPARATE_CODE_FOLDER

    # Among the shipped folders, a file of the user's would go by another name in the records.
    for name in sources:
        if not name.startswith(PROJECT_PREFIX) and places[name].startswith(PROJECT_FOLDERS):
            return SEPARATE_CODE_FOLDER
    return ""


def redirect_paths(
    section: Mapping[str, Any], places: Mapping[str, str], moved: dict[str, str]
) -> Config:
    """Overrides for the settings whose paths would not lead to their files in the archive.

    Args:
        section: A part of the config, which is searched to any depth.
        places: The place of each of the user's files, by name.
        moved: The place for each path that does not lead to its file. This adds those it redirects.
    """
    overrides: Config = {}
    for key, value in section.items():
        if isinstance(value, dict):
            nested = redirect_paths(value, places, moved)
            if nested:
                overrides[key] = nested
        elif key in PATH_SETTINGS and isinstance(value, str):
            path = os.path.normpath(Path(value).expanduser())
            place = moved.get(path) or places.get(portable_name(Path(path)))
            if place and place != os.path.normpath(value):
                overrides[key] = place
                moved[path] = place
    return overrides
