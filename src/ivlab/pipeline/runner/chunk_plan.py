"""Which chunks a user's simulation needs: those that are finished and current, and the gaps.

A chunk is one estimator on a set of cells and a range of replications. Its values depend on
neither, so what is finished stays, however the grid, the count or the chunk size has changed since.
"""

import json
import os
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

from ivlab.artifacts.job import flatten
from ivlab.artifacts.provenance import RESULTS, read_record, record_path
from ivlab.pipeline.audit.status import Audit
from ivlab.pipeline.config.run import Config
from ivlab.pipeline.runner.rule_params import describe_step
from ivlab.simulations.definition import (
    Cell,
    Definition,
    cells_of,
    code_of,
    folder_of,
    identity,
    short_digest,
    user_simulations,
)
from ivlab.simulations.user_code import dependencies_of

LONGEST_CELLS = 40_000  # characters. A job's cells are an argument, and Linux limits its length.


@dataclass(frozen=True)
class ChunkSpec:
    """`cells` are identities, in order."""

    cells: tuple[str, ...]
    start: int
    stop: int


def user_files(settings: Definition) -> list[str]:
    """A simulation's own code, with the neighbours that it imports."""
    steps = (code_of(settings["design"], spec) for spec in settings["estimators"].values())
    return sorted({os.path.relpath(path) for code in steps for path in dependencies_of(code).code})


def stored_row(
    name: str, settings: Config, cell: Cell, replication: int
) -> tuple[Path, int] | None:
    """The chunk and row that hold a replication under a chunk's `settings`, current or not."""
    folder = RESULTS / "simulations" / name / "chunks" / folder_of(settings["estimator"])
    for path in sorted(folder.glob("*/[0-9]*-[0-9]*.parquet")):
        start, stop = map(int, path.stem.split("-"))
        if start <= replication < stop and (record := read_record(path)):
            cells = list(map(identity, record["arguments"]["cells"]))
            if flatten(record["settings"]) == settings and identity(cell) in cells:
                return path, cells.index(identity(cell)) * (stop - start) + replication - start
    return None


def _blocks(cells: list[str]) -> Iterator[tuple[str, ...]]:
    block, length = list[str](), 0
    for cell in cells:
        if block and length + len(cell) > LONGEST_CELLS:
            yield tuple(block)
            block, length = [], 0
        block.append(cell)
        length += len(cell)
    if block:
        yield tuple(block)


class Plan:
    """Of one simulation, for results/ as it is now."""

    def __init__(self, config: Config, name: str) -> None:
        self.config, self.name, self.settings = config, name, user_simulations(config)[name]
        self.folder = RESULTS / "simulations" / name / "chunks"
        self.estimators = {folder_of(label): label for label in self.settings["estimators"]}
        self._cells = {identity(cell): cell for cell in cells_of(self.settings["grid"])}
        self._whole = {short_digest(block): block for block in _blocks(sorted(self._cells))}
        self._recorded: dict[Path, list[Any]] = {}

    def _recorded_paths(self, estimator: str) -> list[Path]:
        records = record_path(self.folder / estimator).with_suffix("").glob("*/*.parquet.json")
        return sorted(self.folder / estimator / each.parent.name / each.stem for each in records)

    def _is_as_written(self, cell: Cell) -> bool:
        """1 and 1.0 draw the same numbers, but a design may make something else of them."""
        now = self._cells.get(identity(cell), cell)
        return all(type(now[key]) is type(cell[key]) for key in cell)

    @cached_property
    def finished(self) -> dict[Path, ChunkSpec]:
        """The current chunks, wanted or not, of which no two hold the same row."""
        audit, found = Audit(self.config), {}
        for estimator in self.estimators:
            taken: dict[str, int] = defaultdict(int)  # by cell, a bit for each replication
            for path in self._recorded_paths(estimator):
                if audit.finding(path).status == "ok":
                    given = (read_record(path) or {})["arguments"]
                    cells = tuple(map(identity, given["cells"]))
                    bits = (1 << given["stop"]) - (1 << given["start"])
                    is_free = not any(taken[cell] & bits for cell in cells)
                    if is_free and all(map(self._is_as_written, given["cells"])):
                        taken.update({cell: taken[cell] | bits for cell in cells})
                        found[path] = ChunkSpec(cells, given["start"], given["stop"])
                        self._recorded[path] = given["cells"]
        return found

    def _gaps(self, done: list[ChunkSpec]) -> Iterator[ChunkSpec]:
        total, size = self.settings["replications"], self.settings["chunk_size"]
        edges = {total, *range(0, total, size), *(end for p in done for end in (p.start, p.stop))}
        waiting, active = sorted(done, key=lambda piece: -piece.start), list[ChunkSpec]()
        gap = ChunkSpec((), 0, 0)
        for start, stop in pairwise(sorted(edge for edge in edges if edge <= total)):
            while waiting and waiting[-1].start <= start:
                active.append(waiting.pop())
            active = [piece for piece in active if piece.stop > start]
            lacking = tuple(sorted(set(self._cells).difference(*(p.cells for p in active))))
            if lacking == gap.cells and start % size:
                gap = ChunkSpec(lacking, gap.start, stop)
            else:
                yield gap
                gap = ChunkSpec(lacking, start, stop)
        yield gap

    @cached_property
    def chunks(self) -> dict[Path, ChunkSpec]:
        """All that the summary reads."""
        found, total = dict[Path, ChunkSpec](), self.settings["replications"]
        for estimator in self.estimators:
            done = {
                path: piece
                for path, piece in self.finished.items()
                if path.parts[4] == estimator
                and piece.start < total
                and not self._cells.keys().isdisjoint(piece.cells)
            }
            found |= done
            for gap in self._gaps(list(done.values())):
                for block in _blocks(list(gap.cells)):
                    name = f"{estimator}/{short_digest(block)}/{gap.start}-{gap.stop}.parquet"
                    found[self.folder / name] = ChunkSpec(block, gap.start, gap.stop)
        return dict(sorted(found.items()))

    def code(self, estimator: str) -> list[str]:
        return code_of(
            self.settings["design"], self.settings["estimators"][self.estimators[estimator]]
        )

    def cells(self, wildcards: Mapping[str, str]) -> list[Any]:
        """A chunk's cells. A node that is sent the whole grid need not audit anything."""
        path = self.folder / "{estimator}/{cells}/{start}-{stop}.parquet".format(**wildcards)
        block = self._whole.get(wildcards["cells"]) or self.chunks[path].cells
        cells = self._recorded.get(path) or [self._cells[cell] for cell in block]
        return json.loads(json.dumps(cells, sort_keys=True))

    def check(self) -> str:
        """The step that looks for mistakes, and tries each estimator that has no results yet."""
        tried = {path.parts[4] for path in self.finished}
        arguments = {
            "study": self.name,
            "published": self.settings.get("published"),
            "untried": [label for folder, label in self.estimators.items() if folder not in tried],
        }
        keys = ["seed", f"simulation.{self.name}.summary"]
        return describe_step(self.config, "simulations.check:run", keys, arguments)

    def prune(self) -> None:
        """Delete the chunks that others have replaced, so that no row is there twice."""
        for estimator in self.estimators:
            for path in set(self._recorded_paths(estimator)) - {*self.finished, *self.chunks}:
                path.unlink(missing_ok=True)
                record_path(path).unlink()
