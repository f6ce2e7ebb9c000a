"""`ivlab audit`: check every result, or trace one back to its origins."""

import argparse
import json
import os
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from ivlab.artifacts.project import default_config
from ivlab.artifacts.provenance import RECORDS, RESULTS, read_record
from ivlab.errors import FileError
from ivlab.pipeline.audit.status import (
    BY_NAME,
    FAULTS,
    Audit,
    Finding,
    chunk_folder,
    is_chunk,
    remedy,
)
from ivlab.pipeline.config.run import Run
from ivlab.pipeline.config.schema import validate

MAX_CHUNKS = 4
SOUND = ("ok", "withheld")
ADVICE = {
    "unused": "What is unused is no part of the latest run. It does no harm, and may be deleted.",
    "unrecorded": "No rule is known to have written what is unrecorded. Move it out of results/.",
    "altered": "Delete what is altered, or move it away if the change is yours.",
    "withheld": "What is withheld was left out of an archive, whose README.md says how to get it.",
}


def _withheld(audit: Audit, findings: dict[Path, Finding]) -> Iterator[str]:
    results = [path for path, finding in findings.items() if finding.status == "withheld"]
    sources = [audit.withheld.place(name) for name in audit.withheld.absent()]
    sources = [path for path in sources if not path.is_relative_to(RESULTS)]
    yield from (f"withheld: {path}" for path in sources + results if not is_chunk(path))
    folders = Counter(str(path).rpartition("/chunks/")[0] for path in results if is_chunk(path))
    yield from (f"withheld: {count} in {folder}/chunks/" for folder, count in folders.items())


def _check_all(audit: Audit, run: Run) -> int:
    findings = audit.everything()
    for status in FAULTS:
        for path, finding in findings.items():
            if finding.status == status:
                print(finding.about(path))
    unused = Counter(
        (Path(*path.parent.parts[: 3 if path.parts[1] in BY_NAME else 2]), finding.reason)
        for path, finding in findings.items()
        if finding.status == "unused"
    )
    for (folder, reason), count in unused.items():
        print(f"unused: {count} in {folder}/ ({reason})")
    for line in _withheld(audit, findings):
        print(line)
    counts = Counter(finding.status for finding in findings.values())
    print(f"{len(findings)} results: {', '.join(f'{n} {k}' for k, n in counts.items()) or 'none'}.")
    if not run.finished:
        print("The latest run did not finish, so results may be lacking.")
    for status in filter(counts.get, ADVICE):
        print(ADVICE[status])
    if command := remedy(run, findings):
        print(f"Run the workflow again to bring them up to date:\n  {command}")
    return int(bool(command or counts["unrecorded"]))


def _lineage(audit: Audit, path: Path, seen: set[Path]) -> Iterator[str]:
    record = read_record(path)
    if record is None:
        return
    if is_chunk(path):
        simulation, start, stop = (record["arguments"][key] for key in ("study", "start", "stop"))
        draws = f"seed {record['seed']}, replications {start} to {stop - 1}"
        yield f"random streams of {simulation}: {draws}"
    sound: Counter[tuple[str, Path]] = Counter()
    for name, digest in record["inputs"].items():
        source = audit.withheld.place(name)
        if not source.is_relative_to(RESULTS):
            status = "ok" if source.is_file() else "withheld"
            status = status if audit.input_checksum(name) == digest else "changed or missing"
            yield f"{status}: {name} (source, SHA-256 {digest})"
            continue
        if is_chunk(source) and (status := audit.finding(source).status) in SOUND:
            sound[status, chunk_folder(source)] += 1
            if sound[status, chunk_folder(source)] > MAX_CHUNKS:
                continue
        yield audit.finding(source).about(source) + " (see above)" * (source in seen)
        if source not in seen:
            seen.add(source)
            yield from (f"  {line}" for line in _lineage(audit, source, seen))
    for (status, folder), count in sound.items():
        if count > MAX_CHUNKS:
            yield f"{status}: {count - MAX_CHUNKS} more chunks in {folder}"


def _trace(audit: Audit, path: Path) -> int:
    record = read_record(path)
    if record is None:
        raise FileError(f"{path} is not a recorded result. Give a file under results/.")
    finding = audit.finding(path)
    print(finding.about(path))
    facts = {
        "rule": record["rule"],
        "code": f"{record['modules'][0]}:{record['function']}, digest {record['code_digest']}",
        "seed": "none of its own" if record["seed"] is None else record["seed"],
        "versions": ", ".join(map(" ".join, record["versions"].items())),
        "SHA-256": record["sha256"],
    }
    for key, value in (record["settings"] | record["arguments"]).items():
        facts.setdefault(key, json.dumps(value, ensure_ascii=False))
    print(*(f"  {key}: {value}" for key, value in facts.items()), "lineage:", sep="\n")
    print(*(f"  {line}" for line in _lineage(audit, path, set())), sep="\n")
    return int(finding.status not in SOUND)


def main(command: str, arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        "ivlab audit",
        description="Check each result against its recorded inputs, code and settings. The exit "
        "status is 1 if any is stale, missing or altered, or the latest run did not finish.",
        epilog="example: ivlab audit results/beyhum/table1.parquet",
    )
    parser.add_argument("path", nargs="?", help="show this file's settings, seed and lineage")
    path = parser.parse_args(arguments).path
    if not RECORDS.is_dir():
        raise FileError("There are no results here. Run this in the folder that has results/.")
    run = Run.latest()
    validate(config := run.over(default_config()))
    audit = Audit(config)
    return _check_all(audit, run) if path is None else _trace(audit, Path(os.path.relpath(path)))
