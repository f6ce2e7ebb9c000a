"""What a step sees of the workflow: its settings, its inputs, and a way to save its outputs.

A step is the Python function that a rule runs. It takes a `Job` and returns nothing. Whatever it
saves through the job is stored with a record of where it came from.
"""

import hashlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ivlab.artifacts import provenance
from ivlab.artifacts.project import portable_name

if TYPE_CHECKING:
    import pandas as pd

Settings = dict[str, Any]

# 64 bits are ample to notice an edit.
WIRING_DIGEST_LENGTH = 16


def flatten(sections: Mapping[str, Any]) -> Settings:
    """Merge slices of the config, given by dotted key, into one namespace.

    A slice that is a mapping contributes its entries. Any other goes by the last part of its key.

    Examples:
        >>> flatten({"babii.table1.design": {"noise": 0.5}, "babii.table1.replications": 100})
        {'noise': 0.5, 'replications': 100}
    """
    settings: Settings = {}
    for key, value in sections.items():
        if isinstance(value, dict):
            settings.update(value)
        else:
            settings[key.rpartition(".")[2]] = value
    return settings


def wiring_digest(
    inputs: Mapping[str, Sequence[Path | str]], outputs: Mapping[str, Sequence[Path | str]]
) -> str:
    """A short text that changes if a rule hands its step some file under another name.

    The checksums of the inputs cannot show that two inputs, or two outputs, have been swapped.
    A file that is not a result counts without its folder, since an archive may move it.
    """
    digest = hashlib.sha256()
    for side, files in (("input", inputs), ("output", outputs)):
        for name, paths in sorted(files.items()):
            for path in paths:
                label = path if _is_result(path) else Path(path).name
                digest.update(os.fsencode(f"{side}:{name}={label}\0"))

    return digest.hexdigest()[:WIRING_DIGEST_LENGTH]


def input_name(path: Path | str) -> str:
    """A file's portable name. A result has it already, and to resolve thousands would be slow."""
    if _is_result(path):
        return str(path)
    return portable_name(Path(path))


def _is_result(path: Path | str) -> bool:
    return str(path).startswith(f"{provenance.RESULTS}/")


@dataclass(frozen=True)
class Job:
    """One run of a rule.

    Attributes:
        settings: The rule's slices of the config, flattened, and its own arguments.
        inputs: The files that it reads, under the names that the rule gives them.
        outputs: The files that it must write, likewise.
        provenance: The record that is stored with every output.
    """

    settings: Settings
    inputs: Mapping[str, list[Path]]
    outputs: Mapping[str, list[Path]]
    provenance: provenance.Provenance

    @classmethod
    def create(
        cls,
        rule: str,
        step: Mapping[str, Any],
        inputs: Mapping[str, list[Path]],
        outputs: Mapping[str, list[Path]],
    ) -> "Job":
        """Verify the inputs and note down all that the outputs will depend on.

        Args:
            rule: The rule's name.
            step: The part of the record that is known when the run is planned: the code and its
                digest, the `settings` by dotted key, and the `arguments`.
            inputs: The files to read, by name.
            outputs: The files to write, by name.
        """
        settings = {**flatten(step["settings"]), **step["arguments"]}

        input_paths = sorted(set().union(*inputs.values()))
        checksums = {
            portable_name(path): provenance.verified_checksum(path) for path in input_paths
        }

        record = {
            "format_version": provenance.FORMAT_VERSION,
            "rule": rule,
            **step,
            "seed": settings.get("seed"),
            "inputs": checksums,
            "wiring": wiring_digest(inputs, outputs),
            "versions": provenance.versions(),
        }
        return cls(settings, inputs, outputs, record)

    def read(self, name: str) -> "pd.DataFrame":
        """The input of that name, from Parquet or CSV. Several files are stacked."""
        import pandas as pd

        frames = []
        for path in self.inputs[name]:
            if path.suffix == ".csv":
                frames.append(pd.read_csv(path))
            else:
                table, _ = provenance.load_table(path)
                frames.append(table.to_pandas())

        if len(frames) == 1:
            return frames[0]
        return pd.concat(frames, ignore_index=True)

    def write_table(self, name: str, frame: "pd.DataFrame") -> None:
        """Save a table, without its index, as the Parquet output of that name."""
        import pyarrow as pa

        table = pa.Table.from_pandas(frame, preserve_index=False, nthreads=1)
        provenance.save_table(self.outputs[name][0], table, self.provenance)

    def output(self, file_name: str) -> Path:
        """The declared output with that file name, such as "report.html"."""
        declared: list[Path] = []
        for paths in self.outputs.values():
            declared.extend(paths)
        return next(path for path in declared if path.name == file_name)

    def write_file(self, file_name: str, content: str | bytes) -> None:
        """Save an output that is not a Parquet table, such as a figure or a page."""
        encoded = content.encode() if isinstance(content, str) else content
        provenance.save(self.output(file_name), encoded, self.provenance)
