"""A replication package: the code, the user's files and the current results, in one zip file."""

import hashlib
import json
import os
import zipfile
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any

import yaml

from ivlab.artifacts.project import PACKAGE, PREFIX, PROJECT, default_config, locate, portable
from ivlab.artifacts.provenance import (
    FORMAT_VERSION,
    RECORDS,
    RESULTS,
    Provenance,
    read_record,
    record_path,
)
from ivlab.datasets.download import RAW
from ivlab.errors import FileError, InputError
from ivlab.pipeline.audit.status import FAULTS, Audit, fewest, is_chunk, remedy, target_of
from ivlab.pipeline.audit.withheld import LIST, Withheld
from ivlab.pipeline.config.run import RUN, Config, Run, command_line, merged
from ivlab.pipeline.config.schema import validate
from ivlab.simulations.user_code import dependencies_of, importable

FILES = ("Snakefile", "Makefile", "pyproject.toml", "constraints.txt", "LICENSE", "CITATION.cff")
FOLDERS = ("config", "profiles", "workflow", "data/published")
CODE_TYPES = (".py", ".typed", ".smk", ".yaml", ".html", ".rst", ".md", ".csv")
README = "README.md"
ASIDE = "ivlab-source/"  # for the code, if the user's own files have some of its names
OUTSIDE = "outside"
ROW_TABLES = ("data", "residuals")  # with a row per observation, as have those in results/data/
MAX_FAULTS = 5
MAX_PATHS = 3


@dataclass(frozen=True)
class Package:
    """What goes into an archive.

    Attributes:
        run: The latest run, with its config files named by their places in the archive.
        moves: Overrides that point the config at the archive's copies of the user's files.
        records: Of every current result, withheld or not.
        sources: By recorded name, the SHA-256 of each input that is neither a result nor shipped.
        data: The sources and results that hold somebody's observations.
        files: By name in the archive, the file to copy.
        scripts: The user's own code.
        code_folder: Where ivlab's own source tree is.
    """

    run: Run
    config: Config
    moves: Config
    records: dict[Path, Provenance]
    sources: dict[str, str]
    data: set[str]
    withheld: Withheld
    files: dict[str, Path]
    scripts: list[Path]
    code_folder: str
    unused: int

    def command(self) -> str:
        """What makes every result here, those of earlier commands included."""
        read = {name for record in self.records.values() for name in record["inputs"]}
        ends = [path for path in self.records if path.as_posix() not in read]
        counts, targets = Counter(map(target_of, ends)), set(self.run.targets or ["all"])
        if RESULTS / "data_editor.html" in ends:
            targets.add("all")
        for path in [] if "all" in targets else ends:
            if (target := target_of(path)) not in targets and path.parts[1] != "data":
                targets.add(target if counts[target] > MAX_PATHS else path.as_posix())
        files, overrides = list(self.run.configfiles), merged(self.run.config, self.moves)
        return command_line(fewest(targets), files, overrides, self.code_folder)


def _current(audit: Audit, run: Run) -> tuple[dict[Path, Provenance], int]:
    """The records of the results, if these pass the audit, and the number of unused ones."""
    findings = audit.everything()
    faults = [each.about(path) for path, each in findings.items() if each.status in FAULTS]
    if faults or not run.finished:
        more = [f"and {len(faults) - MAX_FAULTS} more"] * (len(faults) > MAX_FAULTS)
        lines = faults[:MAX_FAULTS] + more + ["the latest run did not finish"] * (not run.finished)
        command = remedy(run, findings)
        advice = f"Bring them up to date with: {command}" if command else "See `ivlab audit`."
        listed = "".join(f"\n  {line}" for line in lines)
        raise FileError(f"Results that fail the audit are not archived.{listed}\n{advice}")
    used = [path for path, finding in findings.items() if finding.status != "unused"]
    if not used:
        raise FileError("No result here belongs to the latest run, so there is nothing to archive.")
    return {path: read_record(path) or {} for path in used}, len(findings) - len(used)


