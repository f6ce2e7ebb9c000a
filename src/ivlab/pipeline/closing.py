"""The last words of a run: the verdicts, what was not run and why, and the pages to open."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from ivlab.artifacts.provenance import RESULTS, load_table
from ivlab.pipeline.audit import Audit
from ivlab.pipeline.config import PAPERS, Config, module_of
from ivlab.pipeline.datasets import Status
from ivlab.report.exhibits import load_paper

REPORT = RESULTS / "report.html"
VERDICTS = ("matches", "differs", "not_comparable", "not_run")


def _scorecard(made: Collection[Path]) -> Iterator[str]:
    rows: dict[str, list[Any]] = {}
    for paper in PAPERS:
        if (path := RESULTS / paper / "scores.parquet") in made:
            counts = Counter(load_table(path, ["verdict"])[0]["verdict"].to_pylist())
            rows[load_paper(module_of(paper, "exhibits")).citation] = [counts[v] for v in VERDICTS]
    if rows:
        width, names = max(map(len, rows)), [name.replace("_", " ") for name in VERDICTS]
        for label, cells in [("", names), *rows.items()]:
            columns = (f"{cell:>{len(name) + 2}}" for cell, name in zip(cells, names, strict=True))
            yield f"{label:{width}}{''.join(columns)}"
        yield ""


def closing_message(config: Config, made: Collection[Path], statuses: Mapping[str, Status]) -> str:
    """Speaks only of what this command `made`, or found current."""
    audit = Audit(config)
    lines = ["", *_scorecard(made)]
    lines += [f"Not run: {each['message']}" for each in statuses.values() if not each["available"]]
    folders = {path.parts[1] for path in made}
    if any(text.partition(".")[0] in folders for text in audit.config["run"]["reduced"]):
        lines.append("This was a reduced run. Its tolerances are wider, so a match says less.")
    if REPORT not in made and REPORT.exists() and audit.finding(REPORT).status != "ok":
        lines.append("The papers' report is now out of date. A run without a target renews it.")
    pages = sorted((path for path in made if path.name == REPORT.name), key=lambda p: p == REPORT)
    places = pages or [RESULTS / name for name in sorted(folders - {"data"})] or [RESULTS]
    return "\n".join([*lines, *(f"See {place}" for place in places)])
