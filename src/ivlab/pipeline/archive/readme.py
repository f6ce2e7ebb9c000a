"""An archive's README: its commands, and what a data editor asks. All of it is from the records.

Each section is a function that yields lines of Markdown.
"""

import ast
import json
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from importlib.metadata import packages_distributions, version
from pathlib import Path
from typing import NamedTuple

from ivlab.artifacts.project import PROJECT_PREFIX, default_config
from ivlab.artifacts.provenance import RESULTS
from ivlab.artifacts.run_log import logged_runs
from ivlab.datasets.download import RAW, sources
from ivlab.pipeline.archive.package import Package
from ivlab.pipeline.config.paths import ChunkPath, is_chunk
from ivlab.pipeline.config.run import PAPERS, module_of
from ivlab.report import editor_facts
from ivlab.report.editor_facts import Versions
from ivlab.report.exhibits import Table, load_paper


class JobCost(NamedTuple):
    """What a job's log says that it used."""

    cpu_seconds: float
    megabytes: int


def _imported_modules(script: Path) -> set[str]:
    """The top-level modules that a file imports by absolute name."""
    names: list[str] = []
    for node in ast.walk(ast.parse(script.read_bytes())):
        if isinstance(node, ast.Import):
            names.extend(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and node.level == 0:
            names.append(node.module)
    return {name.partition(".")[0] for name in names}


def _imported_distributions(scripts: list[Path]) -> set[str]:
    """The installed distributions that provide what the user's code imports."""
    modules = set()
    for script in scripts:
        modules |= _imported_modules(script)
    if not modules:
        return set()  # which spares a slow search of the environment

    providers = packages_distributions()
    distributions: set[str] = set()
    for module in modules:
        distributions.update(providers.get(module, []))
    return distributions


def _versions(package: Package) -> Versions:
    """What the results were made with, and what the user's own code imports, as it is now."""
    versions = editor_facts.recorded_versions(package.records)
    for name in sorted(_imported_distributions(package.scripts)):
        versions.setdefault(name.lower(), [version(name)])
    return versions


def _introduction(package: Package) -> Iterator[str]:
    text = (
        f"Results of ivlab in `results/`, with their code (`{package.code_folder}src/`) "
        "and settings."
    )

    pages = [path for path in package.records if path.name in ("report.html", "data_editor.html")]
    pages.sort(key=lambda path: (len(path.parts), path.name != "report.html"))  # main report first
    if pages:
        links = ", ".join(f"[{path}]({path})" for path in pages)
        text += f" Open {links}."

    yield "# Replication package\n"
    yield f"{text}\n"


def _commands_section(package: Package, versions: Versions) -> Iterator[str]:
    folder = package.code_folder
    pinned = package.files[f"{folder}constraints.txt"].read_text().lower().split()
    used = {f"{name}=={versions[name][-1]}" for name in versions.keys() - {"python", "ivlab"}}
    unpinned = sorted(used.difference(pinned))

    python = ".".join(versions["python"][-1].split(".")[:2])

    yield "## Check it, and run it again\n"
    yield "**These commands run the authors' code with your permissions.** They install the copy of"
    yield "ivlab that is in this package, so its audit and its comparison could say anything that"
    yield "the authors wished. Use a container or a spare account, and see the next section for a"
    yield "check that does not rest on their word.\n"
    yield f"Run them in this folder, on Linux, macOS or WSL, with Python {python}. The audit checks"
    yield "each result against its recorded inputs, code and settings. Before the rerun, see to the"
    yield "data below.\n"
    yield "```sh"
    yield f"python{python} -m venv .venv"
    yield ". .venv/bin/activate"
    yield f"pip install --constraint {folder}constraints.txt --editable ./{folder}"
    if unpinned:
        yield f"pip install {' '.join(unpinned)}"
    yield "ivlab audit"
    yield "mkdir archived && mv results archived/"
    yield from package.commands
    yield "ivlab compare archived ."
    yield "```\n"


def _independent_check_section(package: Package, versions: Versions) -> Iterator[str]:
    yield "## Check it without the authors' code\n"
    yield f"Obtain ivlab {versions['ivlab'][-1]} from its own source, not from this package, and"
    yield "install it in an environment outside this folder. Then run its `ivlab audit` here. It"
    yield "runs none of the package's code, and calls a result stale if the ivlab that made it"
    yield f"differs from yours. To see how, compare `{package.code_folder}src/ivlab/` with your"
    yield "copy.\n"
    yield "An audit shows only that the files agree with their records, which the authors wrote."
    yield "To test the numbers, rerun and compare with your own copy. A rerun executes any design"
    yield "or estimator of the authors', so read those first.\n"


def _download_items(package: Package) -> dict[str, str]:
    """An item of a list for each third-party file that the results use, by the file's name."""
    items = {}
    for source in sources().values():
        for copy in source.copies:
            name = copy.as_posix()
            if name not in package.sources:
                continue

            state = "withheld" if name in package.withheld.files else "included"
            items[name] = (
                f"- `{name}`, {state}. {source.credit} Licence: {source.licence}. A run downloads "
                f"it. Or put the file at <{source.addresses[0]}> in `{RAW}/`; its SHA-256 is "
                f"`{source.sha256}`."
            )
    return items


def _own_data_item(package: Package, name: str) -> str:
    place = name.removeprefix(PROJECT_PREFIX)
    if name in package.withheld.files:
        state = (
            "withheld. Ask the authors for it and put it at that path. To run without it, set "
            "the study or simulation that reads it to `null` in the config"
        )
    else:
        state = "included"
    return f"- `{place}`, the authors' own, {state}. Its SHA-256 is `{package.sources[name]}`."


def _data_section(package: Package) -> Iterator[str]:
    items = _download_items(package)
    rights = [editor_facts.CODE_RIGHTS, f"See `{package.code_folder}LICENSE`."]
    if items:
        rights.append(editor_facts.PUBLIC_DATA_RIGHTS)

    own_data = sorted(package.data.intersection(package.sources) - items.keys())
    if own_data:
        rights.append(editor_facts.OWN_DATA_RIGHTS)
    for name in own_data:
        items[name] = _own_data_item(package, name)

    yield "## Rights\n"
    yield f"{' '.join(rights)}\n"
    yield "## Data\n"
    yield from items.values()
    if not items:
        yield "These results use no data but what the code simulates."

    withheld = package.withheld_results
    tables = [f"`{path}`" for path in withheld if not is_chunk(path)]
    n_chunks = len(withheld) - len(tables)
    if tables:
        yield f"\nWithheld, since they have a row per observation: {', '.join(tables)}."
    if n_chunks:
        yield f"\nWithheld, for their size: each replication's estimates, in {n_chunks:,} files."
    if withheld:
        yield "\nA run makes what is withheld again. Its checksums are in `results/provenance/`."


def _job_costs(package: Package) -> list[JobCost]:
    """From the logs of the jobs that made the package's results, as far as they can be read."""
    costs = []
    for log in Path("logs").rglob("*.json"):
        with suppress(ValueError, KeyError):
            job = json.loads(log.read_text())
            if any(Path(name) in package.records for name in job["outputs"]):
                costs.append(JobCost(job["cpu_seconds"], job["megabytes"]))
    return costs


def _replication_counts(package: Package) -> dict[Path, int]:
    """The number of replications of each simulation, by the folder of its chunks."""
    counts: dict[Path, int] = defaultdict(int)
    for path, record in package.records.items():
        chunk = ChunkPath.parse(path)
        if chunk:
            counts[chunk.folder] = max(counts[chunk.folder], record["arguments"]["stop"])
    return counts


def _seeds_sentence(package: Package) -> str:
    """The root seed or, if the commands had several, the results that have each."""
    folders_by_seed: dict[int, list[str]] = defaultdict(list)
    for run in package.folder.runs:
        seed = run.over(default_config())["seed"]
        folders_by_seed[seed] += [f"`{owner.folder}/`" for owner in run.owners if owner.section]

    if len(folders_by_seed) == 1:
        return f"The root seed is {next(iter(folders_by_seed))}."

    clauses = [f"{seed} for {', '.join(names)}" for seed, names in folders_by_seed.items() if names]
    return f"The root seed is {'; '.join(clauses)}."


def _software_section(package: Package, versions: Versions) -> Iterator[str]:
    yield "\n## Software, seed, hardware and time\n"
    yield f"Made with {editor_facts.software(versions)}.\n"
    yield f"{_seeds_sentence(package)}\n"

    runs = logged_runs(package.records)
    for run in runs:
        yield f"- {editor_facts.describe_run(run)}"
    if not runs:
        yield "The hardware and the wall time were not in the authors' `logs/`."

    costs = _job_costs(package)
    if costs:
        seconds = sum(cost.cpu_seconds for cost in costs)
        megabytes = max(cost.megabytes for cost in costs)
        yield f"\nThe {len(costs):,} logged jobs took {seconds:,.0f} CPU seconds in all, and the"
        yield f"largest needed {megabytes:,} MB."

    counts = _replication_counts(package)
    if counts:
        yield "\n| Simulation | Replications |"
        yield "|---|---|"
        for folder, count in counts.items():
            yield f"| `{folder}/` | {count:,} |"


def _exhibits_section(package: Package) -> Iterator[str]:
    rows = []
    for name in PAPERS:
        paper = load_paper(module_of(name, "exhibits"))
        for exhibit in paper.exhibits:
            path = Path(exhibit.files(name)[0])
            if path not in package.records:
                continue

            data = exhibit.data if isinstance(exhibit, Table) else ""
            programs = editor_facts.programs_behind(path, package.records, data)
            listing = ", ".join(f"`{program.removeprefix('src/ivlab/')}`" for program in programs)
            rows.append(f"| {paper.citation} | {exhibit.title} | `{path}` | {listing} |")

    if rows:
        yield "\n## The papers' tables and figures\n"
        yield "An exhibit that a paper prints goes by the paper's own number. Its programs are"
        yield f"under `{package.code_folder}src/ivlab/`, and are listed in the order of running.\n"
        yield "| Paper | Exhibit | File | Programs |"
        yield "|---|---|---|---|"
        yield from rows


def _citations_section(package: Package) -> Iterator[str]:
    used = [
        source
        for source in sources().values()
        if any(copy.as_posix() in package.sources for copy in source.copies)
    ]
    if used:
        yield "\n## Data citations\n"
    for source in sorted(used, key=lambda source: source.citation):
        yield f"- {source.citation} <{source.addresses[0]}>"


def _results_section(package: Package) -> Iterator[str]:
    files_by_step = defaultdict(list)
    for path, record in package.records.items():
        if not is_chunk(path):
            function = f"{record['modules'][0]}:{record['function']}"
            files_by_step[record["rule"], function].append(f"`{path.relative_to(RESULTS)}`")

    yield "\n## What makes each result\n"
    yield "`ivlab audit FILE` shows a file's settings and lineage.\n"
    yield "| Rule | Function | Under `results/` |"
    yield "|---|---|---|"
    for (rule, function), files in files_by_step.items():
        yield f"| {rule} | `{function}` | {', '.join(files)} |"


def readme(package: Package) -> str:
    """The text of the README.md at the top of an archive."""
    versions = _versions(package)
    lines = [
        *_introduction(package),
        *_commands_section(package, versions),
        *_independent_check_section(package, versions),
        *_data_section(package),
        *_software_section(package, versions),
        *_exhibits_section(package),
        *_results_section(package),
        *_citations_section(package),
    ]
    return "\n".join(lines) + "\n"
