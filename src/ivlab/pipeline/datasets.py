"""Steps that make the tidy data sets."""

import json
from pathlib import Path
from typing import TYPE_CHECKING

from ivlab.artifacts.job import Job
from ivlab.errors import FileError
from ivlab.pipeline.download import Source, fetch

if TYPE_CHECKING:
    import pandas as pd


def download(job: Job) -> None:
    available = fetch(Source(**job.settings["source"]))
    job.save(job.outputs["status"][0].name, json.dumps({"available": available}))


def read_package_data(path: Path) -> "pd.DataFrame":
    from ivlab.reading.table import read_table

    return read_table(path).astype(float)


def tidy(job: Job) -> None:
    # The raw file is no rule's output, since a failed job's outputs are deleted and it may be
    # the user's only copy. So it is verified again here, and added to the lineage.
    source = Source(**job.settings["source"])
    if not fetch(source):
        raise FileError(source.how_to_supply)
    job.provenance["inputs"][source.path.as_posix()] = source.sha256
    job.write("data", read_package_data(source.path))
