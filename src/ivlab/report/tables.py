"""A paper's tables in its layout, as HTML, booktabs LaTeX and CSV."""

from dataclasses import dataclass
from itertools import groupby
from typing import Any

import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.report import escape
from ivlab.report.exhibits import Table, load_paper
from ivlab.report.html import render
from ivlab.report.scorecard import cell_labels

MARKS = {"differs": ("✗", r"$^{\times}$"), "not_comparable": ("†", r"$^{\dagger}$")}


@dataclass(frozen=True)
class Entry:
    """One cell of a laid-out table."""

    text: str = ""
    published: str = ""
    verdict: str = ""
    hint: str = ""
    failures: int = 0
    is_text: bool = False


@dataclass(frozen=True)
class Layout:
    """`header` has, per line, (label, span) pairs. `flat` is the same table for CSV."""

    header: list[list[tuple[str, int]]]
    body: list[list[Entry]]
    flat: pd.DataFrame


def _fixed(value: Any, decimals: int) -> str:
    if pd.isna(value):
        return ""
    return f"{value:.{decimals}f}" if isinstance(value, float) else str(value)


def listed(frame: pd.DataFrame, table: Table) -> Layout:
    header = [(table.labels.get(name, name), 1) for name in frame]
    body = [
        [Entry(_fixed(value, table.decimals), is_text=isinstance(value, str)) for value in row]
        for row in frame.itertuples(index=False)
    ]
    return Layout([header], body, frame)


def pivoted(summary: pd.DataFrame, scores: pd.DataFrame, table: Table) -> Layout:
    for key, value in table.where.items():
        summary = summary[summary[key] == value]
    printed = scores[scores.exhibit == table.title][["cell", "published", "verdict"]]
    summary = summary.assign(cell=cell_labels(summary)).merge(printed, how="left")
    entries, values = {}, {}
    for row in summary.to_dict("records"):
        place = tuple(row[key] for key in table.rows), tuple(row[key] for key in table.columns)
        values[place] = row["value"]
        entries[place] = Entry(
            _fixed(row["value"], table.decimals),
            _fixed(row["published"], table.decimals),
            _fixed(row["verdict"], 0),
            f"Monte Carlo s.e. {row['mc_se']:.2g}",
            row["failures"],
        )

    def ordered(keys: tuple[str, ...], side: int) -> list[tuple]:
        ranks = [list(summary[key].unique()) for key in keys]
        places = {place[side] for place in entries}
        return sorted(places, key=lambda place: list(map(list.index, ranks, place)))

    def label(value: Any) -> str:
        return table.labels.get(value, value) if isinstance(value, str) else f"{value:g}"

    def heading(key: str, value: Any) -> str:
        return label(value) if isinstance(value, str) else f"{label(key)} = {label(value)}"

    rows, columns = ordered(table.rows, 0), ordered(table.columns, 1)
    header = []
    for depth, key in enumerate(table.columns, start=1):
        last = depth == len(table.columns)
        spans = groupby(column[:depth] for column in columns)
        header.append(
            [(label(name) if last else "", 1) for name in table.rows]
            + [(heading(key, prefix[-1]), len(list(span))) for prefix, span in spans]
        )
    body = [
        [Entry(label(value)) for value in row]
        + [entries.get((row, column), Entry()) for column in columns]
        for row in rows
    ]
    names = [", ".join(map("{}={}".format, table.columns, column)) for column in columns]
    flat = [[*row, *(values.get((row, column)) for column in columns)] for row in rows]
    return Layout(header, body, pd.DataFrame(flat, columns=[*table.rows, *names]))


def to_latex(layout: Layout) -> str:
    def cell(entry: Entry) -> str:
        text = escape.latex(entry.text)
        text = text if entry.is_text else text.replace("-", "$-$")
        failures = f" ({entry.failures} failed)" if entry.failures else ""
        return text + MARKS.get(entry.verdict, ("", ""))[1] + failures

    def heading(label: str, span: int) -> str:
        return rf"\multicolumn{{{span}}}{{c}}{{{escape.latex(label)}}}"

    head = [[heading(label, span) for label, span in line] for line in layout.header]
    body = []
    for row in layout.body:
        body.append([cell(entry) for entry in row])
        if any(entry.published for entry in row):
            printed = (entry.published.replace("-", "$-$") for entry in row)
            body.append([text and rf"{{\scriptsize [{text}]}}" for text in printed])
    marks = "% Square brackets hold published values; a cross marks one that differs, and a dagger"
    return "\n".join(
        [
            "% Needs booktabs.",
            *[marks, "% one that is not comparable."] * (len(body) > len(layout.body)),
            rf"\begin{{tabular}}{{{'r' * layout.flat.shape[1]}}}",
            r"\toprule",
            *(" & ".join(line) + r" \\" for line in head),
            r"\midrule",
            *(" & ".join(line) + r" \\" for line in body),
            r"\bottomrule",
            "\\end{tabular}\n",
        ]
    )


def save_layout(job: Job, name: str, layout: Layout) -> None:
    compared = any(entry.published for row in layout.body for entry in row)
    job.save(f"{name}.html", render("table.html", layout=layout, marks=MARKS, compared=compared))
    job.save(f"{name}.tex", to_latex(layout))
    job.save(f"{name}.csv", escape.csv(layout.flat))


def write(job: Job) -> None:
    scores = pd.DataFrame({"exhibit": "", "cell": "", "published": 0.0, "verdict": ""}, index=[])
    if job.inputs.get("scores"):
        scores = job.read("scores")
    files = {path.stem: pd.read_parquet(path) for path in job.inputs["data"]}
    for table in load_paper(job.provenance["modules"][1]).exhibits:
        if isinstance(table, Table) and table.name in job.settings["tables"]:
            data = files[table.data]
            layout = pivoted(data, scores, table) if table.columns else listed(data, table)
            save_layout(job, table.name, layout)
