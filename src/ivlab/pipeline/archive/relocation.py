"""A folder's configs, records and results, as they would be with each file at its place.

A run records a path as it was given, since the audit must find the file again. An archive moves the
file, and must not tell where its sender kept it. So the archive's copies name the place instead: in
the configs, in the records, in each table's metadata, and in the text of pages and messages. That
changes the checksums of those results, and so the records of all that was made from them. No number
changes, and a result that rests on no such path is copied byte for byte.
"""

import hashlib
import json
import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pyarrow as pa
from markupsafe import escape

from ivlab.artifacts.plain_yaml import write_yaml
from ivlab.artifacts.project import PROJECT_PREFIX, portable_name, setting
from ivlab.artifacts.provenance import Provenance, encode_table, load_table, record_path
from ivlab.pipeline.config.folder import Folder
from ivlab.pipeline.config.paths import BY_NAME, PAGES, owner_of
from ivlab.pipeline.config.run import Config, Run

PATH_SETTINGS = ("file", "design")  # the keys of a study or a simulation that name a file
TEXT_SUFFIXES = (".html", ".csv", ".tex", ".json")


def _with_paths(config: Config, change: Callable[[str], str]) -> Config:
    """A config, or one layer of it, with `change` applied to each path of a study or simulation."""

    def changed(entry: Any) -> Any:
        if not isinstance(entry, dict):
            return entry

        result = dict(entry)
        for key, value in entry.items():
            if key in PATH_SETTINGS and isinstance(value, str):
                result[key] = change(value)
            elif key == "depends" and value:
                result[key] = change(value) if isinstance(value, str) else list(map(change, value))
            elif key == "published":
                result[key] = changed(value)
            elif key == "estimators" and isinstance(value, dict):
                result[key] = {label: changed(spec) for label, spec in value.items()}
        return result

    result = dict(config)
    for section in BY_NAME:
        if isinstance(config.get(section), dict):
            result[section] = {name: changed(entry) for name, entry in config[section].items()}
    return result


def _is_indirect(spelling: str) -> bool:
    """Whether a path does anything but go down from the current folder."""
    return spelling.startswith(("/", "~")) or ".." in Path(spelling).parts


def _expanded(spelling: str) -> Path:
    return Path(os.path.normpath(os.path.expanduser(spelling)))  # noqa: PTH111


def indirect_paths(folder: Folder) -> dict[str, Path]:
    """By its spelling, each indirect path in any layer of a config, even one that is unused."""
    paths = {}

    def note(spelling: str) -> str:
        if _is_indirect(spelling):
            paths[spelling] = _expanded(spelling)
        return spelling

    for run in folder.runs:
        for layer in [*run.configfiles.values(), run.config]:
            _with_paths(layer, note)
    return paths


@dataclass
class Relocation:
    """The renaming of a folder's files to their places.

    Attributes:
        original: The folder's own record.
        places: The place of each of the user's files, by name.
        code_folder: The prefix of ivlab's own files in the archive.
    """

    original: Folder
    places: Mapping[str, str]
    code_folder: str

    def name(self, name: str) -> str:
        """What the archive's records call the file that this folder's records call `name`."""
        place = self.places.get(name, name)
        return name if place == name.removeprefix(PROJECT_PREFIX) else place

    def path(self, spelling: str) -> str:
        """What the archive's configs say in place of a path."""
        if not _is_indirect(spelling):
            return spelling

        name = portable_name(_expanded(spelling))

        # A folder under `depends` goes wherever its files have gone.
        for file, place in self.places.items():
            if file.startswith(f"{name}/"):
                depth = file.removeprefix(name).count("/")
                return Path(place).parents[depth - 1].as_posix()

        return self.places.get(name) or name.replace(PROJECT_PREFIX, self.code_folder)

    @cached_property
    def folder(self) -> Folder:
        """The archive's record of the commands."""
        return Folder(tuple(self._run(run) for run in self.original.runs))

    def _run(self, run: Run) -> Run:
        configfiles = {
            self.name(name): _with_paths(content, self.path)
            for name, content in run.configfiles.items()
        }
        return replace(run, configfiles=configfiles, config=_with_paths(run.config, self.path))

    def config_files(self) -> Iterator[tuple[str, bytes]]:
        """The place and text of each of the user's config files that has changed, or is gone."""
        for old, new in zip(self.original.runs, self.folder.runs, strict=True):
            for name, content in old.configfiles.items():
                if name.startswith(PROJECT_PREFIX):
                    continue

                place = self.name(name)
                if new.configfiles[place] != content or not Path(name).is_file():
                    yield place, write_yaml(new.configfiles[place]).encode()

    @cached_property
    def spellings(self) -> dict[str, str]:
        """The place for each way in which a result may have spelt a path that must go."""
        places = {}
        for spelling, path in indirect_paths(self.original).items():
            place = self.path(spelling)
            places[spelling] = place
            places[str(path)] = place

        for name, place in self.places.items():
            if not name.startswith(PROJECT_PREFIX):
                places[name] = place
                places[os.path.abspath(name)] = place  # noqa: PTH100

        return {old: new for old, new in places.items() if _is_indirect(old)}

    @cached_property
    def _replacements(self) -> dict[str, str]:
        """What replaces each path and command in a result's text, plain or escaped for HTML."""
        # A path among a grid's values names a random stream, so it stays wherever it appears.
        configs = json.dumps([run.to_json() for run in self.folder.runs], ensure_ascii=False)
        texts = {old: new for old, new in self.spellings.items() if f'"{old}"' not in configs}

        # A command quotes its paths for JSON and for the shell, so it is replaced as a whole.
        owners = {PAGES}
        for run in self.original.runs:
            owners.update(run.owners)
        for owner in owners:
            old_commands = self.original.config_of(owner)["commands"]
            new_commands = self.folder.config_of(owner)["commands"]
            texts.update(zip(old_commands, new_commands, strict=False))

        texts |= {str(escape(old)): str(escape(new)) for old, new in texts.items()}
        return {old: new for old, new in texts.items() if old != new}

    @cached_property
    def _pattern(self) -> re.Pattern[str]:
        """Matches any text to be replaced, unless it is part of a longer word."""
        longest_first = sorted(self._replacements, key=len, reverse=True)
        alternatives = "|".join(map(re.escape, longest_first))
        return re.compile(rf"(?<!\w)(?:{alternatives})(?!\w)")

    def text(self, text: str) -> str:
        """A page or a message, with places for its paths."""
        if not any(old in text for old in self._replacements):
            return text
        return self._pattern.sub(lambda match: self._replacements[match[0]], text)

    def module(self, module: str) -> str:
        """An entry of a record's `modules`, which may be a user's "file.py:function"."""
        file, colon, function = module.rpartition(":")
        return self.path(file) + colon + function


