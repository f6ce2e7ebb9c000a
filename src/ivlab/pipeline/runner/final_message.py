"""The last words of a run: the verdicts, what was not run and why, and the pages to open."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from ivlab.artifacts.provenance import RESULTS, load_table
from ivlab.datasets.steps import Status
from ivlab.pipeline.config.paths import owner_of
from ivlab.pipeline.config.run import PAPERS, Config, module_of
from ivlab.report.exhibits import load_paper

REPORT = RESULTS / "report.html"
VERDICTS = ("matches", "differs", "not_comparable", "not_run")
UNCOUNTED_EVIDENCE = ("setting", "related")

Rows = list[dict[str, Any]]


def final_message(config: Config, outputs: Collection[Path], statuses: Mapping[str, Status]) -> str:
    """What to print after a run that succeeded.

    Args:
        config: The run's config, with its derived settings.
        outputs: The files that this command made, or found current. It speaks of no others.
        statuses: Whether each data set that the run asked for could be had.
    """
    sections = {owner_of(path).section or path.name for path in outputs}
    lines = ["", *_scorecard_lines(outputs), *_simulation_lines(outputs)]

    for status in statuses.values():
        if not status["available"]:
            lines.append(f"Not run: {status['message']}")

    reduced_papers = {text.partition(".")[0] for text in config["run"]["reduced"]}
    if reduced_papers & sections:
        lines.append("This was a reduced run. Its tolerances are wider, so a match says less.")

    # The papers' report comes last, where the eye falls.
    pages = [path for path in outputs if path.name == REPORT.name]
    pages.sort(key=lambda path: path == REPORT)
    folders = [RESULTS / section for section in sorted(sections - {"data"})]
    for place in pages or folders or [RESULTS]:
        lines.append(f"See {place}")

    return "\n".join(lines)


def _scorecard_lines(outputs: Collection[Path]) -> list[str]:
    """A table with a row for each paper that the run scored."""
    papers = [paper for paper in PAPERS if RESULTS / paper / "scores.parquet" in outputs]
    if not papers:
        return []

    header = ["", "conclusions hold", *(verdict.replace("_", " ") for verdict in VERDICTS)]
    rows = []
    remarks = []
    for paper in papers:
        citation = load_paper(module_of(paper, "exhibits")).citation
        scores, _ = load_table(RESULTS / paper / "scores.parquet", ["verdict", "evidence"])
        findings_path = RESULTS / paper / "findings.parquet"
        findings = load_table(findings_path)[0].to_pylist() if findings_path in outputs else []

        rows.append([citation, *_counts(scores.to_pylist(), findings)])
        uncounted = _uncounted(scores.to_pylist(), findings)
        if uncounted:
            remarks.append(f"Not counted for {citation}: {'; '.join(uncounted)}.")

    return [*_aligned([header, *rows]), "", *remarks]


def _counts(scores: Rows, findings: Rows) -> list[str]:
    """How many of a paper's conclusions hold, and how many of its own numbers have each verdict."""
    verdicts = Counter(
        row["verdict"] for row in scores if row["evidence"] not in UNCOUNTED_EVIDENCE
    )
    conclusions = Counter(row["status"] for row in findings if row["kind"] == "conclusion")

    n_tested = conclusions["confirmed"] + conclusions["not_confirmed"]
    share = f"{conclusions['confirmed']} of {n_tested}" if n_tested else "-"
    return [share, *(str(verdicts[verdict]) for verdict in VERDICTS)]


def _uncounted(scores: Rows, findings: Rows) -> list[str]:
    """Phrases on what `_counts` leaves out. An identity is mentioned only if it fails."""
    statuses = Counter((row["kind"], row["status"]) for row in findings)
    related = Counter(row["verdict"] for row in scores if row["evidence"] == "related")

    n_unjudged = statuses["conclusion", "cannot_judge"]
    n_broken = statuses["identity", "not_confirmed"]
    n_related = related["matches"] + related["differs"]

    phrases = []
    if n_unjudged:
        phrases.append(f"{n_unjudged} of its conclusions cannot be judged")
    if n_broken:
        phrases.append(f"{n_broken} of the statements that must be true by construction failed")
    if n_related:
        phrases.append(f"{related['matches']} of {n_related} numbers from related work match")
    return phrases


def _aligned(rows: list[list[str]]) -> Iterator[str]:
    """Lines of a table whose first column is flush left, and whose others are flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for label, *cells in rows:
        padded = [cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True)]
        yield "  ".join([label.ljust(widths[0]), *padded])


def _simulation_lines(outputs: Collection[Path]) -> Iterator[str]:
    """For each user's simulation, its failures and warnings, and its score if it has one."""
    paths = [path for path in outputs if owner_of(path).section == "simulations"]
    for path in sorted(paths):
        name = path.parent.name

        if path.name == "problems.parquet":
            problems = _count_problems(path)
            if problems:
                yield f"{name}: {' and '.join(problems)}. Its page has the reasons."

        if path.name == "scorecard.parquet":
            scores, _ = load_table(path, ["verdict"])
            verdicts = Counter(scores["verdict"].to_pylist())
            yield f"{name}: {verdicts['matches']} of {verdicts.total()} published values match."


def _count_problems(path: Path) -> list[str]:
    """Phrases such as "3 failures" and "1 warning"."""
    problems, _ = load_table(path, ["kind", "count"])
    counts: Counter[str] = Counter()
    for row in problems.to_pylist():
        counts[row["kind"]] += row["count"]

    phrases = []
    for kind, count in counts.items():
        noun = f"{kind}s" if count > 1 else kind
        phrases.append(f"{count:,} {noun}")

    return phrases
