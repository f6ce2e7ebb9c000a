"""What a step sees of the workflow: its settings, its inputs, and a way to save its outputs."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ivlab.artifacts import provenance
from ivlab.artifacts.project import portable

if TYPE_CHECKING:
    import pandas as pd

Settings = dict[str, Any]


def flatten(sections: Mapping[str, Any]) -> Settings:
    """Slices of the config, by dotted key, as one namespace."""
    settings: Settings = {}
    for key, value in sections.items():
        settings.update(value if isinstance(value, dict) else {key.rpartition(".")[2]: value})
    return settings


@dataclass(frozen=True)
class Job:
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
        """Verify the inputs and note down all that the outputs will depend on."""
        settings = {**flatten(step["settings"]), **step["arguments"]}
        paths = sorted({path for group in inputs.values() for path in group})
        record = {
            "format_version": provenance.FORMAT_VERSION,
            "rule": rule,
            **step,
            "seed": settings.get("seed"),
            "inputs": {portable(path): provenance.verified_checksum(path) for path in paths},
            "versions": provenance.versions(),
        }
        return cls(settings, inputs, outputs, record)

    def read(self, name: str) -> "pd.DataFrame":
        """The input of that name; several files are stacked."""
        import pandas as pd

        frames = [
            pd.read_csv(path)
            if path.suffix == ".csv"
            else provenance.load_table(path)[0].to_pandas()
            for path in self.inputs[name]
        ]
        return frames[0] if len(frames) == 1 else pd.concat(frames, ignore_index=True)

    def write(self, name: str, frame: "pd.DataFrame") -> None:
        import pyarrow as pa

        table = pa.Table.from_pandas(frame, preserve_index=False, nthreads=1)
        provenance.save_table(self.outputs[name][0], table, self.provenance)

    def output(self, file_name: str) -> Path:
        """The declared output with that file name."""
        declared = (path for group in self.outputs.values() for path in group)
        return next(path for path in declared if path.name == file_name)

    def save(self, file_name: str, content: str | bytes) -> None:
        encoded = content.encode() if isinstance(content, str) else content
        provenance.save(self.output(file_name), encoded, self.provenance)
