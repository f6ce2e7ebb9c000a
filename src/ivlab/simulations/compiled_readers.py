"""Making libraries that open files from compiled code say so, as Python's `open` does.

Python's audit hooks never hear of a file that Arrow or HDF5 opens. So the functions in `READERS`
are wrapped, and raise the audit event `READ_EVENT` with their first argument before they run.
A library is wrapped when it is imported, so none is imported for this purpose.
"""

import functools
import os
import sys
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

READ_EVENT = "ivlab.read"

# By module, the functions and classes whose first argument is a file, a folder or a list of them.
READERS = {
    "pyarrow.parquet": ("read_table", "read_pandas", "ParquetFile", "ParquetDataset"),
    "pyarrow.feather": ("read_table", "read_feather"),
    "pyarrow.csv": ("read_csv", "open_csv"),
    "pyarrow.json": ("read_json",),
    "pyarrow.dataset": ("dataset",),
    "pyreadstat": ("read_dta", "read_sav", "read_sas7bdat", "read_xport", "read_por"),
    "polars": ("read_csv", "read_parquet", "read_ipc", "scan_csv", "scan_parquet", "scan_ipc"),
    "h5py": ("File",),
}
# What those libraries call that argument.
PATH_KEYWORDS = ("source", "path_or_paths", "input_file", "filename_path", "name")


def announce_reads() -> None:
    """Wrap the readers of the libraries imported so far, and of the rest when they are."""
    if any(isinstance(finder, _Finder) for finder in sys.meta_path):
        return

    sys.meta_path.insert(0, _Finder())
    for name in READERS.keys() & sys.modules.keys():
        _wrap_readers(sys.modules[name])


class _Finder:
    """An import hook that wraps a library's readers as soon as its module has run."""

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: object = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name in READERS else None
        if spec is None or spec.loader is None:
            return None

        loader: Any = spec.loader
        run_module = loader.exec_module

        def run_and_wrap(module: ModuleType) -> None:
            run_module(module)
            _wrap_readers(module)

        loader.exec_module = run_and_wrap
        return spec


def _wrap_readers(module: ModuleType) -> None:
    for name in READERS[module.__name__]:
        reader: Any = getattr(module, name, None)
        if isinstance(reader, type):
            # The class itself must stay, for `isinstance`. Its first argument is `self`.
            reader.__init__ = _announcing(reader.__init__, position=1)  # type: ignore[misc]
        elif reader is not None:
            setattr(module, name, _announcing(reader, position=0))


def _announcing(reader: Callable[..., Any], position: int) -> Callable[..., Any]:
    @functools.wraps(reader)
    def announce_and_read(*arguments: Any, **keywords: Any) -> Any:
        if len(arguments) > position:
            source = arguments[position]
        else:
            source = next((keywords[key] for key in PATH_KEYWORDS if key in keywords), None)

        sources = source if isinstance(source, list | tuple) else [source]
        for path in sources:
            if isinstance(path, str | os.PathLike):
                sys.audit(READ_EVENT, path)

        return reader(*arguments, **keywords)

    return announce_and_read
