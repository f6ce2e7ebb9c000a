"""How a paper describes itself to the workflow and the report."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module


@dataclass(frozen=True)
class Figure:
    """`source` names the download that it needs, if any.

    A caption says what is shown. What that turned out to be is for the `findings` named here.
    """

    name: str
    title: str
    caption: str
    source: str | None = None
    findings: tuple[str, ...] = ()

    def files(self, folder: str) -> list[str]:
        return [f"results/{folder}/figures/{self.name}.{kind}" for kind in ("png", "pdf")]


@dataclass(frozen=True)
class Table:
    """A layout of results/<paper>/<data>.parquet.

    With `columns`, the keys in `rows` and `columns` place each `value`, beside the published one
    where the scorecard has it under this title. Without, the file is listed as it is.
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
        return [f"results/{folder}/tables/{self.name}.{kind}" for kind in ("html", "tex", "csv")]


@dataclass(frozen=True)
class Paper:
    """What can be said of a paper before any run. Its `findings` module has the rest.

    Attributes:
        version: The edition that was checked, and how much of it we had.
        tables: The tables that its findings read, each with the download that it needs, if any.
        notes: Remarks on the text, which no run can check.
        unchecked: Conclusions that were not put to a test.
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
    notes: tuple[str, ...] = ()
    unchecked: tuple[str, ...] = ()
    scored: bool = True
    milliseconds: Mapping[str, float] = field(default_factory=dict)
    seedless_tables: tuple[str, ...] = ()
    seedless_columns: Mapping[str, tuple[str, ...]] = field(default_factory=dict)


def load_paper(module: str) -> Paper:
    return import_module(module).PAPER
