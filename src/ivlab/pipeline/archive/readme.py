"""An archive's README: its commands, and what a data editor asks. All of it is from the records."""

import ast
import json
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from importlib.metadata import packages_distributions, version
from pathlib import Path

from ivlab.artifacts.project import PREFIX
from ivlab.artifacts.provenance import RESULTS
from ivlab.datasets.download import RAW, Source
from ivlab.pipeline.archive.package import Package
from ivlab.pipeline.audit.status import chunk_folder, is_chunk


def _versions(package: Package) -> dict[str, set[str]]:
    """What the results were made with, and what the user's own code imports, as it is now."""
    versions = defaultdict(set)
    for record in package.records.values():
        for name, number in record["versions"].items():
            versions[name].add(number)
    imported = set()
    for script in package.scripts:
        for node in ast.walk(ast.parse(script.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                imported.add(node.module.partition(".")[0])
    providers = packages_distributions() if imported else {}
    for name in sorted({name for module in imported for name in providers.get(module, [])}):
        versions.setdefault(name.lower(), {version(name)})
    return versions


def _commands(package: Package, versions: dict[str, set[str]]) -> Iterator[str]:
    folder = package.code_folder
    pins = package.files[f"{folder}constraints.txt"].read_text().lower().split()
    used = [f"{name}=={max(versions[name])}" for name in versions.keys() - {"python", "ivlab"}]
    unpinned = " ".join(sorted(set(used) - set(pins)))
    yield "## Check it, and run it again\n"
    yield "On Linux, macOS or WSL, in this folder. The audit checks each result against its"
    yield "recorded inputs, code and settings. Before the rerun, see to the data below.\n"
    yield "```sh\npython3 -m venv .venv\n. .venv/bin/activate"
    yield f"pip install --constraint {folder}constraints.txt --editable ./{folder}"
    if unpinned:
        yield f"pip install {unpinned}"
    yield "ivlab audit\nmkdir archived && mv results archived/"
    yield f"{package.command()}\nivlab compare archived .\n```\n"


def _data(package: Package) -> Iterator[str]:
    withheld, lines = package.withheld, []
    for entry in package.config["sources"].values():
        source = Source(**entry)
        for name in package.sources.keys() & {path.as_posix() for path in source.copies}:
            state = "withheld" if name in withheld.files else "included"
            lines.append(
                f"- `{name}`, {state}. {source.credit} Licence: {source.licence}. A run downloads "
                f"it. Or put the file at <{source.addresses[0]}> in `{RAW}/`; its SHA-256 is "
                f"`{source.sha256}`."
            )
    for name in sorted(package.data & package.sources.keys()):
        if not any(f"`{name}`" in line for line in lines):
            advice = (
                "withheld. Ask the authors for it and put it at that path. To run without it, set "
                "the study or simulation that reads it to `null` in the config"
            )
            lines.append(
                f"- `{withheld.moved.get(name, name).removeprefix(PREFIX)}`, the authors' own, "
                f"{advice if name in withheld.files else 'included'}. Its SHA-256 is "
                f"`{package.sources[name]}`."
            )
    yield "## Data\n"
    yield from lines or ["These results use no data but what the code simulates."]
    results = [path for path in package.records if path.as_posix() in withheld.files]
    if tables := [f"`{path}`" for path in results if not is_chunk(path)]:
        yield f"\nWithheld, since they have a row per observation: {', '.join(tables)}."
    if chunks := sum(map(is_chunk, results)):
        yield f"\nWithheld, for their size: each replication's estimates, in {chunks:,} files."
    if results:
        yield "\nA run makes what is withheld again. Its checksums are in `results/provenance/`."


def _run(package: Package, versions: dict[str, set[str]]) -> Iterator[str]:
    yield "\n## Software, seed and time\n"
    listed = ", ".join(f"{name} {' and '.join(sorted(each))}" for name, each in versions.items())
    yield f"Made with {listed}.\n\nThe root seed is {package.config['seed']}."
    counts: dict[Path, int] = defaultdict(int)
    for path in filter(is_chunk, package.records):
        arguments = package.records[path]["arguments"]
        counts[chunk_folder(path)] = max(counts[chunk_folder(path)], arguments["stop"])
    jobs = []
    for log in Path("logs").rglob("*.json"):
        with suppress(ValueError, KeyError):
            job = json.loads(log.read_text())
            if any(Path(name) in package.records for name in job["outputs"]):
                jobs.append((job["cpu_seconds"], job["megabytes"]))
    if jobs:
        seconds, megabytes = zip(*jobs, strict=True)
        yield f"The {len(jobs):,} logged jobs took {sum(seconds):,.0f} CPU seconds in all, and the"
        yield f"largest needed {max(megabytes):,} MB."
    if counts:
        yield "\n| Simulation | Replications |\n|---|---|"
        yield from (f"| `{folder}/` | {count:,} |" for folder, count in counts.items())


def _results(package: Package) -> Iterator[str]:
    yield "\n## What makes each result\n"
    yield "`ivlab audit FILE` shows a file's settings and lineage.\n"
    yield "| Rule | Function | Under `results/` |\n|---|---|---|"
    made = defaultdict(list)
    for path, record in package.records.items():
        if not is_chunk(path):
            function = f"{record['modules'][0]}:{record['function']}"
            made[record["rule"], function].append(f"`{path.relative_to(RESULTS)}`")
    for (rule, function), paths in made.items():
        yield f"| {rule} | `{function}` | {', '.join(paths)} |"


def readme(package: Package) -> str:
    versions = _versions(package)
    pages = [path for path in package.records if path.name in ("report.html", "data_editor.html")]
    pages.sort(key=lambda path: (len(path.parts), path.name != "report.html"))
    start = f" Open {', '.join(f'[{path}]({path})' for path in pages)}." * bool(pages)
    code = f"`{package.code_folder}src/`"
    return "\n".join(
        [
            "# Replication package\n",
            f"Results of ivlab in `results/`, with their code ({code}) and settings.{start}\n",
            *_commands(package, versions),
            *_data(package),
            *_run(package, versions),
            *_results(package),
            "",
        ]
    )
