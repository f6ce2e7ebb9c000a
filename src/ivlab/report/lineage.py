"""A small picture of where an exhibit came from, with a link to each file on the way.

`lineage` follows the records of provenance back to the downloads and the random streams. `picture`
places those nodes in one column, sources first, so that it has the same width however many there
are. `templates/lineage.html` prints that as SVG.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ivlab.artifacts.chunk_path import ChunkPath
from ivlab.artifacts.project import PROJECT_PREFIX
from ivlab.artifacts.provenance import RECORDS, RESULTS, read_record, record_path

# In pixels. The width fits a phone's screen without scaling.
WIDTH = 340
BOX_HEIGHT = 40
ROW_HEIGHT = 56
LANE_WIDTH = 10  # an arrow that passes other boxes runs down a lane to their left
TEXT_MARGIN = 8
CHARACTER_WIDTH = 7.3  # of the monospaced font at 12 pixels


@dataclass(frozen=True)
class Node:
    """A file, all the chunks of a simulation, or what these were first made from.

    Attributes:
        label: Its name.
        detail: How it was made, in a few words.
        link: The file or folder that a click opens, relative to the run's folder.
        parents: What it was made from. A node without any is a source.
    """

    label: str
    detail: str
    link: Path
    parents: tuple["Node", ...] = ()


@dataclass(frozen=True)
class Box:
    """A node as it is drawn: its top edge, its two lines cut to fit, and its link from the page."""

    node: Node
    top: int
    label: str
    detail: str
    address: str


@dataclass(frozen=True)
class Picture:
    """Boxes that share a left edge and a size, and the SVG paths of the arrows between them."""

    boxes: list[Box]
    arrows: list[str]
    left: int
    height: int
    width: int = WIDTH
    box_height: int = BOX_HEIGHT
    text_margin: int = TEXT_MARGIN


def address(path: Path, page: Path) -> str:
    """The link to a file from a page."""
    return os.path.relpath(path, page.parent)


def lineage(result: Path, inputs: Sequence[str] | None = None) -> Node:
    """A result's node, which holds all its ancestors.

    Args:
        result: A file under results/.
        inputs: Those of its recorded inputs to follow, if its job made many results from many.
    """
    label = result.relative_to(RESULTS).as_posix()
    record = read_record(result)
    if record is None:
        return Node(label, "its record is missing", result)

    if inputs is None:
        inputs = list(record["inputs"])
    parents = _parents(inputs, result)

    detail = f"rule {record['rule']}"
    if not parents:
        parents = (_origin(result, record["rule"], record.get("seed")),)
    elif record.get("seed") is not None:
        detail += f", given seed {record['seed']}"

    return Node(label, detail, result, parents)


def _origin(result: Path, rule: str, seed: int | None) -> Node:
    """The source of a result that was made from no file. The result's record describes it."""
    record = record_path(result)
    if rule == "download":
        return Node("The download", "its address and checksum", record)
    if seed is None:
        return Node("Settings alone", "no data and no random draws", record)
    return Node(f"Settings and seed {seed}", "no data are read", record)


def _parents(inputs: Sequence[str], reader: Path) -> tuple[Node, ...]:
    """The nodes of a result's inputs, with one for all the chunks of a simulation."""
    nodes = []
    chunk_by_folder: dict[Path, Path] = {}
    for name in sorted(inputs):
        path = Path(name)
        chunk = ChunkPath.parse(path)
        if not path.is_relative_to(RESULTS):
            nodes.append(_outside_file(name, reader))
        elif chunk is not None:
            chunk_by_folder.setdefault(chunk.folder, path)
        else:
            nodes.append(lineage(path))

    nodes.extend(_chunks(folder, first) for folder, first in chunk_by_folder.items())
    return tuple(nodes)


def _chunks(folder: Path, chunk: Path) -> Node:
    """A simulation's chunks, under the random streams that any one of them records.

    No single chunk is named or counted: a page is the same however the replications were split.
    """
    within_results = folder.relative_to(RESULTS)
    label = f"{within_results.as_posix()}/"
    record = read_record(chunk)
    if record is None:
        return Node(label, "their records are missing", folder)

    seed = record["seed"]
    streams = Node(
        f"Random streams of seed {seed}", "the chunks' records", RECORDS / within_results
    )
    return Node(label, f"every replication, rule {record['rule']}", folder, (streams,))


def _outside_file(name: str, reader: Path) -> Node:
    """A file that no rule made.

    A link to one that lies outside the run's folder would publish a path on this machine. So that
    leads instead to the record of the result that read it, which has its checksum.
    """
    path = Path(name)
    if name.startswith(PROJECT_PREFIX):
        return Node(path.name, "ships with ivlab; see its checksum", record_path(reader))
    if path.is_absolute() or ".." in path.parts:
        return Node(path.name, "kept elsewhere; see its checksum", record_path(reader))
    return Node(name, "the file as it was obtained", path)


def sources_first(node: Node) -> list[Node]:
    """The node and its ancestors, each once and after all that it was made from."""
    ancestors = [ancestor for parent in node.parents for ancestor in sources_first(parent)]
    return list(dict.fromkeys([*ancestors, node]))


def _shortened(text: str, length: int) -> str:
    """The text without its middle, if it is longer than this."""
    if len(text) <= length:
        return text
    head = length // 3
    tail = length - head - 1
    return f"{text[:head]}…{text[-tail:]}"


def picture(exhibit: Node, page: Path) -> Picture:
    """Lay out an exhibit's lineage for the page that will show it."""
    nodes = sources_first(exhibit)
    top = {node: 1 + row * ROW_HEIGHT for row, node in enumerate(nodes)}

    edges = [(parent, child) for child in nodes for parent in child.parents]
    long_edges = [(a, b) for a, b in edges if top[b] - top[a] > ROW_HEIGHT]

    # The long arrows into one box share a lane.
    lanes = list(dict.fromkeys(child for _, child in long_edges))
    left = 1 + LANE_WIDTH * (len(lanes) + 1) if lanes else 1

    arrows = []
    for parent, child in edges:
        if (parent, child) in long_edges:
            lane = left - LANE_WIDTH * (lanes.index(child) + 2)
            start = top[parent] + 3 * BOX_HEIGHT // 4
            end = top[child] + BOX_HEIGHT // 3
            arrows.append(f"M{left} {start}H{lane}V{end}H{left}m-6 -4l6 4l-6 4")
        else:
            middle = (left + WIDTH) // 2
            arrows.append(f"M{middle} {top[parent] + BOX_HEIGHT}V{top[child]}m-4 -6l4 6l4 -6")

    length = int((WIDTH - left - 2 * TEXT_MARGIN) / CHARACTER_WIDTH)
    own_folder = f"{page.parent.relative_to(RESULTS).as_posix()}/"  # goes without saying
    boxes = [
        Box(
            node=node,
            top=top[node],
            label=_shortened(node.label.removeprefix(own_folder), length),
            detail=_shortened(node.detail, length),
            address=address(node.link, page),
        )
        for node in nodes
    ]
    return Picture(boxes, arrows, left, height=top[exhibit] + BOX_HEIGHT + 1)
