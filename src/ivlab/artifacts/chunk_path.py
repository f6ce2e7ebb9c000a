"""What the path of a chunk says about it. No other module takes such a path apart.

A chunk holds a range of replications, from `start` up to but not including `stop`:

    results/<paper>/chunks/<simulation>/<start>-<stop>.parquet
    results/simulations/<name>/chunks/<estimator>/<digest of cells>/<start>-<stop>.parquet

These paths are part of the stored format.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

# The folders of results/ that hold a folder for each entry of that section of the config.
BY_NAME = ("studies", "simulations")


@dataclass(frozen=True)
class ChunkPath:
    """The parts of a chunk's path.

    Attributes:
        section: The paper's id, or "simulations" for a user's simulation.
        simulation: The simulation's name within that section of the config.
        estimator: The estimator's folder. It is empty for a paper's chunk, which holds them all.
    """

    path: Path
    section: str
    simulation: str
    estimator: str = ""

    @classmethod
    def parse(cls, path: Path) -> "ChunkPath | None":
        """The parts of the path, or None if it is not that of a chunk."""
        match path.parts:
            case (_, "simulations", name, "chunks", estimator, _, _):
                return cls(path, "simulations", name, estimator)
            case (_, paper, "chunks", simulation, _) if paper not in BY_NAME:
                return cls(path, paper, simulation)
            case _:
                return None

    @property
    def is_papers(self) -> bool:
        """Whether the chunk belongs to a paper, and not to a user's simulation.

        The config names a paper's chunks. A user's simulation uses whichever are there.
        """
        return self.section != "simulations"

    @property
    def key(self) -> str:
        """The simulation's dotted key in the config, such as "babii.table1"."""
        return f"{self.section}.{self.simulation}"

    @property
    def folder(self) -> Path:
        """The folder that holds all the chunks of this simulation."""
        if self.is_papers:
            return self.path.parent
        return self.path.parents[2]

    @property
    def replications(self) -> range:
        """The numbers of the replications that the chunk holds."""
        start, stop = self.path.stem.split("-")
        return range(int(start), int(stop))


def chunks_of_estimator(paths: Iterable[Path], estimator: str) -> list[Path]:
    """Those of a user's simulation's chunks that lie in the estimator's folder of this name."""
    chunks = [ChunkPath.parse(path) for path in paths]
    return [chunk.path for chunk in chunks if chunk and chunk.estimator == estimator]
