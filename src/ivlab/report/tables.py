"""A paper's tables in its layout, as HTML, booktabs LaTeX and CSV.

`listed` and `pivoted` arrange a data frame as a `TableLayout`, and `save_layout` writes that in all
three formats.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.report import escape
from ivlab.report.exhibits import Table, load_papers
from ivlab.report.html import render
from ivlab.report.scorecard import cell_labels

KeyValues = tuple[str | float, ...]  # the values of some keys, which pick a row or a column
HeaderLine = list[tuple[str, int]]  # each label, with the number of columns that it spans


class Mark(NamedTuple):
    """The sign of a verdict, in each format."""

    html: str
    latex: str


MARKS = {"differs": Mark("✗", r"$^{\times}$"), "not_comparable": Mark("†", r"$^{\dagger}$")}
LATEX_KEY = [
    "% Square brackets hold published values; a cross marks one that differs, and a dagger",
    "% one that is not comparable.",
]


@dataclass(frozen=True)
class Entry:
    """One cell of a laid-out table.

    Attributes:
        text: Our value, formatted.
        published: The paper's, if it has one.
        verdict: The scorecard's, if it has one.
        hint: What a browser shows on hovering.
        failures: The number of replications that failed.
        is_text: Whether it is words, which are aligned left and keep their hyphens.
    """

    text: str = ""
    published: str = ""
    verdict: str = ""
    hint: str = ""
    failures: int = 0
    is_text: bool = False


@dataclass(frozen=True)
class TableLayout:
    """A table that is ready to print.

    Attributes:
        header: Its lines, from the top.
        body: Its rows.
        flat: The same table for CSV, with one line of header and unrounded values.
    """

    header: list[HeaderLine]
    body: list[list[Entry]]
    flat: pd.DataFrame

    @property
    def has_published_values(self) -> bool:
        return any(entry.published for row in self.body for entry in row)

    @property
    def text_columns(self) -> set[int]:
        """The positions of the columns of words, which are aligned left with their headings."""
        return {column for row in self.body for column, entry in enumerate(row) if entry.is_text}


def _formatted(value: object, decimals: int) -> str:
    """A float with so many decimals, a missing value as a blank, and anything else as it is."""
    if pd.isna(value):
        return ""
    return f"{value:.{decimals}f}" if isinstance(value, float) else str(value)


def listed(frame: pd.DataFrame, table: Table) -> TableLayout:
    """The frame as it is, with the table's labels and decimals."""
    header = [(table.labels.get(name, name), 1) for name in frame]
    body = []
    for row in frame.itertuples(index=False):
        body.append(
            [
                Entry(_formatted(value, table.decimals), is_text=isinstance(value, str))
                for value in row
            ]
        )
    return TableLayout([header], body, frame)


def _label(table: Table, value: str | float) -> str:
    """What the table prints for a key, or for a key's value."""
    if isinstance(value, str):
        return table.labels.get(value, value)
    return f"{value:g}"


def _in_order_of_appearance(
    combinations: set[KeyValues], keys: tuple[str, ...], summary: pd.DataFrame
) -> list[KeyValues]:
    """Sort by one key after another, ranking each key's values as the summary first has them."""
    orders = [list(summary[key].unique()) for key in keys]

    def ranks(combination: KeyValues) -> list[int]:
        return [order.index(value) for order, value in zip(orders, combination, strict=True)]

    return sorted(combinations, key=ranks)


def _pivoted_header(table: Table, columns: list[KeyValues]) -> list[HeaderLine]:
    """A line for each column key. A heading spans the columns that agree down to its line."""
    header = []
    for depth, key in enumerate(table.columns, start=1):
        is_last_line = depth == len(table.columns)
        line = [(_label(table, name) if is_last_line else "", 1) for name in table.rows]

        for prefix, spanned in groupby(column[:depth] for column in columns):
            value = prefix[-1]
            heading = _label(table, value)
            if not isinstance(value, str):  # a bare number would not say what it is
                heading = f"{_label(table, key)} = {heading}"
            line.append((heading, len(list(spanned))))
        header.append(line)
    return header


def _flat_name(keys: tuple[str, ...], column: KeyValues) -> str:
    """A pivoted column's name in the CSV file, such as "n=100, rho=0.5"."""
    return ", ".join(f"{key}={value}" for key, value in zip(keys, column, strict=True))


