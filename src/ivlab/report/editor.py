"""results/data_editor.html: what a journal's data editor asks of a replication package."""

import json
import os
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.artifacts.provenance import RESULTS, read_record, versions
from ivlab.report.exhibits import load_paper
from ivlab.report.html import render
from ivlab.report.page import downloads, traced

OTHER_PACKAGES = ("snakemake", "cvxpy", "formulaic", "rdata")


def _ancestry(paths: list[Path]) -> set[Path]:
    found = set(paths)
    while paths:
        inputs = set(map(Path, (read_record(paths.pop()) or {}).get("inputs", [])))
        paths.extend(inputs - found)
        found |= inputs
    return {path for path in found if path.is_relative_to(RESULTS) and path.exists()}


def _usage(files: set[Path]) -> pd.DataFrame:
    """Per rule, what the jobs that made these files took. A job without a log is left out."""
    jobs = []
    for log in Path("logs").rglob("*.json"):
        try:
            job = json.loads(log.read_text())
            made = files.intersection(map(Path, job.pop("outputs")))
        except (ValueError, KeyError):
            continue
        if made:
            parts = next(iter(made)).parts
            job["rule"] += f" {parts[1]}.{parts[3]}" if job["rule"] == "simulate" else ""
            jobs.append(job | {"stored": sum(path.stat().st_size for path in made) / 1e6})
    table = pd.DataFrame(jobs, columns=["rule", "seconds", "megabytes", "stored"]).groupby("rule")
    totals = table.agg({"seconds": "sum", "megabytes": "max", "stored": "sum"})
    return totals.assign(jobs=table.size()).sort_values("seconds", ascending=False).reset_index()


def _origin(status: dict[str, Any]) -> dict[str, Any]:
    """Which copy of a data set was used, and where it came from."""
    if not status["available"]:
        return {"message": status["message"]}
    note = Path(f"{status['file']}.origin")
    origin = note.read_text() if note.is_file() else "data/raw/, where it was found"
    origin = f"the wheel {status['wheel']}" if "wheel" in status else origin
    return {"copy": Path(status["file"]).name, "origin": origin, "sha256": status["sha256"]}


def write(job: Job) -> None:
    page, made = job.output("data_editor.html"), _ancestry(list(job.inputs["pages"]))
    papers = list(map(load_paper, job.provenance["modules"][1:]))
    exhibits = [
        (paper, traced(exhibit, paper.id, page) if ran else {"title": exhibit.title})
        for paper in papers
        for exhibit in paper.exhibits
        for ran in [Path(exhibit.files(paper.id)[0]) in made]
    ]
    scores = job.read("scorecard").query("verdict != 'matches' and evidence != 'setting'")
    misses = scores.groupby(["paper", "verdict", "note"]).exhibit.agg(["size", "unique"])
    text = render(
        "editor.html",
        sources=[job.settings[name] | _origin(status) for name, status in downloads(job).items()],
        versions=versions() | {name: version(name) for name in OTHER_PACKAGES},
        machine=f"{platform.system()} on {platform.machine()}, {os.cpu_count()} cores",
        usage=_usage(made),
        exhibits=exhibits,
        misses=misses.reset_index().to_dict("records"),
        citations={paper.id: paper.citation for paper in papers},
        run=job.settings,
    )
    job.save("data_editor.html", text)
