"""Writes the parts of the docs that are computed: python docs/generate.py [--check]

The findings page and the README's table come from a full run in results/, and the reference from
the docstrings.
"""

import re
import sys
from pathlib import Path

import pandas as pd
import reference

from ivlab.artifacts.project import PROJECT
from ivlab.pipeline.audit.status import Audit
from ivlab.pipeline.config.folder import Folder
from ivlab.pipeline.config.run import PAPERS, module_of
from ivlab.report.exhibits import load_paper
from ivlab.report.scorecard import EVIDENCE, tally

STATUS = {"confirmed": "Holds", "not_confirmed": "**We could not reproduce it**"}
INTRODUCTION = """# Replication findings

This page is generated from `make replicate` at the root seed 1, and `make check-docs` holds it
against a fresh run. `results/report.html` also has each criterion, table and figure.

A simulated number **matches** when the gap is within 3 standard errors, combining our simulation
error, the paper's and its rounding. A deterministic one matches if it rounds to the printed value.
A conclusion is judged by a criterion that is our model-labelled reading of the paper's words. No
seed was chosen for its score. The [README](../README.md#do-the-papers-hold) has the counts.

| Evidence | Meaning |
|---|---|
| Independent | Nothing was chosen by looking at the paper's numbers |
| Calibrated | It rests on a setting that was. Such a match is weaker evidence |
| Fitted | The number was itself the target of a setting, so a match confirms nothing |
| Setting | We took it from the paper. It is not counted |
"""


def row(*cells):
    return "| " + " | ".join(str(cell).replace("|", r"\|") for cell in cells) + " |"


def headline(papers, scores, findings):
    lines = [row("Paper", "Conclusions that hold", "Independent numbers", "Calibrated", "Fitted")]
    lines.append("|---" * 5 + "|")
    for paper in filter(lambda paper: paper.scored, papers):
        counts = tally(scores[scores.paper == paper.id], findings[findings.paper == paper.id])
        pairs = (counts[name] for name in ("conclusions", *EVIDENCE))
        lines.append(row(paper.citation, *(f"{a:,} of {b:,}" if b else "" for a, b in pairs)))
    return "\n".join(lines) + "\n"


def findings_page(papers, findings):
    lines = [INTRODUCTION]
    for paper in papers:
        own = findings[findings.paper == paper.id]
        lines += [f"## {paper.citation}\n", f"{paper.version}\n"]
        if paper.scored:
            lines += [row("The paper concludes", "Verdict", "In our run"), "|---|---|---|"]
            lines += [
                row(f"{each.finding} ({each.where})", STATUS[each.status], each.figures)
                for each in own[own.kind == "conclusion"].itertuples()
            ]
            lines.append("")
        confirmed = own[(own.kind == "finding") & (own.status == "confirmed")]
        lists = {
            "Our findings": confirmed.finding + " " + confirmed.figures,
            "Notes, which no run can check": paper.notes,
            "Not checked": paper.unchecked,
        }
        for title, items in lists.items():
            lines += [f"{title}:\n", *(f"- {item}" for item in items), ""] * bool(len(items))
    return "\n".join(lines)


def from_the_run():
    paths = [Path(f"results/{name}.parquet") for name in ("scorecard", "findings")]
    audit = Audit(Folder())
    if any(audit.finding(path).status != "ok" for path in paths):
        sys.exit("results/ is not that of a full run under the shipped config: make replicate.")
    scores, findings = map(pd.read_parquet, paths)
    if "not_run" in {*scores.verdict, *findings.status}:
        sys.exit("The run lacks some of the data.")
    papers = [load_paper(module_of(paper, "exhibits")) for paper in PAPERS]
    readme, table = (PROJECT / "README.md").read_text(), headline(papers, scores, findings)
    return {
        "README.md": re.sub(r"\| Paper \|.*?\n(?=\n)", table, readme, count=1, flags=re.DOTALL),
        "docs/findings.md": findings_page(papers, findings),
    }


def main(check):
    for name, text in (from_the_run() | {"docs/reference.md": reference.page()}).items():
        if check and (PROJECT / name).read_text() != text:
            sys.exit(f"{name} does not agree with the run. `make docs` rewrites it.")
        if not check:
            (PROJECT / name).write_text(text)
    print("The docs agree with the run.")


if __name__ == "__main__":
    main("--check" in sys.argv)
