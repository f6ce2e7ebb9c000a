"""Importing a user's files: call `open_folders`, and then `load_function`."""

import importlib
import sys
import traceback
from collections.abc import Callable, Iterable
from contextlib import chdir
from functools import cache
from importlib.util import find_spec, module_from_spec, spec_from_loader
from pathlib import Path
from types import ModuleType
from typing import Any

from ivlab.artifacts.project import portable_name
from ivlab.simulations.definition import DefinitionError, is_file, short_digest
from ivlab.simulations.seeding import FIXED_SEED, seed_globals
from ivlab.simulations.user_code import dependencies_of, importable
from ivlab.source_code.sources import PACKAGE, ReadOnceLoader, import_as_read


def own_traceback(error: BaseException) -> str:
    """The traceback from the first line of the user's code on."""
    machinery = (str(PACKAGE), "<frozen", importlib.__file__)
    entry = error.__traceback__
    while entry and entry.tb_frame.f_code.co_filename.startswith(machinery):
        entry = entry.tb_next
    return "".join(traceback.format_exception(type(error), error, entry)).rstrip()


def open_folders(code: Iterable[str]) -> None:
    """Let the files of some functions import their neighbours: the ones that the digest covers.

    Args:
        code: The functions, as `definition.code_of` names them.

    Raises:
        DefinitionError: If Python would import another file of the same name instead.
    """
    import_as_read(users_too=True)
    dependencies = dependencies_of(code)

    for folder in dependencies.folders:
        if str(folder) not in sys.path:
            sys.path.append(str(folder))  # last, so that no file stands in for a library's

    for name, neighbour in dependencies.imports:
        origin = _origin(name)
        if origin != neighbour.resolve():
            raise DefinitionError(
                f"{portable_name(neighbour)} is imported, but {origin} has the same name. "
                "Rename one of them."
            )


def load_function(home: str, name: str) -> Callable[..., Any]:
    """The function of that name in a user's file or in a module of ours."""
    module = _import_file(home) if is_file(home) else importlib.import_module(home)
    function = getattr(module, name, None)
    if callable(function):
        return function

    defined_there = [
        key
        for key, value in vars(module).items()
        if getattr(value, "__module__", None) == module.__name__ and not key.startswith("_")
    ]
    raise DefinitionError(
        f"{home} has no function {name!r}. Define it, or name one that is there: "
        f"{', '.join(defined_there) or 'it has none'}."
    )


def _origin(name: str) -> Path | None:
    """The file that `import name` would run, if there is one."""
    spec = find_spec(name)
    if spec and spec.origin:
        return Path(spec.origin).resolve()
    return None


def _import_file(file: str) -> ModuleType:
    try:
        with chdir(Path.cwd()):  # comes back here, as a script may move to its own folder
            return _import_once(Path(file).absolute())
    except (Exception, SystemExit) as error:
        raise DefinitionError(f"{file} cannot be imported.\n{own_traceback(error)}") from None


@cache
def _import_once(path: Path) -> ModuleType:
    """Import a file by its own name if that leads to it, and otherwise under a made-up name.

    Under its own name, it is the very module that its neighbours get when they import it. That
    name is of no use for a file such as my-design.py, or for one that is named like a library.
    """
    seed_globals(FIXED_SEED)  # so that a population drawn on import is the same in every job

    folder, name = importable(path)
    top_name = name.partition(".")[0]
    top_file = path if name == top_name else folder / top_name / "__init__.py"
    if path.stem.isidentifier() and _origin(top_name) == top_file.resolve():
        return importlib.import_module(name)

    name = f"_design_{short_digest([portable_name(path)])}"
    spec: Any = spec_from_loader(name, ReadOnceLoader(name, str(path)))
    module = module_from_spec(spec)
    sys.modules[name] = module
    spec.loader.exec_module(module)
    return module
