"""Third-party data: find a copy, verify it, or say why there is none and how to supply it."""

import hashlib
import os
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ivlab.artifacts.files import checksum, write_atomically
from ivlab.artifacts.project import PROJECT, load_yaml
from ivlab.errors import FileError

RAW = Path("data/raw")
TIMEOUTS = (4, 15)  # seconds to connect, and to wait for more bytes
PAUSES = (0.5, 1, 2, 4)  # seconds before each further try
LONGEST_PAUSE = 20
PIP_SECONDS = 180
MAX_BYTES = 10**8


@dataclass(frozen=True)
class Source:
    """`wheel` names another copy: the `member`, with its `sha256`, of a `requirement`."""

    file: str
    addresses: Sequence[str]
    sha256: str
    credit: str
    licence: str
    wheel: Mapping[str, str] | None = None

    @property
    def copies(self) -> dict[Path, str]:
        """Where each acceptable file is kept, with its checksum. The original comes first."""
        copies = {RAW / self.file: self.sha256}
        if self.wheel:
            copies[RAW / Path(self.wheel["member"]).name] = self.wheel["sha256"]
        return copies

    def local_copy(self) -> Path | None:
        copies = self.copies.items()
        return next(
            (path for path, sha in copies if path.is_file() and checksum(path) == sha), None
        )

    def how_to_supply(self, reasons: Sequence[str]) -> str:
        return (
            f"{self.file} could not be obtained ({'; '.join(reasons)}). Download it from "
            f"{self.addresses[0]}, put it in {RAW}/ or in the folder that IVLAB_DATA_MIRROR names, "
            "and run the same command again."
        )


def sources() -> dict[str, Source]:
    register = load_yaml(PROJECT / "data/sources.yaml")
    return {name: Source(**entry) for name, entry in register.items()}


def origin_file(copy: Path) -> Path:
    return copy.with_name(f"{copy.name}.origin")


def is_offline() -> bool:
    return os.environ.get("IVLAB_OFFLINE", "0") not in ("", "0")


def _from_file(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise FileError(error.strerror) from None


def _from_address(address: str) -> bytes:
    import requests
    from urllib3.exceptions import MaxRetryError

    for pause in (*PAUSES, 0):
        try:
            response = requests.get(address, timeout=TIMEOUTS)
            if response.ok:
                return response.content
            reason = f"HTTP {response.status_code}"
            if response.status_code != 429 and response.status_code < 500:
                break
            if pause and (asked := response.headers.get("Retry-After", "")).isdigit():
                pause = min(max(pause, int(asked)), LONGEST_PAUSE)
        except requests.RequestException as error:
            # Asking again helps a connection that was dropped, but not one that never opened.
            if error.args and isinstance(error.args[0], MaxRetryError):
                reason = f"no connection, {type(error.args[0].reason).__name__}"
                reason = "connection refused" if "refused" in str(error) else reason
                break
            reason = "timed out" if isinstance(error, requests.Timeout) else "connection dropped"
        time.sleep(pause)
    raise FileError(reason)


def _from_wheel(requirement: str, member: str) -> bytes:
    """Through pip, so that the user's index settings apply. Nothing is built or installed."""
    command = [sys.executable, "-P", "-m", "pip", "download", "--no-deps", "--only-binary", ":all:"]
    command += ["--ignore-requires-python", "--no-input", "--retries", "2", "--timeout", "15"]
    with tempfile.TemporaryDirectory() as folder:
        try:
            command += ["--dest", folder, requirement]
            done = subprocess.run(command, capture_output=True, text=True, timeout=PIP_SECONDS)
            if done.returncode:
                said = done.stderr.strip().splitlines() or ["it failed"]
                raise FileError(f"pip: {said[-1].removeprefix(f'{sys.executable}: ')}")
            with zipfile.ZipFile(next(Path(folder).glob("*.whl"))) as wheel:
                return wheel.open(member).read(MAX_BYTES)
        except subprocess.TimeoutExpired:
            raise FileError("pip timed out") from None
        except (StopIteration, KeyError, zipfile.BadZipFile):
            raise FileError(f"the wheel has no {member}") from None


def _origins(source: Source, online: bool) -> Iterator[tuple[str, Path, Callable[[], bytes]]]:
    """Each place to look: its name, where its copy would be kept, and how to get that."""
    original, *others = source.copies
    if original.exists():
        yield str(original), original, partial(_from_file, original)
    if mirror := os.environ.get("IVLAB_DATA_MIRROR"):
        yield "IVLAB_DATA_MIRROR", original, partial(_from_file, Path(mirror) / source.file)
    for address in source.addresses if online else []:
        yield address, original, partial(_from_address, address)
    if online and source.wheel:
        requirement, member = source.wheel["requirement"], source.wheel["member"]
        yield f"the wheel {requirement}", others[0], partial(_from_wheel, requirement, member)


def fetch(source: Source, rehearse: bool = False) -> tuple[Path | None, list[str]]:
    """Put a verified copy in data/raw/: its path, or else why each origin failed.

    A rehearsal writes nothing and asks nobody.
    """
    if copy := source.local_copy():
        return copy, []
    reasons = []
    for origin, path, read in _origins(source, online=not (rehearse or is_offline())):
        try:
            content = read()
        except FileError as error:
            reasons.append(f"{origin}: {error}")
            continue
        if hashlib.sha256(content).hexdigest() != source.copies[path]:
            reasons.append(f"{origin}: wrong checksum")
            continue
        if not rehearse:
            if path.exists():  # not what it should be, but it may be somebody's only copy
                path.replace(path.with_name(f"{path.name}.rejected"))
            write_atomically(origin_file(path), origin.encode())
            write_atomically(path, content)
        return path, []
    return None, reasons + ["IVLAB_OFFLINE forbids downloads"] * is_offline()
