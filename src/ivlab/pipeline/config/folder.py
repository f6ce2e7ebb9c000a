"""What a folder remembers: the command that last asked for each paper, study and simulation.

These are a result's *owners* (see `paths`). A command takes over the owners of the files that it
makes or finds current, and leaves every other owner with the config that it had. The audit, its
remedy, the archive and the pages all go by this record, so a study and a simulation can live beside
a run of the papers under another seed.

The pages about the whole run, such as results/report.html, have an owner too, `PAGES`. They show
each paper under that paper's own config.

results/provenance/run.json holds the latest command at its top level, as earlier releases wrote it,
with the `owners` that it has. The commands before it that still own something are under `earlier`.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

from ivlab.artifacts.files import write_atomically
from ivlab.artifacts.project import default_config
from ivlab.artifacts.provenance import FORMAT_VERSION, RECORDS, parse_versioned_json
from ivlab.errors import FileError
from ivlab.pipeline.config.migration import runs_of_an_older_folder
from ivlab.pipeline.config.paths import PAGES, Owner, is_download, owner_of
from ivlab.pipeline.config.run import PAPERS, Config, Run, with_derived_settings
from ivlab.pipeline.config.schema import validate

RUN = RECORDS / "run.json"

# The page that lists the simulations of one config.
SIMULATIONS_INDEX = Owner("simulations")

# A config is cached under its command's position. That of the pages is no single command's.
PAGES_POSITION = -1


@dataclass(frozen=True)
class Folder:
    """The record of a folder.

    Attributes:
        runs: The commands that own its results, from the earliest to the latest. No owner is in two
            of them.
        rules_digest: The digest of the rules with which every result is known to agree, or None.
        users_files: The files under results/ that the user's own rules make.
    """

    runs: tuple[Run, ...] = ()
    rules_digest: str | None = None
    users_files: tuple[str, ...] = ()
    _configs: dict[int, Config] = field(default_factory=dict, init=False, compare=False, repr=False)

    @classmethod
    def read(cls, strict: bool = True) -> "Folder":
        """The record of the current folder, with each config file as it is now.

        Args:
            strict: Whether a config file that can no longer be read is an error. If not, it counts
                as it was, so that a slip in one study's file does not stop a run of another.
        """
        stored = parse_versioned_json(RUN.read_bytes(), RUN) if RUN.exists() else {}

        if "owners" not in stored:
            latest = Run.from_json(stored, strict) if stored else None
            return cls(runs_of_an_older_folder(latest))

        entries = [*stored.get("earlier", []), stored]
        runs = tuple(Run.from_json(entry, strict) for entry in entries)
        return cls(runs, stored["rules_digest"], tuple(stored["users_files"]))

    @classmethod
    def checked(cls) -> "Folder":
        """The record of the current folder, which must have results and valid configs."""
        if not RECORDS.is_dir():
            raise FileError("There are no results here. Run this in the folder that has results/.")

        folder = cls.read()
        for run in folder.runs:
            validate(run.over(default_config()))

        return folder

    def encode(self) -> bytes:
        """The content of run.json."""
        content = {"format_version": FORMAT_VERSION, **self.latest.to_json()}
        content["earlier"] = [run.to_json() for run in self.runs[:-1]]
        content["rules_digest"] = self.rules_digest
        content["users_files"] = self.users_files
        return json.dumps(content, indent=1).encode()

    def write(self) -> None:
        """Store the record. A run that changes nothing writes nothing."""
        content = self.encode()
        if not RUN.exists() or RUN.read_bytes() != content:
            write_atomically(RUN, content)

    @property
    def latest(self) -> Run:
        """The latest command, or one with the default config if there has been none."""
        return self.runs[-1] if self.runs else Run()

    @property
    def finished(self) -> bool:
        """Whether every command that owns something made all that it was asked to."""
        return all(run.finished for run in self.runs)

    def after(self, run: Run) -> "Folder":
        """The record once `run` has taken over its owners."""
        released = set(run.owners) | run.owners_set_to_null()

        remaining = []
        for earlier in self.runs:
            # An owner that has been removed from its own config file is forgotten.
            defined = earlier.defined_owners()
            owners = [owner for owner in earlier.owners if owner in defined - released]

            # An index could not be made again without taking back the simulations that it lost.
            lost_sections = {owner.section for owner in released.intersection(earlier.owners)}
            if "simulations" in lost_sections and not earlier.has_the_config_of(run):
                owners = [owner for owner in owners if owner != SIMULATIONS_INDEX]

            if owners:
                remaining.append(replace(earlier, owners=tuple(owners)))

        return replace(self, runs=(*remaining, run))

    def is_made_by_the_user(self, path: Path) -> bool:
        """Whether one of the user's own rules makes this file, or a folder that holds it."""
        return any(path.is_relative_to(name) for name in self.users_files)

    def run_of(self, owner: Owner) -> Run | None:
        """The command that last asked for an owner's results, if any did."""
        for run in self.runs:
            if owner in run.owners:
                return run

        return None

    def config_of(self, owner: Owner) -> Config:
        """The config that an owner's results should have been made with, with derived settings.

        An owner that no command has asked for gets the latest command's.
        """
        run = self.run_of(owner) or self.latest

        if owner == PAGES:
            if PAGES_POSITION not in self._configs:
                self._configs[PAGES_POSITION] = self._config_of_the_pages(run)
            return self._configs[PAGES_POSITION]

        position = self.runs.index(run) if self.runs else 0
        if position not in self._configs:
            self._configs[position] = with_derived_settings(run.over(default_config()), [run])
        return self._configs[position]

    def _config_of_the_pages(self, run: Run) -> Config:
        """The config of the pages' own command, with each paper's section from that paper's."""
        config = run.over(default_config())
        seeds = {}
        for paper in PAPERS:
            papers_config = self.config_of(Owner(paper))
            config[paper] = papers_config[paper]
            seeds[paper] = papers_config["seed"]

        # To repeat the pages is to repeat their command, and then those that took parts from it.
        shown = {Owner(paper) for paper in PAPERS}
        shown.update(Owner("studies", name) for name in config["studies"])
        others = [
            other
            for other in self.runs
            if shown.intersection(other.owners) and not other.has_the_config_of(run)
        ]
        return with_derived_settings(config, [run, *others], seeds)


def owners_of(paths: Iterable[Path]) -> tuple[Owner, ...]:
    """The owners that a command takes over by making these files.

    A download and its tidy copy depend on no setting of the user's, so they take nothing over.
    """
    owners = {owner_of(path) for path in paths if not is_download(path)}
    return tuple(sorted(owners))
