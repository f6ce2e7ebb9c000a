import errno
import fcntl
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from ivlab.artifacts.files import open_atomically, write_atomically

KILLED_WRITER = """
import os, pathlib, signal, sys
from ivlab.artifacts.files import open_atomically

with open_atomically(pathlib.Path(sys.argv[1])) as file:
    file.write(bytes(100_000))
    os.kill(os.getpid(), signal.SIGKILL)
"""


def refuse_to_lock(descriptor, operation):
    raise OSError(errno.ENOLCK, "No locks available")


@pytest.mark.parametrize("has_locks", [True, False])
def test_simultaneous_writers_each_leave_a_whole_file(tmp_path, monkeypatch, has_locks):
    if not has_locks:
        monkeypatch.setattr(fcntl, "flock", refuse_to_lock)
    path = tmp_path / "table"
    contents = [bytes([k]) * 10_000 * k for k in range(1, 5)]

    def write_and_read(content):
        write_atomically(path, content)
        return path.read_bytes()

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(write_and_read, contents * 10)) <= set(contents)
    assert list(tmp_path.iterdir()) == [path]


def test_the_next_write_clears_what_a_killed_one_left(tmp_path):
    path = tmp_path / "table"
    killed = subprocess.run([sys.executable, "-c", KILLED_WRITER, path])
    assert killed.returncode == -signal.SIGKILL
    assert not path.exists()

    write_atomically(path, b"short")
    assert path.read_bytes() == b"short"
    assert list(tmp_path.iterdir()) == [path]


def test_an_error_leaves_the_old_file(tmp_path):
    path = tmp_path / "table"
    path.write_bytes(b"old")

    with pytest.raises(ZeroDivisionError), open_atomically(path) as file:
        file.write(b"new" * (1 // 0))

    assert path.read_bytes() == b"old"
    assert list(tmp_path.iterdir()) == [path]
