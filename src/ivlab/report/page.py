"""results/report.html: verdicts first, then each paper's exhibits. One file, with no requests.

The functions here gather what `templates/report.html` and `templates/parts.html` print. The pages
of studies and simulations show their exhibits in the same way, through `exhibit_view`.
"""

import base64
import json
import shlex
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NotRequired, TypedDict

import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.artifacts.provenance import RESULTS, read_record
from ivlab.report import overview
from ivlab.report.exhibits import Figure, Paper, Table, load_papers
from ivlab.report.findings import TABLE_SEPARATOR
from ivlab.report.html import render
from ivlab.report.lineage import Picture, address, lineage, picture
from ivlab.report.scorecard import Tally, tally

MAX_LINKS = 6
MAX_UNFOLDED_ROWS = 14  # a longer table is shown only on a click

Records = list[dict[Hashable, Any]]  # the rows of a data frame, for a template to loop over


class ExhibitView(TypedDict, total=False):
    """An exhibit as the templates see it. A key that does not apply is left out."""

    anchor: str  # its id on the page
    title: str
    caption: str
    rule: str  # the rule that made it
    files: dict[str, str]  # its files' addresses, by name
    inputs: dict[str, str]  # the same for the results that it was made from
    lineage: Picture
    trace: str  # the command that follows one of a table's numbers back
    cell_keys: list[str]  # those that pick a number of a pivoted table
    image: str  # a figure's PNG, in base 64
    table: str  # a table's HTML
    large: bool  # whether that table starts folded
    findings: Records
    simulated: bool  # whether it was made from simulated data, beside the real ones
    missing: str  # why it could not be made


class DownloadStatus(TypedDict):
    """What the download step recorded of a data set: the copy that it found, or why none."""

    available: bool
    file: NotRequired[str]
    sha256: NotRequired[str]
    wheel: NotRequired[str]
    message: NotRequired[str]


class NumbersView(TypedDict):
    """A paper's published numbers as the templates see them; see `numbers`."""

    listed: Records
    reasons: list[tuple[str, Records]]
    detectable: Records


class PaperSection(TypedDict):
    """All that the report says of one paper."""

    paper: Paper
    seed: int
    tally: Tally
    conclusions: Records
    identities: Records
    findings: Records
    numbers: NumbersView
    related: Records  # scores of numbers that are not the paper's own
    exhibits: list[ExhibitView]


def _links(files: Sequence[Path], page: Path) -> dict[str, str]:
    """The first few files' addresses relative to the page, by name."""
    return {file.name: address(file, page) for file in files[:MAX_LINKS]}


def _base64(path: Path) -> str:
    return base64.b64encode(path.read_bytes()).decode()


def anchor(exhibit: Figure | Table, folder: str, page: Path) -> str:
    """An exhibit's id on a page, such as "babii-tables-table1".

    It is made from the path of its file, so it outlasts any change of title or order.
    """
    file = Path(exhibit.files(folder)[0]).with_suffix("")
    return address(file, page).replace("/", "-")


def _inputs(exhibit: Figure | Table, folder: str, data: Collection[str]) -> list[str]:
    """Those recorded inputs of an exhibit's job that went into this exhibit; see `traced`."""
    record = read_record(Path(exhibit.files(folder)[0]))
    names = list(record["inputs"]) if record else []

    if isinstance(exhibit, Table):
        data = [exhibit.data]
    return [name for name in names if not data or Path(name).stem in data]


def traced(
    exhibit: Figure | Table, folder: str, page: Path, data: Collection[str] = ()
) -> ExhibitView:
    """An exhibit's title and rule, with links to its files and to what they were made from.

    Args:
        exhibit: Its description.
        folder: Where it was saved, under results/.
        page: The page that will hold the links.
        data: The names of the tables behind this figure, if the job that drew it made many
            exhibits. A table names its own.
    """
    paths = [Path(file) for file in exhibit.files(folder)]
    record = read_record(paths[0]) or {"rule": "unknown"}
    inputs = [Path(name) for name in _inputs(exhibit, folder, data)]

    return {
        "anchor": anchor(exhibit, folder, page),
        "title": exhibit.title,
        "rule": record["rule"],
        "files": _links(paths, page),
        "inputs": _links([path for path in inputs if path.is_relative_to(RESULTS)], page),
    }


def exhibit_view(
    exhibit: Figure | Table, folder: str, page: Path, data: Collection[str] = ()
) -> ExhibitView:
    """What `traced` gives for these arguments, with the exhibit's caption, lineage and content."""
    view = traced(exhibit, folder, page, data)
    view["caption"] = exhibit.caption

    path = Path(exhibit.files(folder)[0])
    view["lineage"] = picture(lineage(path, _inputs(exhibit, folder, data)), page)

    if isinstance(exhibit, Table):
        stored = f"results/{folder}/{exhibit.data}.parquet"
        view["trace"] = shlex.join(["ivlab", "trace", stored, "--cell", "KEY=VALUE"])
        view["cell_keys"] = [*exhibit.where, *exhibit.rows, *exhibit.columns]
        view["table"] = path.read_bytes().decode()
        view["large"] = view["table"].count("<tr") > MAX_UNFOLDED_ROWS
    else:
        view["image"] = _base64(path)
    return view


def downloads(job: Job) -> dict[str, DownloadStatus]:
    """What became of each data set that the run looked for, by its name."""
    statuses = {}
    for path in job.inputs["downloads"]:
        name, _, _suffixes = path.name.partition(".")
        statuses[name] = json.loads(path.read_text())
    return statuses


