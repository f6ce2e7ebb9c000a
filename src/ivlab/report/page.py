"""results/report.html: verdicts first, then each paper's exhibits. One file, with no requests."""

import base64
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.artifacts.provenance import RESULTS, read_record
from ivlab.report.exhibits import Figure, Paper, Table, load_paper
from ivlab.report.html import render
from ivlab.report.scorecard import tally

MAX_LINKS = 6
LONGEST_OPEN = 14  # rows; a longer table is folded


def traced(exhibit: Figure | Table, folder: str, page: Path, data: str = "") -> dict[str, Any]:
    """An exhibit's rule, with links from `page` to its files and to what they were made from.

    `data` picks the one input that matters, among those of a job that makes many exhibits.
    """
    paths = [Path(file) for file in exhibit.files(folder)]
    record = read_record(paths[0]) or {"rule": "unknown", "inputs": {}}
    inputs = [Path(name) for name in record["inputs"] if Path(name).is_relative_to(RESULTS)]
    data = exhibit.data if isinstance(exhibit, Table) else data

    def links(files: list[Path]) -> dict[str, str]:
        return {file.name: os.path.relpath(file, page.parent) for file in files[:MAX_LINKS]}

    return {
        "title": exhibit.title,
        "rule": record["rule"],
        "files": links(paths),
        "inputs": links([path for path in inputs if data in ("", path.stem)]),
    }


def shown(exhibit: Figure | Table, folder: str, page: Path, data: str = "") -> dict[str, Any]:
    """The same, with the exhibit's caption and content."""
    content = Path(exhibit.files(folder)[0]).read_bytes()
    if isinstance(exhibit, Table):
        body = {"table": content.decode(), "large": content.count(b"<tr") > LONGEST_OPEN}
    else:
        body = {"image": base64.b64encode(content).decode()}
    return {**traced(exhibit, folder, page, data), **body, "caption": exhibit.caption}


def downloads(job: Job) -> dict[str, dict[str, Any]]:
    """What became of each data set that the run looked for."""
    paths = job.inputs["downloads"]
    return {path.name.partition(".")[0]: json.loads(path.read_text()) for path in paths}


def _exhibits(
    paper: Paper, job: Job, missing: dict[str, str], findings: pd.DataFrame
) -> Iterator[dict[str, Any]]:
    made, page = {str(path) for path in job.inputs["exhibits"]}, job.output("report.html")
    for exhibit in paper.exhibits:
        real = exhibit.files(paper.id)[0] in made
        if real:
            found = findings[findings.id.isin(exhibit.findings) & (findings.status != "not_run")]
            yield shown(exhibit, paper.id, page) | {"findings": found.to_dict("records")}
        else:
            yield {"title": exhibit.title, "missing": missing[str(exhibit.source)]}
        if exhibit.files(folder := f"{paper.id}/simulated")[0] in made:
            yield {**shown(exhibit, folder, page), "simulated": True}


def detectable(scores: pd.DataFrame) -> list[dict[str, Any]]:
    """By exhibit, the gap beyond which its median cell would have been called different."""
    judged = scores[scores.z.notna() & scores.verdict.isin(["matches", "differs"])]
    relative = judged.tolerance / judged.published.abs()
    table = judged.assign(relative=relative, differs=judged.verdict == "differs").groupby("exhibit")
    summary = table.agg({"differs": "sum", "tolerance": "median", "relative": "median"})
    return summary.assign(cells=table.size()).reset_index().to_dict("records")


def numbers(scores: pd.DataFrame) -> dict[str, Any]:
    """Few numbers are listed. Of many, those that do not match are, grouped by their note."""
    scores = scores.assign(cell=scores.cell.str.replace(r"^\w+: ", "", regex=True))
    misses = scores[scores.verdict.isin(["differs", "not_comparable"])]
    return {
        "listed": scores.to_dict("records") if scores.z.isna().all() else [],
        "reasons": [(note, group.to_dict("records")) for note, group in misses.groupby("note")],
        "detectable": detectable(scores),
    }


def write(job: Job) -> None:
    scorecard, findings = job.read("scorecard"), job.read("findings")
    missing = {name: each["message"] for name, each in downloads(job).items() if "message" in each}
    sections = []
    for paper in map(load_paper, job.provenance["modules"][1:]):
        scores, own = (table[table.paper == paper.id] for table in (scorecard, findings))
        sections.append(
            {
                "paper": paper,
                "tally": tally(scores, own),
                "conclusions": own[own.kind == "conclusion"].to_dict("records"),
                "findings": own[own.kind == "finding"].to_dict("records"),
                "numbers": numbers(scores),
                "exhibits": list(_exhibits(paper, job, missing, own)),
            }
        )
    facts = {
        "missing": missing,
        "studies": [name for name, data in job.settings["studies"].items() if data not in missing],
        "tally": tally(scorecard, findings),
        "gaps": base64.b64encode(job.inputs["gaps"][0].read_bytes()).decode(),
    }
    job.save("report.html", render("report.html", sections=sections, **job.settings | facts))
