"""Where each file lies in an archive.

Three things name a file. Its *name* is what records call it (see `portable_name`). Its
*path* is where it is on this machine. Its *place* is its path within the archive.
"""

import ast
import fnmatch
import os
from collections.abc import Collection, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path, PurePosixPath

from ivlab.artifacts.project import PACKAGE, PROJECT, PROJECT_PREFIX
from ivlab.errors import FileError
from ivlab.simulations.user_code import importable, without_docstrings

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
    they keep their positions relative to each other, so that their imports still work. Their
    folders there are called folder1, folder2 and so on, unless the user's code spells the name.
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
    spelt = _spelt_names([path for path in user_files.values() if path.suffix == ".py"])

    aliases: dict[str, str] = {}
    unused_aliases = (f"folder{number}" for number in count(1) if f"folder{number}" not in spelt)
    for name, path in outside.items():
        parts = []
        for part in path.parent.relative_to(common_folder).parts:
            if part not in aliases:
                aliases[part] = part if part in spelt else next(unused_aliases)
            parts.append(aliases[part])
        places[name] = "/".join([folder, *parts, path.name])
    return places


def _spelt_names(scripts: list[Path]) -> set[str]:
    """Each part of every import and string in these files: the folders that they may look in."""
    texts = []
    for script in scripts:
        # A file that a config names, but that no result has used, may be missing or broken.
        with suppress(OSError, SyntaxError, ValueError):
            for node in ast.walk(without_docstrings(ast.parse(script.read_bytes()))):
                if isinstance(node, ast.alias):
                    texts.append(node.name)
                elif isinstance(node, ast.ImportFrom) and node.module:
                    texts.append(node.module)
                elif isinstance(node, ast.Constant) and isinstance(node.value, str):
                    texts.append(node.value)

    names: set[str] = set()
    for text in texts:
        names.update(text.split("/"), text.split("."))
    return names


def code_folder(
    code: Mapping[str, Path],
    user_files: Mapping[str, Path],
    places: Mapping[str, str],
    sources: Collection[str],
    patterns: Collection[str] = (),
) -> str:
    """The prefix of ivlab's own files: none, unless they would clash with the user's.

    Args:
        code: The path of each file of ivlab, by its place in a clone.
        user_files: The path of each of the user's files, by name.
        places: Their places, by name.
        sources: The names of those among them that results were made from.
        patterns: The globs by which a simulation found its files, such as "data/**".
    """
    # What a pattern matched in the archive would count as a new file of the simulation's.
    for pattern in patterns:
        if fnmatch.filter(code, pattern.replace("**/", "*")):
            return SEPARATE_CODE_FOLDER

    user_paths = {places[name]: path for name, path in user_files.items()}
    for place in code.keys() & user_paths.keys():
        if code[place].resolve() != user_paths[place].resolve():
            return SEPARATE_CODE_FOLDER

    # Among the shipped folders, a file of the user's would go by another name in the records.
    for name in sources:
        if not name.startswith(PROJECT_PREFIX) and places[name].startswith(PROJECT_FOLDERS):
            return SEPARATE_CODE_FOLDER
    return ""
