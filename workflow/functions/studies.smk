# The files, arguments and resources of the rules for studies. The wildcard `name` is a study's.

from ivlab.pipeline.config.run import studies
from ivlab.studies import memory
from ivlab.studies.exhibits import EXHIBITS as STUDY_EXHIBITS

STUDIES = studies(CONFIG)

# The first stage has a rule of its own, and one further rule makes every other table.
STUDY_TABLES = [exhibit.name for exhibit in STUDY_EXHIBITS if exhibit.name != "first_stage"]


def study_name(wildcards):
    return wildcards.name


def study_data_set(wildcards):
    """The name of the shipped data set that a study uses, or None if it has a file."""
    return STUDIES.get(wildcards.name, {}).get("dataset")


def study_is_simulated(wildcards):
    return study_data_set(wildcards) == "engel_simulated"


def study_credit(wildcards):
    """Whom a study's page must credit for downloaded data, or None."""
    source = CONFIG["sources"].get(study_data_set(wildcards), {})
    return source.get("credit")


def study_file(wildcards):
    """The file that a study reads: the user's own, or our tidy copy of a data set."""
    study = STUDIES.get(wildcards.name)
    if not study:
        sys.exit(f"ivlab: error: The config has no study {wildcards.name!r}.")

    if "file" in study:
        return user_file(study["file"], f"Study {wildcards.name!r}")
    if study_is_simulated(wildcards):
        return f"results/studies/{wildcards.name}/engel_simulated.parquet"
    return f"results/data/{study['dataset']}.parquet"


def study_memory(wildcards, input, attempt):
    """The megabytes for a job that estimates on a study's data."""
    return memory.for_estimating(STUDIES, wildcards, input, attempt)


def study_sources():
    """The downloads that the studies need."""
    data_sets = {study.get("dataset") for study in STUDIES.values()}
    return sorted(data_sets & set(SOURCES))


def study_pages(wildcards):
    """The page of each study whose data can be had."""
    names = [name for name, study in STUDIES.items() if available(study.get("dataset"))]
    return [f"results/studies/{name}/report.html" for name in names]


def study_files(wildcards):
    """What the target `studies` makes."""
    return status_files(study_sources()) + study_pages(wildcards)


def study_exhibits():
    """The tables and figures of a study's page, as a rule's outputs."""
    files = []
    for exhibit in STUDY_EXHIBITS:
        files += captioned(exhibit, "studies/{name}", "studies")

    return files
