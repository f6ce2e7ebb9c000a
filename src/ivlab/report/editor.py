"""results/data_editor.html: what a journal's data editor asks of a replication package."""

import json
import os
import platform
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path

import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.artifacts.provenance import RESULTS, read_record, versions
from ivlab.report.exhibits import Paper, load_papers
from ivlab.report.html import render
from ivlab.report.page import DownloadStatus, ExhibitView, downloads, traced

# Listed on the page, besides the packages whose versions every result records.
OTHER_PACKAGES = ("snakemake", "cvxpy", "formulaic", "rdata")


def _results_behind(pages: Sequence[Path]) -> set[Path]:
    """These pages, and every existing result that they were made from, directly or not."""
    seen = set(pages)
    pending = list(pages)
    while pending:
        record = read_record(pending.pop()) or {}
        inputs = {Path(name) for name in record.get("inputs", [])}
        pending.extend(inputs - seen)
        seen |= inputs
    return {path for path in seen if path.is_relative_to(RESULTS) and path.exists()}


def _resource_usage(files: set[Path]) -> pd.DataFrame:
    """Per rule, what the jobs that made these files took. A job without a log is left out.

    Returns:
        The slowest rule first, with its total seconds, peak megabytes of memory, megabytes stored
        and number of jobs.
    """
    jobs = []
    for path in Path("logs").rglob("*.json"):
        try:
            log = json.loads(path.read_text())
            outputs = files & {Path(name) for name in log.pop("outputs")}
        except (ValueError, KeyError):
            continue
        if not outputs:
            continue

        if log["rule"] == "simulate":
            # One rule runs every paper's chunks, so say which simulation this one belongs to.
            _results, paper, _chunks, simulation, *_ = next(iter(outputs)).parts
            log["rule"] = f"simulate {paper}.{simulation}"
        log["stored"] = sum(output.stat().st_size for output in outputs) / 1e6
        jobs.append(log)

    by_rule = pd.DataFrame(jobs, columns=["rule", "seconds", "megabytes", "stored"]).groupby("rule")
    totals = by_rule.agg({"seconds": "sum", "megabytes": "max", "stored": "sum"})
    totals = totals.assign(jobs=by_rule.size())
    return totals.sort_values("seconds", ascending=False).reset_index()


def _origin(status: DownloadStatus) -> Mapping[str, str]:
    """Which copy of a data set was used and where it came from, or else why there is none."""
    if not status["available"]:
        return {"message": status["message"]}

    origin_file = Path(f"{status['file']}.origin")
    if "wheel" in status:
        origin = f"the wheel {status['wheel']}"
    elif origin_file.is_file():
        origin = origin_file.read_text()
    else:
        origin = "data/raw/, where it was found"
    return {"copy": Path(status["file"]).name, "origin": origin, "sha256": status["sha256"]}


def _exhibits(
    papers: Sequence[Paper], results: set[Path], page: Path
) -> list[tuple[Paper, ExhibitView]]:
    """Every exhibit with its paper. One that is not among the `results` has only its title."""
    exhibits = []
    for paper in papers:
        for exhibit in paper.exhibits:
            if Path(exhibit.files(paper.id)[0]) in results:
                exhibits.append((paper, traced(exhibit, paper.id, page)))
            else:
                exhibits.append((paper, ExhibitView(title=exhibit.title)))
    return exhibits


def _misses(scorecard: pd.DataFrame) -> pd.DataFrame:
    """Numbers that did not match, by reason: how many (size), and in which exhibits (unique)."""
    misses = scorecard.query("verdict != 'matches' and evidence != 'setting'")
    by_reason = misses.groupby(["paper", "verdict", "note"])
    return by_reason.exhibit.agg(["size", "unique"]).reset_index()


def write(job: Job) -> None:
    """Save the page, which covers the report, the studies' pages and all that they rest on."""
    papers = load_papers(job)
    results = _results_behind(job.inputs["pages"])
    sources = [job.settings[name] | _origin(status) for name, status in downloads(job).items()]

    text = render(
        "editor.html",
        sources=sources,
        versions=versions() | {name: version(name) for name in OTHER_PACKAGES},
        machine=f"{platform.system()} on {platform.machine()}, {os.cpu_count()} cores",
        usage=_resource_usage(results),
        exhibits=_exhibits(papers, results, job.output("data_editor.html")),
        misses=_misses(job.read("scorecard")).to_dict("records"),
        citations={paper.id: paper.citation for paper in papers},
        run=job.settings,
    )
    job.write_file("data_editor.html", text)