def _data(records: Mapping[Path, Provenance]) -> set[str]:
    """Third-party and users' data files, and the results that have a row per row of them."""
    read = (name for r in records.values() if r["rule"] == "study_data" for name in r["inputs"])
    raw = (name for record in records.values() for name in record["inputs"])
    files = {name for name in read if Path(name) not in records}
    files |= {name for name in raw if name.startswith(f"{RAW}/")}
    opened = (name for record in records.values() for name in record.get("opened", []))
    files |= {name for name in opened if not name.endswith(".py") and Path(name) not in records}
    tables = {
        path.as_posix(): record["inputs"]
        for path, record in records.items()
        if record["rule"] == "tidy" or path.stem in ROW_TABLES
    }
    while more := {name for name in tables.keys() - files if files.intersection(tables[name])}:
        files |= more
    return files


def _places(paths: Mapping[str, Path]) -> dict[str, str]:
    """A name in the archive for each of the user's files. Neighbours stay neighbours."""
    places = {name: Path(os.path.relpath(path)).as_posix() for name, path in paths.items()}
    outside = {name: Path(os.path.normpath(paths[name].absolute())) for name in places}
    outside = {name: path for name, path in outside.items() if places[name].startswith("../")}
    if not outside:
        return places
    common = os.path.commonpath([importable(path)[0] for path in outside.values()])
    folder = OUTSIDE
    while any(PurePosixPath(place).parts[0] == folder for place in places.values()):
        folder += "_"
    return places | {n: f"{folder}/{p.relative_to(common).as_posix()}" for n, p in outside.items()}


def _moves(section: Mapping[str, Any], places: Mapping[str, str], moved: dict[str, str]) -> Config:
    """The settings whose paths would not lead to their files in the archive. Adds to `moved`."""
    moves: Config = {}
    for key, value in section.items():
        if isinstance(value, dict) and (inner := _moves(value, places, moved)):
            moves[key] = inner
        elif key in ("file", "design") and isinstance(value, str):
            path = os.path.normpath(Path(value).expanduser())
            place = moved.get(path) or places.get(portable(Path(path)))
            if place and place != os.path.normpath(value):
                moves[key] = moved[path] = place
    return moves


def _code() -> dict[str, Path]:
    """The source tree, whether this is a clone or an installed package."""
    files = {name: PROJECT / name for name in (*FILES, "data/sources.yaml")}
    if lacking := [name for name, path in files.items() if not path.is_file()]:
        raise FileError(f"This copy of ivlab has no {', '.join(lacking)}. Install it again.")
    for name, folder in {"src/ivlab": PACKAGE, **{n: PROJECT / n for n in FOLDERS}}.items():
        for path in folder.rglob("*"):
            inner = path.relative_to(folder)
            # The one kind of table that ships is a paper's printed one.
            is_code = path.suffix in CODE_TYPES and (path.suffix != ".csv" or name == FOLDERS[-1])
            if is_code and path.is_file() and not inner.parts[0].startswith(("_project", ".")):
                files[f"{name}/{inner.as_posix()}"] = path
    return files


