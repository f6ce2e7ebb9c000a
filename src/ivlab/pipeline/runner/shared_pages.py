"""Keeps the report in step with a paper or study that a later command has made again.

The report, the scorecard and the data editor's page are about every paper at once, and each paper
may have a config of its own. `ivlab replicate --pages` makes them from the results as they are, and
runs no other job. A command that has left them out of date calls it before it ends.
"""

import os
import subprocess
import sys
from pathlib import Path

from ivlab.artifacts.provenance import RESULTS, read_record
from ivlab.pipeline.audit.remedy import RENEW_THE_PAGES
from ivlab.pipeline.audit.status import Audit
from ivlab.pipeline.config.folder import Folder
from ivlab.pipeline.config.paths import PAGES

# The environment variable by which --pages reaches the driver. Snakemake reads the Snakefile, and
# so the config, before it reveals the targets.
SWITCH = "IVLAB_PAGES_ONLY"

FILES = (RESULTS / "scorecard.parquet", RESULTS / "report.html", RESULTS / "data_editor.html")


def is_pages_only() -> bool:
    """Whether this run is `ivlab replicate --pages`."""
    return bool(os.environ.get(SWITCH))


def targets() -> list[Path]:
    """The pages that this folder has had, or all of them if it has had none."""
    return [path for path in FILES if read_record(path)] or list(FILES)


def renew_if_stale(folder: Folder) -> str | None:
    """Make the pages again if they are stale, and return a sentence on what happened."""
    if folder.run_of(PAGES) is None:
        return None

    audit = Audit(folder)
    if not any(audit.finding(path).status == "stale" for path in FILES):
        return None

    command = [sys.executable, "-P", "-m", *RENEW_THE_PAGES.split()]
    if subprocess.run(command, capture_output=True, check=False).returncode == 0:
        return "The papers' report has been brought up to date as well."

    return "The papers' report is now out of date. `ivlab audit` says how to renew it."
