# Functions that name the rules' files.

import os
import sys
from functools import partial
from pathlib import Path

from ivlab.pipeline.config.run import chunk_files, module_of, studies, with_derived_settings
from ivlab.datasets.steps import status_file
from ivlab.pipeline.runner.chunk_plan import user_files
from ivlab.pipeline.runner.rule_params import doubling, step_params
from ivlab.report.exhibits import Table, load_paper
from ivlab.simulations.definition import code_of, user_simulations
from ivlab.simulations.exhibits import EXHIBITS as SIMULATION_EXHIBITS
from ivlab.studies.exhibits import EXHIBITS as STUDY_EXHIBITS

# printf is the shell's own, so it takes more files than a program's arguments can hold.
RUN_STEP = r"printf '%s\0' {params.files:q} | "
RUN_STEP += "{params.command:q} {params.rule} {log:q} {threads} {params.step:q}"
CONFIG = with_derived_settings(DRIVER.config)
SOURCES = list(CONFIG["sources"])
EXHIBITS = {paper: module_of(paper, "exhibits") for paper in PAPERS}
STUDIES = studies(CONFIG)
STUDY_TABLES = [exhibit.name for exhibit in STUDY_EXHIBITS if exhibit.name != "first_stage"]
step = partial(step_params, CONFIG)
chunks = partial(chunk_files, CONFIG)


def published(name):
    return str(ROOT / f"data/published/{name}.csv")


def available(source):
    """Whether a data set can be had. Only input functions ask, so only what is needed is fetched."""
    return source not in SOURCES or DRIVER.status(source)["available"]


def if_available(source, **files):
    return lambda wildcards: {"status": status_file(source), **(files if available(source) else {})}


def sources_of(papers):
    exhibits = [exhibit for paper in papers for exhibit in load_paper(EXHIBITS[paper]).exhibits]
    return sorted({exhibit.source for exhibit in exhibits} - {None})


def study_sources():
    return sorted({study.get("dataset") for study in STUDIES.values()} & set(SOURCES))


def status_files(sources):
    return [status_file(source) for source in dict.fromkeys(sources)]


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


def checked_tables(paper):
    """An input function for what a paper's findings read. A name in .csv is a published table."""
    tables = load_paper(EXHIBITS[paper]).tables
    return lambda wildcards: [
        published(name[:-4]) if name.endswith(".csv") else f"results/{paper}/{name}.parquet"
        for name, source in tables.items()
        if available(source)
    ]


def paper_files(paper):
    named = [*score_files([paper]), f"results/{paper}/findings.parquet"]
    return lambda wildcards: named + exhibit_files(paper)


def study_name(wildcards):
    return wildcards.name


def study_file(wildcards):
    study = STUDIES.get(wildcards.name)
    if not study:
        sys.exit(f"ivlab: error: The config has no study {wildcards.name!r}.")
    if "file" not in study:
        return f"results/data/{study['dataset']}.parquet"
    return user_file(study["file"], f"Study {wildcards.name!r}")


def user_file(name, owner):
    """Snakemake itself would make do with old results if their source were gone."""
    if {"{", "}"} & set(name):
        sys.exit(f"ivlab: error: Snakemake cannot use a file with braces: rename {name}.")
    if not os.path.isfile(path := os.path.expanduser(name)):
        sys.exit(f"ivlab: error: {owner}: there is no file {name}.")
    return os.path.normpath(path)


def study_is_simulated(wildcards):
    return STUDIES.get(wildcards.name, {}).get("dataset") == "engel_simulated"


def study_files(wildcards):
    return status_files(study_sources()) + study_pages(wildcards)


def study_pages(wildcards):
    names = [name for name, study in STUDIES.items() if available(study.get("dataset"))]
    return [f"results/studies/{name}/report.html" for name in names]


def chunk_seconds(wildcards):
    paper = load_paper(EXHIBITS[wildcards.paper])
    each = paper.milliseconds.get(wildcards.simulation, 10) / 1000
    return 0.5 + each * (int(wildcards.stop) - int(wildcards.start))


def chunk_minutes(wildcards):
    """A cluster's time limit: ample on a node several times slower, however large the chunk."""
    return max(5, round(5 * chunk_seconds(wildcards) / 60))


def plan(wildcards):
    return DRIVER.plan(wildcards.name)


def published_table(wildcards):
    return user_file(
        plan(wildcards).settings["published"]["file"], f"Simulation {wildcards.name!r}"
    )


def simulation_chunks(wildcards):
    for file in user_files(plan(wildcards).settings):
        user_file(file, f"Simulation {wildcards.name!r}")
    return list(map(str, plan(wildcards).chunks))


def simulation_scores(wildcards):
    is_scored = "published" in plan(wildcards).settings
    return [f"results/simulations/{wildcards.name}/scorecard.parquet"] * is_scored
