"""One reading of each source file per process, which both the digest and the import use.

So a result can never carry the digest of one version of a file and the numbers of another, whether
the file is edited during a run or its cached bytecode, which goes by the clock, is out of date.

`read_once` keeps the bytes of each file that it reads. After `import_as_read`, Python compiles
modules from those same bytes.
"""

import os
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType

PACKAGE = Path(__file__).resolve().parents[1]

_contents: dict[Path, bytes] = {}
_module_prefixes = {"ivlab."}  # modules whose names start so are imported from `_contents`


def is_library(path: Path) -> bool:
    """Whether a resolved path is part of Python, of an installed package or of this one."""
    if "site-packages" in path.parts or "dist-packages" in path.parts:
        return True

    standard_library = Path(os.__file__).parent
    return path.is_relative_to(PACKAGE) or path.is_relative_to(standard_library)


def read_once(path: Path) -> bytes:
    """The content of a file as it was when this process first read it."""
    if path not in _contents:
        _contents[path] = path.read_bytes()
    return _contents[path]


def forget_edited() -> bool:
    """If any file has changed since it was read, forget them all. Returns whether one had."""
    for path, content in _contents.items():
        if not path.is_file() or path.read_bytes() != content:
            _contents.clear()
            return True
    return False


class ReadOnceLoader(SourceFileLoader):
    """Compiles a module from what `read_once` read, and never uses cached bytecode."""

    def get_code(self, fullname: str) -> CodeType:
        content = read_once(Path(self.path).resolve())
        return self.source_to_code(content, self.path)


class _Finder:
    """An import hook that gives `ReadOnceLoader` ivlab's modules and, if asked, the user's."""

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: object = None
    ) -> ModuleSpec | None:
        """None leaves the module to Python's usual import."""
        if not name.startswith(tuple(_module_prefixes)) or name in sys.stdlib_module_names:
            return None

        spec = PathFinder.find_spec(name, path)
        if spec is None or not isinstance(spec.loader, SourceFileLoader):
            return None
        if not name.startswith("ivlab.") and is_library(Path(spec.loader.path).resolve()):
            return None

        spec.loader = ReadOnceLoader(name, spec.loader.path)
        return spec


def import_as_read(users_too: bool = False) -> None:
    """From now on, import ivlab's modules through `read_once`.

    Args:
        users_too: Do the same for every module that is not part of a library.
    """
    if users_too:
        _module_prefixes.add("")  # every name starts with this

    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())
