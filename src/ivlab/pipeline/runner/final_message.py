"""The last words of a run: the verdicts, what was not run and why, and the pages to open."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

from ivlab.artifacts.provenance import RESULTS, load_table
from ivlab.datasets.steps import Status
from ivlab.pipeline.audit.status import Audit
from ivlab.pipeline.config.run import PAPERS, Config, module_of
from ivlab.report.exhibits import load_paper

REPORT = RESULTS / "report.html"
VERDICTS = ("matches", "differs", "not_comparable", "not_run")


def _scorecard(made: Collection[Path]) -> Iterator[str]:
    rows = [["", "conclusions hold", *(name.replace("_", " ") for name in VERDICTS)]]
    for paper in PAPERS:
        scores, findings = (RESULTS / paper / f"{name}.parquet" for name in ("scores", "findings"))
        if scores in made:
            table = load_table(scores, ["verdict", "evidence"])[0].to_pylist()
            counts = Counter(row["verdict"] for row in table if row["evidence"] != "setting")
            table = load_table(findings)[0].to_pylist() if findings in made else []
            held = Counter(row["status"] for row in table if row["kind"] == "conclusion")
            tested = held["confirmed"] + held["not_confirmed"]
            citation = load_paper(module_of(paper, "exhibits")).citation
            share = f"{held['confirmed']} of {tested}" if tested else "-"
            rows.append([citation, share, *(str(counts[name]) for name in VERDICTS)])
    if rows[1:]:
        first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        yield from (
            "  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in rows
        )
        yield ""


def _simulations(made: Collection[Path]) -> Iterator[str]:
    for path in sorted(path for path in made if path.parts[1] == "simulations"):
        name = path.parent.name
        if path.name == "problems.parquet":
            counts = Counter[str]()
            for row in load_table(path, ["kind", "count"])[0].to_pylist():
                counts[row["kind"]] += row["count"]
            if counts:
                found = (f"{count:,} {kind}{'s' * (count > 1)}" for kind, count in counts.items())
                yield f"{name}: {' and '.join(found)}. Its page has the reasons."
        elif path.name == "scorecard.parquet":
            counts = Counter(load_table(path, ["verdict"])[0]["verdict"].to_pylist())
            yield f"{name}: {counts['matches']} of {counts.total()} published values match."


def closing_message(config: Config, made: Collection[Path], statuses: Mapping[str, Status]) -> str:
    """Speaks only of what this command `made`, or found current."""
    audit = Audit(config)
    lines = ["", *_scorecard(made), *_simulations(made)]
    lines += [f"Not run: {each['message']}" for each in statuses.values() if not each["available"]]
    folders = {path.parts[1] for path in made}
    if any(text.partition(".")[0] in folders for text in audit.config["run"]["reduced"]):
        lines.append("This was a reduced run. Its tolerances are wider, so a match says less.")
    if REPORT not in made and REPORT.exists() and audit.finding(REPORT).status != "ok":
        lines.append("The papers' report is now out of date. A run without a target renews it.")
    pages = sorted((path for path in made if path.name == REPORT.name), key=lambda p: p == REPORT)
    places = pages or [RESULTS / name for name in sorted(folders - {"data"})] or [RESULTS]
    return "\n".join([*lines, *(f"See {place}" for place in places)])
