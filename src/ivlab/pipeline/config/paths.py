"""What the path of a result says about it. No other module takes such a path apart.

    results/report.html                                  belongs to the run as a whole
    results/data/engel95.parquet                         a tidy copy of a download
    results/<paper>/table1.parquet                       belongs to a paper
    results/studies/<name>/curves.parquet                belongs to a study
    results/simulations/<name>/summary.parquet           belongs to a user's simulation

These paths are part of the stored format. `artifacts/chunk_path.py` has those of chunks.
"""

from pathlib import Path
from typing import NamedTuple

from ivlab.artifacts.chunk_path import BY_NAME as BY_NAME
from ivlab.artifacts.chunk_path import ChunkPath as ChunkPath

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


def is_download(path: Path) -> bool:
    """Whether a result is the record or the tidy copy of a download, which no setting affects."""
    return owner_of(path).section == "data" and path != SIMULATED_DATA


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


def is_chunk(path: Path) -> bool:
    """Whether the file holds single replications, of a paper's simulation or of a user's."""
    return ChunkPath.parse(path) is not None
