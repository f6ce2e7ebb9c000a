# The files of the papers' rules, from what each paper declares in its `exhibits` module.

from ivlab.pipeline.config.run import chunk_files, module_of
from ivlab.report.exhibits import Table, load_paper

EXHIBIT_MODULES = {paper: module_of(paper, "exhibits") for paper in PAPERS}

# The time of a replication, for a simulation whose paper gives none, and of starting a job.
DEFAULT_MILLISECONDS = 10
STARTING_SECONDS = 0.5

# A cluster's time limit must be ample on a node that is several times slower than ours.
SLOWEST_NODE = 5
MIN_MINUTES = 5

# chunks(paper, simulation) lists the chunks that the config asks for.
chunks = partial(chunk_files, CONFIG)


def declared(paper):
    """The `Paper` that describes a paper's exhibits."""
    return load_paper(EXHIBIT_MODULES[paper])


def published(name):
    """The table of a paper's printed numbers."""
    return str(ROOT / f"data/published/{name}.csv")


def sources_of(papers):
    """The downloads that these papers' exhibits need."""
    sources = set()
    for paper in papers:
        sources.update(exhibit.source for exhibit in declared(paper).exhibits)

    return sorted(sources - {None})


def is_simulated(wildcards):
    """Rules on Engel curves run twice: on real data in <paper>/, and in <paper>/simulated/."""
    return wildcards.folder.endswith("simulated")


def engel_data(wildcards):
    """The real or the simulated Engel data, by the job's folder."""
    if is_simulated(wildcards):
        return f"results/{wildcards.folder}/engel_simulated.parquet"
    return "results/data/engel95.parquet"


def exhibit_outputs(paper, *names, folder=None):
    """The files of the exhibits with these names, as a rule's outputs."""
    files = []
    for exhibit in declared(paper).exhibits:
        if exhibit.name in names:
            files += captioned(exhibit, folder or paper, paper)

    return files


def exhibit_files(paper):
    """The files of all of a paper's exhibits that can be made with the data at hand."""
    files = []
    for exhibit in declared(paper).exhibits:
        if available(exhibit.source):
            files += exhibit.files(paper)
        if exhibit.source == "engel95":
            files += exhibit.files(f"{paper}/simulated")

    return files


def table_groups(paper):
    """A paper's tables by the download that they need, so that a missing one spares the rest."""
    groups = {}
    for exhibit in declared(paper).exhibits:
        if isinstance(exhibit, Table):
            groups.setdefault(exhibit.source, []).append(exhibit)

    return groups


def score_files(papers):
    """The scores of those among the papers that have printed numbers."""
    return [f"results/{paper}/scores.parquet" for paper in papers if declared(paper).scored]


def checked_tables(paper):
    """An input function for the tables that a paper's findings read."""

    def inputs(wildcards):
        files = []
        for name, source in declared(paper).tables.items():
            if not available(source):
                continue

            if name.endswith(".csv"):
                files.append(published(name.removesuffix(".csv")))
            else:
                files.append(f"results/{paper}/{name}.parquet")

        return files

    return inputs


def paper_files(paper):
    """An input function for everything that is made of one paper."""

    def inputs(wildcards):
        return [*score_files([paper]), f"results/{paper}/findings.parquet", *exhibit_files(paper)]

    return inputs


def chunk_seconds(wildcards):
    """About how long a chunk of a paper's simulation takes."""
    timings = declared(wildcards.paper).milliseconds
    milliseconds = timings.get(wildcards.simulation, DEFAULT_MILLISECONDS)
    n_replications = int(wildcards.stop) - int(wildcards.start)
    return STARTING_SECONDS + n_replications * milliseconds / 1000


def chunk_minutes(wildcards):
    """A chunk's time limit on a cluster."""
    return max(MIN_MINUTES, round(SLOWEST_NODE * chunk_seconds(wildcards) / 60))


def all_exhibit_files(wildcards):
    """The exhibits of every paper, for the report."""
    files = []
    for paper in PAPERS:
        files += exhibit_files(paper)

    return files