@dataclass
class RelocatedResults:
    """The archive's results, each worked out after those that it was made from.

    Attributes:
        relocation: The renaming.
        originals: The records of this folder's current results.
        withheld: The names of the results that stay out. They keep their checksums.
        contents: By place, each result and record whose bytes differ from this folder's.
    """

    relocation: Relocation
    originals: Mapping[Path, Provenance]
    withheld: Collection[str]
    contents: dict[str, bytes] = field(default_factory=dict)
    _records: dict[Path, Provenance] = field(default_factory=dict)

    def record(self, path: Path) -> Provenance:
        """A result's record in the archive. To ask for it also adds to `contents`."""
        if path in self._records:
            return self._records[path]

        original = self.originals[path]
        provenance = self._provenance(path)
        record = {**provenance, "sha256": original["sha256"]}

        if path.as_posix() not in self.withheld:
            content = self._content(path, provenance, has_changed=record != original)
            if content is not None:
                self.contents[path.as_posix()] = content
                record["sha256"] = hashlib.sha256(content).hexdigest()

        if record != original:
            self.contents[record_path(path).as_posix()] = json.dumps(record, indent=1).encode()

        self._records[path] = record
        return record

    def _provenance(self, path: Path) -> Provenance:
        """A result's record with places for paths, and without its own checksum."""
        relocation = self.relocation
        provenance = {key: value for key, value in self.originals[path].items() if key != "sha256"}

        # The audit has found the recorded settings to be those of the folder's config.
        config = relocation.folder.config_of(owner_of(path))
        provenance["settings"] = {key: setting(config, key) for key in provenance["settings"]}
        provenance["modules"] = [relocation.module(module) for module in provenance["modules"]]

        inputs = {}
        for name, sha256 in provenance["inputs"].items():
            if Path(name) in self.originals:  # a result, whose bytes may change in the archive
                sha256 = self.record(Path(name))["sha256"]
            inputs[relocation.name(name)] = sha256
        provenance["inputs"] = inputs

        if "opened" in provenance:
            provenance["opened"] = [relocation.name(name) for name in provenance["opened"]]

        # A pattern that leads out of the folder would search the reader's machine.
        if "listed" in provenance:
            listed = provenance["listed"].items()
            provenance["listed"] = {key: names for key, names in listed if not _is_indirect(key)}
        return provenance

    def _content(self, path: Path, provenance: Provenance, has_changed: bool) -> bytes | None:
        """A result's bytes in the archive, or None if they are those of its file."""
        if path.suffix == ".parquet" and has_changed:
            table, _ = load_table(path)
            return bytes(encode_table(self._with_places(table), provenance))

        if path.suffix in TEXT_SUFFIXES:
            text = path.read_bytes().decode()
            new_text = self.relocation.text(text)
            if new_text != text:
                return new_text.encode()

        return None

    def _with_places(self, table: pa.Table) -> pa.Table:
        """A table with places for the paths in its text, such as the message of a failure."""
        for position, column in enumerate(table.columns):
            kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
            if kind not in (pa.string(), pa.large_string()):
                continue

            texts = column.cast(kind)
            distinct = texts.drop_null().unique().to_pylist()
            relocated = {text: self.relocation.text(text) for text in distinct}
            if any(old != new for old, new in relocated.items()):
                values = pa.array([relocated.get(text) for text in texts.to_pylist()], kind)
                table = table.set_column(position, table.field(position), values.cast(column.type))

        return table
