"""What `simulate` returns, and how it is shown."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd
import pyarrow as pa

from ivlab.methods.results import display
from ivlab.simulations.definition import Cell, Definition, cells_of
from ivlab.simulations.rows import ANSWER, CELL, chunk_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_SHOWN_LINES = 40
MAX_SHOWN_PROBLEMS = 5


@dataclass(frozen=True, repr=False, eq=False)
class SimulationResult:
    """The measures of a simulation, and every replication behind them.

    Attributes:
        summary: A row per cell, estimator and measure: the grid's keys, `estimator`, `measure`,
            `value`, its Monte Carlo error `mc_se`, and the counts `replications` and `failures`.
        results: A row per estimator, cell and replication: `replication`, the grid's keys,
            `estimator`, `estimate`, `std_error`, `lower`, `upper`, `p_value`, `failure`, `warning`,
            any further numbers that were returned, and `truth` if there is one per draw.
        problems: Each distinct failure, warning and note, with how often it arose.
    """

    summary: pd.DataFrame
    results: pd.DataFrame
    problems: pd.DataFrame
    _definition: Definition

    def plot(self) -> "Figure":
        """Draw each measure against the grid, with a line for each estimator."""
        from matplotlib import pyplot

        from ivlab.simulations.measures_figure import plot_measures

        return plot_measures(self.summary, self._definition["level"], pyplot.figure())

    def __repr__(self) -> str:
        return "\n\n".join([self._heading(), *self._sections()])

    def _repr_html_(self) -> str:
        with display.recorded_tables() as tables:
            sections = self._sections()

        blocks = [display.html_paragraph(self._heading(), "font-weight: bold")]
        blocks += [display.html_section(section, tables) for section in sections]
        return display.html_page(blocks)

    def _heading(self) -> str:
        n_cells = len(cells_of(self._definition["grid"]))
        in_cells = f" in each of {n_cells:,} cells" if n_cells > 1 else ""
        replications = self._definition["replications"]
        return (
            f"Simulation: {replications:,} replications{in_cells}, seed {self._definition['seed']}"
        )

    def _sections(self) -> list[str]:
        table = _wide_table(self.summary)
        notes = ["Monte Carlo errors are in parentheses."]
        if len(table) > MAX_SHOWN_LINES:
            notes.append(f"These are {MAX_SHOWN_LINES} of {len(table):,} lines. See `.summary`.")
        sections = [display.text_table(table.head(MAX_SHOWN_LINES)), " ".join(notes)]

        # Failures come first, so that warnings cannot crowd them out.
        problems = self.problems.sort_values(
            "kind", key=lambda kind: kind != "failure", kind="stable"
        )
        lines = []
        for problem in problems.head(MAX_SHOWN_PROBLEMS).to_dict("records"):
            reason = problem["reason"].partition("\n")[0]
            lines.append(
                f"{problem['estimator']}, {problem['kind']} in {problem['count']:,} of its "
                f"replications: {reason}"
            )
        if len(problems) > MAX_SHOWN_PROBLEMS:
            lines.append(f"`.problems` has {len(problems) - MAX_SHOWN_PROBLEMS:,} more.")
        if lines:
            sections.append("\n".join(lines))
        return sections


def _wide_table(summary: pd.DataFrame) -> pd.DataFrame:
    """A line per cell and estimator, and a column per measure."""
    labels = list(summary.columns[: list(summary.columns).index("measure")])
    names = summary[labels].astype(str)
    lines = names.drop_duplicates().reset_index(drop=True)
    line_of_row = names.groupby(labels, sort=False, dropna=False).ngroup()

    texts = list(map(_value_with_error, summary["value"], summary["mc_se"]))
    entries = pd.DataFrame({"line": line_of_row, "measure": summary["measure"], "text": texts})
    by_measure = entries.pivot(index="line", columns="measure", values="text").fillna("")
    return pd.concat([lines, by_measure[summary["measure"].unique()]], axis=1)


def _value_with_error(value: float, error: float) -> str:
    """A value to the second significant digit of its error, and that error."""
    if not (0 < error < math.inf and math.isfinite(value)):
        return f"{value:.4g}"

    decimals = max(0, 1 - math.floor(math.log10(error)))
    if decimals > 6 or abs(value) > 1e7:
        return f"{value:.4g} ({error:.2g})"
    return f"{value:.{decimals}f} ({error:.{decimals}f})"


def results_table(tables: Mapping[str, Sequence[pa.Table]], cells: Sequence[Cell]) -> pd.DataFrame:
    """All the replications, from each estimator's table for each cell.

    A stored column such as returned.df loses its prefix, unless another column has that name.
    """
    chunks = [chunk_table(label, cells, by_cell) for label, by_cell in tables.items()]
    frame = pa.concat_tables(chunks, promote_options="default").to_pandas()
    frame = frame.drop(columns=[ANSWER, CELL], errors="ignore")

    for stored_name in list(frame.columns):
        _, dot, name = stored_name.partition(".")
        if dot and name not in frame.columns:
            frame = frame.rename(columns={stored_name: name})
    return frame
