"""Which chunks a user's simulation needs: those that are finished and current, and the gaps.

Think of one estimator's results as a table with a row per replication and a column per cell of the
grid. A chunk is a rectangle in it: a range of replications, on a set of cells. A value does not
depend on the chunk that holds it, so finished chunks stay, however the grid, the number of
replications or the chunk size has changed since. New chunks cover what they leave uncovered.

A cell is named by its `cell_identity`, a text that is the same however the config orders its keys.
"""

import json
import math
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path

from ivlab.artifacts.chunk_path import ChunkPath
from ivlab.artifacts.job import flatten
from ivlab.artifacts.provenance import RESULTS, read_record, record_path
from ivlab.montecarlo.limits import require_few_jobs
from ivlab.pipeline.audit.status import Audit
from ivlab.pipeline.config.folder import Folder
from ivlab.pipeline.config.paths import Owner
from ivlab.pipeline.config.run import Config
from ivlab.pipeline.runner.rule_params import describe_step
from ivlab.simulations.definition import (
    Cell,
    Definition,
    cell_identity,
    cells_of,
    code_of,
    folder_of,
    short_digest,
    user_simulations,
)
from ivlab.simulations.discard import forget_reason
from ivlab.simulations.user_code import dependencies_of

# A job's cells are one argument of its command, and Linux limits an argument's length.
MAX_CELL_CHARACTERS = 40_000

# The recheck chooses among this many chunks of each estimator on each set of cells.
MAX_RECHECKED_CHUNKS = 20

# The default replications in a chunk, and the limits within which `job_size` takes a multiple.
CHUNK_SIZE = 250
MAX_MULTIPLE = 4
MAX_ENLARGED_CALLS = 8000  # of the estimator, in one job
MIN_ENLARGED_CHUNKS = 10  # for each estimator


@dataclass(frozen=True)
class ChunkSpec:
    """A chunk's extent: replications `start` to `stop` - 1, on the cells with these identities."""

    cell_ids: tuple[str, ...]
    start: int
    stop: int


@dataclass(frozen=True)
class FinishedChunk:
    """A current chunk on disk.

    Attributes:
        estimator: The name of its estimator's folder.
        cells: Its cells as its record has them, which may include some that the grid has dropped.
    """

    estimator: str
    spec: ChunkSpec
    cells: list[Cell]


