"""How a paper describes itself to the workflow and the report."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module


@dataclass(frozen=True)
class Figure:
    """`source` names the download that the figure needs, if any."""

    name: str
    title: str
    caption: str
    source: str | None = None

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

    def files(self, folder: str) -> list[str]:
        return [f"results/{folder}/tables/{self.name}.{kind}" for kind in ("html", "tex", "csv")]


@dataclass(frozen=True)
class Paper:
    """`findings` say where the text and the numbers part; the figures come from the scorecard."""

    id: str
    citation: str
    title: str
    findings: tuple[str, ...]
    exhibits: tuple[Figure | Table, ...]
    scored: bool = True


def load_paper(module: str) -> Paper:
    return import_module(module).PAPER
