"""What an archive left out or moved, so that the audit can tell that from what was lost."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

from ivlab.artifacts.files import write_atomically
from ivlab.artifacts.project import locate
from ivlab.artifacts.provenance import FORMAT_VERSION, RECORDS, parse_versioned_json
from ivlab.errors import FileError

LIST = RECORDS / "withheld.json"


@dataclass(frozen=True)
class Withheld:
    """The content of withheld.json. Files go by the names that the results' records give them.

    Attributes:
        files: The SHA-256 of each file that was left out.
        moved: The place in the archive of each file whose own path does not lead there. Only
            archives of version 0.1.0 have any: the records in later ones name the places.
    """

    files: dict[str, str] = field(default_factory=dict)
    moved: dict[str, str] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path = LIST) -> "Withheld":
        """The list in an unpacked archive. Any other folder has withheld nothing."""
        if not path.is_file():
            return cls()

        content = parse_versioned_json(path.read_bytes(), path)
        if not all(isinstance(content.get(key), dict) for key in ("files", "moved")):
            raise FileError(f"{path} is damaged. Unpack the archive again.")

        return cls(content["files"], content["moved"])

    def encode(self) -> bytes:
        """The bytes that `read` takes."""
        content = {"format_version": FORMAT_VERSION, **asdict(self)}
        return json.dumps(content, indent=1).encode()

    def place(self, name: str) -> Path:
        """Where in this folder to look for the file that a record names."""
        return locate(self.moved.get(name, name))

    def absent(self) -> dict[str, str]:
        """The checksums of the withheld files that nobody has put back."""
        return {
            name: checksum
            for name, checksum in self.files.items()
            if not self.place(name).is_file()
        }


def forget_restored() -> None:
    """Update the list after a run.

    A file that the run brought back counts as missing if it goes again. Nothing counts as moved any
    longer, since the run's records name the files where it found them.
    """
    before = Withheld.read()
    after = Withheld(before.absent())
    if after != before:
        write_atomically(LIST, after.encode())
