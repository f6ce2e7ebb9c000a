"""What an archive left out or moved, so that the audit can tell that from what was lost."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

from ivlab.artifacts.files import write_atomically
from ivlab.artifacts.project import locate
from ivlab.artifacts.provenance import FORMAT_VERSION, RECORDS, parsed
from ivlab.errors import FileError

LIST = RECORDS / "withheld.json"


@dataclass(frozen=True)
class Withheld:
    """Files go by the names that records give them.

    Attributes:
        files: The SHA-256 of each file that was left out.
        moved: The place in the archive of each file whose own path does not lead there.
    """

    files: dict[str, str] = field(default_factory=dict)
    moved: dict[str, str] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path = LIST) -> "Withheld":
        if not path.is_file():
            return cls()
        content = parsed(path.read_bytes(), path)
        if not all(isinstance(content.get(key), dict) for key in ("files", "moved")):
            raise FileError(f"{path} is damaged. Unpack the archive again.")
        return cls(content["files"], content["moved"])

    def encode(self) -> bytes:
        return json.dumps({"format_version": FORMAT_VERSION, **asdict(self)}, indent=1).encode()

    def place(self, name: str) -> Path:
        return locate(self.moved.get(name, name))

    def absent(self) -> dict[str, str]:
        return {name: sha for name, sha in self.files.items() if not self.place(name).is_file()}


def forget_restored() -> None:
    """After a run. What it brought back is missing if it goes again, and its own paths hold."""
    before = Withheld.read()
    if (after := Withheld(before.absent())) != before:
        write_atomically(LIST, after.encode())
