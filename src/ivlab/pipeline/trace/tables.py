"""From a name on the command line to a stored table, with what is declared about its rows."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from importlib import import_module
from pathlib import Path

from ivlab.artifacts.provenance import (
    RECORDS,
    RESULTS,
    Provenance,
    load_table,
    read_record,
    recorded_files,
)
from ivlab.errors import FileError
from ivlab.pipeline.audit.withheld import Withheld
from ivlab.pipeline.config.paths import BY_NAME, ChunkPath, is_chunk, owner_of
from ivlab.pipeline.config.run import PAPERS, module_of
from ivlab.report.exhibits import Table, load_paper
from ivlab.report.stored import Row, StoredTable

SCORES = StoredTable(keys=("paper", "exhibit", "cell"))
FINDINGS = StoredTable(keys=("paper", "id"))
SHARED_TABLES = {"scores": SCORES, "scorecard": SCORES, "findings": FINDINGS}
WITHOUT_KEYS = StoredTable(keys=())  # such as a data set, whose rows go by their numbers


@dataclass(frozen=True)
class OpenTable:
    """A Parquet file under results/, with its provenance, its rows and its declaration."""

    path: Path
    record: Provenance
    columns: list[str]
    rows: list[Row]
    declared: StoredTable

    @classmethod
    def read(cls, path: Path) -> "OpenTable":
        if not path.exists() and path.as_posix() in Withheld.read().files:
            raise FileError(f"{path} was left out of this archive. README.md says how to get it.")

        table, provenance = load_table(path)
        return cls(path, provenance, table.column_names, table.to_pylist(), declaration(path))

    @property
    def keys(self) -> list[str]:
        """The columns that identify a row. An earlier release may not have stored them all."""
        if self.declared.keys is None:
            return self.columns[: self.columns.index("value")]
        return [key for key in self.declared.keys if key in self.columns]


def declaration(path: Path) -> StoredTable:
    """What the paper, the studies or the simulations declare about one of their tables."""
    chunk = ChunkPath.parse(path)
    if chunk:
        return StoredTable(keys=("replication",), simulation=chunk.simulation)

    section = owner_of(path).section
    tables = dict(SHARED_TABLES)
    if section in PAPERS:
        tables |= import_module(module_of(section, "stored")).TABLES
    elif section in BY_NAME:
        tables |= import_module(f"ivlab.{section}.stored").TABLES

    return tables.get(path.stem, WITHOUT_KEYS)


def split_folder(name: str) -> tuple[Path, str]:
    """The folder of the run that a path leads into, and the path from there.

    A name that leads into no results/ is left as it is, to be looked up in the current folder.
    """
    path = Path(os.path.normpath(Path.cwd() / name))  # results/ may be a link, so none is followed
    for parent in path.parents:
        if parent.name == RESULTS.name and (parent.parent / RECORDS).is_dir():
            is_inside = Path.cwd().is_relative_to(parent) or RESULTS.name in Path(name).parts
            if is_inside:
                return Path(os.path.relpath(parent.parent)), str(path.relative_to(parent.parent))

    return Path(), name


def find_table(name: str) -> tuple[Path, Mapping[str, object]]:
    """The stored table that a name stands for, and the values of keys that the name fixes.

    The name is that of a Parquet file or of an exhibit, with or without "results/" and the suffix.
    An exhibit may show only a part of its table, as Escanciano's Table 2 shows only dgp = 2.
    """
    path = Path(name)
    if not path.is_relative_to(RESULTS):
        path = RESULTS / path

    stored = Path(f"{path}".removesuffix(".parquet") + ".parquet")
    if stored.is_file() or read_record(stored):
        return stored, {}

    owner = owner_of(path)
    for exhibit in _table_exhibits(owner.section):
        files = [Path(file) for file in exhibit.files(str(owner.folder.relative_to(RESULTS)))]
        if path in (*files, files[0].with_suffix(""), owner.folder / exhibit.name):
            return owner.folder / f"{exhibit.data}.parquet", exhibit.where

    raise FileError(_why_not_a_table(name, path))


def short_name(path: Path) -> str:
    """A name such as "beyhum/table1", which `find_table` takes."""
    return path.relative_to(RESULTS).with_suffix("").as_posix()


def _table_exhibits(section: str) -> list[Table]:
    if section in PAPERS:
        exhibits = load_paper(module_of(section, "exhibits")).exhibits
    elif section in BY_NAME:
        exhibits = import_module(f"ivlab.{section}.exhibits").EXHIBITS
    else:
        exhibits = ()
    return [exhibit for exhibit in exhibits if isinstance(exhibit, Table)]


def _why_not_a_table(name: str, path: Path) -> str:
    """An error's message, which names the tables that may have been meant."""
    record = read_record(path)
    if record:
        inputs = _names_of_tables([Path(file) for file in record["inputs"]])
        return f"{name} is not a table. The tables from which it was made are: {_listed(inputs)}."

    names = _names_of_tables(recorded_files())
    in_that_folder = [other for other in names if (RESULTS / other).parent == path]
    with_that_ending = [other for other in names if other.endswith(f"/{name}")]
    similar = get_close_matches(name.removeprefix(f"{RESULTS}/"), names, n=5)

    choices = in_that_folder or with_that_ending or similar or names
    return f"There is no table {name}. The choices include: {_listed(choices)}."


def _names_of_tables(paths: list[Path]) -> list[str]:
    return [
        short_name(path)
        for path in paths
        if path.is_relative_to(RESULTS) and path.suffix == ".parquet" and not is_chunk(path)
    ]


def _listed(names: list[str]) -> str:
    return ", ".join(names) or "none"