class ChunkPlan:
    """The chunks of one simulation, for results/ as it is now.

    Attributes:
        settings: The simulation's section of the config.
        folder: The folder that holds all its chunks.
        estimators: Each estimator's label in the config, by the name of its folder.
        runtime: The minutes that a chunk's job may take on a cluster.
    """

    def __init__(self, folder_record: Folder, name: str) -> None:
        self._folder_record = folder_record
        self.config = folder_record.config_of(Owner("simulations", name))
        self.name = name
        self.settings = user_simulations(self.config)[name]
        self.folder = RESULTS / "simulations" / name / "chunks"
        self.estimators = {folder_of(label): label for label in self.settings["estimators"]}

        self._grid = {cell_identity(cell): cell for cell in cells_of(self.settings["grid"])}

        as_given = {str(key): value for key, value in self.config["simulations"].items()}
        self._chunk_size, self.runtime = job_size(self.settings, as_given[name], len(self._grid))

        # The sets of cells that a first run gives its chunks, by the digest in their paths.
        blocks = _short_blocks(sorted(self._grid))
        self._whole_grid_blocks = {short_digest(block): block for block in blocks}

        require_few_jobs(
            f"Invalid config, at simulations.{name}: it",
            self.settings["replications"],
            self._chunk_size,
            n_series=len(self.estimators) * len(self._whole_grid_blocks),
        )

    @cached_property
    def _audit(self) -> Audit:
        return Audit(self._folder_record)

    @cached_property
    def finished(self) -> dict[Path, FinishedChunk]:
        """The chunks on disk that are current, whether or not this run's grid needs them."""
        chunks = {}
        for estimator in self.estimators:
            chunks.update(self._finished_chunks(estimator))

        return chunks

    @cached_property
    def chunks(self) -> dict[Path, ChunkSpec]:
        """All the chunks that the summary reads: finished ones, and new ones for the gaps."""
        chunks = {}
        for estimator in self.estimators:
            reused = {
                path: chunk.spec
                for path, chunk in self.finished.items()
                if chunk.estimator == estimator and self._is_needed(chunk.spec)
            }
            chunks.update(reused)

            for gap in self._gaps(list(reused.values())):
                for block in _short_blocks(gap.cell_ids):
                    path = self._path(estimator, short_digest(block), gap.start, gap.stop)
                    chunks[path] = ChunkSpec(block, gap.start, gap.stop)

        return dict(sorted(chunks.items()))

    def code(self, estimator: str) -> list[str]:
        """The functions and modules that the chunks in an estimator's folder depend on."""
        label = self.estimators[estimator]
        spec = self.settings["estimators"][label]
        return code_of(self.settings["design"], spec, self.settings.get("prepare"))

    def cells(self, wildcards: Mapping[str, str]) -> list[Cell]:
        """The cells of the chunk with these wildcards, as its job is given them."""
        digest = wildcards["cells"]
        path = self._path(
            wildcards["estimator"], digest, int(wildcards["start"]), int(wildcards["stop"])
        )

        if digest in self._whole_grid_blocks:
            # This is the usual case, and spares a cluster's node an audit of every other chunk.
            cells = [self._grid[cell_id] for cell_id in self._whole_grid_blocks[digest]]
        elif path in self.finished:
            cells = self.finished[path].cells
        else:
            cells = [self._grid[cell_id] for cell_id in self.chunks[path].cell_ids]

        # With sorted keys, reordering the grid's keys leaves a chunk's record as it is.
        return json.loads(json.dumps(cells, sort_keys=True))

    def check_step(self) -> str:
        """The step that looks for mistakes, and tries each estimator that has no results yet."""
        tried = {chunk.estimator for chunk in self.finished.values()}
        arguments = {
            "study": self.name,
            "published": self.settings.get("published"),
            "untried": [label for folder, label in self.estimators.items() if folder not in tried],
        }
        return self._describe("simulations.check:run", arguments)

    def recheck_step(self) -> str:
        """The step that recomputes some of what `to_recheck` names."""
        return self._describe("simulations.recheck:run", {"study": self.name})

    def _describe(self, entry: str, arguments: Mapping[str, object]) -> str:
        keys = ["seed", f"simulation.{self.name}.summary", f"simulation.{self.name}.depends"]
        return describe_step(self.config, entry, keys, arguments)

    def to_recheck(self) -> dict[str, list[Path]]:
        """The results that a run would reuse: the summary, and a spread of the chunks."""
        chunks_by_folder: dict[Path, list[Path]] = defaultdict(list)
        for path, chunk in sorted(self.finished.items(), key=lambda item: item[1].spec.start):
            if self._is_needed(chunk.spec):
                chunks_by_folder[path.parent].append(path)

        chunks = []
        for paths in chunks_by_folder.values():
            step = math.ceil(len(paths) / MAX_RECHECKED_CHUNKS)
            chunks += paths[::-step]  # from the end, so that the last chunk is always among them

        summary = self.folder.parent / "summary.parquet"
        is_current = self._audit.finding(summary).status == "ok"
        return {"chunks": chunks, "summary": [summary] if is_current else []}

    def forget_old_rechecks(self) -> None:
        """What a recheck found says nothing of chunks that are about to be made anew."""
        with_chunks = {chunk.estimator for chunk in self.finished.values()}
        for estimator, label in self.estimators.items():
            if estimator not in with_chunks:
                forget_reason(self.name, label)

    def prune(self) -> None:
        """Delete the chunks that others have replaced, so that no row is there twice."""
        kept = {*self.finished, *self.chunks}
        for estimator in self.estimators:
            for path in set(self._recorded_paths(estimator)) - kept:
                path.unlink(missing_ok=True)
                record_path(path).unlink()

    def _path(self, estimator: str, digest: str, start: int, stop: int) -> Path:
        return self.folder / estimator / digest / f"{start}-{stop}.parquet"

    def _recorded_paths(self, estimator: str) -> list[Path]:
        """Every chunk of an estimator that has a record, whether or not it still exists."""
        folder = self.folder / estimator
        records = record_path(folder).with_suffix("").glob("*/*.parquet.json")
        return sorted(folder / record.parent.name / record.stem for record in records)

    def _finished_chunks(self, estimator: str) -> dict[Path, FinishedChunk]:
        """One estimator's current chunks, of which no two hold the same row.

        Runs with other grids or chunk sizes may have left chunks that overlap. The first by path
        wins, so that no replication of a cell is counted twice.
        """
        chunks = {}

        # A bit mask per cell: bit r is set once some chunk supplies replication r.
        supplied: dict[str, int] = defaultdict(int)

        for path in self._recorded_paths(estimator):
            if self._audit.finding(path).status != "ok":
                continue

            arguments = (read_record(path) or {})["arguments"]
            cells = arguments["cells"]
            if not all(self._has_the_grids_types(cell) for cell in cells):
                continue

            cell_ids = tuple(cell_identity(cell) for cell in cells)
            spec = ChunkSpec(cell_ids, arguments["start"], arguments["stop"])
            replications = (1 << spec.stop) - (1 << spec.start)  # bits start to stop - 1
            if any(supplied[cell_id] & replications for cell_id in cell_ids):
                continue

            for cell_id in cell_ids:
                supplied[cell_id] |= replications
            chunks[path] = FinishedChunk(estimator, spec, cells)

        return chunks

    def _has_the_grids_types(self, cell: Cell) -> bool:
        """1 and 1.0 draw the same numbers, but a design may make something else of them."""
        current = self._grid.get(cell_identity(cell), cell)
        return all(type(current[key]) is type(cell[key]) for key in cell)

    def _is_needed(self, spec: ChunkSpec) -> bool:
        """Whether a chunk holds any row that the config asks for."""
        has_a_wanted_cell = any(cell_id in self._grid for cell_id in spec.cell_ids)
        return has_a_wanted_cell and spec.start < self.settings["replications"]

    def _gaps(self, finished: list[ChunkSpec]) -> Iterator[ChunkSpec]:
        """Rectangles that cover what one estimator's finished chunks leave uncovered.

        The replications are cut wherever a finished chunk starts or stops, and at each multiple of
        the chunk size. Between two cuts, the same cells are lacking throughout. Neighbouring
        stretches that lack the same cells are joined, though never across a multiple of the chunk
        size. A rectangle may have no cells, and then asks for no chunk.
        """
        n_replications = self.settings["replications"]
        chunk_size = self._chunk_size

        cuts = {n_replications, *range(0, n_replications, chunk_size)}
        for spec in finished:
            cuts.update((spec.start, spec.stop))
        ordered_cuts = sorted(cut for cut in cuts if cut <= n_replications)

        # The sweep takes chunks from the end of this list, as it comes to their starts.
        ahead = sorted(finished, key=lambda spec: -spec.start)
        covering: list[ChunkSpec] = []
        gap = ChunkSpec((), 0, 0)

        for start, stop in pairwise(ordered_cuts):
            while ahead and ahead[-1].start <= start:
                covering.append(ahead.pop())
            covering = [spec for spec in covering if spec.stop > start]

            uncovered = set(self._grid)
            for spec in covering:
                uncovered.difference_update(spec.cell_ids)
            lacking = tuple(sorted(uncovered))

            starts_a_chunk = start % chunk_size == 0
            if lacking == gap.cell_ids and not starts_a_chunk:
                gap = ChunkSpec(lacking, gap.start, stop)
            else:
                yield gap
                gap = ChunkSpec(lacking, start, stop)

        yield gap


