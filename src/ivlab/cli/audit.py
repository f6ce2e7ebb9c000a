"""`ivlab audit`: check every result, or show where one file came from."""

import argparse
import json
import os
from collections import Counter
from pathlib import Path

from ivlab.artifacts.provenance import RESULTS, Provenance, read_record
from ivlab.errors import FileError
from ivlab.pipeline.audit.lineage import lineage
from ivlab.pipeline.audit.remedy import remedy
from ivlab.pipeline.audit.status import CURRENT, FAULTS, Audit, FileStatus
from ivlab.pipeline.config.folder import Folder
from ivlab.pipeline.config.paths import is_chunk, owner_of
from ivlab.pipeline.runner.replanning import full_audit

ADVICE = {
    "unused": "No command asks for what is unused. It does no harm, and may be deleted.",
    "unrecorded": "No rule is known to have written what is unrecorded. Move it out of results/.",
    "altered": "Delete what is altered, or move it away if the change is yours.",
    "withheld": "What is withheld was left out of an archive, whose README.md says how to get it.",
}


def _with_status(findings: dict[Path, FileStatus], status: str) -> list[Path]:
    return [path for path, finding in findings.items() if finding.status == status]


def _print_faults(findings: dict[Path, FileStatus]) -> None:
    for status in FAULTS:
        for path in _with_status(findings, status):
            print(findings[path].about(path))


def _print_unused(findings: dict[Path, FileStatus]) -> None:
    """A count for each paper, study or simulation, and each reason."""
    unused = _with_status(findings, "unused")
    counts = Counter((owner_of(path).folder, findings[path].reason) for path in unused)
    for (folder, reason), count in counts.items():
        print(f"unused: {count} in {folder}/ ({reason})")


def _print_withheld(audit: Audit, findings: dict[Path, FileStatus]) -> None:
    """Name the data files and tables that an archive left out, and count its chunks."""
    for name in audit.withheld.absent():
        path = audit.withheld.place(name)
        if not path.is_relative_to(RESULTS):
            print(f"withheld: {path}")

    n_chunks: Counter[Path] = Counter()
    for path in _with_status(findings, "withheld"):
        if is_chunk(path):
            n_chunks[owner_of(path).folder] += 1
        else:
            print(f"withheld: {path}")

    for folder, count in n_chunks.items():
        print(f"withheld: {count} in {folder}/chunks/")


def _check_all(audit: Audit) -> int:
    """Print what is amiss and how to mend it, and return the exit status."""
    findings = audit.everything()
    _print_faults(findings)
    _print_unused(findings)
    _print_withheld(audit, findings)

    counts = Counter(finding.status for finding in findings.values())
    tally = ", ".join(f"{count} {status}" for status, count in counts.items())
    print(f"{len(findings)} results: {tally or 'none'}.")

    if not audit.folder.finished:
        print("A run did not finish, so results may be lacking.")
    for status, advice in ADVICE.items():
        if counts[status]:
            print(advice)

    commands = remedy(audit.folder, findings)
    if commands:
        print("Run the workflow again to bring them up to date:", *commands, sep="\n  ")
    return 1 if commands or counts["unrecorded"] else 0


def _facts(record: Provenance) -> dict[str, object]:
    """What made a result, followed by its settings."""
    facts = {
        "rule": record["rule"],
        "code": f"{record['modules'][0]}:{record['function']}, digest {record['code_digest']}",
        "seed": "none of its own" if record["seed"] is None else record["seed"],
        "versions": ", ".join(f"{name} {number}" for name, number in record["versions"].items()),
        "SHA-256": record["sha256"],
    }
    for key, value in (record["settings"] | record["arguments"]).items():
        facts.setdefault(key, json.dumps(value, ensure_ascii=False))
    return facts


def _describe(audit: Audit, path: Path) -> int:
    """Print one result's status, settings and lineage, and return the exit status."""
    record = read_record(path)
    if record is None:
        raise FileError(f"{path} is not a recorded result. Give a file under results/.")

    finding = audit.finding(path)
    print(finding.about(path))
    for key, value in _facts(record).items():
        print(f"  {key}: {value}")

    print("lineage:")
    print("\n".join(f"  {line}" for line in lineage(audit, path)))
    return 0 if finding.status in CURRENT else 1


def main(command: str, arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        "ivlab audit",
        description="Check each result against its recorded inputs, code and settings. The exit "
        "status is 1 if any is stale, missing or altered, or a run did not finish.",
        epilog="example: ivlab audit results/beyhum/table1.parquet",
    )
    parser.add_argument("path", nargs="?", help="show this file's settings, seed and lineage")
    options = parser.parse_args(arguments)

    audit = full_audit(Folder.checked())

    if options.path is None:
        return _check_all(audit)
    return _describe(audit, Path(os.path.relpath(options.path)))
