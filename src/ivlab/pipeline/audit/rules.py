"""Whether the rule that made a result would still do the same."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from ivlab.artifacts.project import PROJECT
from ivlab.artifacts.provenance import Provenance
from ivlab.datasets.download import RAW
from ivlab.source_code.digest import DIGEST_LENGTH


@dataclass(frozen=True)
class Rules:
    """What today's rules say of some results. Of any other result they say nothing.

    Attributes:
        records: For each file, the part of the record that its rule would write now.
        without_rule: Files whose name matches the output of no rule.
        unplanned: Files whose rule cannot be run, as when it names an input that does not exist.
    """

    records: Mapping[Path, Provenance] = field(default_factory=dict)
    without_rule: frozenset[Path] = frozenset()
    unplanned: frozenset[Path] = frozenset()

    def have_changed_for(self, path: Path, record: Provenance) -> bool:
        """Whether the file's rule would now call another step, or give it other files."""
        if path not in self.records:
            return path in self.unplanned

        planned = self.records[path]
        for key in planned.keys() - {"inputs"}:
            # They are compared as text, in which 1 is not 1.0.
            if _as_text(record.get(key)) != _as_text(planned[key]):
                return True

        # A record also lists the files that the step found for itself, which no rule declares.
        undeclared = {name for name in record["inputs"] if name.startswith(f"{RAW}/")}
        undeclared.update(record.get("opened", []))

        differing = set(record["inputs"]) ^ set(planned["inputs"])
        return bool(differing - undeclared)


@cache
def rules_digest() -> str:
    """A text that changes with any edit to the Snakefile or to the files that it includes."""
    digest = hashlib.sha256()
    for path in [PROJECT / "Snakefile", *sorted(PROJECT.glob("workflow/**/*.smk"))]:
        digest.update(path.read_bytes())

    return digest.hexdigest()[:DIGEST_LENGTH]


def _as_text(value: object) -> str:
    return json.dumps(value, sort_keys=True)