def gather(with_chunks: bool = False, with_data: bool = False) -> Package:
    """Of the current folder."""
    if not RECORDS.is_dir():
        raise FileError("There are no results here. Run this in the folder that has results/.")
    run = Run.latest()
    validate(config := run.over(default_config()))
    audit = Audit(config)
    records, unused = _current(audit, run)
    inputs = {name: sha for record in records.values() for name, sha in record["inputs"].items()}
    data = _data(records)
    sources = {
        name: sha
        for name, sha in sorted(inputs.items())
        if Path(name) not in records and (name in data or not name.startswith(PREFIX))
    }
    own = {name: audit.withheld.place(name) for name in sources}
    own |= {name: locate(name) for name in run.configfiles if not name.startswith(PREFIX)}
    for modules in sorted({tuple(audit.modules(record)) for record in records.values()}):
        own |= {portable(path): path for path in dependencies_of(modules).code}
    places = _places(own)
    held = sources | {path.as_posix(): record["sha256"] for path, record in records.items()}
    chunks = {path.as_posix() for path in records if is_chunk(path)}
    left_out = (set() if with_data else data) | (set() if with_chunks else chunks)
    if lacking := sorted(held.keys() & audit.withheld.absent().keys() - left_out):
        raise FileError(f"{lacking[0]} was withheld from this folder. Run the workflow to get it.")

    files = {places[name]: path for name, path in own.items() if name not in left_out}
    for path in records:
        files |= {} if path.as_posix() in left_out else {path.as_posix(): path}
        files[record_path(path).as_posix()] = record_path(path)
    private = {locate(name).resolve() for name in data & left_out}
    tree = {name: path for name, path in _code().items() if path.resolve() not in private}
    mine = {places[name]: path.resolve() for name, path in own.items()}
    clash = any(tree[name].resolve() != mine[name] for name in tree.keys() & mine.keys())
    # Among the shipped folders, a file of the user's would go by another name in the records.
    clash |= any(not n.startswith(PREFIX) and places[n].startswith(FOLDERS) for n in sources)
    folder = ASIDE * clash
    files |= {folder + name: path for name, path in tree.items()}

    configfiles = {places.get(name, name): held for name, held in run.configfiles.items()}
    moved = {name: places[name] for name in sources if name.removeprefix(PREFIX) != places[name]}
    moved = audit.withheld.moved | moved
    moves = _moves({key: config.get(key) for key in ("studies", "simulations")}, places, moved)
    return Package(
        run=replace(run, configfiles=configfiles),
        config=audit.config,
        moves=moves,
        records=records,
        sources=sources,
        data=data,
        withheld=Withheld({name: held[name] for name in sorted(left_out)}, moved),
        files=files,
        scripts=[path for path in own.values() if path.suffix == ".py"],
        code_folder=folder,
        unused=unused,
    )


def _entries(package: Package, readme: str) -> Iterator[tuple[str, bytes]]:
    run = {"format_version": FORMAT_VERSION, **asdict(package.run)}
    yield README, readme.encode()
    if package.code_folder:  # pyproject.toml asks for one
        yield package.code_folder + README, b"The source of ivlab. See ../README.md.\n"
    yield RUN.as_posix(), json.dumps(run, indent=1).encode()
    yield LIST.as_posix(), package.withheld.encode()
    expected = {path.as_posix(): record["sha256"] for path, record in package.records.items()}
    for name, path in sorted(package.files.items()):
        if name in package.run.configfiles and not path.is_file():  # its record has what it held
            yield name, yaml.safe_dump(package.run.configfiles[name], sort_keys=False).encode()
            continue
        content = path.read_bytes()
        if name in expected and hashlib.sha256(content).hexdigest() != expected[name]:
            raise FileError(f"{path} changed while it was being archived. Try again.")
        yield name, content


def write(package: Package, readme: str, output: Path) -> None:
    """Whole or not at all, and with no clock time: the same folder gives the same bytes."""
    if output.resolve().is_relative_to(RESULTS.resolve()):
        raise InputError(f"{output} would fail the audit of {RESULTS}/. Write it somewhere else.")
    if output.resolve() in {locate(name).resolve() for name in package.sources}:
        raise InputError(f"{output} is an input of these results. Choose another name.")
    partial = output.with_name(f".{output.name}.partial")
    try:
        output.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                with zipfile.ZipFile(file, "w") as archive:
                    for name, content in _entries(package, readme):
                        entry = zipfile.ZipInfo(name)
                        entry.external_attr = 0o100644 << 16
                        packed = name.endswith((".parquet", ".png"))
                        entry.compress_type = zipfile.ZIP_STORED if packed else zipfile.ZIP_DEFLATED
                        archive.writestr(entry, content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(output)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise FileError(f"Cannot write {output}: {error}") from None
