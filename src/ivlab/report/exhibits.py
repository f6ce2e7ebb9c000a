"""How a paper describes itself to the workflow and the report.

An *exhibit* is a figure or a table. These descriptions hold no results, so the workflow can read
them before anything has run, to learn which files to ask for.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module

from ivlab.artifacts.job import Job


@dataclass(frozen=True)
class Figure:
    """A figure that a step of the workflow draws.

    Attributes:
        name: Its files' name, without the suffix.
        title: Its heading in the report.
        caption: What is shown. What that turned out to be is for the findings to say.
        source: The download that it needs, if any.
        findings: The names of the checks whose outcomes are printed beside it.
    """

    name: str
    title: str
    caption: str
    source: str | None = None
    findings: tuple[str, ...] = ()

    def files(self, folder: str) -> list[str]:
        """Its paths for results/<folder>. The first is the one that a page embeds."""
        return [f"results/{folder}/figures/{self.name}.{kind}" for kind in ("png", "pdf")]


@dataclass(frozen=True)
class Table:
    """A way to lay out a stored result as a table.

    With `columns`, the result is a simulation's summary and is pivoted: its keys place each value.
    Without, the result is listed as it is.

    Attributes:
        name: Its files' name, without the suffix.
        title: Its heading. Published values that the scorecard has under it appear beside ours.
        caption: What is shown.
        data: The result to show, which is results/<paper>/<data>.parquet.
        rows: The keys that tell the rows of a pivoted table apart.
        columns: The keys that tell its columns apart, with a line of the header for each.
        decimals: How many decimals are printed.
        where: The values of other keys, which select the part of the summary to pivot.
        labels: What to print in place of a column's name, or of a key's value.
        source: The download that it needs, if any.
        findings: The names of the checks whose outcomes are printed beside it.
    """

    name: str
    title: str
    caption: str
    data: str
    rows: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    decimals: int = 3
    where: Mapping[str, object] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)
    source: str | None = None
    findings: tuple[str, ...] = ()

    def files(self, folder: str) -> list[str]:
        """Its paths for results/<folder>. The first is the one that a page embeds."""
        return [f"results/{folder}/tables/{self.name}.{kind}" for kind in ("html", "tex", "csv")]


@dataclass(frozen=True)
class Paper:
    """What can be said of a paper before any run. Its `findings` module has the rest.

    Attributes:
        id: Its name in the config, and its folder in results/.
        citation: Its authors and year.
        title: Its own title.
        version: The edition that was checked, and how much of it we had.
        exhibits: Its figures and tables, in the report's order.
        tables: The tables that its findings read, each with the download that it needs, if any.
        introduction: Three sentences: what the paper asks, what it proposes and what it finds.
        symbols: The meaning of each symbol and term that its section of the report uses.
        not_checked: The parts of the paper that were not put to a test, each with the reason.
        notes: Remarks on the text, which no run can check.
        unchecked: Further sentences for the list that `not_checked` gives, without a heading.
        scored: Whether it has published numbers on the scorecard.
        milliseconds: About how long one replication takes, by simulation. It sets the pace of the
            progress bar and a cluster's time limits, and no result.
        seedless_tables: Tables that a rule computes without the seed, although it is given one.
            `ivlab compare` requires them to be equal in runs with different seeds.
        seedless_columns: The same for single columns, by table.
    """

    id: str
    citation: str
    title: str
    version: str
    exhibits: tuple[Figure | Table, ...]
    tables: Mapping[str, str | None]
    introduction: str = ""
    symbols: Mapping[str, str] = field(default_factory=dict)
    not_checked: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    unchecked: tuple[str, ...] = ()
    scored: bool = True
    milliseconds: Mapping[str, float] = field(default_factory=dict)
    seedless_tables: tuple[str, ...] = ()
    seedless_columns: Mapping[str, tuple[str, ...]] = field(default_factory=dict)


def load_paper(module: str) -> Paper:
    """The `PAPER` of a paper's exhibits module, given by its dotted name."""
    return import_module(module).PAPER


def load_papers(job: Job) -> list[Paper]:
    """The papers whose exhibits modules the job's rule lists under `uses`."""
    _step_module, *used_modules = job.provenance["modules"]
    return [load_paper(module) for module in used_modules]
