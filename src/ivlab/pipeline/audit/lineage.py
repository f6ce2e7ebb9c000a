"""What a result was made from, down to the downloads and the random streams.

`ivlab audit PATH` prints this for a file, and `ivlab trace` for one of its rows.
"""

from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path

from ivlab.artifacts.provenance import RESULTS, Provenance, read_record
from ivlab.datasets.download import sources
from ivlab.pipeline.audit.status import CURRENT, Audit
from ivlab.pipeline.config.paths import ChunkPath, is_chunk

MAX_CHUNKS_SHOWN = 4  # of each simulation's current chunks


def lineage(audit: Audit, path: Path, without: Collection[Path] = ()) -> Iterator[str]:
    """A line for each input of a result, with the input's own lineage indented below it.

    Args:
        audit: The audit that gives each file its status.
        path: The result.
        without: Files to leave out, such as the chunks that a row of the result does not use.
    """
    return _lines(audit, path, without, seen=set())


def ancestors(path: Path, without: Collection[Path] = ()) -> dict[Path, Provenance]:
    """The records of a result and of all the results in its lineage, the nearest first."""
    records = {}
    pending = [path]
    while pending:
        result = pending.pop(0)
        if result in records or result in without:
            continue

        record = read_record(result)
        if record:
            records[result] = record
            pending.extend(map(Path, record["inputs"]))

    return records


def _lines(audit: Audit, path: Path, without: Collection[Path], seen: set[Path]) -> Iterator[str]:
    """`seen` collects the results whose lineage has been given, so that none is given twice."""
    record = read_record(path)
    if record is None:
        return
    if is_chunk(path):
        yield _streams_line(record)

    n_current_chunks: Counter[tuple[str, Path]] = Counter()
    for name, checksum in record["inputs"].items():
        source = audit.withheld.place(name)
        if source in without:
            continue
        if not source.is_relative_to(RESULTS):
            yield _source_line(audit, name, checksum)
            yield from (f"  {line}" for line in _download_lines(checksum))
            continue

        finding = audit.finding(source)
        chunk = ChunkPath.parse(source)
        if chunk and finding.status in CURRENT:
            n_current_chunks[finding.status, chunk.folder] += 1
            if n_current_chunks[finding.status, chunk.folder] > MAX_CHUNKS_SHOWN:
                continue

        if source in seen:
            yield f"{finding.about(source)} (see above)"
        else:
            seen.add(source)
            yield finding.about(source)
            yield from (f"  {line}" for line in _lines(audit, source, without, seen))

    for (status, folder), count in n_current_chunks.items():
        if count > MAX_CHUNKS_SHOWN:
            yield f"{status}: {count - MAX_CHUNKS_SHOWN} more chunks in {folder}"


def _streams_line(record: Provenance) -> str:
    """The random numbers from which a chunk was made."""
    arguments = record["arguments"]
    replications = f"replications {arguments['start']} to {arguments['stop'] - 1}"
    return f"random streams of {arguments['study']}: seed {record['seed']}, {replications}"


def _source_line(audit: Audit, name: str, recorded_checksum: str) -> str:
    """The state of an input that is not a result, such as a data file."""
    if audit.input_checksum(name) != recorded_checksum:
        status = "changed or missing"
    elif audit.withheld.place(name).is_file():
        status = "ok"
    else:
        status = "withheld"
    return f"{status}: {name} (source, SHA-256 {recorded_checksum})"


def _download_lines(checksum: str) -> Iterator[str]:
    """Where the file with this checksum is published, if it is one of the workflow's downloads."""
    for source in sources().values():
        if checksum == source.sha256:
            yield f"published at {source.addresses[0]}"
        elif source.wheel and checksum == source.wheel["sha256"]:
            yield f"published as {source.wheel['member']} in {source.wheel['requirement']}"
