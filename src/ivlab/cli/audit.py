"""`ivlab audit`: check every result, or trace one back to its origins."""

import argparse
import json
import os
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from ivlab.artifacts.project import locate
from ivlab.artifacts.provenance import RESULTS, read_record
from ivlab.errors import FileError
from ivlab.pipeline.audit import REMEDIES, Audit, Finding, is_chunk

MOST_CHUNKS = 4


def _line(path: Path, finding: Finding) -> str:
    return f"{finding.status}: {path}" + f" ({finding.reason})" * bool(finding.reason)


def _check_all(audit: Audit) -> int:
    findings = audit.everything()
    for status in REMEDIES:
        for path, finding in findings.items():
            if finding.status == status:
                print(_line(path, finding))
    counts = Counter(finding.status for finding in findings.values())
    print(f"{len(findings)} results: {', '.join(f'{n} {kind}' for kind, n in counts.items())}.")
    for status in filter(counts.get, REMEDIES):
        print(REMEDIES[status])
    return int(set(counts) != {"ok"})


def _lineage(audit: Audit, path: Path, seen: set[Path]) -> Iterator[str]:
    record = read_record(path)
    if record is None:
        return
    if is_chunk(path):
        simulation, start, stop = (record["arguments"][key] for key in ("study", "start", "stop"))
        draws = f"seed {record['seed']}, replications {start} to {stop - 1}"
        yield f"random streams of {simulation}: {draws}"
    sound: Counter[Path] = Counter()
    for name, digest in record["inputs"].items():
        source = locate(name)
        if not source.is_relative_to(RESULTS):
            status = "ok" if audit.checksum(source) == digest else "changed or missing"
            yield f"{status}: {name} (source, SHA-256 {digest})"
            continue
        if is_chunk(source) and audit.finding(source).status == "ok":
            sound[source.parent] += 1
            if sound[source.parent] > MOST_CHUNKS:
                continue
        yield _line(source, audit.finding(source)) + " (see above)" * (source in seen)
        if source not in seen:
            seen.add(source)
            yield from (f"  {line}" for line in _lineage(audit, source, seen))
    for folder, count in sound.items():
        if count > MOST_CHUNKS:
            yield f"ok: {count - MOST_CHUNKS} more chunks in {folder}"


def _trace(audit: Audit, path: Path) -> int:
    record = read_record(path)
    if record is None:
        raise FileError(f"{path} is not a recorded result. Give a file under results/.")
    finding = audit.finding(path)
    print(_line(path, finding))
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
    return int(finding.status != "ok")


def main(command: str, arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        "ivlab audit",
        description="Check each result against its recorded inputs, code and settings. The exit "
        "status is 1 if any is stale, missing or altered.",
        epilog="example: ivlab audit results/beyhum/table1.parquet",
    )
    parser.add_argument("path", nargs="?", help="show this file's settings, seed and lineage")
    path = parser.parse_args(arguments).path
    return _check_all(Audit()) if path is None else _trace(Audit(), Path(os.path.relpath(path)))
