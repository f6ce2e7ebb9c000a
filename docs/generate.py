"""Writes the parts of the docs that are computed: python docs/generate.py [--check]

The findings page and the README's table come from a full run in results/.
"""

import sys
import textwrap
from pathlib import Path

import pandas as pd

from ivlab.artifacts.project import PROJECT
from ivlab.pipeline.audit.status import Audit
from ivlab.pipeline.config.folder import Folder
from ivlab.pipeline.config.run import PAPERS, module_of
from ivlab.report import overview
from ivlab.report.exhibits import load_paper
from ivlab.report.scorecard import tally

VERDICTS = {
    "confirmed": "Holds",
    "not_confirmed": "We could not reproduce this",
    "cannot_judge": "Cannot be judged",
}
INTRODUCTION = """# Replication findings

ivlab recomputes papers on nonparametric instrumental variables with code of its own, and compares
the results with what they print. This page is generated from `make replicate` at the root seed 1,
and `make check-docs` holds it against a fresh run. No seed was chosen for its score.
`results/report.html` also has each table and figure.
"""
# The README's generated part lies between these two lines.
README_START = "<!-- verdicts: written by docs/generate.py -->\n"
README_END = "<!-- end of verdicts -->\n"


def row(*cells):
    return "| " + " | ".join(str(cell).replace("|", r"\|") for cell in cells) + " |"


def wrapped(text, first="", rest=""):
    """A paragraph of plain text as Markdown, after these indents of its first and other lines."""
    return textwrap.fill(
        text.replace("<", r"\<"),
        width=100,
        initial_indent=first,
        subsequent_indent=rest,
        break_long_words=False,
        break_on_hyphens=False,
    )


def bullet(text, depth=0):
    indent = "  " * depth
    return wrapped(text, f"{indent}- ", f"{indent}  ")


def share(pair):
    return f"{pair.holding:,} of {pair.judged:,}" if pair.judged else "none"


def verdicts(papers, scores, findings):
    """The table of verdicts, with the run's overview and every word that the two use."""
    words = overview.evidence_words(scores)
    lines = [
        row("Paper", "Conclusions that hold", "Printed numbers that match ours", "Evidence"),
        "|---|---|---|---|",
    ]
    for paper in papers:
        if not paper.scored:
            continue

        counts = tally(scores[scores.paper == paper.id], findings[findings.paper == paper.id])
        conclusions = share(counts["conclusions"])
        if counts["cannot_judge"]:
            conclusions += f"; {counts['cannot_judge']} more cannot be judged"
        numbers = f"{counts['matches']:,} of {counts['matches'] + counts['differs']:,}"
        evidence = [
            f"{name.lower()}: {share(counts[kind])}"
            for kind, (name, _) in words.items()
            if counts[kind].judged
        ]
        lines.append(row(paper.citation, conclusions, numbers, "; ".join(evidence)))

    paragraphs = [
        " ".join(overview.overview(papers, scores, findings)),
        overview.HOW_CONCLUSIONS_ARE_JUDGED,
        f"{overview.HOW_NUMBERS_ARE_JUDGED} The evidence for a number is of these kinds:",
    ]
    meanings = [bullet(f"**{name}.** {meaning}") for name, meaning in words.values()]
    return "\n\n".join(["\n".join(lines), *map(wrapped, paragraphs), "\n".join(meanings)]) + "\n"


def statement(finding):
    """A row of the findings as a list item, with its verdict, criterion, result and caveat."""
    if finding.kind == "conclusion":
        verdict = f"**{VERDICTS[finding.status]}.** "
    elif finding.status == "not_confirmed":
        verdict = "**This run does not bear this out.** "
    else:
        verdict = ""

    place = f" ({finding.where})" if finding.where else ""
    lines = [
        bullet(f"{verdict}{finding.finding}{place}"),
        bullet(f"Criterion: {finding.criterion}", depth=1),
        bullet(f"Result: {finding.figures}", depth=1),
    ]
    if finding.caveat:
        label = "Why it cannot be judged" if finding.status == "cannot_judge" else "Caveat"
        lines.append(bullet(f"{label}: {finding.caveat}", depth=1))
    return "\n".join(lines)


def paper_section(paper, findings):
    """The paragraphs on one paper, given its rows of the findings."""

    def statements(kind):
        return [statement(each) for each in findings[findings.kind == kind].itertuples()]

    not_checked = [
        f"**{part.removesuffix('.')}.** {reason}" for part, reason in paper.not_checked.items()
    ]
    not_checked += paper.unchecked
    lists = {
        "Symbols": [bullet(f"**{name}**: {text}") for name, text in paper.symbols.items()],
        "The paper's conclusions": statements("conclusion"),
        "True by construction, and so not counted": statements("identity"),
        "Our own findings": statements("finding"),
        "Notes, which no run can check": [bullet(note) for note in paper.notes],
        "What we did not check, and why": [bullet(text) for text in not_checked],
    }

    paragraphs = [f"## {paper.citation}", wrapped(paper.introduction), wrapped(paper.version)]
    for title, items in lists.items():
        if items:
            paragraphs += [f"### {title}", "\n".join(items)]
    return paragraphs


def findings_page(papers, scores, findings):
    paragraphs = [INTRODUCTION.strip(), verdicts(papers, scores, findings).strip()]
    for paper in papers:
        paragraphs += paper_section(paper, findings[findings.paper == paper.id])
    return "\n\n".join(paragraphs) + "\n"


def readme(papers, scores, findings):
    before, rest = (PROJECT / "README.md").read_text().split(README_START)
    _, after = rest.split(README_END)
    return f"{before}{README_START}\n{verdicts(papers, scores, findings)}\n{README_END}{after}"


def from_the_run():
    paths = [Path(f"results/{name}.parquet") for name in ("scorecard", "findings")]
    audit = Audit(Folder())
    if any(audit.finding(path).status != "ok" for path in paths):
        sys.exit("results/ is not that of a full run under the shipped config: make replicate.")
    scores, findings = map(pd.read_parquet, paths)
    if "not_run" in {*scores.verdict, *findings.status}:
        sys.exit("The run lacks some of the data.")
    papers = [load_paper(module_of(paper, "exhibits")) for paper in PAPERS]
    return {
        "README.md": readme(papers, scores, findings),
        "docs/findings.md": findings_page(papers, scores, findings),
    }


def main(check):
    for name, text in from_the_run().items():
        if check and (PROJECT / name).read_text() != text:
            sys.exit(f"{name} does not agree with the run. `make docs` rewrites it.")
        if not check:
            (PROJECT / name).write_text(text)
    print("The docs agree with the run.")


if __name__ == "__main__":
    main("--check" in sys.argv)
