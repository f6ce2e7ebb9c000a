"""Importing a user's files, and noticing what else their code reads."""

import importlib
import os
import random
import sys
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import chdir, contextmanager
from functools import cache
from importlib.util import find_spec, module_from_spec, source_from_cache, spec_from_loader
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ivlab.artifacts.files import checksum
from ivlab.artifacts.job import Job
from ivlab.artifacts.project import portable
from ivlab.artifacts.sources import PACKAGE, Loader, import_as_read, is_library
from ivlab.errors import InputError
from ivlab.simulations.definition import is_file, short_digest
from ivlab.simulations.user_code import dependencies_of, importable

SYSTEM = ("/proc", "/sys", "/dev", "/etc", "/usr", "/run", "/System", "/Library", "/private/etc")


class DefinitionError(InputError):
    """A fault in a simulation's files or settings, which no other draw would mend."""


def seed_globals(words: np.ndarray) -> None:
    np.random.seed(words[:4])  # noqa: NPY002
    random.seed(words[4:8].tobytes())


def own_traceback(error: BaseException) -> str:
    """The traceback from the first line of the user's code on."""
    step, machinery = error.__traceback__, (str(PACKAGE), "<frozen", importlib.__file__)
    while step and step.tb_frame.f_code.co_filename.startswith(machinery):
        step = step.tb_next
    return "".join(traceback.format_exception(type(error), error, step)).rstrip()


def _origin(name: str) -> Path | None:
    spec = find_spec(name)
    return Path(spec.origin).resolve() if spec and spec.origin else None


def open_folders(code: Iterable[str]) -> None:
    """Let the files of these functions import their neighbours: the ones that the digest covers."""
    import_as_read(users_too=True)
    needed = dependencies_of(code)
    # Last, so that no file stands in for a library's.
    sys.path += [name for name in map(str, needed.folders) if name not in sys.path]
    for name, neighbour in needed.imports:
        if _origin(name) != neighbour.resolve():
            raise DefinitionError(
                f"{portable(neighbour)} is imported, but {_origin(name)} has the same name. "
                "Rename one of them."
            )


@cache
def _module(path: Path) -> ModuleType:
    seed_globals(np.arange(8, dtype=np.uint32))  # a population drawn on import is the same in all
    folder, name = importable(path)
    top = name.partition(".")[0]
    own = path if name == top else folder / top / "__init__.py"
    if path.stem.isidentifier() and _origin(top) == own.resolve():
        return importlib.import_module(name)
    name = f"_design_{short_digest([portable(path)])}"
    spec: Any = spec_from_loader(name, Loader(name, str(path)))
    sys.modules[name] = module = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _imported(file: str) -> ModuleType:
    try:
        with chdir(Path.cwd()):  # a script may move to its own folder
            return _module(Path(file).absolute())
    except (Exception, SystemExit) as error:
        raise DefinitionError(f"{file} cannot be imported.\n{own_traceback(error)}") from None


def load_function(home: str, name: str) -> Callable[..., Any]:
    """Call `open_folders` first."""
    module = _imported(home) if is_file(home) else importlib.import_module(home)
    if not callable(function := getattr(module, name, None)):
        own = [
            key
            for key, value in vars(module).items()
            if getattr(value, "__module__", None) == module.__name__ and not key.startswith("_")
        ]
        raise DefinitionError(
            f"{home} has no function {name!r}. Define it, or name one that is there: "
            f"{', '.join(own) or 'it has none'}."
        )
    return function


def _is_data(path: Path, root: Path) -> bool:
    inside = path.is_relative_to(root)
    words = path.relative_to(root).parts if inside else path.parts
    if any(word.startswith((".", "__pycache__")) for word in words[:-1]) or is_library(path):
        return False
    return path.is_file() and (inside or not any(map(path.is_relative_to, (*SYSTEM, sys.prefix))))


@contextmanager
def files_read(job: Job) -> Iterator[None]:
    """Add to the job's inputs the files that Python opens meanwhile.

    So a population read from a file counts, as does a module that is imported by name. Files that
    the code writes for itself do not.
    """
    opened: dict[Path, str] = {}
    seen: set[tuple[Any, bool]] = set()
    ignored = set(map(Path.resolve, dependencies_of(job.provenance["modules"]).code))
    root, started, active = Path.cwd(), time.time(), True

    def note(name: str, writes: bool) -> None:
        if name.endswith(".pyc") and "__pycache__" in name:
            name = source_from_cache(name)
        path = Path(name).resolve()
        if writes:
            opened.pop(path, None)
        elif path not in ignored and _is_data(path, root) and path.stat().st_ctime < started:
            opened[path] = checksum(path)
        ignored.add(path)

    def hook(event: str, details: tuple[Any, ...]) -> None:
        if event == "open" and active and not isinstance(details[0], int):
            opening = os.fsdecode(details[0]), bool(details[2] & (os.O_WRONLY | os.O_RDWR))
            if opening not in seen:
                seen.add(opening)
                try:
                    note(*opening)
                except (OSError, ValueError):  # the opening itself will say so
                    return

    sys.addaudithook(hook)
    try:
        with chdir(root):
            yield
    finally:
        active = False  # a hook cannot be removed
    inputs = dict(sorted((portable(path), digest) for path, digest in opened.items()))
    job.provenance["opened"] = list(inputs)
    job.provenance["inputs"] |= inputs
