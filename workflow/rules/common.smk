# Functions that name the rules' files.

import json
import os
import sys
from functools import cache, partial
from pathlib import Path

ROOT = Path(workflow.basedir)
if (ROOT / "src/ivlab").is_dir():
    # A clone runs its own code, whatever other copy is installed.
    sys.path.insert(0, str(ROOT / "src"))
    paths = filter(None, [str(ROOT / "src"), os.getenv("PYTHONPATH")])
    os.environ.update(PYTHONPATH=os.pathsep.join(paths))

from ivlab.pipeline.audit import is_chunk
from ivlab.pipeline.download import sources
from ivlab.artifacts.provenance import record_path, recorded_files
from ivlab.pipeline.config import chunk_files, module_of, record_run, simulations
from ivlab.pipeline import warm
from ivlab.pipeline.rules import reductions, step_params
from ivlab.report.exhibits import Table, load_paper
from ivlab.studies.exhibits import EXHIBITS as STUDY_EXHIBITS

RUN_STEP = "{params.command:q} {params.rule} {log:q} {threads} {params.step:q} {params.files:q}"
SOURCES = sources()
EXHIBITS = {paper: module_of(paper, "exhibits") for paper in PAPERS}
REDUCED = reductions(config, PAPERS)
STUDIES = {name: study for name, study in config["studies"].items() if study}
STUDY_TABLES = [exhibit.name for exhibit in STUDY_EXHIBITS if exhibit.name != "first_stage"]
step = partial(step_params, config)
chunks = partial(chunk_files, config)


def published(name):
    return str(ROOT / f"data/published/{name}.csv")


def status_file(source):
    return f"results/data/{source}.status.json"


def recorded_available(source):
    try:
        return json.loads(Path(status_file(source)).read_text())["available"]
    except (OSError, ValueError):
        return False


def forget_failed_downloads():
    """So that this run tries them again."""
    for name, source in SOURCES.items():
        if not (recorded_available(name) and source.path.exists()):
            Path(status_file(name)).unlink(missing_ok=True)
            record_path(Path(status_file(name))).unlink(missing_ok=True)


def available(source):
    """Whether a source could be had. An input function that asks waits for the download."""
    if source is None:
        return True
    checkpoints.download.get(source=source)
    return recorded_available(source)


def if_available(source, **files):
    return lambda wildcards: files if available(source) else {}


def sources_of(papers):
    exhibits = [exhibit for paper in papers for exhibit in load_paper(EXHIBITS[paper]).exhibits]
    return sorted({exhibit.source for exhibit in exhibits} - {None})


def missing_sources(wildcards):
    return {name: SOURCES[name].how_to_supply for name in sources_of(PAPERS) if not available(name)}


def engel_data(wildcards):
    """Rules on Engel curves run twice: in <paper>/ and in <paper>/simulated/."""
    return f"results/data/{'engel_simulated' if is_simulated(wildcards) else 'engel95'}.parquet"


def is_simulated(wildcards):
    return wildcards.folder.endswith("simulated")


def captioned(exhibit, folder, category):
    """An exhibit's files. `snakemake --report` shows the first, and wants its caption in a file."""
    first, *rest = exhibit.files(folder)
    caption = Path(f".snakemake/captions/{category}/{exhibit.name}.rst").absolute()
    if any(word.partition("=")[0] == "--report" for word in sys.argv):
        caption.parent.mkdir(parents=True, exist_ok=True)
        caption.write_text(exhibit.caption, encoding="utf-8")
    labels = {"Exhibit": exhibit.title, "Folder": folder}
    return [report(first, caption=str(caption), category=category, labels=labels), *rest]


def exhibit_outputs(paper, *names, folder=None):
    chosen = [exhibit for exhibit in load_paper(EXHIBITS[paper]).exhibits if exhibit.name in names]
    return [file for exhibit in chosen for file in captioned(exhibit, folder or paper, paper)]


def exhibit_files(paper):
    files = []
    for exhibit in load_paper(EXHIBITS[paper]).exhibits:
        if available(exhibit.source):
            files += exhibit.files(paper)
        if exhibit.source == "engel95":
            files += exhibit.files(f"{paper}/simulated")
    return files


def table_groups(paper):
    """A paper's tables by the download that they need, so that a missing one spares the rest."""
    groups = {}
    for exhibit in load_paper(EXHIBITS[paper]).exhibits:
        if isinstance(exhibit, Table):
            groups.setdefault(exhibit.source, []).append(exhibit)
    return groups


def score_files(papers):
    return [
        f"results/{paper}/scores.parquet" for paper in papers if load_paper(EXHIBITS[paper]).scored
    ]


@cache
def all_deleted_files():
    """The files, chunks aside, that this workflow once made, that are gone, and that it can make."""
    return [
        path
        for path in recorded_files()
        if not (is_chunk(path) or path.exists())
        and any(rule.is_producer(str(path)) for rule in workflow.rules)
    ]


def deleted_files(folder):
    return [str(path) for path in all_deleted_files() if path.is_relative_to(f"results/{folder}")]


def paper_files(paper):
    """An input function for all of one paper.

    Snakemake remakes a missing intermediate file only if a target names it. So the downloads'
    status files are named, to retry them, and so are the chunks and whatever was deleted.
    """
    named = [status_file(source) for source in sources_of([paper])]
    named += [file for name in simulations(config, paper) for file in chunks(paper, name)]
    named += deleted_files(paper)
    return lambda wildcards: named + exhibit_files(paper) + score_files([paper])


def replication_counts():
    return {
        f"{paper}.{name}": section["replications"]
        for paper in PAPERS
        for name, section in simulations(config, paper).items()
    }


def study_name(wildcards):
    return wildcards.name


def study_file(wildcards):
    study = STUDIES[wildcards.name]
    if {"{", "}"} & set(study.get("file", "")):
        raise WorkflowError(f"Snakemake cannot use a file with braces: rename {study['file']}.")
    return os.path.expanduser(study.get("file") or f"results/data/{study['dataset']}.parquet")


def study_is_simulated(wildcards):
    return STUDIES[wildcards.name].get("dataset") == "engel_simulated"


def study_source(name):
    dataset = STUDIES[name].get("dataset")
    return dataset if dataset in SOURCES else None


def available_studies(wildcards):
    return [name for name in STUDIES if available(study_source(name))]


def study_files(wildcards):
    named = [status_file(source) for source in map(study_source, STUDIES) if source]
    named += [file for name in STUDIES for file in deleted_files(f"studies/{name}")]
    return named + study_pages(wildcards)


def study_pages(wildcards):
    return [f"results/studies/{name}/report.html" for name in available_studies(wildcards)]


def closing_message():
    lines = [
        f"Not run: {SOURCES[name].how_to_supply}"
        for name in sources_of(PAPERS)
        if Path(status_file(name)).exists() and not recorded_available(name)
    ]
    if REDUCED:
        lines.append("This was a reduced run: it has fewer replications than the full one.")
    pages = ["results/report.html", *(f"results/studies/{name}/report.html" for name in STUDIES)]
    pages = [page for page in pages if Path(page).exists()] or ["results/"]
    return "\n".join(["", *lines, *(f"See {page}" for page in pages)])
