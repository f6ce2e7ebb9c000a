"""Lets an audit see an edit to a rule, by asking Snakemake what the rules would do now.

A run compares each record with what its rule would write, so it redoes exactly what an edit
affects. An audit needs the same answer, but to build the graph of jobs takes seconds. So the folder
remembers a digest of the rules against which all its results were last checked, and the audit asks
Snakemake only if today's rules have another.

The question goes to a dry run of ivlab's own Snakefile, which runs none of the folder's code. The
environment variable `REQUEST` names a JSON file with an owner and its files, and the driver
replaces that file's content with the answer.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from ivlab.artifacts.project import PROJECT
from ivlab.artifacts.provenance import Provenance
from ivlab.pipeline.audit.rules import Rules, rules_digest
from ivlab.pipeline.audit.status import CURRENT, Audit
from ivlab.pipeline.config.folder import Folder
from ivlab.pipeline.config.paths import PAGES, Owner, owner_of

REQUEST = "IVLAB_REPLANNING_REQUEST"

# The rule of the Snakefile whose inputs are the files in question.
TARGET = "replanned"


@dataclass(frozen=True)
class Request:
    """A question for the driver: how would these files be made under this owner's config?"""

    owner: Owner
    files: list[str]

    @classmethod
    def received(cls) -> "Request | None":
        """The question that this process was started to answer, if any."""
        if REQUEST not in os.environ:
            return None

        content = json.loads(Path(os.environ[REQUEST]).read_text())
        return cls(Owner(*content["owner"]), content["files"])

    def answer(self, records: dict[Path, Provenance], without_rule: list[str]) -> None:
        """Hand back each planned record, and the files whose name no rule's output matches."""
        content = {
            "records": {str(path): record for path, record in records.items()},
            "without_rule": without_rule,
        }
        Path(os.environ[REQUEST]).write_text(json.dumps(content))


def full_audit(folder: Folder) -> Audit:
    """An audit of the folder that also sees what has been edited in the workflow's rules."""
    audit = Audit(folder)
    if folder.rules_digest == rules_digest():
        return audit

    # A file that is at fault already needs no further reason.
    current = [path for path, finding in audit.everything().items() if finding.status in CURRENT]

    records: dict[Path, Provenance] = {}
    without_rule: set[Path] = set()
    for request in _requests(folder, current):
        answer = _ask(request)
        for name in request.files:
            if name in answer.get("records", {}):
                records[Path(name)] = answer["records"][name]

        without_rule.update(map(Path, answer.get("without_rule", [])))

    unplanned = set(current) - set(records) - without_rule
    return Audit(folder, rules=Rules(records, frozenset(without_rule), frozenset(unplanned)))


def _requests(folder: Folder, files: list[Path]) -> list[Request]:
    """One question for each config under which some of the files were made."""
    by_owner: dict[Owner, list[str]] = defaultdict(list)
    for path in files:
        owner = owner_of(path)

        # The pages' config is no single command's. Any other owner stands for all of its command's.
        if owner != PAGES:
            run = folder.run_of(owner) or folder.latest
            owner = next((other for other in run.owners if other != PAGES), owner)

        by_owner[owner].append(str(path))

    return [Request(owner, names) for owner, names in by_owner.items()]


def _ask(request: Request) -> dict:
    """The driver's answer. It has no records if the rules no longer work at all."""
    command = [sys.executable, "-P", "-m", "snakemake", TARGET, "--dry-run", "--cores", "1"]
    command += ["--snakefile", str(PROJECT / "Snakefile")]
    command += ["--workflow-profile", "none", "--profile", "none"]

    with tempfile.TemporaryDirectory() as temporary:
        path = Path(temporary, "request.json")
        path.write_text(json.dumps({"owner": request.owner, "files": request.files}))

        environment = os.environ | {REQUEST: str(path)}
        subprocess.run(command, env=environment, capture_output=True, check=False)
        return json.loads(path.read_text())
