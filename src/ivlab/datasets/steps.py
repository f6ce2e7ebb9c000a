"""Which third-party data a run has, and the steps that record that and tidy it.

A source is fetched while the run is planned, since the plan depends on whether it can be had. The
outcome is its status, which is stored as JSON. That always says whether the source is `available`.
If so, it has the `file` and its `sha256`, and the `wheel` if the copy came from one. If not, it has
a `message` for the user.
"""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ivlab.artifacts.files import checksum
from ivlab.artifacts.job import Job
from ivlab.datasets.download import Source, fetch, is_offline
from ivlab.errors import FileError

if TYPE_CHECKING:
    import pandas as pd

Status = dict[str, Any]


def status_file(name: str) -> str:
    """Where the status of the source with that name is stored."""
    return f"results/data/{name}.status.json"


def recorded_status(name: str) -> Status:
    """The status that an earlier run stored. It is empty if there is none, or it is damaged."""
    try:
        return dict(json.loads(Path(status_file(name)).read_text()))
    except (OSError, ValueError, TypeError):
        return {}


def status_of(name: str, source: Source, dry_run: bool) -> Status:
    """Fetch a source, and say how that ended.

    A rehearsal downloads nothing. It expects a download to fail if it last did, or else to succeed.
    """
    copy, reasons = fetch(source, dry_run)

    would_download = dry_run and not copy and not is_offline()
    if would_download:
        last_status = recorded_status(name)
        if last_status.get("message"):
            return last_status
        copy = next(iter(source.copies))  # the original

    if not copy:
        return {"available": False, "message": source.how_to_supply(reasons)}

    status = {"available": True, "file": copy.as_posix(), "sha256": source.copies[copy]}
    if source.wheel and copy.name != source.file:
        status["wheel"] = source.wheel["requirement"]
    return status


def download(job: Job) -> None:
    """The step that stores a source's status. The planner has already fetched the file."""
    job.write_file(job.outputs["status"][0].name, json.dumps(job.settings["status"]))


def read_package_data(path: Path) -> "pd.DataFrame":
    """Read a copy of a source, with every column that is not categorical as floats.

    Call this only for a file whose checksum has been verified: opening a pickle runs what is in it.
    """
    import pandas as pd

    from ivlab.reading.table import read_table

    if path.name.endswith(".pkl.gz"):
        table = pd.read_pickle(path).sort_index().reset_index(drop=True)
    elif path.name.endswith(".csv.gz"):
        table = pd.read_csv(path)
    else:
        table = read_table(path)

    numeric_columns = table.select_dtypes(exclude="category").columns
    return table.astype(dict.fromkeys(numeric_columns, float))


def tidy(job: Job) -> None:
    """The step that turns the raw file that a status names into a Parquet table."""
    status = json.loads(job.inputs["status"][0].read_text())
    if not status["available"]:
        raise FileError(status["message"])

    # The raw file is no rule's output, since a failed job's outputs are deleted and it may be
    # the user's only copy. So it is verified again here, and added to the lineage.
    path = Path(status["file"])
    if not path.is_file() or checksum(path) != status["sha256"]:
        raise FileError(f"{path} has changed during the run. Run the same command again.")
    job.provenance["inputs"][status["file"]] = status["sha256"]

    job.write_table("data", read_package_data(path))