def job_size(settings: Definition, given: Mapping[str, object], n_cells: int) -> tuple[int, int]:
    """The replications in a chunk, and the minutes that its job may take on a cluster.

    Starting a job costs as much as a thousand calls of a cheap estimator. So if the config says
    nothing of either, a long simulation on few cells gets a multiple of both defaults.

    They depend on the config alone, so that a cluster and a laptop write the same files.

    Args:
        settings: The simulation's section of the config, with its defaults.
        given: The same without the defaults.
        n_cells: The number of cells in its grid.
    """
    if given.get("chunk_size") or given.get("runtime"):
        return settings.get("chunk_size", CHUNK_SIZE), settings["runtime"]

    largest_multiple = min(
        MAX_MULTIPLE,
        MAX_ENLARGED_CALLS // (CHUNK_SIZE * n_cells),
        settings["replications"] // (CHUNK_SIZE * MIN_ENLARGED_CHUNKS),
    )
    multiple = max(largest_multiple, 1)
    return multiple * CHUNK_SIZE, multiple * settings["runtime"]


def _short_blocks(cell_ids: Iterable[str]) -> Iterator[tuple[str, ...]]:
    """The cells in order, cut into as few blocks as will each fit into a job's command."""
    block: list[str] = []
    n_characters = 0

    for cell_id in cell_ids:
        if block and n_characters + len(cell_id) > MAX_CELL_CHARACTERS:
            yield tuple(block)
            block = []
            n_characters = 0

        block.append(cell_id)
        n_characters += len(cell_id)

    if block:
        yield tuple(block)


def user_files(settings: Definition) -> list[str]:
    """The files of a simulation's own code, with the neighbours that it imports."""
    files: set[str] = set()
    for estimator in settings["estimators"].values():
        code = code_of(settings["design"], estimator, settings.get("prepare"))
        dependencies = dependencies_of(code)
        files.update(os.path.relpath(path) for path in dependencies.code)

    return sorted(files)


def stored_chunk(name: str, settings: Config, cell: Cell, replication: int) -> Path | None:
    """The chunk that has one replication of one cell, whether or not it is current.

    Args:
        name: The simulation's name.
        settings: What the chunk must have been made with: the seed, the design and the estimator.
    """
    folder = RESULTS / "simulations" / name / "chunks" / folder_of(settings["estimator"])
    for path in sorted(folder.glob("*/[0-9]*-[0-9]*.parquet")):
        if replication not in ChunkPath(path, "simulations", name).replications:
            continue

        record = read_record(path)
        if not record:
            continue

        stored_settings = flatten(record["settings"])
        if any(stored_settings.get(key) != value for key, value in settings.items()):
            continue

        cell_ids = [cell_identity(stored) for stored in record["arguments"]["cells"]]
        if cell_identity(cell) in cell_ids:
            return path

    return None
