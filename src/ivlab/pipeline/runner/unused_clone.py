"""Notices that the current folder is an edited copy of ivlab, and not the copy that runs.

`pip install .` copies the code and the workflow, so later edits to the clone have no effect.
"""

import filecmp
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

from ivlab.artifacts.project import PACKAGE, PROJECT
from ivlab.errors import IvlabWarning

DEFAULTS = Path("config/config.yaml")
SOURCE = Path("src/ivlab")

# The files of a clone that a run reads, apart from its source.
PROJECT_FILES = (
    str(DEFAULTS),
    "config/quick.yaml",
    "Snakefile",
    "workflow/**/*.smk",
    "workflow/**/*.yaml",
    "data/sources.yaml",
    "data/published/*",
)
SOURCE_FILES = ("**/*.py", "**/*.html")

MAX_FILES_NAMED = 3


def warn_if_edited(configfiles: Iterable[Path]) -> None:
    """Warn of the files here that differ from the installed ones, unless given as configs."""
    is_a_clone = (SOURCE / "__init__.py").is_file()
    if not is_a_clone or SOURCE.resolve() == PACKAGE:
        return

    given = {path.resolve() for path in configfiles}
    edited = [path for path in _differing_files() if path.resolve() not in given]
    if not edited:
        return

    names = ", ".join(map(str, edited[:MAX_FILES_NAMED]))
    if len(edited) > MAX_FILES_NAMED:
        names += f" and {len(edited) - MAX_FILES_NAMED} more"

    message = (
        f"This folder's copy of ivlab differs from the installed one in {names}. The run uses the "
        "installed one. To use this folder's, install it with `pip install --editable .`"
    )
    if DEFAULTS in edited:
        message += f", or add `--configfile {DEFAULTS}` for its settings alone"

    warnings.warn(f"{message}.", IvlabWarning, stacklevel=2)


def _differing_files() -> Iterator[Path]:
    for here, installed, patterns in [
        (Path(), PROJECT, PROJECT_FILES),
        (SOURCE, PACKAGE, SOURCE_FILES),
    ]:
        for pattern in patterns:
            for path in sorted(here.glob(pattern)):
                twin = installed / path.relative_to(here)
                if not twin.is_file() or not filecmp.cmp(path, twin, shallow=False):
                    yield path
