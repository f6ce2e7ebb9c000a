"""results/data_editor.html: what a journal's data editor asks of a replication package."""

import json
import time
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.artifacts.provenance import read_record
from ivlab.artifacts.run_log import logged_runs
from ivlab.report import editor_facts
from ivlab.report.editor_facts import Records
from ivlab.report.exhibits import Paper, Table, load_papers
from ivlab.report.html import render
from ivlab.report.page import DownloadStatus, ExhibitView, downloads, traced


def _records_behind(pages: Sequence[Path]) -> Records:
    """The records of these pages, and of every result that they were made from, directly or not."""
    records = {}
    seen = set(pages)
    pending = list(pages)
    while pending:
        path = pending.pop()
        record = read_record(path)
        if record is None:
            continue

        records[path] = record
        inputs = {Path(name) for name in record["inputs"]}
        pending.extend(sorted(inputs - seen))
        seen |= inputs

    return records


def _runs(results: Collection[Path], page: Path) -> list[str]:
    """A description of each logged command that made some of the results."""
    runs = []
    for run in logged_runs(results):
        # The command that is making this page has not ended, but little else is left for it to do.
        if run.seconds is None and str(page) in run.outputs:
            runs.append(replace(run, seconds=time.time() - run.started_at))
        else:
            runs.append(run)

    return [editor_facts.describe_run(run) for run in runs]


def _own_data(records: Records) -> list[str]:
    """The names, without their folders, of the files that the user's studies read."""
    names: set[str] = set()
    for record in records.values():
        if record["rule"] == "study_data":
            names.update(Path(name).name for name in record["inputs"] if Path(name) not in records)

    return sorted(names)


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
    papers: Sequence[Paper], records: Records, page: Path
) -> list[tuple[Paper, ExhibitView, list[str]]]:
    """Every exhibit with its paper and its programs. One that was not made has only its title."""
    exhibits = []
    for paper in papers:
        for exhibit in paper.exhibits:
            path = Path(exhibit.files(paper.id)[0])
            if path in records:
                data = exhibit.data if isinstance(exhibit, Table) else ""
                programs = editor_facts.programs_behind(path, records, data)
                exhibits.append((paper, traced(exhibit, paper.id, page), programs))
            else:
                exhibits.append((paper, ExhibitView(title=exhibit.title), []))
    return exhibits


def _misses(scorecard: pd.DataFrame) -> pd.DataFrame:
    """Numbers that did not match, by reason: how many (size), and in which exhibits (unique)."""
    misses = scorecard.query("verdict != 'matches' and evidence != 'setting'")
    by_reason = misses.groupby(["paper", "verdict", "note"])
    return by_reason.exhibit.agg(["size", "unique"]).reset_index()


def write(job: Job) -> None:
    """Save the page, which covers the report, the studies' pages and all that they rest on."""
    papers = load_papers(job)
    page = job.output("data_editor.html")
    records = _records_behind(job.inputs["pages"])
    versions = editor_facts.recorded_versions(records)
    sources = [job.settings[name] | _origin(status) for name, status in downloads(job).items()]

    text = render(
        "editor.html",
        sources=sources,
        own_data=_own_data(records),
        facts=editor_facts,
        versions=versions,
        runs=_runs(records, page),
        usage=_resource_usage({path for path in records if path.exists()}),
        exhibits=_exhibits(papers, records, page),
        misses=_misses(job.read("scorecard")).to_dict("records"),
        citations={paper.id: paper.citation for paper in papers},
        run=job.settings,
    )
    job.write_file("data_editor.html", text)
