"""One reading of each source file per process, which both the digest and the import use.

So a result can never carry the digest of one version of a file and the numbers of another, whether
the file is edited during a run or its cached bytecode, which goes by the clock, is out of date.
"""

import os
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType

PACKAGE = Path(__file__).resolve().parents[1]

_read: dict[Path, bytes] = {}
_prefixes = {"ivlab."}


def is_library(path: Path) -> bool:
    """Whether a resolved path is part of Python, of an installed package or of this one."""
    installed = {"site-packages", "dist-packages"} & set(path.parts)
    return bool(installed) or any(map(path.is_relative_to, (PACKAGE, Path(os.__file__).parent)))


def source(path: Path) -> bytes:
    if path not in _read:
        _read[path] = path.read_bytes()
    return _read[path]


def forget_edited() -> bool:
    """Read anew from now on, if any file is no longer as it was read."""
    edited = any(not path.is_file() or path.read_bytes() != then for path, then in _read.items())
    if edited:
        _read.clear()
    return edited


class Loader(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(source(Path(self.path).resolve()), self.path)


class _Finder:
    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: object = None
    ) -> ModuleSpec | None:
        if not name.startswith(tuple(_prefixes)) or name in sys.stdlib_module_names:
            return None
        spec = PathFinder.find_spec(name, path)
        if not (spec and isinstance(spec.loader, SourceFileLoader)):
            return None
        if not name.startswith("ivlab.") and is_library(Path(spec.loader.path).resolve()):
            return None
        spec.loader = Loader(name, spec.loader.path)
        return spec


def import_as_read(users_too: bool = False) -> None:
    if users_too:
        _prefixes.add("")
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())
