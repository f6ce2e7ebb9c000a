"""Third-party data: find it, verify it, or say how to supply it."""

import hashlib
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ivlab.artifacts.files import write_atomically
from ivlab.artifacts.project import PROJECT, load_yaml
from ivlab.errors import FileError

RAW = Path("data/raw")
TIMEOUTS = (4, 15)  # seconds to connect, and to wait for more bytes


@dataclass(frozen=True)
class Source:
    file: str
    addresses: list[str]
    sha256: str
    credit: str
    licence: str

    @property
    def path(self) -> Path:
        return RAW / self.file

    @property
    def how_to_supply(self) -> str:
        return (
            f"{self.file} could not be obtained. Download it from {self.addresses[0]}, put it in "
            f"{RAW}/ or in the folder that IVLAB_DATA_MIRROR names, and run the same command again."
        )


def sources() -> dict[str, Source]:
    register = load_yaml(PROJECT / "data/sources.yaml")
    return {name: Source(**entry) for name, entry in register.items()}


def _copies(source: Source) -> Iterator[tuple[str, bytes]]:
    mirror = os.environ.get("IVLAB_DATA_MIRROR")
    for path in [source.path, *([Path(mirror) / source.file] if mirror else [])]:
        if path.is_file():
            yield str(path), path.read_bytes()
    if os.environ.get("IVLAB_OFFLINE", "0") not in ("", "0"):
        return
    import requests

    for address in source.addresses:
        try:
            response = requests.get(address, timeout=TIMEOUTS)
            response.raise_for_status()
        except requests.RequestException:
            continue
        yield address, response.content


def fetch(source: Source) -> bool:
    """Put a verified copy in data/raw/. False if none can be had; an error if one is wrong."""
    for origin, content in _copies(source):
        actual = hashlib.sha256(content).hexdigest()
        if actual != source.sha256:
            raise FileError(
                f"{origin} has the wrong checksum: SHA-256 {actual}, expected {source.sha256}. "
                f"It was not used. Replace it with the original {source.file}, or remove it."
            )
        if origin != str(source.path):
            write_atomically(source.path, content)
        return True
    return False