def pivoted(summary: pd.DataFrame, scores: pd.DataFrame, table: Table) -> TableLayout:
    """A simulation's summary in the table's rows and columns, beside the published values."""
    for key, value in table.where.items():
        summary = summary[summary[key] == value]
    printed = scores[scores.exhibit == table.title][["cell", "published", "verdict"]]
    summary = summary.assign(cell=cell_labels(summary)).merge(printed, how="left")

    values = {}
    entries = {}
    for cell in summary.to_dict("records"):
        row = tuple(cell[key] for key in table.rows)
        column = tuple(cell[key] for key in table.columns)
        values[row, column] = cell["value"]
        entries[row, column] = Entry(
            text=_formatted(cell["value"], table.decimals),
            published=_formatted(cell["published"], table.decimals),
            verdict="" if pd.isna(cell["verdict"]) else cell["verdict"],
            hint=f"Monte Carlo s.e. {cell['mc_se']:.2g}",
            failures=cell["failures"],
        )

    rows = _in_order_of_appearance({row for row, _ in entries}, table.rows, summary)
    columns = _in_order_of_appearance({column for _, column in entries}, table.columns, summary)

    body = []
    flat_rows = []
    for row in rows:
        stub = [Entry(_label(table, value), is_text=isinstance(value, str)) for value in row]
        body.append(stub + [entries.get((row, column), Entry()) for column in columns])
        flat_rows.append(list(row) + [values.get((row, column)) for column in columns])

    flat_names = list(table.rows) + [_flat_name(table.columns, column) for column in columns]
    flat = pd.DataFrame(flat_rows, columns=flat_names)
    return TableLayout(_pivoted_header(table, columns), body, flat)


def _latex_headings(line: HeaderLine, text_columns: set[int]) -> list[str]:
    """One line of the header. A heading is centred, unless it stands over one column of words."""
    headings = []
    column = 0
    for label, span in line:
        alignment = "l" if span == 1 and column in text_columns else "c"
        headings.append(rf"\multicolumn{{{span}}}{{{alignment}}}{{{escape.latex(label)}}}")
        column += span
    return headings


def _latex_entry(entry: Entry) -> str:
    """Our value, with its verdict's mark and its failures."""
    text = escape.latex(entry.text)
    if not entry.is_text:
        text = text.replace("-", "$-$")
    if entry.verdict in MARKS:
        text += MARKS[entry.verdict].latex
    if entry.failures:
        text += f" ({entry.failures} failed)"
    return text


def _latex_published(entry: Entry) -> str:
    if not entry.published:
        return ""
    text = entry.published.replace("-", "$-$")
    return rf"{{\scriptsize [{text}]}}"


def _latex_row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def to_latex(layout: TableLayout) -> str:
    """A tabular environment, in which a row of published values follows each row of ours."""
    lines = ["% Needs booktabs."]
    if layout.has_published_values:
        lines.extend(LATEX_KEY)
    text_columns = layout.text_columns
    columns = range(len(layout.flat.columns))
    alignment = "".join("l" if column in text_columns else "r" for column in columns)
    lines.append(rf"\begin{{tabular}}{{{alignment}}}")

    lines.append(r"\toprule")
    for header_line in layout.header:
        lines.append(_latex_row(_latex_headings(header_line, text_columns)))

    lines.append(r"\midrule")
    for row in layout.body:
        lines.append(_latex_row([_latex_entry(entry) for entry in row]))
        if any(entry.published for entry in row):
            lines.append(_latex_row([_latex_published(entry) for entry in row]))

    lines.append(r"\bottomrule")
    lines.append(r"\end{tabular}")
    return "\n".join(lines) + "\n"


def save_layout(
    job: Job, name: str, layout: TableLayout, html_blocks: Sequence[TableLayout] = ()
) -> None:
    """Save the table as the job's outputs <name>.html, <name>.tex and <name>.csv.

    Args:
        job: The job that has these outputs.
        name: The files' name, without the suffix.
        layout: The whole table.
        html_blocks: Parts of a wide table, which the HTML shows one below another in its place.
    """
    html = "\n".join(
        render("table.html", layout=block, marks=MARKS, compared=block.has_published_values)
        for block in html_blocks or [layout]
    )
    job.write_file(f"{name}.html", html)
    job.write_file(f"{name}.tex", to_latex(layout))
    job.write_file(f"{name}.csv", escape.csv(layout.flat))


def write(job: Job) -> None:
    """Save those of a paper's tables that the job's settings name."""
    if job.inputs.get("scores"):
        scores = job.read("scores")
    else:  # a paper that is not scored: no rows, but columns of the right types
        column_examples = {"exhibit": "", "cell": "", "published": 0.0, "verdict": ""}
        scores = pd.DataFrame(column_examples, index=[])
    results = {path.stem: pd.read_parquet(path) for path in job.inputs["data"]}

    (paper,) = load_papers(job)
    for table in paper.exhibits:
        if isinstance(table, Table) and table.name in job.settings["tables"]:
            data = results[table.data]
            layout = pivoted(data, scores, table) if table.columns else listed(data, table)
            save_layout(job, table.name, layout)
