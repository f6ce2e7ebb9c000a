"""What the path of a result says about it. No other module takes such a path apart.

    results/report.html                                  belongs to the run as a whole
    results/data/engel95.parquet                         a tidy copy of a download
    results/<paper>/table1.parquet                       belongs to a paper
    results/studies/<name>/curves.parquet                belongs to a study
    results/simulations/<name>/summary.parquet           belongs to a user's simulation

A chunk holds a range of replications, from `start` up to but not including `stop`:

    results/<paper>/chunks/<simulation>/<start>-<stop>.parquet
    results/simulations/<name>/chunks/<estimator>/<digest of cells>/<start>-<stop>.parquet

These paths are part of the stored format.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

# The folders of results/ that hold a folder for each entry of that section of the config.
BY_NAME = ("studies", "simulations")

# The one file in results/data/ that depends on the config. Nothing is made from it: each paper and
# study that uses simulated data has a copy of its own, under its own seed.
SIMULATED_DATA = Path("results/data/engel_simulated.parquet")


class Owner(NamedTuple):
    """Whose result a file is.

    Attributes:
        section: A paper's id, "data", "studies" or "simulations". It is empty for a file that lies
            directly in results/.
        name: The name of the study or of the user's simulation. It is empty for any other file.
    """

    section: str
    name: str = ""

    @property
    def folder(self) -> Path:
        """The folder that holds all of this owner's results."""
        return Path("results", self.section, self.name)

    @property
    def target(self) -> str:
        """A target of the workflow that makes this owner's results, and no other owner's."""
        if self.section in BY_NAME:
            return str(self.folder / "report.html")
        if self.section == "data":
            return str(SIMULATED_DATA)
        return self.section


# The owner of the files about the whole run: the report, the scorecard and the data editor's page.
PAGES = Owner("")


def targets_for(owners: tuple[Owner, ...]) -> list[str]:
    """Targets of the workflow that make the results of these owners."""
    if PAGES in owners:
        return ["results/report.html"]
    return [owner.target for owner in owners]


def owner_of(path: Path) -> Owner:
    """The paper, study or simulation to which a file under results/ belongs."""
    match path.parts:
        case (_, section, name, _, *_) if section in BY_NAME:
            return Owner(section, name)
        case (_, section, _, *_):
            return Owner(section)
        case _:
            return PAGES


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
        """The config names a paper's chunks. A user's simulation uses whichever are there."""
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


def is_chunk(path: Path) -> bool:
    """Whether the file holds single replications, of a paper's simulation or of a user's."""
    return ChunkPath.parse(path) is not None