def _exhibits(
    paper: Paper, job: Job, missing: dict[str, str], findings: pd.DataFrame
) -> Iterator[ExhibitView]:
    """Each exhibit or the reason for its absence, then any version of it on simulated data."""
    page = job.output("report.html")
    made = {str(path) for path in job.inputs["exhibits"]}
    tested = findings[findings.status != "not_run"]
    simulated_folder = f"{paper.id}/simulated"

    for exhibit in paper.exhibits:
        if exhibit.files(paper.id)[0] in made:
            view = exhibit_view(exhibit, paper.id, page)
            view["findings"] = tested[tested.id.isin(exhibit.findings)].to_dict("records")
            yield view
        else:
            yield {
                "anchor": anchor(exhibit, paper.id, page),
                "title": exhibit.title,
                "missing": missing[str(exhibit.source)],
            }

        if exhibit.files(simulated_folder)[0] in made:
            view = exhibit_view(exhibit, simulated_folder, page)
            view["simulated"] = True
            yield view


def statements(paper: Paper, findings: pd.DataFrame, page: Path) -> Records:
    """The rows of a paper's findings, each with links to what it was judged on.

    A row gains `judged_on`, the addresses of the stored tables that its check read; `printed`, the
    names of any files of the paper's own numbers; and `shown_in`, the anchors of the exhibits that
    lay those tables out or that name the check, by title.
    """
    rows = findings.to_dict("records")
    for row in rows:
        names = row["tables"].split(TABLE_SEPARATOR) if row["tables"] else []
        stored = [RESULTS / paper.id / f"{name}.parquet" for name in names if name in paper.tables]
        row["judged_on"] = _links(stored, page)
        row["printed"] = [f"{name}.csv" for name in names if name not in paper.tables]

        row["shown_in"] = {}
        for exhibit in paper.exhibits:
            lays_out_a_table = isinstance(exhibit, Table) and exhibit.data in names
            if lays_out_a_table or row["id"] in exhibit.findings:
                row["shown_in"][exhibit.title] = anchor(exhibit, paper.id, page)
    return rows


def seeds_sentence(papers: Sequence[Paper], seeds: Mapping[str, int]) -> str:
    """Which seed each paper was run with. Each keeps that of the last command that asked for it."""
    citations_by_seed: dict[int, list[str]] = {}
    for paper in papers:
        citations_by_seed.setdefault(seeds[paper.id], []).append(paper.citation)

    if len(citations_by_seed) == 1:
        return f"Every paper was run with the root seed {seeds[papers[0].id]}."

    groups = [f"Seed {seed}: {'; '.join(names)}." for seed, names in citations_by_seed.items()]
    return " ".join(["The papers were run with different root seeds.", *groups])


def detectable(scores: pd.DataFrame) -> Records:
    """By exhibit, the gap beyond which its median simulated cell would have been called different.

    Each row has that tolerance, the same relative to the printed value, and the numbers of cells
    that were judged and that differ.
    """
    judged = scores[scores.z.notna() & scores.verdict.isin(["matches", "differs"])]
    judged = judged.assign(
        relative=judged.tolerance / judged.published.abs(),
        differs=judged.verdict == "differs",
    )
    by_exhibit = judged.groupby("exhibit")
    summary = by_exhibit.agg({"differs": "sum", "tolerance": "median", "relative": "median"})
    return summary.assign(cells=by_exhibit.size()).reset_index().to_dict("records")


def numbers(scores: pd.DataFrame) -> NumbersView:
    """One paper's scores, arranged for the page.

    If none is simulated they are few, and all are `listed`. Otherwise the page shows only those
    that do not match, grouped by their `reasons`.
    """
    without_ids = scores.cell.str.replace(r"^\w+: ", "", regex=True)
    scores = scores.assign(cell=without_ids)
    misses = scores[scores.verdict.isin(["differs", "not_comparable"])]
    return {
        "listed": scores.to_dict("records") if scores.z.isna().all() else [],
        "reasons": [(note, group.to_dict("records")) for note, group in misses.groupby("note")],
        "detectable": detectable(scores),
    }


def write(job: Job) -> None:
    """Save the report on the job's papers."""
    scorecard = job.read("scorecard")
    all_findings = job.read("findings")
    missing = {
        name: status["message"] for name, status in downloads(job).items() if "message" in status
    }

    page = job.output("report.html")
    papers = load_papers(job)
    seeds = job.settings["seeds"]

    sections = []
    for paper in papers:
        scores = scorecard[scorecard.paper == paper.id]
        findings = all_findings[all_findings.paper == paper.id]
        sections.append(
            PaperSection(
                paper=paper,
                seed=seeds[paper.id],
                tally=tally(scores, findings),
                conclusions=statements(paper, findings[findings.kind == "conclusion"], page),
                findings=statements(paper, findings[findings.kind == "finding"], page),
                identities=statements(paper, findings[findings.kind == "identity"], page),
                numbers=numbers(scores[scores.evidence != "related"]),
                related=scores[scores.evidence == "related"].to_dict("records"),
                exhibits=list(_exhibits(paper, job, missing, findings)),
            )
        )

    studies = [name for name, dataset in job.settings["studies"].items() if dataset not in missing]
    values = job.settings | {
        "sections": sections,
        "seeds_sentence": seeds_sentence(papers, seeds),
        "missing": missing,
        "studies": studies,
        "overview": overview.overview(papers, scorecard, all_findings),
        "evidence_words": overview.evidence_words(scorecard),
        "how_numbers_are_judged": overview.HOW_NUMBERS_ARE_JUDGED,
        "how_conclusions_are_judged": overview.HOW_CONCLUSIONS_ARE_JUDGED,
        "gaps": _base64(job.inputs["gaps"][0]),
    }
    job.write_file("report.html", render("report.html", **values))
