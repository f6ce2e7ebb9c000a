"""What is claimed of Python's versions, of platforms and of read-only machines."""

import os
import runpy
import shutil
import socket
import subprocess
import sys

import pytest
from packaging.requirements import Requirement

from ivlab import IvlabError
from ivlab.artifacts.provenance import PACKAGES
from ivlab.cli.main import main
from ivlab.pipeline.runner import lock
from ivlab.source_code.digest import _parse
from tests.support import ROOT, data_file

TRICKY = b"""
class A:
    def f(self, x: int = 1, *, y=u"\\N{SNOWMAN}"):
        return f"{x!r:>{y}}" "text" f"{x:.{y}f} {x=}", [*(), ...][1:], lambda: 1e3
"""


def test_the_digest_is_the_same_under_every_python():
    assert _parse(TRICKY)[0][:16] == "ed7067fe385e8363"  # as under 3.11, 3.12 and 3.13
    assert _parse(TRICKY.replace(b"1e3", b"1000"))[0] != _parse(TRICKY)[0]


def test_the_spline_needs_nowhere_to_keep_compiled_code(tmp_path):
    """A file stands where each cache folder would be, which stops even root."""
    shutil.copytree(ROOT / "src", tmp_path / "src", ignore=shutil.ignore_patterns("__pycache__"))
    for blocked in ("src/ivlab/methods/spline/core/__pycache__", "home"):
        (tmp_path / blocked).touch()
    environment = {"PYTHONPATH": str(tmp_path / "src"), "HOME": str(tmp_path / "home")}
    code = "from ivlab.methods.spline.core.compiled import _trimmed_length, np\n"
    code += "print(_trimmed_length(np.eye(3), 1))"
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    assert done.stdout == b"2\n", done.stderr


def test_the_process_that_compiles_gets_the_same_bits_as_later_ones(tmp_path):
    code = "import ivlab; data = ivlab.simulated_engel()[:300]\n"
    code += "fit = ivlab.spline_iv(data, y='food', x='logexp', z='logwages')\n"
    code += "print(fit.to_frame().estimate.tolist())"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, later = (
        subprocess.check_output([sys.executable, "-c", code], env=environment) for _ in range(2)
    )
    assert first == later


def test_every_supported_python_gets_the_same_pins():
    """NumPy 2.4 and 2.5, for one, draw other multinomials from about one seed in 500."""
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pins = [Requirement(line) for line in lines if not line.startswith("#")]

    def versions_for(python):
        machine = {"python_version": python, "python_full_version": f"{python}.0"}
        return {
            pin.name: pin.specifier
            for pin in pins
            if pin.marker is None or pin.marker.evaluate(machine)
        }

    assert versions_for("3.11").keys() >= set(PACKAGES) - {"ivlab"}
    assert versions_for("3.11") == versions_for("3.12") == versions_for("3.13")


def test_unsupported_machines_are_told_so(monkeypatch, capsys):
    objection = runpy.run_path(str(ROOT / "workflow/supported.py"))["objection"]
    assert objection((3, 13, 1), "Darwin", "arm64") is None
    assert "3.11 to 3.13" in objection((3, 14, 0), "Linux", "x86_64")
    assert "Intel" in objection((3, 12, 0), "Darwin", "x86_64")
    monkeypatch.setattr(sys, "platform", "win32")
    assert main(["replicate"]) == 1
    assert "Use WSL" in capsys.readouterr().err


def test_a_lock_from_another_host_is_respected(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lock.LOCKS.mkdir(parents=True)
    (lock.LOCKS / "0.output.lock").touch()
    lock.OWNER.write_text(f"not-{socket.gethostname()}")
    for _ in range(2):
        with pytest.raises(IvlabError, match="--unlock"), lock.sole_run():
            pass


def test_missing_data_can_be_made_to_fail_the_tests(monkeypatch):
    monkeypatch.setenv("IVLAB_TESTS_NEED_DATA", "1")
    with pytest.raises(pytest.fail.Exception):
        data_file("absent.rda")
    assert "IVLAB_TESTS_NEED_DATA" in (ROOT / ".github/workflows/ci.yml").read_text()
